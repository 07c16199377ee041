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

_SOURCES = "numbers.h phi.h fft.h grid.h setup.h weights.h adams.h review.h estimate.h march.c"
ORDER = 5
CHECK_MODES = 1.15
ERROR_SAFETY = 1.5
STEP_ROUND_OFF = 0.3 * EPSILON
_PADDINGS = (3, 6)  # the fewest and the most points for each mode
_PADDING_UNLESS_POLYNOMIAL = 4
_KEPT_TOGETHER = 4  # modes, as in the checkpoints of all releases
# The places of the parts of a Block's state.
_SLOTS = {
    "phase": [0],
    "values": [1, ORDER + 5],
    "differences": [*range(2, ORDER + 3), *range(ORDER + 6, 2 * ORDER + 7)],
    "taken": [2 * ORDER + 9, 2 * ORDER + 10],
}
# The members of Control that a snapshot holds by their names.
_SAVED_NUMBERS = (
    "measured_norm time time_lost step longest_taken norm distance hidden tail upper largest_norm "
    "largest_truncation largest_risk steering window_time window_error uneven_error"
)
_SAVED_COUNTS = (
    "order known steps even_steps held_steps is_ramping is_cautious changed_at reversals has_shrunk"
)
SAVED = (*_SAVED_NUMBERS.split(), *_SAVED_COUNTS.split())


class Status(enum.IntEnum):
    REACHED, PAUSED, MORE_MODES, FEWER_MODES, RESCALED, COLLAPSED = range(6)


class Control(ctypes.Structure):
    """The state of the choice of steps and modes; review.h explains the members."""

    _fields_ = (
        *members(ctypes.c_double, "aim target idle_tail duration longest least_norm"),
        *members(
            ctypes.c_double, f"{_SAVED_NUMBERS} left_out aliased dropped data_decay drift_rate"
        ),
        ("age", ctypes.c_double * (ORDER + 2)),
        *members(ctypes.c_int64, _SAVED_COUNTS),
        *members(ctypes.c_int64, "varies_in_time fewest_modes most_modes wanted_modes"),
    )


class _Tables(ctypes.Structure):
    _fields_ = (
        *members(ctypes.c_int64, "branches inputs outputs slopes count may_resonate"),
        *members(ctypes.c_double, "duration first_wavenumber free_share"),
        *members(ctypes.c_void_p, "symbol to_input to_rate coupling vectors"),
        *members(ctypes.c_void_p, "spreads speeds numbers profiles pairs pointwise"),
    )


class ModalStates(NamedTuple):
    """The answer and its error at some times.

    Attributes:
        modes: By time; the answer and the error that the check shows; field; and mode.
        sizes: By time, the root mean squares of those two and of the error that it cannot show.
    """

    modes: np.ndarray
    sizes: np.ndarray


@functools.cache
def _library() -> tuple[ctypes.CDLL, int]:
    """Return it, and how many modes its vectors hold."""
    folder = Path(__file__).parent
    loaded = compile_text("".join((folder / name).read_text() for name in _SOURCES.split()), "-O2")
    pointer = ctypes.c_void_p
    whole = ctypes.c_int64
    loaded.new_grid.argtypes = (pointer, pointer, whole, whole)
    loaded.new_grid.restype = pointer
    loaded.copy_slot.argtypes = (pointer, whole, pointer, whole, whole)
    loaded.advance.argtypes = (pointer, pointer, ctypes.c_double, whole, *[pointer] * 4)
    return loaded, whole.in_dll(loaded, "width").value


def _padding(terms: Splitting) -> int:
    """Return the points for each mode that keep a polynomial remainder free of aliasing."""
    if terms.degree == math.inf:
        return _PADDING_UNLESS_POLYNOMIAL
    return int(min(max(terms.degree + 1, _PADDINGS[0]), _PADDINGS[1]))


def points_for(terms: Splitting, modes: int) -> int:
    """Return the size of a grid on which the answer has at least so many active modes."""
    return good_size(_padding(terms) * (modes - 1) + 1)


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
        self._library, width = _library()
        self._fields = terms.fields
        self.points = points
        self.active_modes = (points - 1) // _padding(terms) + 1
        self.modes = _KEPT_TOGETHER * math.ceil(CHECK_MODES * self.active_modes / _KEPT_TOGETHER)
        self.tables = equation.modes(points // 2 + 2 * width)
        self._transform, order = transform(points, width)
        numbers = [start, symbols.direction, *equation.slopes.tolist(), *symbols.constants.flat]
        profiles = None
        if code.profiles:
            places = 2 * order[:, None] + np.arange(2)[:, None]
            x = symbols.grid(2 * points)[places.ravel()]
            profiles = symbols.equation.evaluate(code.profiles, x, 0.0)
        own = equation.spreads, equation.speeds, np.array(numbers, float), profiles, code.pairs
        self._arrays = *self.tables, *own
        tables = _Tables(
            *(terms.fields, len(terms.inputs), len(terms.outputs), len(terms.slopes)),
            *(self.tables.symbol.shape[1], symbols.may_resonate),
            *(duration, symbols.first_wavenumber, equation.free_share),
            *map(address, self._arrays),
            code.address,
        )
        places = ctypes.byref(tables), ctypes.byref(self._transform)
        self._grid = ctypes.c_void_p(self._library.new_grid(*places, self.active_modes, self.modes))
        if not self._grid:
            raise MemoryError

    def __del__(self) -> None:
        if self._grid:
            self._library.free_grid(self._grid)

    def _copy(self, slot: int, modes: np.ndarray, *, is_setting: bool) -> np.ndarray:
        self._library.copy_slot(self._grid, slot, address(modes), modes.shape[1], is_setting)
        return modes

    def begin(self, fields: np.ndarray) -> None:
        """Set both solutions of a new kernel, by field and mode."""
        branches = self.tables.to_branches(fields)
        for slot in _SLOTS["values"]:
            self._copy(slot, branches, is_setting=True)

    def take_over(self, other: "Kernel", control: Control) -> None:
        self._library.take_over(self._grid, other._grid, ctypes.byref(control))

    def stored(self) -> dict[str, np.ndarray]:
        """Return the state, by slot, branch and mode."""
        row = np.empty((self._fields, self.modes), complex)
        return {
            name: np.array([self._copy(slot, row.copy(), is_setting=False) for slot in slots])
            for name, slots in _SLOTS.items()
        }

    def restore(self, stored: dict[str, np.ndarray]) -> None:
        for name, slots in _SLOTS.items():
            for slot, row in zip(slots, stored[name], strict=True):
                self._copy(slot, np.array(row, complex), is_setting=True)

    def advance(
        self, control: Control, until: float, most_steps: int, times: np.ndarray
    ) -> tuple[int, ModalStates]:
        """Step toward a time; return a `Status`, and the samples at the `times` that were passed.

        With no steps to take, the one sample is that of the present.
        """
        modes = np.empty((len(times), 2, self._fields, self.modes), complex)
        sizes = np.empty((len(times), 3))
        count = ctypes.c_int64(len(times))
        samples = address(times), address(modes), address(sizes), ctypes.byref(count)
        status = self._library.advance(
            self._grid, ctypes.byref(control), until, most_steps, *samples
        )
        return status, ModalStates(modes[: count.value], sizes[: count.value])
