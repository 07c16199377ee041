"""Read a case's tables from a TOML file, and changes to them from the command line."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from kdv_dolfinx import limits
from kdv_dolfinx.case.builtin import builtin_cases
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.changes import Tables, with_changes
from kdv_dolfinx.case.paths import with_absolute_paths
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.readers.text import read_text

CaseLike = str | os.PathLike[str] | Mapping[str, Any]

_HARMLESS_CHANGES = ("output.", "study.", "parallel.", "title")
# What a word processor or a web page puts in place of plain characters.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u2212\u2013", "-")
)


def load_case(case: CaseLike, changes: Mapping[str, Any] | None = None) -> Case:
    """Return a built-in case, a file's or the given tables', with some entries replaced."""
    return Case(load_tables(case, changes))


def load_tables(case: CaseLike, changes: Mapping[str, Any] | None = None) -> Tables:
    """Return that case's tables, unchecked."""
    if isinstance(case, Mapping):
        tables = dict(case)
    elif not isinstance(case, str | os.PathLike):
        raise InputError(f"A case is a name, a path or a dict of tables, not {case!r}.")
    else:
        path = _find(os.fspath(case))
        tables = with_absolute_paths({"title": path.stem, **_read_toml(path)}, path.parent)
    changes = dict(changes or {})
    if "study" in tables and any(not key.startswith(_HARMLESS_CHANGES) for key in changes):
        changes.setdefault("study.published", None)  # they are another problem's errors now
    return with_absolute_paths(with_changes(tables, changes), Path())


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    """Read "table.key=value" texts. A value that is not TOML is a string."""
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not text.strip():
            raise InputError(f"{assignment!r} sets no value. Write table.key=value.")
        changes[key.strip()] = parse_value(text.strip())
    return changes


def parse_value(text: str) -> Any:
    """Read a TOML value, a list whose items lack their quotes, or else a string."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
            return [parse_value(item) for item in split_items(text[1:-1])]
        return text
    return value


def split_items(text: str) -> list[str]:
    """Split a text at the commas that lie outside all brackets."""
    items = [""]
    depth = 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def _find(name: str) -> Path:
    cases = builtin_cases()
    if name in cases:
        return cases[name]
    if "/" in name or "." in name or os.path.isfile(name):  # noqa: PTH113
        return Path(name)
    if os.path.isfile(f"{name}.toml"):  # noqa: PTH113
        return Path(f"{name}.toml")
    raise unknown_name("case", name, [*cases, *map(str, Path().glob("*.toml"))])


def _read_toml(path: Path) -> Tables:
    text = read_text(path, limit=limits.CASE_FILE_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text.translate(_TYPOGRAPHY))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_remedy(text, error)}") from None


def _remedy(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
    if "overwrite" in str(error) or "twice" in str(error):
        advice = "give each key and table once"
    elif "\\" in line:
        advice = "write a path with / in place of \\"
        advice += "" if line.isascii() else ", and save the file as UTF-8"
    else:
        advice = (
            "write key = value, with expressions, names and paths in quotes, and a digit on each "
            "side of a decimal point"
        )
    return f"Correct `{line.strip()[:80]}`: {advice}."
