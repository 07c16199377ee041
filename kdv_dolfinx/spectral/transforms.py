"""Fourier transforms that C can call: FFTW's, or NumPy's where that is absent."""

import bisect
import ctypes
import functools
import os
import signal
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.runtime.c_calls import address, aligned

CHOICE = "KDV_DOLFINX_FFT"
# Measuring plans takes longer than most solves, and would make results differ from run to run.
_FLAGS = 1 << 6 | 1  # FFTW_ESTIMATE and FFTW_DESTROY_INPUT
# Odd factors for which FFTW's estimated plans cost little more than a power of two's.
_GOOD_SIZES = sorted(odd << power for odd in (1, 3, 5, 7, 9, 15, 25) for power in range(3, 28))
# On these, one complex transform is much faster than two real ones.
PAIRED_SIZES = (
    *(128, 140, 160, 200, 224, 240, 256, 280, 320, 400, 448, 512, 560, 640, 768, 896, 1024),
    *(1120, 1280, 1440, 1600, 1792, 2048),
)
_Execute = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def good_size(points: float) -> int:
    """Return the least number of points from this on that transforms fast."""
    return _GOOD_SIZES[bisect.bisect_left(_GOOD_SIZES, points)]


def grid_size(points: float) -> int:
    """Return the least number of points from this on at which two transforms are fast."""
    place = bisect.bisect_left(PAIRED_SIZES, points)
    return PAIRED_SIZES[place] if place < len(PAIRED_SIZES) else good_size(points)


def fftw() -> ctypes.CDLL | None:
    """Return FFTW, unless it is absent or the environment variable asks for NumPy."""
    if (choice := os.environ.get(CHOICE, "").lower()) not in ("", "fftw", "numpy"):
        raise InputError(f"{CHOICE} is {choice!r}. Set it to fftw or numpy, or unset it.")
    if choice == "fftw" and _load() is None:
        raise InputError(f"{CHOICE} is fftw, and none was found. Install FFTW 3, or unset it.")
    return None if choice == "numpy" else _load()


@functools.cache
def _load() -> ctypes.CDLL | None:
    names = ("libfftw3.so.3", "libfftw3.3.dylib")
    own = [Path(prefix, "lib", name) for prefix in (sys.prefix, sys.base_prefix) for name in names]
    for name in (*map(str, own), *names):
        try:
            library = ctypes.PyDLL(name)  # which holds the GIL, as the planner is not thread-safe
        except OSError:
            continue
        size = ctypes.c_int
        pointer = ctypes.c_void_p
        array = (pointer, pointer, size, size)
        for plan in (library.fftw_plan_many_dft_r2c, library.fftw_plan_many_dft_c2r):
            plan.argtypes = (size, pointer, size, *array, *array, size)
            plan.restype = pointer
        library.fftw_plan_many_dft.argtypes = (*plan.argtypes, size)
        library.fftw_plan_many_dft.restype = pointer
        library.fftw_destroy_plan.argtypes = (pointer,)
        return library
    return None


def description() -> str:
    """Return which transforms the Fourier basis uses."""
    if (library := fftw()) is None:
        return f"NumPy {np.__version__}, which is several times slower than FFTW"
    version = ctypes.string_at(ctypes.addressof(ctypes.c_char.in_dll(library, "fftw_version")))
    return version.decode().replace("fftw-", "FFTW ")


class Transform:
    """The unscaled transform of each row, between fixed arrays.

    Attributes:
        values: A row of points for each transform, real or complex.
        modes: A row of complex numbers for each, with room to spare after the last mode.
        execute, plan: The addresses of a C function and of its argument.
    """

    def __init__(
        self, rows: int, points: int, stride: int, forward: bool, is_complex: bool = False
    ) -> None:
        self.values = (
            aligned(rows, 2 * points).view(complex) if is_complex else aligned(rows, points)
        )
        self.modes = aligned(rows, 2 * stride).view(complex)
        self.plan = None
        self._function: Callable[..., object]
        if (library := fftw()) and rows:
            values = address(self.values), None, 1, points
            modes = address(self.modes), None, 1, stride
            arrays = values + modes if forward else modes + values
            arguments = 1, ctypes.byref(ctypes.c_int(points)), rows, *arrays
            if is_complex:
                self.plan = library.fftw_plan_many_dft(*arguments, -1 if forward else 1, _FLAGS)
            else:
                make = library.fftw_plan_many_dft_r2c if forward else library.fftw_plan_many_dft_c2r
                self.plan = make(*arguments, _FLAGS)
            if not self.plan:
                raise InputError(
                    f"FFTW has no plan for {rows} transforms of {points:,} points. "
                    f"Set {CHOICE}=numpy."
                )
            weakref.finalize(self, library.fftw_destroy_plan, self.plan).atexit = False
            self._function = library.fftw_execute
        else:
            self._function = _Execute(_in_numpy(self.values, self.modes, forward))
        self.execute = ctypes.cast(self._function, ctypes.c_void_p).value


def _in_numpy(values: np.ndarray, modes: np.ndarray, forward: bool) -> Callable[[object], object]:
    points = values.shape[1]
    is_complex = np.iscomplexobj(values)
    modes = modes[:, : points if is_complex else points // 2 + 1]
    there, back = (np.fft.fft, np.fft.ifft) if is_complex else (np.fft.rfft, np.fft.irfft)
    if forward:
        return lambda _: there(values, out=modes)
    return lambda _: back(modes, points, norm="forward", out=values)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back while C runs: raised in a callback, it would be lost with the transform."""
    handler = signal.getsignal(signal.SIGINT) if fftw() is None else None
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[tuple[int, FrameType | None]] = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    for arguments in held:
        handler(*arguments)
