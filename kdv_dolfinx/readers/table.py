"""Labelled columns, whatever their source: their names, and their numbers."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from kdv_dolfinx.errors import InputError, counted
from kdv_dolfinx.readers.arrays import ARGUMENTS, Arrays, NamedArray, at_points
from kdv_dolfinx.readers.cells import is_number
from kdv_dolfinx.readers.gaps import SINGLE_PRECISION, Columns
from kdv_dolfinx.readers.options import Reading
from kdv_dolfinx.readers.samples import is_monotone
from kdv_dolfinx.readers.stamp_columns import Stamps
from kdv_dolfinx.readers.stamps import as_cells, is_stamp, to_seconds

_MAX_LISTED = 30
_TELLING_CELLS = 32  # Of a column, spread over it, which show whether it holds time stamps.


class Table:
    """What every source becomes. `cells` has some of each column's numbers or stamps, as text."""

    ordered = True  # whether the order of the columns says which is x
    rows_are_frames = True  # as is NumPy's habit; MATLAB's users have both
    lines: Sequence[int] = ()  # the line of each row, if it comes from text
    noun = "row"  # what such a line is in the user's file

    def __init__(
        self, source: str, headers: list[list[str]], cells: list[list[str]], numeric: Iterable[int]
    ) -> None:
        self.source = source  # what messages call it
        self.headers = headers  # the rows that may name the columns, the likeliest first
        self.width = len(cells)
        self._stamps = Stamps(headers, cells, source)
        self.numeric = self._stamps.candidates(numeric)  # the columns of numbers or stamps
        self.times = set(self._stamps.columns)  # those that hold times, whatever their names
        self.grids: dict[int, list[int]] = {}  # for each column that lies over two others, those

    def __str__(self) -> str:
        """Describe the columns for a message."""
        count = counted(self.width, "column")
        if not self.headers:
            return f"{count} without names"
        names = [f"{number} {name[:40]!r}" for number, name in enumerate(self.headers[0], 1)]
        return f"{count}: {', '.join(names[:_MAX_LISTED])}{', ...' * (len(names) > _MAX_LISTED)}"

    def _labels(self, index: int) -> list[str]:
        return ["".join(header[index : index + 1]) for header in self.headers]

    def label(self, index: int) -> str:
        return repr("".join(self._labels(index)[:1]) or index + 1)

    def variable(self, index: int) -> str:
        """Return the variable that a column holds by its type or its name, or else ""."""
        words = (w for label in self._labels(index) for w in ARGUMENTS if matches([label], w))
        return "t" if index in self.times else ARGUMENTS.get(next(words, ""), "")

    def _unit(self, index: int) -> str:
        """Return the unit that a column states in brackets, as in "x (km)", or else ""."""
        stated = (re.search(r"[(\[] *(\w+) *[)\]]$", label) for label in self._labels(index))
        return next((found[1] for found in stated if found), "")

    def read(self, indices: Sequence[int], reading: Reading, arguments: int = 1) -> Columns:
        """Return these columns, of which the first are the arguments. Times become seconds."""
        variables = [self.variable(index) for index in indices[:arguments]]
        time = variables.index("t") if "t" in variables else arguments - 1  # may hold stamps
        others = [*indices[:time], *indices[time + 1 :]]
        parts = self._stamps.parts(indices[time], others, reading.dates == "serial")
        loaded = self._load(others if parts else indices, list(parts.values()))
        column = loaded[indices[time]]
        pieces = [loaded[index].data for index in parts.values()]
        if len(set(map(np.shape, pieces))) == 1:
            stamps, dates = self._stamps.joined(parts, pieces, reading.dates)
            seconds, origin = to_seconds(stamps, {}, replace(reading, dates=dates), self.source)
        else:
            seconds, origin = to_seconds(column.data, column.attributes, reading, self.source)
        loaded[indices[time]] = replace(column, data=seconds)
        chosen = [loaded[index] for index in indices]
        numbers = at_points(chosen, arguments, self.source, self.rows_are_frames)
        coded = np.zeros(numbers.shape, bool)
        for code in reading.missing or ():
            coded[arguments:] |= np.isclose(numbers[arguments:], code, SINGLE_PRECISION, 0)

        def fault(column: int, row: int) -> str:
            if coded[column, row]:
                code = numbers[column, row]
                return f"{code:g} marks a missing value. Fill in the value or remove the row."
            return self._fault(row, indices[column], list(parts.values()) * (column == time))

        known = np.where(coded, np.nan, numbers)
        rows = np.arange(known.shape[1])
        converted = {*self.times, *(indices[:1] if reading.dates else ())}  # to seconds
        units = tuple("" if index in converted else self._unit(index) for index in indices)
        return Columns(self.source, known, rows, self._place, fault, origin, arguments, units)

    def _place(self, row: int) -> str:
        return f"{self.noun} {self.lines[row] + 1}" if self.lines else f"index {row}"

    def _fault(self, row: int, index: int, parts: Sequence[int]) -> str:
        """Give the cause and the remedy of a gap in a column, whose stamps have these parts."""
        return f"column {self.label(index)} is missing or infinite. Fill it in or remove the entry."

    def _load(self, numbers: Sequence[int], stamps: Sequence[int]) -> dict[int, NamedArray]:
        """Return at least these columns of numbers, and these of stamps, by their indices."""
        raise NotImplementedError


