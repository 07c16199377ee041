"""Sample a time loop: the fields, the gauges and the invariants."""

from collections.abc import Iterable

import numpy as np
import ufl

from kdv_dolfinx.discretisation import FrameArrays
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.timestepping.time_loop import TimeLoop


class _Probe:
    """Evaluates a space's vectors at fixed points. Collective."""

    def __init__(self, space: Space, fields: int, x: np.ndarray) -> None:
        self.space = space
        self._shape = (fields, len(x))
        layout = Piecewise(space.mesh.nodes, np.empty((0, 0, space.basis.degree + 1)))
        cells, polynomials = layout.locate(x)
        self._mine = np.flatnonzero((space.cells.start <= cells) & (cells < space.cells.stop))
        self._cells, self._places = np.unique(cells[self._mine], return_inverse=True)
        self._cells -= space.cells.start
        self._polynomials = polynomials[self._mine]

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """Return the values by vector, field and point."""
        values = np.zeros((len(vectors), *self._shape))
        series = self.space.coefficients(vectors, self._shape[0], self._cells).take(self._places, 2)
        values[..., self._mine] = np.einsum("fvpk,pk->vfp", series, self._polynomials)
        return self.space.sum(values)


class Sampler:
    """Makes frames and gauge records. Every method is collective.

    Attributes:
        kato_sum: The sum over the steps so far of dt ||u_x||^2 on [-R, R].
    """

    def __init__(self, loop: TimeLoop, kato_sum: float = 0.0) -> None:
        self._loop = loop
        self.kato_sum = kato_sum
        self._output = loop.problem.case.output
        self._probes: dict[str, _Probe] = {}
        self._kato_rate = 0.0

    def after_step(self) -> None:
        if self._output.diagnostics:
            state = self._loop.state
            time = np.array([state.time])
            u = state.u[None]
            self._kato_rate = float(self._loop.discrete.integrals("kato", self._kato, time, u)[0])
            self.kato_sum += state.step * self._kato_rate

    def _probe(self, name: str) -> _Probe:
        loop = self._loop
        if name not in self._probes or self._probes[name].space is not loop.space:
            x = np.r_[loop.problem.output_points if name == "frames" else [], self._output.gauges]
            self._probes[name] = _Probe(loop.space, loop.discrete.field_count, x)
        return self._probes[name]

    def frames(self, elapsed: np.ndarray, vectors: np.ndarray) -> FrameArrays:
        """Return the frames of vectors, at times within the last step."""
        problem = self._loop.problem
        if self._loop.speed:
            values = self._moving(
                elapsed, vectors, np.r_[problem.output_points, self._output.gauges]
            )
        else:
            values = self._probe("frames")(vectors)
        on_grid, gauges = np.split(values, [self._output.points], axis=2)
        series = np.array([self._series(name, elapsed, vectors) for name in problem.series_names])
        return FrameArrays(on_grid, series.T, gauges)

    def gauges(self, elapsed: np.ndarray) -> np.ndarray:
        """Return the collocation polynomial at the gauges, by time, field and gauge."""
        if self._loop.speed:
            return self._moving(elapsed, map(self._loop.at, elapsed), np.array(self._output.gauges))
        previous = self._loop.previous
        state = self._loop.state
        probe = self._probe("gauges")
        if state is previous or state.increments is None:
            return probe(state.u[None]).repeat(len(elapsed), axis=0)
        weights = self._loop.stepper.scheme.interpolation((elapsed - previous.time) / state.step)
        return probe(previous.u[None]) + np.tensordot(weights, probe(state.increments), 1)

    def _moving(
        self, elapsed: np.ndarray, vectors: Iterable[np.ndarray], x: np.ndarray
    ) -> np.ndarray:
        loop = self._loop
        left, right = loop.discrete.mesh.interval
        places = left + (x - left - loop.speed * elapsed[:, None]) % (right - left)
        functions = map(loop.discrete.piecewise, vectors)
        return np.array([function(row) for function, row in zip(functions, places, strict=True)])

    def _series(self, name: str, elapsed: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        discrete = self._loop.discrete
        if name in (invariants := discrete.equation.weak.invariants):
            return discrete.integrals(name, lambda: invariants[name], elapsed, vectors)
        if name == "weighted_norm":
            return discrete.integrals("weighted square", self._weighted, elapsed, vectors) ** 0.5
        if name == "kato_sum":
            return self.kato_sum - self._kato_rate * (self._loop.state.time - elapsed)
        return np.array([discrete.norm(vector) for vector in vectors])

    def _weighted(self) -> ufl.Form:
        equation = self._loop.discrete.equation
        fields = equation.weak.u[: len(equation.fields)]
        return equation.p.weight * sum(u**2 for u in fields) * ufl.dx

    def _kato(self) -> ufl.Form:
        equation = self._loop.discrete.equation
        fields = equation.weak.u[: len(equation.fields)]
        inside = ufl.conditional(ufl.le(abs(equation.p.x), equation.radius), 1.0, 0.0)
        return inside * sum(u.dx(0) ** 2 for u in fields) * ufl.dx
