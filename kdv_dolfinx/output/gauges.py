"""gauges.nc: the fields at fixed points, sampled at their own rate."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from kdv_dolfinx.output.conventions import Builder, listed_variables, read_labels
from kdv_dolfinx.output.datasets import Dataset
from kdv_dolfinx.output.records import Records

_AXES = ("time", "gauge")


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
        fields = listed_variables(header, "fields", _AXES)
        measured = f"{fields[0]}_measured"
        arrays = dataset.load(["time", *fields, *({measured} & header.variables.keys())])
        return cls(
            str(header.attributes["title"]),
            np.array(dataset.arrays["gauge_x"], float),
            arrays["time"],
            {name: arrays[name] for name in fields},
            arrays.get(measured),
            *read_labels(header, {"x": "gauge_x"} | {name: name for name in ("time", *fields)}),
            dataset.gauge_names,
        )


read_gauges = GaugeRecords.read
