"""Measurements as weighted points in t and x, whether they are records, snapshots or scattered."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.section import Section
from kdv_dolfinx.case.source import read_reading
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.tree import Lookup, evaluate, walk
from kdv_dolfinx.readers.tables import read_points


@dataclass(frozen=True)
class Observations:
    """Arrays with an entry for each measured value."""

    t: np.ndarray
    x: np.ndarray
    values: np.ndarray
    field: np.ndarray  # its index
    row: np.ndarray  # that of the table, or the gauge, which the value comes from
    factor: np.ndarray  # of the residual: the root of the weight, over the noise
    has_noise: bool = False  # whether that is stated

    def where(self, chosen: np.ndarray) -> "Observations":
        return replace(self, **{name: a[chosen] for name, a in vars(self).items() if np.ndim(a)})

    def unit_square(self) -> np.ndarray:
        """Return the points (t, x), scaled to lie from 0 to 1."""
        points = np.column_stack([self.t, self.x])
        return (points - points.min(axis=0)) / np.where(np.ptp(points, 0), np.ptp(points, 0), 1)


def from_table(settings: Section, fields: Sequence[str]) -> tuple[Observations, Sequence[str]]:
    """Return the values of `observed` but for gaps, and their units."""
    given = settings.entries["observed"]
    given = Path(given).expanduser() if isinstance(given, str | os.PathLike) else given
    extra = [name for name in ("noise", "weights", "weight") if name not in fields]
    columns, units = read_points(given, fields, read_reading(settings), "observed", extra)
    t, x = columns["t"], columns["x"]
    values = np.array([columns.get(name, t * np.nan) for name in fields])
    field, row = np.nonzero(np.isfinite(values + t + x))
    if not len(row):
        raise InputError(
            f"observed has no value of {' or '.join(fields)}. Give some, with t and x."
        )
    own = {key: columns[key] for key in extra if key in columns}
    found = Observations(t[row], x[row], values[field, row], field, row, np.ones(len(row)))
    entries = {"weights": own.get("weight"), **own, **settings.entries}
    return _weighted(found, entries, fields, x), units


def from_gauges(settings: Section, case: Case, fields: Sequence[str]) -> Observations:
    """Return the values of `output.measured`."""
    output = case.output
    if not (any(output.measured) and output.gauge_times):
        raise InputError(
            "A fit needs measurements. Give observed, a table of t, x and u, or output.measured."
        )
    usual = output.gauge_times.times
    times = [_sampled_at(record, usual) if record else usual[:0] for record in output.measured]
    t = np.concatenate(times)
    row = np.repeat(range(len(times)), list(map(len, times)))
    found = as_measured(Observations(t, t, t, 0 * row, row, np.ones(len(t))), case)
    found = found.where(np.isfinite(found.values))
    return _weighted(found, settings.entries, fields, np.arange(len(times)))


def as_measured(points: Observations, case: Case) -> Observations:
    """Return the gauges' places and records in this case: an unknown may move or shift them."""
    values = np.empty(len(points.t))
    for gauge, record in enumerate(case.output.measured):
        if record:
            values[points.row == gauge] = record.where_recorded(t=points.t[points.row == gauge])
    return replace(points, x=np.array(case.output.gauges)[points.row], values=values)


def _sampled_at(record: Expression, usual: np.ndarray) -> np.ndarray:
    """Return a record's own times. Values between them would pass for further measurements."""
    for node in walk(record.tree):
        if isinstance(node, Lookup) and node.times == [0]:
            first, last = evaluate(node.operands[0], {"t": usual[[0, -1]]})
            share = (node.table.axes[0].argument - first) / ((last - first) or np.nan)
            return usual[0] + share * (usual[-1] - usual[0])
    return usual


def _weighted(
    points: Observations, given: Mapping[str, Any], fields: Sequence[str], places: np.ndarray
) -> Observations:
    """Apply the noise and the weights. `places` tells each row's gauge."""
    gauges = list(dict.fromkeys(places[np.isfinite(places)]))

    def spread(key: str) -> np.ndarray:
        value: Any = 1 if given.get(key) is None else given[key]
        try:
            if isinstance(value, Mapping):
                return np.array([value.get(name, np.nan) for name in fields], float)[points.field]
            is_labelled = "x" in getattr(value, "dims", ())
            array = np.asarray(value.transpose(..., "x") if is_labelled else value, float)
            if array.shape == (len(gauges),) != places.shape:
                by_gauge = dict(zip(gauges, array, strict=True))
                return np.array([by_gauge[place] for place in places[points.row]])
            # A grid's rows run through the gauges at each time.
            array = array if array.shape[-1:] == (len(gauges),) else array.T
            return np.broadcast_to(array.ravel(), len(places))[points.row]
        except (TypeError, ValueError):
            return np.full(len(points.t), np.nan)

    with np.errstate(invalid="ignore", divide="ignore"):
        factor = np.sqrt(spread("weights")) / spread("noise")
    if not (np.isfinite(factor) & (factor >= 0)).all() or not factor.any():
        raise InputError(
            "noise must be positive, and weights 0 or more but not all 0. Give each as a number, "
            f"as a list for the {len(places):,} rows or for the gauges, or as a dict by field."
        )
    has_noise = given.get("noise") is not None
    return replace(points, factor=factor, has_noise=has_noise).where(factor > 0)
