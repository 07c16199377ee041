"""The compiled time loop on one grid. The structures mirror those of the C beside this file."""

import ctypes
import enum
import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.constants import EPSILON
from kdv_dolfinx.runtime.c_calls import address, members
from kdv_dolfinx.runtime.jit import compile_text
from kdv_dolfinx.spectral.fft import good_size, transform
from kdv_dolfinx.spectral.pointwise import pointwise
from kdv_dolfinx.spectral.semilinear import Semilinear
from kdv_dolfinx.spectral.splitting import Splitting

_SOURCES = "numbers.h phi.h fft.h grid.h setup.h weights.h adams.h review.h march.c estimate.h"
ORDER = 5
CHECK_MODES = 1.15
ERROR_SAFETY = 1.5
STEP_ROUND_OFF = 0.3 * EPSILON
_FEWEST_POINTS = 128  # fewer would save less than the Python around them costs
_PADDINGS = (3, 6)  # the fewest and the most points for each mode
_PADDING_UNLESS_POLYNOMIAL = 4
_KEPT_TOGETHER = 4  # modes, as in the checkpoints of all releases
# The slots of a Block's state.
_VALUES = np.array([1, ORDER + 5])
_TAKEN = 2 * ORDER + 9
_SLOTS = _TAKEN + 2
_PLACES = {
    "phase": np.array([0]),
    "values": _VALUES,
    "taken": np.array([_TAKEN, _TAKEN + 1]),
    "differences": (_VALUES[:, None] + 1 + np.arange(ORDER + 1)).ravel(),
}


class Status(enum.IntEnum):
    REACHED, PAUSED, MORE_MODES, FEWER_MODES, RESCALED, COLLAPSED = range(6)


class Control(ctypes.Structure):
    """The state of the choice of steps; review.h explains the members."""

    _fields_ = (
        *members(ctypes.c_double, "allowance most_tail idle_tail target"),
        *members(ctypes.c_double, "duration longest least_norm measured_norm"),
        *members(ctypes.c_double, "time time_lost step longest_taken"),
        ("age", ctypes.c_double * (ORDER + 2)),
        *members(
            ctypes.c_double,
            "norm distance hidden tail upper largest_norm largest_truncation largest_risk",
        ),
        *members(ctypes.c_double, "steering window_time window_error"),
        *members(ctypes.c_double, "left_out aliased dropped data_decay uneven_error"),
        *members(ctypes.c_int64, "order known steps even_steps held_steps is_ramping is_cautious"),
        ("varies_in_time", ctypes.c_int64),
    )


class _Tables(ctypes.Structure):
    _fields_ = (
        *members(ctypes.c_int64, "branches inputs outputs count may_resonate"),
        *members(ctypes.c_double, "duration first_wavenumber free_share"),
        *members(ctypes.c_void_p, "symbol to_input to_rate coupling jacobian speeds numbers"),
        ("pointwise", ctypes.c_void_p),
    )


class _Samples(ctypes.Structure):
    _fields_ = (*members(ctypes.c_void_p, "times modes"), *members(ctypes.c_int64, "count done"))


class ModalStates(NamedTuple):
    """The answer and its error at some times.

    Attributes:
        modes: By time; the answer and the error that the check shows; field; and mode.
        sizes: By time, the root mean squares of those two and of the error that it cannot show.
    """

    modes: np.ndarray
    sizes: np.ndarray


@functools.cache
def library() -> ctypes.CDLL:
    folder = Path(__file__).parent
    loaded = compile_text("".join((folder / name).read_text() for name in _SOURCES.split()), "-O2")
    pointer = ctypes.c_void_p
    whole = ctypes.c_int64
    loaded.new_grid.argtypes = (pointer, pointer, pointer, whole, whole)
    loaded.new_grid.restype = pointer
    loaded.set_state.argtypes = (pointer, pointer, whole)
    loaded.march.argtypes = (pointer, pointer, ctypes.c_double, whole, pointer)
    return loaded


@functools.cache
def _width() -> int:
    return ctypes.c_int64.in_dll(library(), "width").value


def _padding(terms: Splitting) -> int:
    """Return the points for each mode that keep a polynomial remainder free of aliasing."""
    if terms.degree is None:
        return _PADDING_UNLESS_POLYNOMIAL
    return min(max(terms.degree + 1, _PADDINGS[0]), _PADDINGS[1])


def points_for(terms: Splitting, modes: float) -> int:
    """Return the size of a grid on which the answer has at least so many active modes."""
    return good_size(max(_padding(terms) * (math.ceil(modes) - 1) + 1, _FEWEST_POINTS))


