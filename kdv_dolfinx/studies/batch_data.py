"""Initial data whose modes need no fitting: evenly spaced samples, and the family "random"."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from kdv_dolfinx.adaptivity.goal import goal_for_waves
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.source import Family, Samples
from kdv_dolfinx.constants import ROUND_OFF
from kdv_dolfinx.diagnostics.jumps import may_jump_at_seam
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.methods.fourier.batch import Start
from kdv_dolfinx.methods.fourier.method import FourierMethod
from kdv_dolfinx.polynomials.fit import FEWEST_REGULAR_SAMPLES, spline_modes
from kdv_dolfinx.problem.initial.random_waves import mode_variances, random_amplitudes
from kdv_dolfinx.readers.grids import holds_end
from kdv_dolfinx.spectral.modal_problem import check_mean
from kdv_dolfinx.spectral.series import Expansion, on_points
from kdv_dolfinx.spectral.stepper import DATA_SHARE
from kdv_dolfinx.studies.members import Member

_SAMPLE_KEYS = ("initial", "initial.samples")
_DRAW_KEYS = ("initial.seed", "initial.rms", "initial.mean")
_RANDOM_ARGUMENTS = {"spectrum", "seed", "modes", "rms", "mean"}
_FEWEST_SPLINE_MODES = 256
_MOST_SAMPLES = 2**13  # of a field, which bounds the memory of a batch
_SMOOTH = 1e-3  # of the norm, beyond the samples' last mode; a code for a missing value has more


def data_keys(case: Case, member: Member) -> list[str]:
    """Return the member's entries that `direct_starts` reads."""
    keys = [key for key in member if key.partition(".")[0] == "initial"]
    if len(keys) == 1 and keys[0] in _SAMPLE_KEYS:
        return keys if _is_array(member[keys[0]]) else []
    if not _is_random(case) or "initial" in keys:
        return []
    return [key for key in keys if key in _DRAW_KEYS and _is_number(member[key])]


def has_direct_data(case: Case, member: Member) -> bool:
    """Return whether `direct_starts` serves a member, whose other entries are in the case."""
    if _is_array(_given(case, member)):
        return not isinstance(case.initial, Samples) or len(case.tables["initial"]) == 1
    return _is_random(case)


def _is_array(value: Any) -> bool:
    parts = value if isinstance(value, tuple) and len(value) == 2 else [value]
    return all(type(part) is np.ndarray and part.dtype.kind == "f" for part in parts)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer) and not isinstance(value, bool)


def _is_random(case: Case) -> bool:
    source = case.initial
    return (
        isinstance(source, Family)
        and source.name == "random"
        and {"spectrum", "seed"} <= source.arguments.keys() <= _RANDOM_ARGUMENTS
    )


def _given(case: Case, member: Member) -> Any:
    own = case.initial.given if isinstance(case.initial, Samples) else None
    return member.get("initial", member.get("initial.samples", own))


def direct_starts(case: Case, method: FourierMethod, members: Sequence[Member]) -> dict[int, Start]:
    """Return the starts by place, without those whose run would refuse them or warn."""
    problem = method.problem
    symbols = method.modal.symbols
    find = _sampled if _is_array(_given(case, members[0])) else _drawn
    starts = {}
    for places, modes in find(case, method, members):
        if not places:
            continue
        values = on_points(modes, case.output.points)
        for place, data, own in zip(places, Expansion.of_modes(modes), values, strict=True):
            goal = goal_for_waves(method.goal.error, data.wave_share())
            with suppress(InputError):
                check_mean(problem, symbols, data, DATA_SHARE * goal)
                if 2 * data.count(DATA_SHARE * goal) <= len(data.tails) and data.tails[0] < np.inf:
                    starts[place] = Start(data, own, goal)
    return starts


def _sampled(
    case: Case, method: FourierMethod, members: Sequence[Member]
) -> Iterator[tuple[list[int], np.ndarray]]:
    """Yield some members' places, and their splines' modes by member, field and mode."""
    fields = len(method.problem.equation.fields)
    by_count: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
    for place, member in enumerate(members):
        if (rows := _one_period(_given(case, member), fields, case.domain.interval)) is not None:
            by_count[rows.shape[1]][place] = rows
    for count, found in by_count.items():
        values = np.array(list(found.values()), float)
        modes = spline_modes(values, max(2 * count, _FEWEST_SPLINE_MODES))
        sizes = np.abs(modes)
        is_good = sizes[..., count // 2 :].max(axis=2) <= _SMOOTH * sizes[..., 1:].max(axis=2)
        is_good &= ~may_jump_at_seam(case, values.reshape(-1, count)).reshape(is_good.shape)
        chosen = is_good.all(axis=1)
        yield np.array(list(found))[chosen].tolist(), modes[chosen]


def _one_period(given: Any, fields: int, interval: tuple[float, float]) -> np.ndarray | None:
    """Return evenly spaced values by field, from the left end to a step before the right one."""
    x, values = given if isinstance(given, tuple) else (None, given)
    rows = np.atleast_2d(values)
    count = rows.shape[-1]
    if rows.shape != (fields, count) or not FEWEST_REGULAR_SAMPLES < count <= _MOST_SAMPLES:
        return None
    if x is None:
        has_end = holds_end(rows)
    elif x.shape == (count,):
        has_end = bool(x[-1] == interval[1])
        even = np.linspace(*interval, count, endpoint=has_end)
        if not np.abs(x - even).max() <= ROUND_OFF * np.abs(interval).max():
            return None
    else:
        return None
    if has_end and not np.abs(rows[:, 0] - rows[:, -1]).max() <= ROUND_OFF * np.abs(rows).max():
        return None
    return None if has_end is None else rows[:, : count - has_end]


def _drawn(
    case: Case, method: FourierMethod, members: Sequence[Member]
) -> Iterator[tuple[list[int], np.ndarray]]:
    """Likewise, for the family's draws."""
    assert isinstance(case.initial, Family)
    if "random" in method.problem.equation.form.solutions:
        return
    symbols = method.modal.symbols
    given: dict[str, Any] = {"rms": None, "mean": 0.0, "modes": None, **case.initial.arguments}
    variances = mode_variances(given["spectrum"], symbols.first_wavenumber, given["modes"])
    count = len(variances) + 1
    shifts = np.exp(1j * symbols.wavenumbers(count)[1:] * symbols.interval[0]) / 2
    modes = np.zeros((len(members), symbols.terms.fields, 2 * count), complex)
    places = []
    for place, member in enumerate(members):
        own = given | {
            key[len("initial.") :]: float(member[key]) for key in data_keys(case, member)
        }
        with suppress(InputError):
            amplitudes = random_amplitudes(variances, symbols.terms.fields, own["seed"], own["rms"])
            modes[place, :, 1:count] = amplitudes.T * shifts
            if isinstance(own["mean"], float):
                modes[place, :, 0] = own["mean"]
                places.append(place)
    yield places, modes[places]
