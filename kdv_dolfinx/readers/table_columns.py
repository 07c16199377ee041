"""What every table format provides, and the choice of columns by name or number."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from numbers import Integral
from typing import Protocol

import numpy as np

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.readers.options import Reading
from kdv_dolfinx.readers.packing import SINGLE_PRECISION

ARGUMENTS = {"x": "x", "t": "t", "time": "t", "z": "z"}
"""The variable that each name of a column means."""

_MAX_LISTED = 30


@dataclass(frozen=True)
class Columns:
    """Numbers from a table, with the words that point a user to one of them.

    Attributes:
        source: The file or argument that they come from.
        numbers: One row for each column, the arguments first, with NaN in the gaps.
        place: Names a row, given its index.
        fault: Gives the cause and remedy of a gap, given the column's and the row's index.
        origin: The moment at which x is 0, if x was given as time stamps.
        blanks: Each row that follows an empty one in the file, and the place of that.
        arguments: How many of the columns are arguments.
    """

    source: str
    numbers: np.ndarray
    place: Callable[[int], str]
    fault: Callable[[int, int], str]
    origin: datetime | None = None
    blanks: Callable[[], dict[int, str]] = dict
    arguments: int = 1

    def without(self, codes: Sequence[float] | None) -> "Columns":
        """Return the columns with a gap in place of each of these values."""
        if not codes:
            return self
        coded = np.zeros(self.numbers.shape, bool)
        for code in codes:
            coded |= np.isclose(self.numbers, code, rtol=SINGLE_PRECISION, atol=0)
        coded[: self.arguments] = False

        def fault(column: int, row: int) -> str:
            if not coded[column, row]:
                return self.fault(column, row)
            code = self.numbers[column, row]
            return f"{code:g} marks a missing value. Fill in the value or remove the row."

        return replace(self, numbers=np.where(coded, np.nan, self.numbers), fault=fault)

    def gap_error(self, row: int) -> InputError:
        """Return the error for the first gap in a row."""
        column = int(np.argmin(np.isfinite(self.numbers[:, row])))
        return InputError(f"{self.source}, {self.place(row)}: {self.fault(column, row)}")

    def sorted_by_x(self, rows: np.ndarray) -> np.ndarray:
        """Return these rows' indices in order of x, or raise `InputError` if an x repeats."""
        rows = rows[np.argsort(self.numbers[0, rows], kind="stable")]
        x = self.numbers[0, rows]
        if (repeats := np.flatnonzero(x[1:] == x[:-1])).size:
            first, second = rows[repeats[0] :][:2]
            raise InputError(
                f"{self.source}, {self.place(second)}: x = {x[repeats[0]]:.12g} repeats "
                f"{self.place(first)}. Remove one of the two, or write x with more digits. To "
                "take the mean of such samples, set average = true."
            )
        return rows


class LabelledTable(Protocol):
    """Labelled columns, from a file or from Python.

    Attributes:
        source: What messages call it.
        headers: The rows that may name the columns, the likeliest first.
        width: The number of columns.
        numeric: The indices of the columns that hold numbers or time stamps.
        ordered: Whether the order of the columns says which is x.
        times: The columns that hold times by their type, whatever their names.
        grids: For each column that lies over two others, those.
    """

    source: str
    headers: list[list[str]]
    width: int
    numeric: list[int]
    ordered: bool
    times: set[int]
    grids: dict[int, list[int]]

    def read(self, indices: Sequence[int], reading: Reading, arguments: int = 1) -> Columns:
        """Return these columns, of which the first are the arguments. Times become seconds."""


def is_time(name: str) -> bool:
    """Tell whether an array's or an axis' name says that it is a time."""
    return re.split("[/.]", name.lower())[-1] in ("t", "tt") or "time" in name.lower()


def variable_of(table: LabelledTable, index: int) -> str:
    """Return the variable that a column holds by its name or its type, or else ""."""
    if index in table.times:
        return "t"
    named = (
        variable
        for header in table.headers
        for word, variable in ARGUMENTS.items()
        if _matches(header[index : index + 1], word, by_first_word=False)
    )
    return next(named, "")


def unit_of(table: LabelledTable, index: int) -> str:
    """Return the unit that a column states in brackets, as in "x (km)", or else ""."""
    cells = (cell for header in table.headers for cell in header[index : index + 1])
    stated = (re.search(r"[(\[] *(\w+) *[)\]]$", cell) for cell in cells)
    return next((found[1] for found in stated if found), "")


def split_time(
    table: LabelledTable, indices: Sequence[int], arguments: int
) -> tuple[int, list[int]]:
    """Return which argument may hold stamps (the time, or else the last), and the other columns."""
    variables = [variable_of(table, index) for index in indices[:arguments]]
    time = variables.index("t") if "t" in variables else arguments - 1
    return time, [*indices[:time], *indices[time + 1 :]]


