"""The second baseline: the ETDRK4 of fourier.py, with its steps in C on FFTW."""

import ctypes
import functools
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks import fourier, settings
from benchmarks.problems import Array, Problem, resample
from kdv_dolfinx.runtime.c_calls import address, aligned
from kdv_dolfinx.runtime.jit import compile_text

_FLAGS = 1 << 6 | 1  # FFTW_ESTIMATE and FFTW_DESTROY_INPUT


@functools.cache
def _fftw() -> ctypes.CDLL:
    names = ("libfftw3.so.3", "libfftw3.3.dylib")
    own = [Path(prefix, "lib", name) for prefix in (sys.prefix, sys.base_prefix) for name in names]
    for name in (*map(str, own), *names):
        with suppress(OSError):
            return ctypes.CDLL(name)
    raise SystemExit("Install FFTW 3 for the baseline in C (Debian: apt install libfftw3-double3).")


def description() -> str:
    version = ctypes.string_at(ctypes.addressof(ctypes.c_char.in_dll(_fftw(), "fftw_version")))
    return version.decode().replace("fftw-", "FFTW ")


@functools.cache
def _prepared(points: int) -> tuple[ctypes.CDLL, list[ctypes.c_void_p], list[np.ndarray]]:
    """The library, the plans and their arrays, which are kept as the solver's own tables are."""
    arrays = [aligned(size) for size in (points + 2, points, points, points + 2)]
    stage, values, squares, transformed = map(address, arrays)
    fftw = _fftw()
    fftw.fftw_plan_dft_c2r_1d.restype = fftw.fftw_plan_dft_r2c_1d.restype = ctypes.c_void_p
    plans = [
        ctypes.c_void_p(fftw.fftw_plan_dft_c2r_1d(points, stage, values, _FLAGS)),
        ctypes.c_void_p(fftw.fftw_plan_dft_r2c_1d(points, squares, transformed, _FLAGS)),
    ]
    return compile_text(Path(__file__).with_name("etdrk4.c").read_text()), plans, arrays


def solve(problem: Problem, points: int, steps: int) -> Array:
    """The solution at the end time, on the comparison grid."""
    library, plans, arrays = _prepared(points)
    v = np.fft.rfft(problem.initial(problem.grid(points)), norm="forward")
    weights, work = (
        np.array(fourier.weights(problem, points, steps)),
        np.empty((3, len(v)), complex),
    )
    library.march(
        *map(ctypes.c_int64, (points, steps)),
        _fftw().fftw_execute,
        *plans,
        *map(address, (weights, v, work, *arrays)),
    )
    return resample(np.fft.irfft(v, points, norm="forward"))


def reference(problem: Problem) -> Array:
    """The solution at the end time on the comparison grid: exact, or good to 1e-9."""
    if problem.exact is not None:
        return problem.exact(problem.grid())
    return solve(problem, *settings.REFERENCE[problem.name])
