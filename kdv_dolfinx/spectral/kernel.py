"""The arrays of the compiled time loop on one grid. The structures mirror grid.h and review.h."""

import ctypes
import enum
import functools
import math
import threading
from pathlib import Path

import numpy as np

from kdv_dolfinx.runtime.c_calls import address, aligned
from kdv_dolfinx.runtime.jit import compile_text
from kdv_dolfinx.spectral.pointwise import pointwise
from kdv_dolfinx.spectral.semilinear import Semilinear
from kdv_dolfinx.spectral.splitting import Splitting
from kdv_dolfinx.spectral.transforms import (
    PAIRED_SIZES,
    Transform,
    fftw,
    grid_size,
    uninterrupted,
)

_SOURCES = ("phi.h", "grid.h", "weights.h", "adams.h", "review.h", "march.c")
WIDTH, ORDER, CREDIBLE = 4, 5, 10
CHECK_MODES = 1.15  # times the answer's
_PADDINGS = (3, 6)  # the fewest and the most points for each mode
_PADDING_UNLESS_POLYNOMIAL = 4
_LARGEST_KEPT_PLAN = 2**14
# The places of the numbers in a Block, and the sizes of that and of a Spectrum.
_VALUES = np.array([1, ORDER + 5])
_TAKEN = 2 * ORDER + 9
_PLACES = {
    "phase": np.array([0]),
    "values": _VALUES,
    "taken": np.array([_TAKEN, _TAKEN + 1]),
    "differences": (_VALUES[:, None] + 1 + np.arange(ORDER + 1)).ravel(),
}
_BLOCK_SLOTS, _SPECTRUM_SLOTS = 3 * ORDER + 17, ORDER + 7


