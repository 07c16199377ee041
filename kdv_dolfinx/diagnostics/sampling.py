"""Sample a march at the frame times: the fields, the gauges and the invariants."""

from typing import NamedTuple

import numpy as np
import ufl

from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.timestepping.integrator import March


class Frame(NamedTuple):
    time: float
    values: np.ndarray
    series: list[float]
    gauges: np.ndarray


def output_points(problem: Problem) -> np.ndarray:
    (left, right), count = problem.case.domain.interval, problem.case.output.points
    return left + np.arange(count) * (right - left) / count


def series_names(problem: Problem) -> list[str]:
    diagnostics = ["weighted_norm", "kato_sum"] if problem.case.output.diagnostics else []
    return list(dict.fromkeys([*problem.equation.invariants, "l2_norm", *diagnostics]))


class Sampler:
    """Makes frames. Every method is collective.

    Attributes:
        kato_sum: The sum over the steps so far of dt ||u_x||^2 on [-R, R].
    """

    def __init__(self, march: March, kato_sum: float = 0.0) -> None:
        self._march, self.kato_sum = march, kato_sum
        self._output = march.problem.case.output
        self._names = series_names(march.problem)
        self._x = np.r_[output_points(march.problem), self._output.gauges]
        self._space: Space | None = None
        self._kato_rate = 0.0

    def after_step(self) -> None:
        if self._output.diagnostics:
            state = self._march.state
            self._kato_rate = self._march.discrete.integral("kato", self._kato, state.time, state.u)
            self.kato_sum += state.step * self._kato_rate

    def frame(self, time: float, u: np.ndarray) -> Frame:
        """Return the frame of u, at a time within the last step."""
        space, fields = self._march.space, self._march.discrete.field_count
        if space is not self._space:
            self._locate(space)
        values = np.zeros((fields, len(self._x)))
        coefficients = space.coefficients(u, fields, self._cells)
        values[:, self._mine] = np.einsum("fpk,pk->fp", coefficients, self._polynomials)
        on_grid, gauges = np.hsplit(space.sum(values), [self._output.points])
        return Frame(time, on_grid, [self._series(n, time, u) for n in self._names], gauges)

    def _locate(self, space: Space) -> None:
        layout = Piecewise(space.nodes, np.empty((0, 0, space.basis.degree + 1)))
        cells, polynomials = layout.locate(self._x)
        self._mine = np.flatnonzero((space.cells.start <= cells) & (cells < space.cells.stop))
        self._cells = cells[self._mine] - space.cells.start
        self._polynomials, self._space = polynomials[self._mine], space

    def _series(self, name: str, time: float, u: np.ndarray) -> float:
        discrete = self._march.discrete
        if name in discrete.forms.invariants:
            return discrete.integral(name, lambda: discrete.forms.invariants[name], time, u)
        if name == "weighted_norm":
            return discrete.integral("weighted square", self._weighted_square, time, u) ** 0.5
        if name == "kato_sum":
            return self.kato_sum - self._kato_rate * (self._march.state.time - time)
        return discrete.norm(u)

    def _weighted_square(self) -> ufl.Form:
        discrete = self._march.discrete
        return discrete.equation.p.weight * sum(u**2 for u in discrete.forms.fields) * ufl.dx

    def _kato(self) -> ufl.Form:
        equation, fields = self._march.discrete.equation, self._march.discrete.forms.fields
        inside = ufl.conditional(ufl.le(abs(equation.p.x), equation.radius), 1.0, 0.0)
        return inside * sum(u.dx(0) ** 2 for u in fields) * ufl.dx
