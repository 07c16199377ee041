"""Whole NetCDF result files: described, written in blocks, and read whichever tool saved them."""

import json
import mmap
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.limits import BLOCK_BYTES
from kdv_dolfinx.output import netcdf
from kdv_dolfinx.output.documents import check_version
from kdv_dolfinx.output.writing import replacing
from kdv_dolfinx.readers.array_formats import NETCDF_SIGNATURES, load_arrays
from kdv_dolfinx.readers.arrays import MARKS, SCALING
from kdv_dolfinx.readers.text import read_content

RECORD_AXIS = "time"
_LABELS = {"x": "position"}  # where a case gives none
_BED_LABEL = "height of the bed"
_Axes = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Dataset:
    """A file's content, which grows along `axis`. The arrays may be maps of the file.

    Only a file to which records can be appended as it is has a `layout`.
    """

    header: netcdf.Header
    arrays: dict[str, np.ndarray]
    layout: netcdf.Layout | None = None
    axis: str = RECORD_AXIS

    @property
    def count(self) -> int:
        return len(self.arrays[self.axis])

    @property
    def gauge_names(self) -> tuple[str, ...]:
        """The gauges' names, unless a tool has removed some gauges and left their names."""
        names = json.loads(self.header.variable_attributes.get("gauge_x", {}).get("names", "[]"))
        return tuple(names) if len(names) == self.header.dimensions.get("gauge") else ()

    @property
    def bed(self) -> np.ndarray | None:
        """The heights of the bed, but no variable of that name that a user's tool has added."""
        label = self.header.variable_attributes.get("bed", {}).get("long_name")
        is_ours = self.header.variables.get("bed") == ("x",) and label == _BED_LABEL
        return np.array(self.arrays["bed"], float) if is_ours else None

    def words(self, names: Sequence[str], x: str = "x") -> tuple[dict[str, str], dict[str, str]]:
        """Return the labels and the units that were given to "x", "time" and these variables."""
        variables = {"x": x, "time": "time"} | {name: name for name in names}
        found = {n: self.header.variable_attributes.get(v, {}) for n, v in variables.items()}
        labels = {n: str(a.get("long_name", n)) for n, a in found.items()}
        given = {n: text for n, text in labels.items() if text not in (n, _LABELS.get(n))}
        return given, {n: str(a["units"]) for n, a in found.items() if "units" in a}

    def listed(self, attribute: str, axes: _Axes) -> list[str]:
        """Return the variables that a global attribute lists. A user's tool may have added others.

        One that is missing, or does not lie along `axes`, raises `ValueError` or `LookupError`.
        """
        rest = str(self.header.attributes[attribute])
        candidates = [name for name, own in self.header.variables.items() if own == axes]
        names = []
        while rest:  # A name may hold spaces, so the longest that fits is taken.
            names.append(max((n for n in candidates if f"{rest} ".startswith(f"{n} ")), key=len))
            rest = rest[len(names[-1]) + 1 :]
        return names

    def load(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Return copies of some record variables, in the machine's byte order."""
        copies = {name: np.empty(self.arrays[name].shape) for name in names}
        for rows in self._blocks():
            for name, values in copies.items():
                values[rows] = self.arrays[name][rows]
        return copies

    def write(self, path: Path) -> None:
        """Save as NetCDF-3, with doubles and with `axis` as the record dimension."""
        header = replace(self.header, dimensions={**self.header.dimensions, self.axis: 0})
        growing = list(filter(header.is_record, header.variables))
        fixed = [name for name in header.variables if name not in growing]
        header = replace(header, variables={n: header.variables[n] for n in fixed + growing})
        with replacing(path) as partial, partial.open("wb") as file:
            file.write(header.encode(self.count))
            for name in fixed:
                file.write(np.asarray(self.arrays[name], netcdf.DOUBLE).tobytes())
            for rows in self._blocks():
                parts = [self.arrays[name][rows] for name in growing]
                block = np.hstack([p.reshape(len(p), -1) for p in parts], dtype=netcdf.DOUBLE)
                file.write(block.tobytes())

    def to_xarray(self) -> Any:
        """Return what xarray would make of the file, in memory."""
        try:
            import xarray
        except ImportError:
            raise InputError(
                "xarray is not installed. Install the extra [xarray], or: pip install xarray."
            ) from None
        header = self.header
        variables = {  # pandas refuses big-endian numbers
            name: (axes, np.array(self.arrays[name], float), header.variable_attributes.get(name))
            for name, axes in header.variables.items()
        }
        names = {"gauge": list(self.gauge_names)} if self.gauge_names else {}
        return xarray.decode_cf(xarray.Dataset(variables, names, header.attributes)).load()

    def _blocks(self) -> Iterator[slice]:
        """Yield the records, so many at a time that only `BLOCK_BYTES` of a map are in memory."""
        variables = self.header.variables
        arrays = [self.arrays[name] for name in variables if variables[name][:1] == (self.axis,)]
        step = max(1, BLOCK_BYTES // max(sum(array[:1].nbytes for array in arrays), 1))
        for start in range(0, self.count, step):
            yield slice(start, start + step)
            release(*arrays)


def release(*arrays: Any) -> None:
    """Unmap the pages read through mapped arrays, which count as memory. The arrays stay valid."""
    for owner in arrays:
        while isinstance(owner, np.ndarray):
            owner = owner.base
        # A private, writable map would lose its changes.
        if isinstance(owner, mmap.mmap) and memoryview(owner).readonly:
            owner.madvise(mmap.MADV_DONTNEED)


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is damaged, or another program removed a part. Use the original, or run again."
    )


def read_dataset(path: Path, newest: int, noun: str, axis: str = RECORD_AXIS) -> Dataset:
    """Open a whole result file of a version up to `newest`. Messages call a record `noun`."""
    dataset = read_what_is_left(path, newest, axis)
    if dataset.layout and dataset.count < dataset.layout.count:
        raise InputError(
            f"{path} is cut short: {dataset.count} of its {dataset.layout.count} {noun}s are "
            "there. Copy it again, or repeat the run."
        )
    return dataset


def read_what_is_left(path: Path, newest: int, axis: str = RECORD_AXIS) -> Dataset:
    """Open a result file that may have lost its last records, as in a power cut."""
    try:
        with path.open("rb") as file:
            start = file.read(8)
            dataset = _mapped(file, axis) if start.startswith(netcdf.MAGIC) else None
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Name the {path.name} of a run."
        ) from None
    except (ValueError, LookupError, TypeError, OverflowError):
        raise damaged(path) from None
    if dataset is None and start.startswith(NETCDF_SIGNATURES):
        dataset = _converted(path, axis)
    check_version(dataset and dataset.header.attributes, newest, path)
    if not dataset or dataset.header.variables.get(axis) != (axis,):
        raise damaged(path)
    return dataset


