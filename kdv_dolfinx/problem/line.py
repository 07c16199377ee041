"""The stretch of the line that is computed: the case's interval, and more beyond each open end."""

import math
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.polynomials.mesh import Mesh

_FEWEST_LAYER_CELLS = 12


@dataclass(frozen=True)
class Layer:
    """What lies beyond an open end: a plain buffer, and then a ramp of viscosity.

    The viscosity rises like a Gaussian, whose smoothness keeps it from reflecting.

    Attributes:
        edge: Where the buffer ends and the ramp begins.
        normal: The outward direction.
        width: That of the Gaussian.
        decades: The natural logarithm of the factor by which the ramp is to weaken waves.
        viscosities: The largest coefficients of -u_xx and of u_xxxx.
    """

    edge: float
    normal: int
    width: float
    decades: float
    viscosities: tuple[float, float]

    @property
    def end(self) -> float:
        return self.edge + self.normal * self.width * math.sqrt(self.decades)

    def profile(self, x: np.ndarray) -> np.ndarray:
        """Return the viscosity over its largest value."""
        return np.maximum(
            np.exp(-(((x - self.end) / self.width) ** 2)) - math.exp(-self.decades), 0
        )


@dataclass(frozen=True)
class Line:
    """The case's interval, the `window`, with a layer beyond each of its open ends."""

    window: tuple[float, float]
    layers: tuple[Layer, ...] = ()

    @property
    def interval(self) -> tuple[float, float]:
        points = [*self.window, *(layer.end for layer in self.layers)]
        return min(points), max(points)

    def importance(self, x: np.ndarray) -> np.ndarray | float:
        """Return the weight of squared errors at x. Those deep in a ramp are damped at once."""
        if not self.layers:
            return 1.0
        return np.exp(-sum(layer.decades * layer.profile(x) for layer in self.layers))

    def continued(self, mesh: Mesh) -> Mesh:
        """Return a mesh of the window, continued through the layers with its end cells' widths."""
        nodes = mesh.nodes
        for layer in self.layers:
            side = 0 if layer.normal < 0 else -1
            start = mesh.nodes[side]
            cells = max(math.ceil(abs(layer.end - start) / mesh.widths[side]), _FEWEST_LAYER_CELLS)
            nodes = np.union1d(nodes, np.linspace(start, layer.end, cells + 1))
        return Mesh(nodes, mesh.periodic) if self.layers else mesh
