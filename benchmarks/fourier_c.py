"""The second baseline: the ETDRK4 of fourier.py, with its steps in C on FFTW."""

import ctypes
import functools
from pathlib import Path

import numpy as np

from benchmarks import fourier, settings
from benchmarks.problems import Array, Problem, resample
from kdv_dolfinx.runtime.c_calls import address
from kdv_dolfinx.runtime.jit import compile_text
from kdv_dolfinx.spectral.transforms import Transform


@functools.cache
def _prepared(points: int) -> tuple[ctypes.CDLL, Transform, Transform]:
    """The library and the plans, which are kept between runs as the solver's own are."""
    backward, forward = (Transform(1, points, points // 2 + 1, way) for way in (False, True))
    return compile_text(Path(__file__).with_name("etdrk4.c").read_text()), backward, forward


def solve(problem: Problem, points: int, steps: int) -> Array:
    """The solution at the end time, on the comparison grid."""
    library, backward, forward = _prepared(points)
    v = np.fft.rfft(problem.initial(problem.grid(points)), norm="forward")
    weights, work = (
        np.array(fourier.weights(problem, points, steps)),
        np.empty((3, len(v)), complex),
    )
    library.march(
        *map(ctypes.c_int64, (points, steps)),
        *map(ctypes.c_void_p, (forward.execute, backward.plan, forward.plan)),
        *map(address, (weights, v, work)),
        *map(address, (backward.modes, backward.values, forward.values, forward.modes)),
    )
    return resample(np.fft.irfft(v, points, norm="forward"))


def reference(problem: Problem) -> Array:
    """The solution at the end time on the comparison grid: exact, or good to 1e-9."""
    if problem.exact is not None:
        return problem.exact(problem.grid())
    return solve(problem, *settings.REFERENCE[problem.name])
