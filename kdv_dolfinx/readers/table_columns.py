"""What every table format provides, and the choice of columns by name or number."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from numbers import Integral
from typing import Protocol

import numpy as np

from kdv_dolfinx.errors import InputError, unknown_name

_MAX_LISTED = 30
_ARGUMENTS = ("x", "t", "time", "z")


@dataclass(frozen=True)
class Columns:
    """Numbers from a table, with the words that point a user to one of them.

    Attributes:
        source: The file or argument that they come from.
        numbers: One row for each column, x first, with NaN in the gaps.
        place: Names a row, given its index.
        fault: Gives the cause and remedy of a gap, given the column's and the row's index.
        origin: The moment at which x is 0, if x was given as time stamps.
        blanks: Each row that follows an empty one in the file, and the place of that.
    """

    source: str
    numbers: np.ndarray
    place: Callable[[int], str]
    fault: Callable[[int, int], str]
    origin: datetime | None = None
    blanks: Callable[[], dict[int, str]] = dict

    def gap_error(self, row: int) -> InputError:
        """Return the error for the first gap in a row."""
        column = int(np.argmin(np.isfinite(self.numbers[:, row])))
        return InputError(f"{self.source}, {self.place(row)}: {self.fault(column, row)}")

    def sorted_by_x(self, rows: np.ndarray) -> np.ndarray:
        """Return these rows' indices in order of x, or raise `InputError` if an x repeats."""
        rows = rows[np.argsort(self.numbers[0, rows], kind="stable")]
        x = self.numbers[0, rows]
        if (repeats := np.flatnonzero(x[1:] == x[:-1])).size:
            first, second = rows[repeats[0]], rows[repeats[0] + 1]
            raise InputError(
                f"{self.source}, {self.place(second)}: x = {x[repeats[0]]:.12g} repeats "
                f"{self.place(first)}. Remove one of the two, or write x with more digits."
            )
        return rows


class Table(Protocol):
    """A file of columns.

    Attributes:
        source: The file's name.
        headers: The rows that may name the columns, the likeliest first.
        width: The number of columns.
        numeric: The indices of the columns that hold numbers or time stamps.
        ordered: Whether the order of the columns says which is x.
    """

    source: str
    headers: list[list[str]]
    width: int
    numeric: list[int]
    ordered: bool

    def read(self, indices: Sequence[int], origin: str | None = None) -> Columns:
        """Return these columns. The first is x, whose time stamps count from `origin`."""


def choose_columns(table: Table, columns: Sequence[str | int], names: Sequence[str]) -> list[int]:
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


def default_columns(table: Table, names: Sequence[str]) -> list[int] | None:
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


def record_columns(table: Table, name: str) -> list[int] | None:
    """Return the columns of the function `name`, its argument first, or None if that is unclear."""
    found = (default_columns(table, [argument, name]) for argument in _ARGUMENTS)
    if len(table.numeric) != 2 or not table.ordered:
        choices = {tuple(indices) for indices in found if indices}
        return list(choices.pop()) if len(choices) == 1 else None
    named = [
        {word for word in _ARGUMENTS if index in _matches(header, word, by_first_word=False)}
        for header in table.headers[:1]
        for index in table.numeric
    ]
    if not named or named[0] or not named[1] or name.casefold() in named[1]:
        return table.numeric
    # A second column z may be a bed's level, and T a temperature.
    return table.numeric[::-1] if named[1] & {"x", "time"} else None


def list_columns(table: Table) -> str:
    """Describe a table's columns for a message."""
    count = f"{table.width} column{'' if table.width == 1 else 's'}"
    if not table.headers:
        return f"{count} without names"
    names = table.headers[0]
    listed = [f"{number} {name[:40]!r}" for number, name in enumerate(names[:_MAX_LISTED], 1)]
    return f"{count}: {', '.join(listed)}{', ...' if len(names) > _MAX_LISTED else ''}"


def _column_index(table: Table, column: str | int) -> int:
    if isinstance(column, str):
        return _named_index(table, column)
    if isinstance(column, Integral) and column is not True and 1 <= column <= table.width:
        return int(column) - 1
    raise InputError(
        f"{table.source} has no column {column!r}. Give a name or a number from 1; "
        f"it has {list_columns(table)}."
    )


def _named_index(table: Table, name: str) -> int:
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
