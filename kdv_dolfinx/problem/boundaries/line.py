"""The stretch of the line that is computed: the case's interval, and more beyond each open end."""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from kdv_dolfinx.constants import LOST_SHARE, SLACK
from kdv_dolfinx.polynomials.mesh import Mesh

_FEWEST_LAYER_CELLS = 24
_GREATEST_EXPONENT = 30.0  # for an error at round-off
# A ramp's width, in dispersive lengths, is this times the cube root of its exponent. Waves that it
# reflects must be so short to get back in time that a Gaussian of that width holds none of them.
_WIDTH = 1.3


@dataclass(frozen=True)
class Layer:
    """What lies beyond an open end: a plain buffer, and then a ramp of viscosity.

    Viscosity leaves every level alone, and weakens all of KdV's short waves at one rate in x,
    however fast they are. It rises like a Gaussian, whose smoothness keeps it from reflecting.

    Attributes:
        edge: Where the buffer ends and the ramp begins.
        normal: The outward direction.
        length: How far dispersion spreads a disturbance during the run.
        strengths: The coefficients of -u_xx, and of u_xxxx, that weaken waves e-fold over a unit
            of length.
        turning_length: How far waves spread about a wavenumber at which they stand still.
        exponent: The ramp is to weaken waves by e to this power.
        room: The depth within which the coefficients are valid.
        spare: By how much the edge may be drawn in, for an error no smaller than the tolerance.
        followed: The length of buffer that is then left.
        rough: How far beyond the end the data holds short waves that come in.
    """

    edge: float
    normal: int
    length: float
    strengths: tuple[float, ...]
    turning_length: float
    exponent: float = _GREATEST_EXPONENT
    room: float = math.inf
    spare: float = 0.0
    followed: float = 0.0
    rough: float = 0.0

    def for_error(self, error: float, tolerance: float) -> "Layer":
        """Return the layer that suits an error.

        A solitary wave that is absorbed leaves a shelf behind, which no ramp keeps from radiating.
        So for a smaller error the waves are followed further, until none reaches the ramp.
        """
        growth = math.sqrt(max(tolerance / error, 1)) - 1
        spare = max(self.spare - growth * max(self.followed, self.length), 0)
        exponent = min(-math.log(LOST_SHARE * error), _GREATEST_EXPONENT)
        return replace(self, edge=self.edge - self.normal * spare, exponent=exponent)

    @property
    def width(self) -> float:
        natural = max(_WIDTH * self.length * self.exponent ** (1 / 3), self.turning_length)
        return min(natural, self.room / math.sqrt(self.exponent))

    @property
    def depth(self) -> float:
        """The distance from the edge to where the ramp reaches its height."""
        return self.width * math.sqrt(self.exponent)

    def _before(self, x: np.ndarray) -> np.ndarray:
        """Return the widths that are left to there."""
        return np.maximum(self.depth - self.normal * (x - self.edge), 0) / self.width

    def rate(self, x: np.ndarray) -> np.ndarray:
        """Return the rate in x at which waves are weakened."""
        profile = np.exp(-(self._before(x) ** 2)) - math.exp(-self.exponent)
        return self.exponent / self.width * np.maximum(profile, 0)

    def weakening(self, x: np.ndarray) -> np.ndarray:
        """Return about the integral of that rate from the edge, up to the exponent."""
        return self.rate(x) * self.width / (1 + 2 * self._before(x))


@dataclass(frozen=True)
class Line:
    """The case's `window`, and a layer beyond each open end.

    Attributes:
        tolerance: The case's, if attempts that aim at different errors follow; else 0.
        joints: Where the sources of incident waves end, outside the window.
        error: That for which the layers have been shortened, if any.
    """

    window: tuple[float, float]
    longest_layers: tuple[Layer, ...] = ()
    tolerance: float = 0.0
    joints: tuple[float, ...] = ()
    error: float = 0.0

    @functools.cached_property
    def interval(self) -> tuple[float, float]:
        """The stretch that is computed, which is the same for every error."""
        ends = [layer.edge + layer.normal * layer.depth for layer in self.longest_layers]
        return min(self.window[0], *ends, math.inf), max(self.window[1], *ends, -math.inf)

    @functools.cached_property
    def layers(self) -> tuple[Layer, ...]:
        if not (self.error and self.tolerance):
            return self.longest_layers
        return tuple(layer.for_error(self.error, self.tolerance) for layer in self.longest_layers)

    def for_error(self, error: float) -> "Line":
        """Return the line with shorter ramps, if those will do for an error.

        Two attempts then reflect differently, so the distance between them shows the reflection.
        """
        return replace(self, error=error)

    def viscosity(self, x: np.ndarray, index: int) -> np.ndarray:
        """Return the coefficient of -u_xx, for index 0, or of u_xxxx."""
        return sum((layer.strengths[index] * layer.rate(x) for layer in self.layers), 0 * x)

    def importance(self, x: np.ndarray) -> np.ndarray | float:
        """Return the weight of squared errors at x. Those deep in a ramp do not come back."""
        return np.exp(-sum(layer.weakening(x) for layer in self.layers))

    def continued(self, mesh: Mesh) -> Mesh:
        """Return a mesh of the window, continued through the layers with its end cells' widths."""
        nodes = mesh.nodes
        for side in (0 if layer.normal < 0 else -1 for layer in self.layers):
            start, end = self.window[side], self.interval[side]
            width = min(mesh.widths[side], abs(end - start) / _FEWEST_LAYER_CELLS)
            joints = [x for x in self.joints if (x - start) * (end - start) > 0]
            for a, b in itertools.pairwise([start, *joints, end]):
                cells = math.ceil(abs(b - a) / width - SLACK)
                nodes = np.union1d(nodes, np.linspace(a, b, cells + 1))
        return Mesh(nodes, mesh.periodic) if self.layers else mesh