class ArrayTable(Table):
    """Named arrays as columns. A sole matrix or structured array is split into its own."""

    def __init__(self, source: str, arrays: Arrays) -> None:
        self.ordered = arrays.ordered
        self.rows_are_frames = arrays.ordered
        self.lines = arrays.lines
        columns = [v for v in arrays.variables if v.data.ndim and (v.data.size or v.axes)]
        usable = [v for v in columns if _is_numeric(v.data) or v.data.dtype.names]
        if not usable:
            raise InputError(f"{source} holds no array of numbers. Save x and the values as such.")
        if len(usable) == 1 and not usable[0].axes:
            columns = _split_columns(usable[0].data, source)
            self.ordered = True
        columns.sort(key=lambda v: v.axes != (v.name,))  # Coordinates come first, as x does.
        if not self.ordered:
            columns.sort(key=lambda v: not _may_be_x(v.data))
            self.ordered = sum(_may_be_x(v.data) for v in columns) == 1
        self._columns = dict(enumerate(columns))
        # One number beside longer arrays, such as a mooring's latitude, is a remark.
        fewest = min(2, max(v.data.size for v in columns))
        numeric = [
            index
            for index, v in enumerate(columns)
            if _is_numeric(v.data) and (v.data.size >= fewest or v.name in ARGUMENTS)
        ]
        super().__init__(source, _headers(columns), [_some_cells(v.data) for v in columns], numeric)
        for index, v in enumerate(columns):
            if v.data.dtype.kind == "m" or " since " in str(v.attributes.get("units")):
                self.times.add(index)
            coordinates = [found for axis in v.axes for found in self._coordinate(axis)]
            if index in self.numeric and len(coordinates) == 2:
                self.grids[index] = coordinates

    def _coordinate(self, axis: str) -> list[int]:
        """Return the column that gives an axis' points, if it has several and that is clear."""
        along = [i for i in self.numeric if self._columns[i].axes == (axis,)]
        along = [i for i in along if self._columns[i].data.size > 1]
        named = [i for i in along if self._columns[i].name in (axis, *ARGUMENTS)]
        return named[:1] or (along if len(along) == 1 else [])

    def _load(self, numbers: Sequence[int], stamps: Sequence[int]) -> dict[int, NamedArray]:
        return dict(self._columns)


def matches(header: Sequence[str], name: str, by_first_word: bool = False) -> list[int]:
    """Return the columns that fit a name, by the strictest comparison that finds any."""
    folded = [_fold(cell) for cell in header]
    spellings = [folded, [re.split(r"[(\[{/,]", cell)[0].strip() for cell in folded]]
    if by_first_word:
        spellings.append([cell.partition(" ")[0].rstrip(".:;") for cell in folded])
    for cells, wanted in [(header, name), *((cells, _fold(name)) for cells in spellings)]:
        if found := [index for index, cell in enumerate(cells) if cell and cell == wanted]:
            return found
    return []


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).strip("'")


def _headers(columns: Sequence[NamedArray]) -> list[list[str]]:
    names = [column.name for column in columns]
    headers = [names]
    if any("/" in name or "." in name for name in names):  # in groups or in structures
        headers += [[f"/{name}" for name in names], [re.split("[/.]", name)[-1] for name in names]]
    headers.append([str(column.attributes.get("description", "")) for column in columns])
    units = (column.attributes.get("units") for column in columns)
    headers.append([f"({unit})" if isinstance(unit, str) else "" for unit in units])
    return list(filter(any, headers))


def _some_cells(data: np.ndarray) -> list[str]:
    if data.ndim != 1 or data.dtype.kind not in "iufmMOSU":
        return []
    spread = np.linspace(0, len(data) - 1, min(len(data), _TELLING_CELLS)).astype(int)
    return list(filter(is_number, as_cells(data[spread])))


def _is_numeric(data: np.ndarray) -> bool:
    """Tell whether an array holds numbers, typed times, or several time stamps as text."""
    return data.dtype.kind in "iufcmM" or (data.size > 1 and any(map(is_stamp, _some_cells(data))))


def _may_be_x(data: np.ndarray) -> bool:
    if data.dtype.kind not in "iuf" or data.size != max(data.shape):
        return data.dtype.kind in "OSU" and _is_numeric(data)
    return data.size == 1 or (is_monotone(data.ravel() * 1.0) and not np.isnan(data).any())


def _split_columns(array: np.ndarray, source: str) -> list[NamedArray]:
    if array.dtype.names:
        return [NamedArray(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{source} has shape {array.shape}. Save a table with a row for each x.")
    array = np.atleast_2d(array)
    return [NamedArray("", column) for column in (array if len(array) < len(array.T) else array.T)]