class Kernel:
    """The answer and the check on a grid, with their histories.

    Attributes:
        active_modes: How many modes k >= 0 enter the answer's N.
        modes: How many are kept, and enter the check's.
    """

    _grid = ctypes.c_void_p()

    def __init__(self, equation: Semilinear, start: float, duration: float, points: int) -> None:
        """Make the arrays, all modes at zero; `start` is the time t when none has elapsed."""
        symbols = equation.symbols
        terms = symbols.terms
        code = pointwise(terms)
        self._library = library()
        self._fields = terms.fields
        self.points = points
        self.active_modes = (points - 1) // _padding(terms) + 1
        self.modes = _KEPT_TOGETHER * math.ceil(CHECK_MODES * self.active_modes / _KEPT_TOGETHER)
        self.tables = equation.modes(points // 2 + 2 * _width())
        self._transform = transform(points, _width())
        self._numbers = np.concatenate(
            [(start, symbols.direction), equation.slopes, symbols.constants]
        )
        self._profiles = None
        if code.profiles:
            places = 2 * self._transform.order[:, None] + np.arange(2)[:, None]
            x = symbols.grid(2 * points)[places.ravel()]
            self._profiles = symbols.equation.evaluate(code.profiles, x, 0.0)
        given = self.tables
        arrays = given.symbol, given.to_input, given.to_rate, given.coupling, equation.jacobian()
        tables = _Tables(
            *(terms.fields, len(terms.inputs), len(terms.outputs), given.symbol.shape[1]),
            *(symbols.may_resonate, duration, symbols.first_wavenumber, equation.free_share),
            *map(address, (*arrays, equation.speeds, self._numbers)),
            code.address,
        )
        places = ctypes.byref(tables), ctypes.byref(self._transform), address(self._profiles)
        self._grid = ctypes.c_void_p(self._library.new_grid(*places, self.active_modes, self.modes))
        if not self._grid:
            raise MemoryError

    def __del__(self) -> None:
        if self._grid:
            self._library.free_grid(self._grid)

    def begin(self, fields: np.ndarray) -> None:
        """Set both solutions of a new kernel, by field and mode."""
        branches = np.ascontiguousarray(self.tables.to_branches(fields))
        self._library.begin(self._grid, address(branches))

    def _state(self) -> np.ndarray:
        state = np.empty((_SLOTS, self._fields, self.modes), complex)
        self._library.get_state(self._grid, address(state))
        return state

    def _take(self, state: np.ndarray) -> float:
        """Go on from a state, and return the root mean square of what has no room here."""
        self._library.set_state(self._grid, address(state), state.shape[-1])
        if state.shape[-1] <= self.modes:
            return 0.0
        rest = state[..., self.modes :]
        taken = np.minimum(np.abs(rest[_TAKEN]) ** 2, rest[_TAKEN + 1].real)
        return math.sqrt(2 * (np.abs(rest[_VALUES[0]]) ** 2 + taken).sum())

    def take_over(self, other: "Kernel") -> float:
        """Copy the modes that both grids keep, and return the root mean square of the others."""
        return self._take(other._state())

    def stored(self) -> dict[str, np.ndarray]:
        """Return the state, by slot, branch and mode."""
        state = self._state()
        return {name: state[slots] for name, slots in _PLACES.items()}

    def restore(self, stored: dict[str, np.ndarray]) -> None:
        state = np.zeros((_SLOTS, *stored["phase"].shape[1:]), complex)
        for name, slots in _PLACES.items():
            state[slots] = stored[name]
        self._take(state)

    def present(self, control: Control) -> ModalStates:
        """Return the one sample at the time that was reached."""
        modes = np.empty((1, 2, self._fields, self.modes), complex)
        self._library.solutions(self._grid, address(modes))
        return self._with_errors(control, np.array([control.time]), modes)

    def march(
        self, control: Control, until: float, most_steps: int, times: np.ndarray
    ) -> tuple[Status, ModalStates]:
        """Step toward a time, and return the samples at those of `times` that were passed."""
        modes = np.empty((len(times), 2, self._fields, self.modes), complex)
        samples = _Samples(address(times), address(modes), len(times), 0)
        status = self._library.march(
            self._grid, ctypes.byref(control), until, most_steps, ctypes.byref(samples)
        )
        return Status(status), self._with_errors(control, times, modes[: samples.done])

    def _with_errors(
        self, control: Control, times: np.ndarray, branches: np.ndarray
    ) -> ModalStates:
        sizes = np.empty((len(branches), 3))
        modes = np.ascontiguousarray(self.tables.to_fields(branches))
        if len(modes):
            samples = _Samples(address(times), address(modes), len(modes), len(modes))
            self._library.estimate(
                self._grid, ctypes.byref(control), ctypes.byref(samples), address(sizes)
            )
        return ModalStates(modes, sizes)
