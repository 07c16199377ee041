"""The attributes of our NetCDF files: those of the CF conventions, and our lists of variables."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kdv_dolfinx.output.datasets import RECORD_AXIS, Dataset
from kdv_dolfinx.output.netcdf import Header

_DEFAULT_LABELS = {"x": "position"}
_BED_LABEL = "height of the bed"
_Axes = tuple[str, ...]


class Builder:
    """Collects variables, and describes each with the names and units that a case gives."""

    def __init__(self, labels: Mapping[str, str], units: Mapping[str, str]) -> None:
        self._labels = labels
        self._units = units
        self._header = Header({RECORD_AXIS: 0}, {}, {})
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
        label = self._labels.get(like) or _DEFAULT_LABELS.get(like, like)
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


def read_bed(dataset: Dataset) -> np.ndarray | None:
    """Return the heights of the bed, but no variable of that name that a user's tool has added."""
    label = dataset.header.variable_attributes.get("bed", {}).get("long_name")
    is_ours = dataset.header.variables.get("bed") == ("x",) and label == _BED_LABEL
    return np.array(dataset.arrays["bed"], float) if is_ours else None


def read_labels(header: Header, variables: Mapping[str, str]) -> tuple[dict, dict]:
    """Return the labels and the units that were given, for names mapped to their variables."""
    labels = {}
    units = {}
    for name, variable in variables.items():
        attributes = header.variable_attributes.get(variable, {})
        label = str(attributes.get("long_name", name))
        if label not in (name, _DEFAULT_LABELS.get(name)):
            labels[name] = label
        if "units" in attributes:
            units[name] = str(attributes["units"])
    return labels, units


def listed_variables(header: Header, attribute: str, axes: _Axes) -> list[str]:
    """Return the variables that a global attribute lists. A user's tool may have added others.

    One that is missing, or does not lie along `axes`, raises `ValueError` or `LookupError`.
    """
    rest = str(header.attributes[attribute])
    names = []
    candidates = [name for name, own in header.variables.items() if own == axes]
    while rest:  # A name may hold spaces, so the longest that fits is taken.
        names.append(max((n for n in candidates if f"{rest} ".startswith(f"{n} ")), key=len))
        rest = rest[len(names[-1]) + 1 :]
    return names
