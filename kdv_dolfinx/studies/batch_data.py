"""The initial data of many members at once, as modes that need no fitting."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.source import Family
from kdv_dolfinx.constants import HIDDEN_SHARE, ROUND_OFF, TINY
from kdv_dolfinx.diagnostics.jumps import may_jump_at_seam
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.intervals import Boxes
from kdv_dolfinx.methods.fourier.batch import MOST_MODES
from kdv_dolfinx.methods.fourier.planner import FourierPlanner
from kdv_dolfinx.polynomials.fit import FEWEST_REGULAR_SAMPLES, spline_modes
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.initial.data import as_function
from kdv_dolfinx.problem.initial.random_waves import are_seeds, mode_variances, random_amplitudes
from kdv_dolfinx.readers.grids import clearly_lacks_end, holds_end
from kdv_dolfinx.spectral.series import Expansion, on_points

type Columns = Mapping[str, np.ndarray]

DRAWN = ("seed", "rms", "mean")  # the arguments of the family "random" that may vary
_FEWEST_SPLINE_MODES = 256
_GRIDS = (2**9, 2**11, 2**13)  # on which functions are tried; the last bounds a batch's memory
_POINTS_A_PANEL = 16
_SMOOTH = 1e-3  # of the norm, beyond the samples' last mode; a code for a missing value has more


class Starts(NamedTuple):
    """Some members' places and data, and that data by member, field and output point.

    Members are left out whose run would refuse their data, warn of it, or have to fit it.
    """

    places: np.ndarray
    data: Expansion
    values: np.ndarray


def _of_modes(case: Case, places: np.ndarray, modes: np.ndarray) -> Starts:
    return Starts(places, Expansion.of_modes(modes), on_points(modes, case.output.points))


def from_fit(method: FourierPlanner, members: int) -> Iterator[Starts]:
    """Yield the problem's own data for all."""
    same = np.zeros(members, int)
    data = method.expansion(method.goal.error, MOST_MODES)
    values = method.problem.initial(method.problem.output_points)
    yield Starts(np.arange(members), data[None][same], values[None][same])


def from_arrays(case: Case, fields: int, arrays: Sequence[Any]) -> Iterator[Starts]:
    """Yield the splines through evenly spaced samples, which come with their points or without."""
    interval = case.domain.interval
    alike: dict[tuple[int, float | None], dict[int, np.ndarray]] = defaultdict(dict)
    for place, given in enumerate(arrays):
        x, values = given if isinstance(given, tuple) else (None, given)
        rows = np.atleast_2d(values)
        count = rows.shape[-1]
        if rows.shape == (fields, count) and FEWEST_REGULAR_SAMPLES < count <= _GRIDS[-1]:
            alike[count, None if x is None else _has_end(x, count, interval)][place] = rows
    for (count, has_end), found in alike.items():
        values = np.array(list(found.values()), float)
        ends = np.full(len(values), has_end or False, object)
        if has_end is None:
            for row in np.flatnonzero(~clearly_lacks_end(values)):
                ends[row] = holds_end(values[row])
        gaps = np.abs(values[..., 0] - values[..., -1]).max(axis=1)
        repeats = gaps <= ROUND_OFF * np.abs(values).max(axis=(1, 2))
        for length, chosen in ((count, ends == 0), (count - 1, (ends == 1) & repeats)):
            if chosen.any():
                yield _splines(case, np.array(list(found))[chosen], values[chosen, :, :length])


def _has_end(x: np.ndarray, count: int, interval: tuple[float, float]) -> float:
    """Return whether evenly spaced points hold the period's right end; NaN for other points."""
    for has_end in (False, True) if x.shape == (count,) else ():
        even = np.linspace(*interval, count, endpoint=has_end)
        if np.abs(x - even).max() <= ROUND_OFF * np.abs(interval).max():
            return has_end
    return np.nan


