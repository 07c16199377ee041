"""solution.nc: the fields, invariants and gauges at each output time, streamed to disk."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.output import conventions, netcdf
from kdv_dolfinx.output.datasets import Dataset, damaged, read_dataset
from kdv_dolfinx.output.records import RecordWriter

FORMAT_VERSION = 2


def check_names(fields: Sequence[str], series: Sequence[str], labelled: Iterable[str] = ()) -> None:
    """Raise `InputError` unless these fields and series can be variables of one file.

    Each name in `labelled`, to which a case gives a name or a unit, must be a variable too.
    """
    taken = dict.fromkeys(("x", "time", "gauge", "gauge_x"), "a coordinate")
    taken |= {f"{name}_gauge": f"the gauges of {name!r}" for name in fields}
    taken |= {f"{name}_measured": f"the measurements of {name!r}" for name in fields[:1]}
    for kind, names in (("field", fields), ("series", series)):
        for name in names:
            if name in taken:
                raise InputError(
                    f"The {kind} {name!r} has the same name as {taken[name]}. Rename it."
                )
            if not (netcdf.is_name(name) and netcdf.is_name(f"{name}_gauge")):
                raise InputError(
                    f"NetCDF cannot store a {kind} named {name!r}. "
                    "Use up to 250 letters, digits and underscores."
                )
            taken[name] = f"a {kind}"
    known = ("x", "time", *fields, *series)
    for name in labelled:
        if name not in known:
            raise unknown_name("variable in output.names or output.units:", name, known)


class FrameWriter(RecordWriter):
    """Appends frames to a file that is whole at every moment. Use `create` or `reopen`."""

    _NEWEST_VERSION = FORMAT_VERSION
    _NOUN = "frame"

    def _find_variables(self, header: netcdf.Header) -> None:
        self._fields = _field_names(header)
        self.series = _series_names(header)

    @classmethod
    def create(
        cls,
        path: str | Path,
        *,
        x: np.ndarray,
        interval: tuple[float, float],
        fields: Sequence[str],
        series: Sequence[str],
        gauges: Sequence[float],
        title: str,
        periodic: bool = True,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        gauge_names: tuple[str, ...] = (),
        bed: np.ndarray | None = None,
    ) -> Self:
        """Start a file without frames, in place of any at `path`."""
        check_names(fields, series)
        Frames(
            title=title,
            interval=interval,
            x=x,
            times=np.empty(0),
            fields=dict.fromkeys(fields, np.empty((0, len(x)))),
            series=dict.fromkeys(series, np.empty(0)),
            gauge_positions=np.asarray(gauges),
            gauges=dict.fromkeys(fields if len(gauges) else (), np.empty((0, len(gauges)))),
            periodic=periodic,
            labels=dict(labels or {}),
            units=dict(units or {}),
            gauge_names=gauge_names,
            bed=bed,
        ).write(path)
        return cls.reopen(path, 0)

    def append(
        self, time: float, values: np.ndarray, series: Sequence[float], gauges: np.ndarray
    ) -> None:
        """Add a frame, with `values` of shape (fields, points) and `gauges` of (fields, gauges)."""
        data: dict[str, Any] = {"time": time, **dict(zip(self.series, series, strict=True))}
        rows = len(self._fields), -1
        data |= zip(self._fields, np.reshape(values, rows), strict=True)
        if np.size(gauges):
            names = [f"{name}_gauge" for name in self._fields]
            data |= zip(names, np.reshape(gauges, rows), strict=True)
        self._append(1, data)


@dataclass(frozen=True, eq=False)
class Frames:
    """A run's output.

    Attributes:
        title: What was solved.
        interval: The ends of the domain.
        x: The output points. They include the right end unless the domain is periodic.
        times: The time of each frame, in the order run.
        fields: Arrays of shape (times, x). Those from a file are read-only, big-endian maps of it.
        series: Arrays over the times, such as the invariants.
        gauge_positions: Where the gauges are.
        gauges: For each field an array of shape (times, gauges); empty if there are no gauges.
        periodic: Whether the ends are joined.
        labels: What the case calls "x", "time", fields and series, where it says.
        units: Their units, likewise.
        gauge_names: One for each gauge, or none at all.
        bed: Its height above the still surface at the output points, if the form has a bed.
    """

    title: str
    interval: tuple[float, float]
    x: np.ndarray
    times: np.ndarray
    fields: dict[str, np.ndarray]
    series: dict[str, np.ndarray]
    gauge_positions: np.ndarray
    gauges: dict[str, np.ndarray]
    periodic: bool = True
    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    gauge_names: tuple[str, ...] = ()
    bed: np.ndarray | None = None

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` in memory, with the names that the file has."""
        return self._dataset().to_xarray()

    def write(self, path: str | Path) -> None:
        """Save as NetCDF. A file at `path`, even the one being read, stays until this is done."""
        check_names(list(self.fields), list(self.series))
        if not (len(self.x) and self.fields):
            raise InputError("A solution file needs at least one field and one point.")
        self._dataset().write(Path(path))

    def _dataset(self) -> Dataset:
        data = conventions.Builder(self.labels, self.units)
        data.add("x", ("x",), self.x)
        data.add_bed(self.bed)
        if len(self.gauge_positions):  # a length of 0 would mark a second record dimension
            data.add_gauges(self.gauge_positions, self.gauge_names, "of the gauge")
        # The small variables lie together, so that reading them touches little of each record.
        for name, values in {"time": self.times, **self.series}.items():
            data.add(name, ("time",), values)
        for name, values in self.gauges.items():
            data.add(f"{name}_gauge", ("time", "gauge"), values, like=name, note="at the gauge")
        for name, values in self.fields.items():
            data.add(name, ("time", "x"), values)
        attributes = {
            "interval": self.interval,
            "periodic": int(self.periodic),
            "fields": " ".join(self.fields),
            "series": " ".join(self.series),
        }
        return data.dataset(FORMAT_VERSION, self.title, attributes)


