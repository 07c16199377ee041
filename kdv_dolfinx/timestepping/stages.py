"""The nonlinear system of one implicit Runge-Kutta step, which stages.c solves.

All stages share one Jacobian. In the eigenvectors of the Butcher matrix Newton's correction then
falls apart into band systems (shift / step * mass + stiffness), one for each conjugate pair.
"""

import ctypes
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.runtime.c_calls import CALL_PYTHON, address, call_table, structure
from kdv_dolfinx.runtime.jit import compile_library
from kdv_dolfinx.timestepping.runge_kutta import Collocation

SAME_STEP = 1e-6  # relative difference
_DIVERGENCES = {
    -1: "its corrections grow",
    -2: "its corrections do not shrink",
    -3: "its corrections shrink too slowly",
}


class Diverged(Exception):
    """A step's nonlinear iteration failed; the argument says how."""


@cache
def _library(stages: int, columns: int) -> ctypes.PyDLL:
    """Return stages.c. It may call back, so it keeps Python's lock and passes exceptions on."""
    source = Path(__file__).with_name("stages.c")
    macros = f"STAGES={stages}", f"COLUMNS={columns}", f"SAME_STEP={SAME_STEP}"
    compiled = compile_library(source, *macros, level=3)
    library = ctypes.PyDLL(compiled._name, handle=compiled._handle)
    library.round_off.restype = ctypes.c_double
    library.predict.argtypes = ctypes.c_void_p, ctypes.c_double, ctypes.c_double
    library.newton.argtypes = ctypes.c_void_p, ctypes.c_double
    library.note_iterations.argtypes = ctypes.c_void_p, ctypes.c_int64
    return library


class StageSystem:
    """The stage equations of the step that `begin` last set. Methods are collective.

    Attributes:
        increments: The unknowns, a vector for each stage.
        residuals: The equations' values after `evaluate`, and their correction after `solve`.
        evaluate, solve, iterate, linearise, update_jacobian, note_iterations, predict, round_off:
            The functions of stages.c, on this system.
    """

    def __init__(self, discrete: DiscreteEquation, scheme: Collocation) -> None:
        self.discrete = discrete
        self.scheme = scheme
        space = self.space = discrete.space
        self.increments = np.zeros((scheme.stages, space.size))
        self.residuals = np.zeros((scheme.stages, space.size))
        self.u = np.zeros(space.size)
        points = discrete.new_points(scheme.stages)
        self._begin, assembling = discrete.stage_residuals(points, self.residuals)
        solver = space.band_solver(scheme.shifts)
        factorising = solver.factorising(discrete.mass, discrete.stiffness)
        to_columns, from_columns = scheme.transforms(solver.lanes)
        total = np.zeros(1)
        self._state = structure(
            size=space.size,
            owned=space.owned,
            point_size=space.point_size,
            rows=len(solver.work),
            knots=scheme.knots,
            rates=scheme.rates,
            to_middle=scheme.to_middle,
            to_end=scheme.to_end,
            stages_to_end=scheme.stages_to_end,
            to_columns=to_columns,
            from_columns=from_columns,
            evolving=discrete.evolving,
            stiffness_ratio=discrete.stiffness_ratio,
            u=self.u,
            increments=self.increments,
            residuals=self.residuals,
            points=points,
            jacobian_point=discrete.jacobian_point,
            columns=solver.work,
            shift_scale=solver.scale,
            sum=total,
            assembling=call_table(assembling),
            solving=call_table(solver.solving),
            first_factorising=call_table([*discrete.first_linearising, *factorising]),
            factorising=call_table([*discrete.linearising, *factorising]),
            summing=call_table(space.summing(total)),
            call_python=CALL_PYTHON,
            direction=float(discrete.direction),
            **dict.fromkeys(("step", "middle", "factorised_step", "jacobian_time"), 0.0),
            **dict.fromkeys(("is_fresh", "fresh_iterations", "lost_iterations", "has_raised"), 0),
        )
        library = _library(scheme.stages, solver.work.shape[1])
        state = ctypes.byref(self._state)
        self.evaluate = partial(library.evaluate, state)
        self.solve = partial(library.solve, state)
        self.iterate = partial(library.iterate, state)
        self.linearise = partial(library.linearise, state)
        self.update_jacobian = partial(library.update_jacobian, state)
        self.note_iterations = partial(library.note_iterations, state)
        self.predict = partial(library.predict, state)
        self.round_off = partial(library.round_off, state)
        self._factorise = partial(library.factorise, state)
        self._newton = partial(library.newton, state)
        self._end_value = partial(library.end_value, state)

    def begin(self, time: float, u: np.ndarray, step: float) -> None:
        """Set the step. The caller puts a guess in `increments`."""
        state = self._state
        self.step = state.step = step
        state.middle = time + step * self.scheme.mean_node
        state.is_fresh = state.has_raised = 0
        self.u[:] = u
        self.discrete.set_jacobian_time(state.middle)
        self._begin(time + step * self.scheme.knots, self.scheme.rates, step)

    def newton(self, tolerance: float) -> None:
        """Solve for the increments by simplified Newton iteration."""
        if (count := self._newton(tolerance)) < 0:
            raise Diverged(_DIVERGENCES[count])

    def linearise_at_zero(self) -> None:
        self.discrete.jacobian_point[: 2 * self.space.size] = 0
        self._factorise()

    def end_value(self) -> np.ndarray:
        u = np.empty(self.space.size)
        self._end_value(address(u))
        return u

    def snapshot(self) -> dict[str, Any]:
        """Return what makes the next steps take the same path after a restart."""
        state = self._state
        point = self.discrete.jacobian_point[: 2 * self.space.size].reshape(2, -1)
        return {
            "point": self.space.gather(point),
            "time": state.jacobian_time,
            "step": state.factorised_step,
            "iterations": [state.fresh_iterations, state.lost_iterations],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Take up a snapshot, made on any number of ranks."""
        state = self._state
        point = saved["point"][:, self.space.indices]
        self.discrete.jacobian_point[: point.size] = point.ravel()
        state.fresh_iterations, state.lost_iterations = saved["iterations"]
        if saved["step"]:
            state.step = saved["step"]
            state.middle = saved["time"]
            self.discrete.set_jacobian_time(state.middle)
            self._factorise()
