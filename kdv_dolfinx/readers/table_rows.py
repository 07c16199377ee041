"""Split the lines of a text table into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from kdv_dolfinx.readers.stamps import is_stamp
from kdv_dolfinx.readers.table_numbers import is_number

WHITESPACE = " "
_MAX_LINES_IN_A_CELL = 20
_SPREADSHEET_ERROR = r"(?:N/A|NV|(?:DIV/0|VALUE|REF|NUM|NULL|WERT|ZAHL)!|NAME\?)"
_COMMENT_MARK = re.compile(rf"""\s*"?(?:#(?!{_SPREADSHEET_ERROR})|%|!|//|```)[#%!]*""")
_COMMENT_AFTER_NUMBER = re.compile(r'(?<=\d)[ \t]+#\s[^"]*$')
_SPACES = re.compile(r"[ \t]+")


def comment_text(line: str) -> str | None:
    """Return what a comment line says, or None for any other line."""
    mark = _COMMENT_MARK.match(line)
    return line[mark.end() :].strip(' "') if mark else None


def split_line(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without their quotes and padding."""
    if "#" in line:
        line = _COMMENT_AFTER_NUMBER.sub("", line)
    if '"' in line and len(line) < csv.field_size_limit():
        if delimiter == WHITESPACE:
            line = line.replace("\t", " ").strip()
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    elif delimiter != WHITESPACE:
        cells = line.split(delimiter)
    elif line.isascii():
        return line.split()
    else:
        cells = _SPACES.split(line.strip())  # A no-break space may group thousands.
    return [cell.strip() for cell in cells]


def split_rows(lines: Sequence[str], delimiter: str, start: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the index and the cells of each row that is neither blank nor a comment."""
    index = start
    while index < len(lines):
        line = lines[index]
        span = 1
        if not _COMMENT_MARK.match(line):
            if line.count('"') % 2:
                span = _lines_in_row(lines[index : index + _MAX_LINES_IN_A_CELL], delimiter)
                line = " ".join(lines[index : index + span])
            cells = split_line(line, delimiter)
            if any(cells):
                yield index, cells
        index += span


def empty_cell(lines: Sequence[str]) -> int | None:
    """Find a line that is "", as CSV writers mark an empty cell in a table of one column."""
    return next((index for index, line in enumerate(lines) if line.strip() == '""'), None)


def _lines_in_row(lines: Sequence[str], delimiter: str) -> int:
    """Count the lines up to a closing quote, so that a stray quote swallows no row."""
    if not re.search(rf'(^|{re.escape(delimiter)})\s*"([^"]|"")*$', lines[0]):
        return 1
    numbers = _number_positions(lines[0], delimiter)
    for count, line in enumerate(lines[1:], start=2):
        following = _number_positions(line, delimiter)
        closes = line.count('"') % 2
        if following and (following == numbers or not closes):
            break
        if closes:
            return count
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
    votes = Counter(vote for _, vote in later)
    if not votes:
        return WHITESPACE
    delimiter = votes.most_common(1)[0][0]
    if delimiter == "\t" and _is_padded([line for line, _ in voters]):
        return WHITESPACE
    if delimiter in (",", WHITESPACE) and _is_one_column([line for line, _ in later], lines):
        return WHITESPACE
    return delimiter


def _line_delimiter(line: str) -> str | None:
    words = split_line(line, WHITESPACE)
    # In 10:00:00,1200 the comma marks a fraction only if the line has a value besides.
    has_values = len(words) > 1 and not all(is_stamp(word) for word in words if is_number(word))
    has_decimal_commas = has_values and all(is_number(word) for word in words if "," in word)
    candidates = [mark for mark in ";\t|" if mark in line]
    candidates += [","] if "," in line and not has_decimal_commas else []
    counts = {mark: len(_number_positions(line, mark)) for mark in [*candidates, WHITESPACE]}
    return next((mark for least in (2, 1) for mark in counts if counts[mark] >= least), None)


def _is_padded(lines: Sequence[str]) -> bool:
    """Tell whether tabs only line the columns up, so that two in a row are no empty cell."""
    lines = [line for line in lines if all(map(is_number, line.split()))]
    by_spaces = {len(line.split()) for line in lines}
    return len(by_spaces) == 1 and len({line.rstrip().count("\t") for line in lines}) > 1


def _is_one_column(data: Sequence[str], lines: Sequence[str]) -> bool:
    """Tell whether lines such as 0,5 are one number each: a sole name or 1 stands among them."""
    if not all(is_number(line.strip()) for line in data):
        return False
    rest = [line.strip() for line in lines if not is_number(line.strip())]
    if any("," in line for line in rest):
        return False
    return "x" in map(str.lower, rest) or 4 * sum("," not in line for line in data) > len(data)
