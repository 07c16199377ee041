"""The nonlinear system of one implicit Runge-Kutta step, and its simplified Newton correction.

All stages share one Jacobian. In the eigenvectors of the Butcher matrix the correction then falls
apart into band systems (shift / step * mass + stiffness), one for each conjugate pair.
"""

import ctypes
import math
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.constants import EPSILON
from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.runtime.c_calls import BoundCall, Calls, address, members
from kdv_dolfinx.runtime.jit import compile_library
from kdv_dolfinx.timestepping.runge_kutta import Collocation

_SOURCE = Path(__file__).with_name("stages.c")
NEGLIGIBLE = 1e-70  # far above where the band solver flushes values to zero
_LINEARISATION_COST = 3  # in iterations
_QUICK_ITERATIONS = 3
SAME_STEP = 1e-6  # relative difference
# Round-off in a correction grows with the condition of mass + step * stiffness.
_LEAST_NOISE = 1e-11
_NOISE_PER_CONDITION = 100 * EPSILON
_MOST_NOISE = 1e-4


class Diverged(Exception):
    """A step's nonlinear iteration failed; the argument says how."""


class _Stages(ctypes.Structure):
    _fields_ = (
        *members(ctypes.c_int64, "size owned point_size"),
        *members(ctypes.c_void_p, "u to_rates to_columns from_columns evolving"),
        *members(ctypes.c_void_p, "increments residuals points columns square"),
    )


class StageSystem:
    """The stage equations of the step that `begin` last set.

    Attributes:
        increments: The unknowns, a vector for each stage.
        residuals: The equations' values as of `evaluate`, likewise.
        fresh: Whether the Jacobian was taken during this step.
    """

    def __init__(self, discrete: DiscreteEquation, scheme: Collocation) -> None:
        self.discrete = discrete
        self.scheme = scheme
        self.space = discrete.space
        size = self.space.size
        self.increments = np.zeros((scheme.stages, size))
        self.residuals = np.zeros((scheme.stages, size))
        self.u = np.zeros(size)
        self._points = discrete.new_points(scheme.stages)
        self._to_rates = np.empty_like(scheme.rates)
        self._shares = np.r_[0, scheme.nodes]
        self._begin, assembly = discrete.stage_residuals(self._points, self.residuals)
        self._jacobian_time = 0.0
        self._square = np.zeros(1)

        solver = self._solver = self.space.band_solver(scheme.shifts)
        rows, columns = solver.work.shape
        evolving = np.ones(size) if discrete.evolving is None else discrete.evolving
        self._arrays = (
            *(self.u, self._to_rates, *scheme.transforms(solver.lanes), evolving),
            *(self.increments, self.residuals, self._points, solver.work, self._square),
        )
        arrays = _Stages(size, self.space.owned, self.space.point_size, *map(address, self._arrays))
        library = compile_library(_SOURCE, f"STAGES={scheme.stages}", f"COLUMNS={columns}", level=3)
        self._evaluating: Calls = [BoundCall(library.to_points, arrays), *assembly]
        self._solving: Calls = [
            BoundCall(library.to_columns, arrays, rows),
            *solver.solving,
            BoundCall(library.from_columns, arrays),
        ]
        self._iterating: Calls = [
            *self._evaluating,
            *self._solving,
            BoundCall(library.correct, arrays),
        ]
        self._factorised_step = 0.0
        self._fresh_iterations = 0
        self._lost_iterations = _LINEARISATION_COST
        self.fresh = False

    def begin(self, time: float, u: np.ndarray, step: float) -> None:
        """Set the step. The caller puts a guess in `increments`."""
        self.step = step
        self.u[:] = u
        self.fresh = False
        self._middle = time + step * self.scheme.mean_node
        np.multiply(self.scheme.rates, self.discrete.direction / step, self._to_rates)
        self._begin(time + step * self._shares, self._to_rates)

    def evaluate(self) -> None:
        """Assemble `residuals`."""
        for call in self._evaluating:
            call()

    def solve(self) -> np.ndarray:
        """Return what Newton's method subtracts from the increments, in place of `residuals`."""
        for call in self._solving:
            call()
        return self.residuals

    def iterate(self) -> float:
        """Do both, subtract that correction, and return its `size`. Collective."""
        for call in self._iterating:
            call()
        return math.sqrt(self.space.sum(self._square)[0])

    def size(self, vectors: np.ndarray) -> float:
        """Return the root of the summed squares of the evolving unknowns. Collective."""
        if self.discrete.evolving is not None:
            vectors = vectors * self.discrete.evolving
        if self.space.comm.size == 1:
            return float(np.vdot(vectors, vectors)) ** 0.5
        rows = np.atleast_2d(vectors)[:, : self.space.owned]
        return float(self.space.sum(np.array(sum(row @ row for row in rows)))) ** 0.5

    def round_off(self) -> float:
        """Return the relative size of corrections below which noise may stall the iteration."""
        return min(
            _LEAST_NOISE + _NOISE_PER_CONDITION * self.discrete.stiffness_ratio * self.step,
            _MOST_NOISE,
        )

    def update_jacobian(self) -> None:
        """Linearise if the old Jacobian has cost as many iterations as a new one would."""
        new_step = abs(self.step - self._factorised_step) > SAME_STEP * self.step
        if new_step or self._lost_iterations >= _LINEARISATION_COST:
            self.linearise()

    def linearise(self, at_zero: bool = False) -> None:
        """Take the Jacobian at the stages' middle, or at u = 0, and factorise it."""
        size = self.space.size
        point = self.discrete.jacobian_point
        scheme = self.scheme
        if at_zero:
            point[: 2 * size] = 0
        else:
            middle = scheme.to_middle if scheme.stages > 1 else np.ones(1)
            np.add(self.u, middle @ self.increments, point[:size])
            to_rate = scheme.to_end * (self.discrete.direction / self.step)
            np.dot(to_rate, self.increments, point[size : 2 * size])
        self._jacobian_time = self._middle
        self._factorise(self.step)
        self.fresh = True

    def _factorise(self, step: float) -> None:
        discrete = self.discrete
        discrete.linearise(self._jacobian_time)
        self._solver.factorise(discrete.mass, discrete.stiffness, 1 / step)
        self._factorised_step = step

    def note_iterations(self, count: int) -> None:
        """Record what a converged step took, for `update_jacobian`."""
        if self.fresh:
            # Where even a fresh Jacobian converges slowly, the solution moves too fast to keep it.
            self._fresh_iterations = count
            self._lost_iterations = _LINEARISATION_COST if count > _QUICK_ITERATIONS else 0
        else:
            self._lost_iterations += max(count - self._fresh_iterations, 0)

    def snapshot(self) -> dict[str, Any]:
        """Return what makes the next steps take the same path after a restart. Collective."""
        return {
            "point": self.space.gather(
                self.discrete.jacobian_point[: 2 * self.space.size].reshape(2, -1)
            ),
            "time": self._jacobian_time,
            "step": self._factorised_step,
            "iterations": [self._fresh_iterations, self._lost_iterations],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Take up a snapshot, made on any number of ranks."""
        self.discrete.jacobian_point[: 2 * self.space.size] = saved["point"][
            :, self.space.indices
        ].ravel()
        self._jacobian_time = saved["time"]
        self._fresh_iterations, self._lost_iterations = saved["iterations"]
        if saved["step"]:
            self._factorise(saved["step"])
