"""solution.nc and gauges.nc: a run's frames, and its gauges' records at their own rate."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.output.datasets import Builder, Dataset
from kdv_dolfinx.output.records import Records

_AXES = ("time", "gauge")  # of a field at the gauges
_NAME = re.compile(r"[A-Za-z0-9_\x80-\U0010ffff][^/]*(?<! )")
_MAX_NAME_BYTES = 256 - len("_gauge")  # from the C library's NC_MAX_NAME


def check_names(fields: Sequence[str], series: Sequence[str], labelled: Iterable[str] = ()) -> None:
    """Raise `InputError` unless these fields and series can be variables of one file.

    Each name in `labelled`, to which a case gives a name or a unit, must be a variable too.
    """
    taken = dict.fromkeys(("x", "time", "gauge", "gauge_x"), "a coordinate")
    taken |= {f"{name}_gauge": f"the gauges of {name!r}" for name in fields}
    taken |= {f"{name}_measured": f"the measurements of {name!r}" for name in fields[:1]}
    for kind, name in [*(("field", n) for n in fields), *(("series", n) for n in series)]:
        if name in taken:
            raise InputError(f"The {kind} {name!r} has the same name as {taken[name]}. Rename it.")
        is_text = name.isprintable() and unicodedata.is_normalized("NFC", name)
        if not (is_text and _NAME.fullmatch(name) and len(name.encode()) <= _MAX_NAME_BYTES):
            raise InputError(
                f"NetCDF cannot store a {kind} named {name!r}. "
                "Use up to 250 letters, digits and underscores."
            )
        taken[name] = f"a {kind}"
    known = ("x", "time", *fields, *series)
    for name in labelled:
        if name not in known:
            raise unknown_name("variable in output.names or output.units:", name, known)


@dataclass(frozen=True, eq=False)
class Frames(Records):
    """A run's output at the `times` of its frames, in the order run.

    Attributes:
        x: The output points. They include the interval's right end unless it is periodic.
        fields: Arrays of shape (times, x). Those from a file are read-only, big-endian maps of it.
        series: Arrays over the times, such as the invariants.
        gauges: For each field an array of shape (times, gauges); empty if there are no gauges.
        labels, units: Those of "x", "time", fields and series, where the case gives them.
        gauge_names: One for each gauge, or none at all.
        bed: Its height above the still surface at the output points, if the form has a bed.
    """

    VERSION = 2
    NOUN = "frame"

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

    def by_time(self) -> dict[str, np.ndarray]:
        gauges = {f"{name}_gauge": values for name, values in self.gauges.items()}
        return {"time": self.times, **self.series, **gauges, **self.fields}

    def _dataset(self) -> Dataset:
        data = Builder(self.labels, self.units)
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
        domain = {"interval": self.interval, "periodic": int(self.periodic)}
        lists = {"fields": " ".join(self.fields), "series": " ".join(self.series)}
        return data.dataset(self.VERSION, self.title, domain | lists)

    @classmethod
    def _of(cls, dataset: Dataset) -> Self:
        header = dataset.header
        fields = dataset.listed("fields", ("time", "x"))
        series = _series_names(dataset)
        left, right = map(float, header.attributes["interval"])
        gauged = fields if "gauge" in header.dimensions else []
        small = dataset.load(["time", *series, *(f"{name}_gauge" for name in gauged)])
        labels, units = dataset.words([*fields, *series])
        return cls(
            title=str(header.attributes["title"]),
            interval=(left, right),
            x=np.array(dataset.arrays["x"], float),
            times=small["time"],
            fields={name: dataset.arrays[name] for name in fields},
            series={name: small[name] for name in series},
            gauge_positions=np.array(dataset.arrays["gauge_x"] if gauged else [], float),
            gauges={name: small[f"{name}_gauge"] for name in gauged},
            periodic=header.attributes["format_version"] < 2 or bool(header.attributes["periodic"]),
            labels=labels,
            units=units,
            gauge_names=dataset.gauge_names,
            bed=dataset.bed,
        )


def _series_names(dataset: Dataset) -> list[str]:
    header = dataset.header
    if "series" in header.attributes:
        return dataset.listed("series", ("time",))
    names = [name for name, axes in header.variables.items() if axes == ("time",) != (name,)]
    # Version 1 does not list them. What follows its last series was added by a user's tool.
    ends = [index + 1 for index, name in enumerate(names) if name in ("l2_norm", "kato_sum")]
    return names[: max(ends, default=None)]


@dataclass(frozen=True, eq=False)
class GaugeRecords(Records):
    """What the gauges at `positions` recorded at `times`, in the order run.

    Attributes:
        fields: Arrays of shape (times, gauges).
        measured: Measurements of the first field in that shape, with NaN where there are none.
        labels, units: Those of "x", "time" and the fields, where the case gives them.
        gauge_names: One for each gauge, or none at all.
    """

    VERSION = 1
    NOUN = "sample"

    title: str
    positions: np.ndarray
    times: np.ndarray
    fields: dict[str, np.ndarray]
    measured: np.ndarray | None = None
    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    gauge_names: tuple[str, ...] = ()

    def by_time(self) -> dict[str, np.ndarray]:
        u = next(iter(self.fields))
        measured = {} if self.measured is None else {f"{u}_measured": self.measured}
        return {"time": self.times, **self.fields, **measured}

    def _dataset(self) -> Dataset:
        data = Builder(self.labels, self.units)
        data.add_gauges(self.positions, self.gauge_names)
        data.add("time", ("time",), self.times)
        for name, values in self.fields.items():
            data.add(name, _AXES, values)
        if self.measured is not None:
            u = next(iter(self.fields))
            data.add(f"{u}_measured", _AXES, self.measured, u, "as measured", _FillValue=np.nan)
        return data.dataset(self.VERSION, self.title, {"fields": " ".join(self.fields)})

    @classmethod
    def _of(cls, dataset: Dataset) -> Self:
        header = dataset.header
        fields = dataset.listed("fields", _AXES)
        measured = f"{fields[0]}_measured"
        arrays = dataset.load(["time", *fields, *({measured} & header.variables.keys())])
        return cls(
            str(header.attributes["title"]),
            np.array(dataset.arrays["gauge_x"], float),
            arrays["time"],
            {name: arrays[name] for name in fields},
            arrays.get(measured),
            *dataset.words(fields, x="gauge_x"),
            dataset.gauge_names,
        )


read_frames = Frames.read
read_gauges = GaugeRecords.read
