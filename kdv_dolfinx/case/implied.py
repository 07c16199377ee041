"""Entries that a case need not state, since it implies them."""

from pathlib import Path

import numpy as np

from kdv_dolfinx.case.changes import Tables
from kdv_dolfinx.case.section import Section, table_of
from kdv_dolfinx.case.source import Samples, read_source
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.gaps import Columns
from kdv_dolfinx.readers.samples import all_samples
from kdv_dolfinx.readers.tables import open_table

_DECISIVE = 10  # times smoother, for the values to decide the period
_TAIL = 0.01  # of the samples' range, beyond which two ends cannot be the same point


def with_implied_interval(tables: Tables) -> Tables:
    """Return the tables, with the interval of their samples if they state none.

    A period reaches one gap beyond the last sample, unless that stands for the first.
    """
    domain = table_of(tables, "domain")
    initial = table_of(tables, "initial")
    is_stated = domain.get("interval") is not None or domain.get("mesh") is not None
    if is_stated or initial.keys().isdisjoint(("file", "samples")):
        return tables
    source = read_source(Section("initial", initial, {}))
    if not isinstance(source, Samples) or source.bare(["u"]) is not None:
        return tables
    x, values = all_samples(_fields(source), source.reading)
    if len(x) < 2:
        return tables
    beyond = x[-1] + (x[-1] - x[0]) / (len(x) - 1)
    is_end = tables.get("boundary") or _repeats_first(values, x[-1] - x[0], beyond - x[0])
    interval = [float(x[0]), float(x[-1] if is_end else beyond)]
    return tables | {"domain": {**domain, "interval": interval}}


def with_implied_end(tables: Tables) -> Tables:
    """Return the tables, ending at the last of their output times if they state no end."""
    if "end" in (time := table_of(tables, "time")):
        return tables
    times = np.ravel(np.asarray(table_of(tables, "output").get("times", []), object))
    return tables | {"time": {**time, "end": times[-1]}} if len(times) else tables


class AnyEnd(str):
    """An end time that the user did not state."""


def with_equation_alone(tables: Tables) -> Tables:
    """Return the tables with stand-ins for all that a question about the equation does not need."""
    kept = {k: v for k, v in tables.items() if k not in ("boundary", "exact", "study")}
    if output := table_of(tables, "output"):
        kept["output"] = {k: v for k, v in output.items() if k in ("plot", "names", "units")}
    return with_any_end(kept | {"domain": {"interval": [0, 1]}, "initial": {"expression": "0"}})


def with_any_end(tables: Tables) -> Tables:
    """Return the tables, with an end time if they state none, for work that takes no steps."""
    if (time := table_of(tables, "time")).get("end") is not None:
        return tables
    return {**tables, "time": {**time, "end": AnyEnd(f"({time.get('start') or 0}) + 1")}}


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

    A wave that passes the seam tells by its third differences there. Tails cannot, so the
    rounder length is taken.
    """
    size = np.ptp(values)
    if np.abs(values[:, -1] - values[:, 0]).max() > _TAIL * size:
        return False
    repeated, continued = (
        np.abs(np.diff(period.take(range(-3, 3), axis=1, mode="wrap"), 3)).max()
        for period in (values[:, :-1], values)
    )
    if max(repeated, continued) > _DECISIVE * min(repeated, continued) + SLACK * size:
        return repeated < continued
    return _digits(span) <= _digits(longer)


def _digits(length: float) -> int:
    return min(len(f"{each:.9e}".split("e")[0].rstrip("0")) for each in (length, length / np.pi))
