"""gauges.nc: the fields at fixed points, sampled at their own rate and streamed to disk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.output import conventions, netcdf
from kdv_dolfinx.output.datasets import Dataset, damaged, read_dataset
from kdv_dolfinx.output.records import RecordWriter

FORMAT_VERSION = 1
_AXES = ("time", "gauge")


@dataclass(frozen=True, eq=False)
class GaugeRecords:
    """What a run's gauges recorded.

    Attributes:
        title: What was solved.
        positions: Where the gauges are.
        times: The time of each sample, in the order run.
        fields: Arrays of shape (times, gauges).
        measured: Measurements of the first field in that shape, with NaN where there are none.
        labels: What the case calls "x", "time" and the fields, where it says.
        units: Their units, likewise.
        gauge_names: One for each gauge, or none at all.
    """

    title: str
    positions: np.ndarray
    times: np.ndarray
    fields: dict[str, np.ndarray]
    measured: np.ndarray | None = None
    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    gauge_names: tuple[str, ...] = ()

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` in memory, with the names that the file has."""
        return self._dataset().to_xarray()

    def write(self, path: str | Path) -> None:
        """Save as NetCDF. A file at `path` stays until this is done."""
        self._dataset().write(Path(path))

    def _dataset(self) -> Dataset:
        data = conventions.Builder(self.labels, self.units)
        data.add_gauges(self.positions, self.gauge_names)
        data.add("time", ("time",), self.times)
        for name, values in self.fields.items():
            data.add(name, _AXES, values)
        if self.measured is not None:
            name = next(iter(self.fields))
            data.add(
                f"{name}_measured",
                _AXES,
                self.measured,
                like=name,
                note="as measured",
                _FillValue=np.nan,
            )
        return data.dataset(FORMAT_VERSION, self.title, {"fields": " ".join(self.fields)})


class GaugeWriter(RecordWriter):
    """Appends samples to a file that is whole at every moment. Use `create` or `reopen`."""

    _NEWEST_VERSION = FORMAT_VERSION
    _NOUN = "sample"

    def _find_variables(self, header: netcdf.Header) -> None:
        self._fields = conventions.listed_variables(header, "fields", _AXES)

    @classmethod
    def create(
        cls,
        path: str | Path,
        *,
        positions: Sequence[float],
        fields: Sequence[str],
        title: str,
        measured: bool = False,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        gauge_names: tuple[str, ...] = (),
    ) -> Self:
        """Start a file without samples, in place of any at `path`."""
        empty = np.empty((0, len(positions)))
        GaugeRecords(
            title,
            np.asarray(positions),
            np.empty(0),
            dict.fromkeys(fields, empty),
            empty if measured else None,
            dict(labels or {}),
            dict(units or {}),
            gauge_names,
        ).write(path)
        return cls.reopen(path, 0)

    def append(
        self, times: ArrayLike, values: ArrayLike, measured: ArrayLike | None = None
    ) -> None:
        """Add `values` of shape (times, fields, gauges), and `measured` of (times, gauges)."""
        if not (count := np.size(times)):
            return
        by_field = np.reshape(values, (count, len(self._fields), -1)).swapaxes(0, 1)
        data = {"time": times, **dict(zip(self._fields, by_field, strict=True))}
        if measured is not None:
            data[f"{self._fields[0]}_measured"] = measured
        self._append(count, data)


def read_gauges(path: str | Path) -> GaugeRecords:
    """Load a gauge file.

    Raises:
        InputError: The file is missing, foreign, damaged or of a newer format.
    """
    dataset = read_dataset(Path(path), FORMAT_VERSION, "sample")
    header = dataset.header
    try:
        fields = conventions.listed_variables(header, "fields", _AXES)
        measured = f"{fields[0]}_measured"
        arrays = dataset.load(["time", *fields, *({measured} & header.variables.keys())])
        variables = {"x": "gauge_x"} | {name: name for name in ("time", *fields)}
        return GaugeRecords(
            str(header.attributes["title"]),
            np.array(dataset.arrays["gauge_x"], float),
            arrays["time"],
            {name: arrays[name] for name in fields},
            arrays.get(measured),
            *conventions.read_labels(header, variables),
            dataset.gauge_names,
        )
    except (ValueError, LookupError, TypeError):
        raise damaged(Path(path)) from None