def choose_columns(
    table: LabelledTable, columns: Sequence[str | int], names: Sequence[str]
) -> list[int]:
    """Return the indices of the columns that a user gave for `names`."""
    if isinstance(columns, str) or len(columns) != len(names):
        raise InputError(
            f"columns = {columns!r} must list {len(names)} columns of {table.source}, "
            f"for {', '.join(names)}. It has {list_columns(table)}."
        )
    indices = [_column_index(table, column) for column in columns]
    if indices[0] in indices[1:]:
        raise InputError(
            f"columns = {columns!r} takes both x and a field from one column of {table.source}. "
            f"Choose among {list_columns(table)}."
        )
    return indices


def default_columns(table: LabelledTable, names: Sequence[str]) -> list[int] | None:
    """Return the columns called `names`, or all in order if that is as many, or else None."""
    fits = len(table.numeric) == len(names)
    for header in table.headers:
        found = [_matches(header, name, by_first_word=not fits) for name in names]
        if all(len(match) == 1 for match in found) and len({m[0] for m in found}) == len(names):
            return [match[0] for match in found]
    if not (fits and table.ordered):
        return None
    for header in table.headers[:1]:
        for name, index in zip(names, table.numeric, strict=True):
            if _matches(header, name, by_first_word=False) not in ([], [index]):
                return None  # The names contradict the order.
    return table.numeric


def named_columns(table: LabelledTable, names: Sequence[str]) -> dict[str, int]:
    """Return the column of each of these names that just one has."""
    return {
        name: found[0]
        for name in names
        for header in reversed(table.headers)
        if len(found := _matches(header, name, by_first_word=False)) == 1
    }


def grid_columns(table: LabelledTable, name: str) -> list[int] | None:
    """Return the columns of the function `name` if it has two arguments: x first, and t last."""
    labelled = [index for index in table.numeric if variable_of(table, index)]
    others = list(table.grids) or [index for index in table.numeric if index not in labelled]
    values = list(named_columns(table, [name]).values()) or others
    if len(values) != 1:
        return None
    arguments = table.grids.get(values[0], labelled)
    variables = {variable_of(table, index): index for index in arguments}
    if not len(arguments) == len(variables) == 2 or values[0] in arguments:
        return None
    return [variables[each] for each in ("x", "", "z", "t") if each in variables] + values


def record_columns(table: LabelledTable, name: str) -> list[int] | None:
    """Return the columns of the function `name`, its argument first, or None if that is unclear."""
    found = (default_columns(table, [argument, name]) for argument in ARGUMENTS)
    if len(table.numeric) != 2 or not table.ordered:
        choices = {tuple(indices) for indices in found if indices}
        return list(choices.pop()) if len(choices) == 1 else None
    named = [
        {word for word in ARGUMENTS if index in _matches(header, word, by_first_word=False)}
        for header in table.headers[:1]
        for index in table.numeric
    ]
    if not named or named[0] or not named[1] or name.casefold() in named[1]:
        return table.numeric
    # A second column z may be a bed's level, and T a temperature.
    return table.numeric[::-1] if named[1] & {"x", "time"} else None


def list_columns(table: LabelledTable) -> str:
    """Describe a table's columns for a message."""
    count = f"{table.width} column{'' if table.width == 1 else 's'}"
    if not table.headers:
        return f"{count} without names"
    names = table.headers[0]
    listed = [f"{number} {name[:40]!r}" for number, name in enumerate(names[:_MAX_LISTED], 1)]
    return f"{count}: {', '.join(listed)}{', ...' if len(names) > _MAX_LISTED else ''}"


def _column_index(table: LabelledTable, column: str | int) -> int:
    if isinstance(column, str):
        return _named_index(table, column)
    if isinstance(column, Integral) and column is not True and 1 <= column <= table.width:
        return int(column) - 1
    raise InputError(
        f"{table.source} has no column {column!r}. Give a name or a number from 1; "
        f"it has {list_columns(table)}."
    )


def _named_index(table: LabelledTable, name: str) -> int:
    for by_first_word in (False, True):
        for header in table.headers:
            found = _matches(header, name, by_first_word=by_first_word)
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{name!r} fits more than one column of {table.source}. "
                    f"Give the full name or the number; it has {list_columns(table)}."
                )
    if re.fullmatch(r"[0-9]{1,9}", name):
        return _column_index(table, int(name))
    if not table.headers:
        raise InputError(
            f"{table.source} has {list_columns(table)}, so none is {name!r}. Give columns as "
            "numbers from 1, or put a row with one name for each above the data."
        )
    known = filter(None, table.headers[0])
    raise InputError(f"{table.source}: {unknown_name('column', name, known)}")


def _matches(header: Sequence[str], name: str, *, by_first_word: bool) -> list[int]:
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
