"""Entries that a case need not state, since it implies them or gives them by SciPy's names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.case.changes import Tables
from kdv_dolfinx.case.section import Section
from kdv_dolfinx.case.source import Samples, read_source
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.samples import all_samples
from kdv_dolfinx.readers.table_columns import Columns
from kdv_dolfinx.readers.tables import open_table

_DECISIVE = 10  # times smoother, for the values to decide the period
_TAIL = 0.01  # of the samples' range, beyond which two ends cannot be the same point


def with_scipy_names(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords with `t_span` as `start` and `end`, and `t_eval` as `times`."""
    found = {key: value for key, value in keywords.items() if key not in ("t_span", "t_eval")}
    meant: dict[str, Any] = {}
    if (span := keywords.get("t_span")) is not None:
        if np.shape(span) != (2,):
            raise InputError(f"t_span is {span!r}. Give (start, end).")
        meant = {"start": span[0], "end": span[1]}
    if keywords.get("t_eval") is not None:
        meant["times"] = keywords["t_eval"]
    if both := sorted(meant.keys() & found.keys()):
        raise InputError(f"{both[0]} is given twice, once by t_span or t_eval. Remove one.")
    return found | meant


def with_implied_interval(tables: Tables) -> Tables:
    """Return the tables, with the interval of their samples if they state none."""
    domain = tables.get("domain", {})
    initial = tables.get("initial")
    if not (isinstance(domain, Mapping) and isinstance(initial, Mapping)):
        return tables
    if domain.get("interval") is not None or domain.get("mesh") is not None:
        return tables
    interval = _implied_interval(initial, periodic=not tables.get("boundary"))
    return {**tables, "domain": {**domain, "interval": interval}} if interval else tables


def with_implied_end(tables: Tables) -> Tables:
    """Return the tables, ending at the last of their output times if they state no end."""
    time = tables.get("time", {})
    output = tables.get("output", {})
    if not (isinstance(time, Mapping) and isinstance(output, Mapping)) or "end" in time:
        return tables
    times = np.ravel(np.asarray(output.get("times", []), object))
    return {**tables, "time": {**time, "end": times[-1]}} if len(times) else tables


class AnyEnd(str):
    """An end time that the user did not state."""


def with_equation_alone(tables: Tables) -> Tables:
    """Return the tables with stand-ins for all that a question about the equation does not need."""
    kept = {k: v for k, v in tables.items() if k not in ("boundary", "exact", "study")}
    if isinstance(output := tables.get("output"), Mapping):
        kept["output"] = {k: v for k, v in output.items() if k in ("plot", "names", "units")}
    return with_any_end(kept | {"domain": {"interval": [0, 1]}, "initial": {"expression": "0"}})


def with_any_end(tables: Tables) -> Tables:
    """Return the tables, with an end time if they state none, for work that takes no steps."""
    time = tables.get("time", {})
    if not isinstance(time, Mapping) or time.get("end") is not None:
        return tables
    return {**tables, "time": {**time, "end": AnyEnd(f"({time.get('start') or 0}) + 1")}}


def _implied_interval(initial: Mapping[str, Any], *, periodic: bool) -> list[float] | None:
    """Return the interval that the [initial] table's samples cover, if they say where they lie.

    A period reaches one gap beyond the last sample, unless that stands for the first.
    """
    source = (
        read_source(Section("initial", initial, {}))
        if initial.keys() & {"file", "samples"}
        else None
    )
    if not isinstance(source, Samples) or source.bare(["u"]) is not None:
        return None
    x, values = all_samples(_fields(source), source.reading)
    if len(x) < 2:
        return None
    beyond = x[-1] + (x[-1] - x[0]) / (len(x) - 1)
    is_end = not periodic or _repeats_first(values, x[-1] - x[0], beyond - x[0])
    return [float(x[0]), float(x[-1] if is_end else beyond)]


def _fields(source: Samples) -> Columns:
    """Return x and the values, though the form that names the fields is not loaded yet."""
    try:
        return source.read(["u"] * (len(source.columns or "xu") - 1))
    except InputError:
        if source.columns or isinstance(source.given, Path):
            raise
    table = open_table(source.given, source.reading, "The initial data")
    return source.read(["u"] * max(len(table.numeric) - 1, 1))


def _repeats_first(values: np.ndarray, span: float, longer: float) -> bool:
    """Return whether the period is the samples' span, and not `longer` by one gap.

    A wave that passes the seam tells by its values. Tails cannot, so the rounder length is taken.
    """
    size = np.ptp(values)
    if np.abs(values[:, -1] - values[:, 0]).max() > _TAIL * size:
        return False
    repeated = _roughness_at_seam(values[:, :-1])
    continued = _roughness_at_seam(values)
    if max(repeated, continued) > _DECISIVE * min(repeated, continued) + SLACK * size:
        return repeated < continued
    return _digits(span) <= _digits(longer)


def _roughness_at_seam(values: np.ndarray) -> float:
    """Return the largest third difference across the seam of one period's samples."""
    return float(np.abs(np.diff(values.take(range(-3, 3), axis=1, mode="wrap"), 3)).max())


def _digits(length: float) -> int:
    return min(
        len(f"{value:.9e}".partition("e")[0].rstrip("0")) for value in (length, length / np.pi)
    )