def read_frames(path: str | Path) -> Frames:
    """Open a solution file. Its fields are mapped, not loaded, unless a tool has converted it.

    Raises:
        InputError: The file is missing, foreign, damaged or of a newer format.
    """
    dataset = read_dataset(Path(path), FORMAT_VERSION, "frame")
    header = dataset.header
    try:
        fields = _field_names(header)
        series = _series_names(header)
        left, right = map(float, header.attributes["interval"])
        gauged = fields if "gauge" in header.dimensions else []
        small = dataset.load(["time", *series, *(f"{name}_gauge" for name in gauged)])
        labels, units = conventions.read_labels(
            header, {n: n for n in ("x", "time", *fields, *series)}
        )
        return Frames(
            title=str(header.attributes["title"]),
            interval=(left, right),
            x=np.array(dataset.arrays["x"], float),
            times=small["time"],
            fields={name: dataset.arrays[name] for name in fields},
            series={name: small[name] for name in series},
            gauge_positions=np.array(dataset.arrays["gauge_x"] if gauged else [], float),
            gauges={name: small[f"{name}_gauge"] for name in gauged},
            periodic=bool(header.attributes["periodic"]) if dataset.version > 1 else True,
            labels=labels,
            units=units,
            gauge_names=dataset.gauge_names,
            bed=conventions.read_bed(dataset),
        )
    except (ValueError, LookupError, TypeError):
        raise damaged(Path(path)) from None


def _field_names(header: netcdf.Header) -> list[str]:
    return conventions.listed_variables(header, "fields", ("time", "x"))


def _series_names(header: netcdf.Header) -> list[str]:
    if "series" in header.attributes:
        return conventions.listed_variables(header, "series", ("time",))
    names = [name for name, axes in header.variables.items() if axes == ("time",) != (name,)]
    # Version 1 does not list them. What follows its last series was added by a user's tool.
    ends = [index + 1 for index, name in enumerate(names) if name in ("l2_norm", "kato_sum")]
    return names[: max(ends, default=None)]
