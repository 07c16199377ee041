"""Turn the cells of a text table into numbers."""

import functools
import math
import re
from collections.abc import Sequence

import numpy as np

from kdv_dolfinx.readers.stamps import is_stamp

_REMEMBERED_CELLS = 2**14  # The layout is told in several passes over the first rows.
# Minus signs and dashes, the full-width point and plus, and Fortran's exponent letter.
_TO_ASCII = str.maketrans("\u2212\u2010\u2011\u2012\u2013\uff0d\uff0e\uff0bdD", "------.+ee")
_GROUPING_SPACE = re.compile(r"(?<=\d)[\u00a0\u202f\u2009'\u2019](?=\d{3})")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+)*\.?|\.\d+)([eE]?[+-]\d{3}|[eE][+-]?\d+)?")
_EXPONENT_WITHOUT_LETTER = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")  # Fortran's 0.1-100
_ADORNED = re.compile(r"[(<>~]?[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?([-)*?%]|[a-zA-Z]{1,2})?")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]?|\*+|\?|-*", re.I)

# These match whole cells, in a column that is joined with line feeds.
_GROUP = r"[+-]?[1-9]\d{0,2}"
_EITHER_WAY = {mark: re.compile(rf"{_GROUP}[{mark}]\d{{3}}") for mark in ".,"}
_SURELY_DECIMAL = {
    mark: re.compile(rf"^(?!{_GROUP}[{mark}]\d{{3}}$)[+-]?\d*[{mark}]\d+([eE][+-]?\d+)?$", re.M)
    for mark in ".,"
}
_SURELY_GROUPING = {
    mark: re.compile(rf"^{_GROUP}(([{mark}]\d{{3}})+[{decimal}]\d+|([{mark}]\d{{3}}){{2,}})$", re.M)
    for mark, decimal in (".,", ",.")
}


@functools.lru_cache(_REMEMBERED_CELLS)
def is_number(cell: str) -> bool:
    """Tell whether a cell is a finite number in any of the usual notations, or a time stamp."""
    return bool(_NUMBER.fullmatch(_plain(cell))) or is_stamp(cell)


def resembles_number(cell: str) -> bool:
    """Tell whether a cell is meant as a number, even if as (1.5), 1.5- or 1.5m it is not read."""
    return is_number(cell) or bool(_ADORNED.fullmatch(_plain(cell)))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or marks a missing value, as NaN and #N/A do."""
    return bool(_MISSING.fullmatch(cell))


def is_ambiguous(cell: str) -> bool:
    """Tell whether a cell's comma or point may be a decimal mark or may group thousands."""
    return any(pattern.fullmatch(_plain(cell)) for pattern in _EITHER_WAY.values())


def parse_columns(columns: Sequence[Sequence[str]]) -> np.ndarray:
    """Return one row of numbers for each column, with NaN for cells that give none.

    A cell such as 1,234 has a value only if the other cells show what its comma means.
    """
    if not columns[0]:
        return np.empty((len(columns), 0))
    text = _plain("\n".join("\n".join(cells) for cells in columns))
    if "," in text:
        text = _with_decimal_points(text)
    cells = text.replace("_", "?").split("\n")  # float() would accept 1_0.
    return np.fromiter(map(_to_float, cells), float, len(cells)).reshape(len(columns), -1)


def _plain(text: str) -> str:
    if not text.isascii() or "'" in text:
        text = _GROUPING_SPACE.sub("", text)
    return text.translate(_TO_ASCII)


def _with_decimal_points(text: str) -> str:
    decimal = {mark for mark in ".," if mark in text and _SURELY_DECIMAL[mark].search(text)}
    if "." not in text and decimal:
        return text.replace(",", ".")
    grouping = {mark for mark in ".," if _SURELY_GROUPING[mark].search(text)}
    decimal |= {"," if mark == "." else "." for mark in grouping}

    def rewrite(cell: str) -> str:
        for mark in ".,":
            if _SURELY_GROUPING[mark].match(cell):
                return cell.replace(mark, "").replace(",", ".")
            if _EITHER_WAY[mark].fullmatch(cell):
                if mark in grouping and mark not in decimal:
                    return cell.replace(mark, "")
                if decimal != {mark}:
                    return ""
        return cell.replace(",", ".")

    return "\n".join(map(rewrite, text.split("\n")))


def _to_float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        parts = _EXPONENT_WITHOUT_LETTER.fullmatch(cell)
        return float("e".join(parts.groups())) if parts else math.nan
