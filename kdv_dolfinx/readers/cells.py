"""The cells of a text table: where a line parts into them, and which numbers they hold."""

import csv
import functools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from kdv_dolfinx.readers.stamps import is_stamp

WHITESPACE = " "
_MAX_LINES_IN_A_CELL = 20
_REMEMBERED_CELLS = 2**14  # The layout is told in several passes over the first rows.
_SPREADSHEET_ERROR = r"(?:N/A|NV|(?:DIV/0|VALUE|REF|NUM|NULL|WERT|ZAHL)!|NAME\?)"
_COMMENT_MARK = re.compile(rf"""\s*"?(?:#(?!{_SPREADSHEET_ERROR})|%|!|//|```)[#%!]*""")
# Minus signs and dashes, the full-width point and plus, and Fortran's exponent letter.
_TO_ASCII = str.maketrans("\u2212\u2010\u2011\u2012\u2013\uff0d\uff0e\uff0bdD", "------.+ee")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+)*\.?|\.\d+)([eE]?[+-]\d{3}|[eE][+-]?\d+)?")
_ADORNED = re.compile(r"[(<>~]?[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?([-)*?%]|[a-zA-Z]{1,2})?")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]?|\*+|\?|-*", re.I)
is_missing = _MISSING.fullmatch  # tells whether a cell is empty, or marks a gap as #N/A does
is_footer = re.compile(r"((grand )?total|sum|mean|average):*", re.I).fullmatch  # by a first cell

# These match whole cells, in a column that is joined with line feeds. M stands for the mark.
_GROUP = r"[+-]?[1-9]\d{0,2}"
_EITHER_WAY = re.compile(rf"{_GROUP}([.,])\d{{3}}")
_SURELY_DECIMAL = rf"(?m)^(?!{_GROUP}[M]\d{{3}}$)[+-]?\d*[M]\d+([eE][+-]?\d+)?$"
_SURELY_GROUPED = re.compile(rf"(?m)^{_EITHER_WAY.pattern}(?!$)(?:\1\d{{3}})*(?:(?!\1)[.,]\d+)?$")


@functools.lru_cache(_REMEMBERED_CELLS)
def is_number(cell: str) -> bool:
    """Tell whether a cell is a finite number in any of the usual notations, or a time stamp."""
    return bool(_NUMBER.fullmatch(_plain(cell))) or is_stamp(cell)


def resembles_number(cell: str) -> bool:
    """Tell whether a cell is meant as a number, even if as (1.5), 1.5- or 1.5m it is not read."""
    return is_number(cell) or bool(_ADORNED.fullmatch(_plain(cell)))


def is_ambiguous(cell: str) -> bool:
    """Tell whether a cell's comma or point may be a decimal mark or may group thousands."""
    return bool(_EITHER_WAY.fullmatch(_plain(cell)))


def parse_columns(columns: Sequence[Sequence[str]]) -> np.ndarray:
    """Return one row of numbers for each column, with NaN for cells that give none."""
    if not any(columns):
        return np.empty((len(columns), 0))
    text = _plain("\n".join("\n".join(cells) for cells in columns))
    if "," in text:
        text = _with_decimal_points(text)
    cells = text.replace("_", "?").split("\n")  # float() would accept 1_0.
    return np.fromiter(map(to_float, cells), float, len(cells)).reshape(len(columns), -1)


def to_float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        parts = re.fullmatch(r"([+-]?\d*\.\d+)([+-]\d{3})", cell)  # Fortran's 0.1-100
        return float("e".join(parts.groups())) if parts else math.nan


def _plain(text: str) -> str:
    if not text.isascii() or "'" in text:  # These spaces and apostrophes group thousands.
        text = re.sub(r"(?<=\d)[\u00a0\u202f\u2009'\u2019](?=\d{3})", "", text)
    return text.translate(_TO_ASCII)


def _with_decimal_points(text: str) -> str:
    """A cell such as 1,234 keeps a value only if the other cells show what its comma means."""
    decimal = {m for m in ".," if m in text and re.search(_SURELY_DECIMAL.replace("M", m), text)}
    if "." not in text and decimal:
        return text.replace(",", ".")
    grouping = set(_SURELY_GROUPED.findall(text))
    decimal |= {"," if mark == "." else "." for mark in grouping}

    def rewrite(cell: str) -> str:
        if found := _SURELY_GROUPED.match(cell):
            cell = cell.replace(found[1], "")
        elif (found := _EITHER_WAY.fullmatch(cell)) and decimal != {found[1]}:
            return cell.replace(found[1], "") if found[1] in grouping - decimal else ""
        return cell.replace(",", ".")

    return "\n".join(map(rewrite, text.split("\n")))