def _mapped(file: BinaryIO, axis: str) -> Dataset | None:
    """Map a file of plain doubles. Return None for any other."""
    layout = netcdf.read_layout(file)
    if not layout or any(SCALING & a.keys() for a in layout.header.variable_attributes.values()):
        return None
    header = layout.header
    can_grow = header.dimensions.get(axis) == 0
    # A small file is read at once, so that not even copying another over it changes a result.
    is_small = file.seek(0, os.SEEK_END) <= BLOCK_BYTES
    file.seek(0)
    mapped = file.read() if is_small else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    whole = (len(mapped) - layout.start) // max(layout.record_bytes, 1)
    # NumPy's structured types end at 2 GB, and a record may be larger.
    shape = (min(layout.count, whole), layout.record_bytes // netcdf.DOUBLE.itemsize)
    records = np.ndarray(shape, netcdf.DOUBLE, mapped, layout.start)
    arrays = {
        name: records[:, layout.columns(name)].reshape(len(records), *header.shape(name))
        if header.is_record(name)
        else np.ndarray(header.shape(name), netcdf.DOUBLE, mapped, begin)
        for name, begin in layout.begins.items()
    }
    return Dataset(header, arrays, layout if can_grow else None, axis)


def _converted(path: Path, axis: str) -> Dataset:
    """Load a file that a tool saved in another kind of NetCDF, as xarray does by default."""
    arrays = load_arrays(read_content(path), str(path))
    assert arrays
    header = netcdf.Header({}, arrays.attributes, {})
    for variable in arrays.variables:
        header.variables[variable.name] = variable.axes
        header.dimensions.update(zip(variable.axes, variable.data.shape, strict=False))
        header.variable_attributes[variable.name] = {
            key: value for key, value in variable.attributes.items() if key not in SCALING | MARKS
        }
    return Dataset(header, {v.name: v.data for v in arrays.variables}, None, axis)


class Builder:
    """Collects variables, and describes them by the CF conventions with a case's words."""

    def __init__(self, labels: Mapping[str, str], units: Mapping[str, str]) -> None:
        self._labels = labels
        self._units = units
        self._header = netcdf.Header({RECORD_AXIS: 0}, {}, {})
        self._arrays: dict[str, np.ndarray] = {}

    def add(
        self, name: str, axes: _Axes, values: Any, like: str = "", note: str = "", **more: Any
    ) -> None:
        """Add a variable. `like` names the one whose label and unit it has, after `note`."""
        header = self._header
        like = like or name
        self._arrays[name] = values
        header.variables[name] = axes
        for axis, length in zip(axes, np.shape(values), strict=True):
            header.dimensions.setdefault(axis, length)
        label = self._labels.get(like) or _LABELS.get(like, like)
        attributes = {"long_name": f"{label} {note}".strip(), **more}
        # CF takes a variable without units as dimensionless, and a time axis as one of dates.
        if like in self._units:
            attributes["units"] = self._units[like]
        if name == "x":
            attributes["axis"] = "X"
        elif name == "time" and " since " in attributes.get("units", ""):
            attributes |= {"axis": "T", "standard_name": "time", "calendar": "standard"}
        elif axes == ("time", "gauge"):
            attributes["coordinates"] = "gauge_x"
        header.variable_attributes[name] = attributes

    def add_bed(self, heights: np.ndarray | None) -> None:
        """Add the bed, if there is one. A field or a series of its name takes its place."""
        if heights is not None:
            self.add("bed", ("x",), heights, like="x", long_name=_BED_LABEL)

    def add_gauges(self, positions: np.ndarray, names: Sequence[str], note: str = "") -> None:
        """Add the gauges' positions. Their names are an attribute: our variables hold doubles."""
        named = {"names": json.dumps(list(names), ensure_ascii=False)} if names else {}
        self.add("gauge_x", ("gauge",), positions, like="x", note=note, **named)

    def dataset(self, version: int, title: str, attributes: Mapping[str, Any]) -> Dataset:
        """Return the variables, with these global attributes beside those of every file."""
        common = {"Conventions": "CF-1.8", "title": title, "source": "kdv-dolfinx"}
        self._header.attributes.update(format_version=version, **common, **attributes)
        return Dataset(self._header, self._arrays)