def _splines(case: Case, places: np.ndarray, values: np.ndarray) -> Starts:
    count = values.shape[-1]
    modes = spline_modes(values, max(2 * count, _FEWEST_SPLINE_MODES))
    sizes = np.abs(modes)
    is_smooth = sizes[..., count // 2 :].max(axis=2) <= _SMOOTH * sizes[..., 1:].max(axis=2)
    is_good = (is_smooth & ~may_jump_at_seam(case, values)).all(axis=1)
    return _of_modes(case, places[is_good], modes[is_good])


def from_draws(case: Case, fields: int, columns: Columns, members: int) -> Iterator[Starts]:
    """Yield the draws of the family "random". The columns hold its arguments that vary."""
    assert isinstance(case.initial, Family)
    given: dict[str, Any] = {"rms": None, "mean": 0.0, "modes": None, **case.initial.arguments}
    first = 2 * np.pi / case.domain.length
    variances = mode_variances(given["spectrum"], first, given["modes"])
    count = len(variances) + 1
    seeds, sizes, means = (np.broadcast_to(columns.get(n, given[n]), members) for n in DRAWN)
    places = np.flatnonzero(are_seeds(seeds) & (given["rms"] is None or sizes >= 0))
    rms = None if given["rms"] is None else sizes[places]
    shifts = np.exp(1j * first * np.arange(1, count) * case.domain.interval[0]) / 2
    modes = np.zeros((len(places), fields, 2 * count), complex)
    modes[..., 0] = means[places, None]
    modes[..., 1:count] = random_amplitudes(variances, fields, seeds[places], rms) * shifts
    yield _of_modes(case, places, modes)


def from_formulas(
    method: FourierPlanner, formulas: Sequence[Expression], constants: Columns, members: int
) -> Iterator[Starts]:
    """Yield the values of a formula for each field, in which the constants are variables."""
    case = method.problem.case
    variables = {"t": np.full(members, case.time.start), **constants}
    places = np.arange(members)

    def evaluate(x: np.ndarray) -> np.ndarray:
        own = {name: column[places, None] for name, column in variables.items()}
        return np.stack([formula(x=x, **own) for formula in formulas], axis=1)

    for points in _GRIDS:
        # Interval arithmetic bounds what may lie between the points.
        edges = np.linspace(*case.domain.interval, points // _POINTS_A_PANEL + 1)
        corners = np.empty((2, 1 + len(variables), len(places), len(edges) - 1))
        corners[:, 0] = [[edges[:-1]], [edges[1:]]]
        corners[:, 1:] = [column[places, None] for column in variables.values()]
        boxes = Boxes(["x", *variables], corners.reshape(*corners.shape[:2], -1), 0.0)
        hidden = np.max([boxes.enclose(formula.tree).parts[1, 0] for formula in formulas], axis=0)
        found = _sampled(method, evaluate, points, hidden.reshape(len(places), -1).max(axis=1))
        yield found._replace(places=places[found.places])
        if not len(places := np.delete(places, found.places)):
            return


def from_family(
    method: FourierPlanner, family: Any, equations: Sequence[Equation], columns: Columns
) -> Iterator[Starts]:
    """Yield the values of a built-in family, for each member's equation and arguments."""
    case = method.problem.case

    def evaluate(x: np.ndarray) -> np.ndarray:
        values = np.full((len(equations), len(equations[0].fields), len(x)), np.nan)
        for place, equation in enumerate(equations):
            varying = {name: float(column[place]) for name, column in columns.items()}
            own = Family(family.name, {**family.arguments, **varying})
            with contextlib.suppress(InputError):
                values[place] = as_function(own, equation, "initial")(x, case.time.start)
        return values

    # The points are as dense as a fit's first. If they show no wave, they may have missed it.
    yield _sampled(method, evaluate, _GRIDS[1], TINY)


def _sampled(
    method: FourierPlanner,
    evaluate: Callable[[np.ndarray], np.ndarray],
    points: int,
    hidden: np.ndarray | float,
) -> Starts:
    """Return the functions that so many points resolve, and that join smoothly at the seam."""
    case = method.problem.case
    x = np.linspace(*case.domain.interval, points, endpoint=False)
    found = evaluate(np.r_[x, x[:2] + case.domain.length, method.problem.output_points])
    values, beyond, at_output = np.split(found, [points, points + 2], axis=2)
    steps = beyond - values[..., :2]
    jumps = np.abs([steps[..., 0], (steps[..., 1] - steps[..., 0]) / (x[1] - x[0])])
    data = Expansion.of_modes(np.fft.rfft(values, norm="forward")[..., :-1])
    waves = data.tails[:, 1]
    tolerance = method.goal.error
    is_good = data.tails[:, points // 4] <= method.sampling_accuracy(tolerance) * waves
    is_good &= (hidden <= HIDDEN_SHARE * tolerance * waves) & np.isfinite(found).all(axis=(1, 2))
    places = np.flatnonzero(is_good & ~may_jump_at_seam(case, values, jumps).any(axis=1))
    return Starts(places, data[places], at_output[places])