def comment_text(line: str) -> str | None:
    """Return what a comment line says, or None for any other line."""
    mark = _COMMENT_MARK.match(line)
    return line[mark.end() :].strip(' "') if mark else None


def split_line(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without their quotes and padding, or a comment after a number."""
    if "#" in line:
        line = re.sub(r'(?<=\d)[ \t]+#\s[^"]*$', "", line)
    if '"' in line and len(line) < csv.field_size_limit():
        if delimiter == WHITESPACE:
            line = line.replace("\t", " ").strip()
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    elif delimiter != WHITESPACE:
        cells = line.split(delimiter)
    elif line.isascii():
        return line.split()
    else:
        cells = re.split(r"[ \t]+", line.strip())  # A no-break space may group thousands.
    return [cell.strip() for cell in cells]


def split_rows(lines: Sequence[str], delimiter: str, start: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the index and the cells of each row that is neither blank nor a comment."""
    end = start
    for index in range(start, len(lines)):
        line = lines[index]
        if index < end or _COMMENT_MARK.match(line):
            continue
        if line.count('"') % 2:
            end = index + _lines_in_row(lines[index : index + _MAX_LINES_IN_A_CELL], delimiter)
            line = " ".join(lines[index:end])
        if any(cells := split_line(line, delimiter)):
            yield index, cells


def _lines_in_row(lines: Sequence[str], delimiter: str) -> int:
    """Count the lines up to a closing quote, so that a stray quote swallows no row."""
    if re.search(rf'(^|{re.escape(delimiter)})\s*"([^"]|"")*$', lines[0]):
        numbers = _number_positions(lines[0], delimiter)
        for count, line in enumerate(lines[1:], start=2):
            following = _number_positions(line, delimiter)
            if line.count('"') % 2 and not (following and following == numbers):
                return count
            if following:
                break
    return 1


def _number_positions(line: str, delimiter: str) -> list[int]:
    return [index for index, cell in enumerate(split_line(line, delimiter)) if is_number(cell)]


def find_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that gives numbers in most of these lines."""
    if declared := re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0], re.I):
        return declared[1]
    lines = [line for line in lines if comment_text(line) is None and line.strip(" \t,;")]
    voters = [(line, vote) for line in lines if (vote := _line_delimiter(line))]
    later = voters[len(voters) // 2 :]  # Titles may hold numbers too.
    delimiter = Counter([vote for _, vote in later] or [WHITESPACE]).most_common(1)[0][0]
    if delimiter == "\t" and _is_padded([line for line, _ in voters]):
        return WHITESPACE
    if delimiter == "," and _is_one_column([line for line, _ in later], lines):
        return WHITESPACE
    return delimiter


def _line_delimiter(line: str) -> str | None:
    words = split_line(line, WHITESPACE)
    if not re.search(r"[;\t|,]", line):
        return WHITESPACE if any(map(is_number, words)) else None
    # In 10:00:00,1200 the comma marks a fraction only if the line has a value besides.
    has_values = len(words) > 1 and not all(is_stamp(word) for word in words if is_number(word))
    has_decimal_commas = has_values and all(is_number(word) for word in words if "," in word)
    marks = [mark for mark in (";\t|" if has_decimal_commas else ";\t|,") if mark in line]
    counts = {mark: len(_number_positions(line, mark)) for mark in [*marks, WHITESPACE]}
    return next((mark for least in (2, 1) for mark in counts if counts[mark] >= least), None)


def _is_padded(lines: Sequence[str]) -> bool:
    """Tell whether tabs only line the columns up, so that two in a row are no empty cell."""
    lines = [line for line in lines if all(map(is_number, line.split()))]
    by_spaces = {len(line.split()) for line in lines}
    return len(by_spaces) == 1 and len({line.rstrip().count("\t") for line in lines}) > 1


def _is_one_column(data: Sequence[str], lines: Sequence[str]) -> bool:
    """Tell whether lines such as 0,5 are one number each: a sole name or 1 stands among them."""
    rest = [line.strip() for line in lines if not is_number(line.strip())]
    if not all(is_number(line.strip()) for line in data) or any("," in line for line in rest):
        return False
    return "x" in map(str.lower, rest) or 4 * sum("," not in line for line in data) > len(data)