def _members(kind: type, names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


class Status(enum.IntEnum):
    REACHED, PAUSED, MORE_MODES, FEWER_MODES, RESCALED, COLLAPSED = range(6)


class Control(ctypes.Structure):
    """The state of the choice of steps; review.h explains the members."""

    _fields_ = (
        *_members(ctypes.c_double, "allowance most_tail idle_tail target"),
        *_members(ctypes.c_double, "duration longest least_norm measured_norm"),
        *_members(ctypes.c_double, "time time_lost step longest_taken"),
        ("age", ctypes.c_double * (ORDER + 2)),
        *_members(
            ctypes.c_double,
            "norm distance hidden tail upper largest_norm largest_truncation largest_risk",
        ),
        *_members(ctypes.c_double, "steering window_time window_error"),
        *_members(ctypes.c_int64, "order known steps even_steps held_steps is_ramping is_cautious"),
    )


class _Grid(ctypes.Structure):
    _fields_ = (
        *_members(
            ctypes.c_int64, "branches inputs outputs blocks active_modes points stride is_paired"
        ),
        *_members(ctypes.c_void_p, "block spectrum to_input to_rate coupling response"),
        *_members(ctypes.c_void_p, "input_modes input_values output_values output_modes"),
        *_members(ctypes.c_void_p, "numbers profiles pointwise"),
        *_members(ctypes.c_void_p, "backward backward_plan forward forward_plan damped_blocks"),
    )


class _Samples(ctypes.Structure):
    _fields_ = (*_members(ctypes.c_void_p, "times modes"), *_members(ctypes.c_int64, "count done"))


@functools.cache
def library() -> ctypes.CDLL:
    folder = Path(__file__).parent
    text = "".join((folder / name).read_text() for name in _SOURCES)
    loaded = compile_text(text, "-O2")
    pointer = ctypes.c_void_p
    loaded.march.argtypes = (pointer, pointer, ctypes.c_double, ctypes.c_int64, pointer)
    loaded.march.restype = ctypes.c_int64
    return loaded


def _padding(terms: Splitting) -> int:
    """Return the points for each mode that keep a polynomial remainder free of aliasing."""
    if terms.degree is None:
        return _PADDING_UNLESS_POLYNOMIAL
    return min(max(terms.degree + 1, _PADDINGS[0]), _PADDINGS[1])


def points_for(terms: Splitting, modes: float) -> int:
    """Return the size of a grid on which the answer has at least so many active modes."""
    return grid_size(_padding(terms) * (math.ceil(modes) - 1) + 1)


def _stride(points: int) -> int:
    return WIDTH * (points // 2 // WIDTH + 1)


def _transforms(inputs: int, outputs: int, points: int, *_: object) -> tuple[Transform, Transform]:
    stride, is_paired = _stride(points), points in PAIRED_SIZES
    rows, room = (1, 2 * stride) if is_paired else (2, stride)
    return (
        Transform(rows * inputs, points, room, False, is_paired),
        Transform(rows * outputs, points, room, True, is_paired),
    )


_kept_transforms = functools.lru_cache(maxsize=64)(_transforms)


def _blocked(z: np.ndarray) -> np.ndarray:
    """From (field, ..., mode) to C's (field, block, ..., part, lane)."""
    fields, blocks = len(z), z.shape[-1] // WIDTH
    slots = math.prod(z.shape[1:-1])
    parts = np.ascontiguousarray(z, complex).view(float).reshape(fields, slots, blocks, WIDTH, 2)
    return np.ascontiguousarray(parts.transpose(0, 2, 1, 4, 3))


def _unblocked(parts: np.ndarray) -> np.ndarray:
    """The reverse, with the slots first: to (slot, field, mode)."""
    z = np.ascontiguousarray(parts.transpose(2, 0, 1, 4, 3)).view(complex)
    return z.reshape(*z.shape[:2], -1)


class Kernel:
    """The answer and the check on a grid, with their histories.

    Attributes:
        active_modes: How many modes k >= 0 enter the answer's N.
        modes: How many are kept, and enter the check's.
    """

    def __init__(self, equation: Semilinear, start: float, duration: float, points: int) -> None:
        """Make the arrays, all modes at zero; `start` is the time t when none has elapsed."""
        symbols, terms = equation.symbols, equation.symbols.terms
        self.points, self.active_modes = points, (points - 1) // _padding(terms) + 1
        blocks = math.ceil(CHECK_MODES * self.active_modes / WIDTH)
        count = self.modes = WIDTH * blocks
        sizes = terms.fields, len(terms.inputs), len(terms.outputs)
        make = _kept_transforms if points <= _LARGEST_KEPT_PLAN else _transforms
        backward, forward = make(*sizes[1:], points, threading.get_ident(), fftw())
        stride, is_paired = _stride(points), points in PAIRED_SIZES
        tables = equation.modes(stride)

        self._block = aligned(terms.fields, blocks, _BLOCK_SLOTS, 2, WIDTH)
        self._block[:, :, 0, 0] = 1  # the phase
        spectrum = aligned(terms.fields, blocks, _SPECTRUM_SLOTS, 2, WIDTH)
        jacobian = equation.jacobian(count)
        risk = np.minimum(jacobian * equation.coherence_times(count, duration), 1)
        given = tables.symbol[:, :count], equation.carrier(count), jacobian + 1j * risk
        spectrum[:, :, : len(given)] = _blocked(np.stack(given, axis=1))

        # The answer is dealiased, and the check's grid lies half a cell to the right.
        sides = np.ones((2, count), complex)
        sides[1] = np.exp(1j * np.pi / points * np.arange(count)) * (1j if is_paired else 1)
        scale = 1 / (points * (2 if is_paired else 1))
        to_rate = _blocked(tables.to_rate[:, :, None, :count] * (scale * sides.conj()))
        sides[0, self.active_modes :] = 0
        to_input = _blocked(tables.to_input[:, :, None, :count] * sides)
        coupling = None if tables.coupling is None else _blocked(tables.coupling[..., :count])

        # A mode that N drives grows until it falls out of phase, or is damped.
        detuning = np.abs(tables.symbol[:, :stride] - 1j * equation.frame_frequencies(stride))
        gains = np.abs(tables.to_rate[..., :stride]) / (detuning[:, None] + 1 / duration)
        response = np.ascontiguousarray(np.square(scale * gains).sum(axis=0))

        code, profiles = pointwise(terms), None
        numbers = np.concatenate([[start, equation.direction], equation.slopes, symbols.constants])
        if code.profiles:
            x = symbols.grid(2 * points)
            x = x if is_paired else x.reshape(points, 2).T.ravel()
            profiles = symbols.equation.evaluate(code.profiles, x, 0.0)
        arrays = (
            *(self._block, spectrum, to_input, to_rate, coupling, response),
            *(backward.modes, backward.values, forward.values, forward.modes, numbers, profiles),
        )
        damped_blocks = np.zeros(1 + terms.fields * blocks, np.int64)
        self._alive = arrays, backward, forward, damped_blocks
        self._grid = _Grid(
            *(*sizes, blocks, self.active_modes, points, stride, is_paired),
            *(None if array is None else address(array) for array in arrays),
            *(code.address, backward.execute, backward.plan, forward.execute, forward.plan),
            address(damped_blocks),
        )

    def take_over(self, other: "Kernel") -> None:
        """Copy the modes that both grids keep."""
        blocks = min(self.modes, other.modes) // WIDTH
        self._block[:, :blocks] = other._block[:, :blocks]

    def solutions(self) -> np.ndarray:
        """Return the answer and the check, by branch and mode."""
        parts = _unblocked(self._block[:, :, [0, *_VALUES]])
        return parts[0] * parts[1:]

    def dropped_by(self, modes: int) -> float:
        """Return the root mean square of what a grid with only so many modes would forget."""
        rest = self._block[:, modes // WIDTH :]
        taken = np.minimum(np.square(rest[:, :, _TAKEN]).sum(axis=2), rest[:, :, _TAKEN + 1, 0])
        return math.sqrt(2 * (np.square(rest[:, :, _VALUES[0]]).sum() + taken.sum()))

    def begin(self, branches: np.ndarray) -> None:
        """Set both solutions of a new kernel."""
        self._block[:, :, _VALUES] = _blocked(branches)

    def stored(self) -> dict[str, np.ndarray]:
        """Return the state, by slot, branch and mode."""
        return {name: _unblocked(self._block[:, :, slots]) for name, slots in _PLACES.items()}

    def restore(self, stored: dict[str, np.ndarray]) -> None:
        for name, slots in _PLACES.items():
            self._block[:, :, slots] = _blocked(stored[name].transpose(1, 0, 2))

    def march(
        self, control: Control, until: float, most_steps: int, times: np.ndarray
    ) -> tuple[Status, np.ndarray]:
        """Step toward a time, and return both solutions at those of `times` that were passed."""
        modes = np.empty((len(times), 2, self._grid.branches, self.modes), complex)
        samples = _Samples(address(times), address(modes), len(times), 0)
        places = map(ctypes.addressof, (self._grid, control))
        with uninterrupted():
            status = library().march(*places, until, most_steps, ctypes.addressof(samples))
        return Status(status), modes[: samples.done]
