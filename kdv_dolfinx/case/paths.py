"""The entries of a case that name files."""

import contextlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from kdv_dolfinx.case.builtin import MESHES, builtin_forms
from kdv_dolfinx.case.changes import Tables
from kdv_dolfinx.case.frozen import FrozenFile
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.objects import is_labelled

type Files = Mapping[str, Path]

_WITH_PATHS = ("data", "equation", "domain", "initial", "fit")


def names_a_file(entry: str, value: Any) -> bool:
    """Return whether this value of an entry, named "table.key", is a path."""
    if not isinstance(value, str | os.PathLike) or value == "auto":
        return False
    if entry == "equation.form":
        return os.fspath(value).endswith(".py") or "/" in os.fspath(value)
    is_data = entry.startswith("data.") and entry.endswith(".file")
    return is_data or entry in ("domain.mesh", "initial.file", "fit.observed")


def with_paths(tables: Tables, convert: Callable[[str, str], Any]) -> Tables:
    """Return the tables with each path replaced by `convert(entry, path)`."""

    def converted(entry: str, value: Any) -> Any:
        is_table = entry.startswith("data.") and entry.count(".") == 1
        if is_table and names_a_file(f"{entry}.file", value):
            value = {"file": value}
        if isinstance(value, Mapping) and not is_labelled(value):
            return {key: converted(f"{entry}.{key}", item) for key, item in value.items()}
        return convert(entry, os.fspath(value)) if names_a_file(entry, value) else value

    return tables | {name: converted(name, tables[name]) for name in _WITH_PATHS if name in tables}


def with_absolute_paths(tables: Tables, folder: Path) -> Tables:
    """Return the tables with their paths taken from `folder`, or else from the built-in files."""

    def absolute(entry: str, text: str) -> str:
        # Path's own methods raise on an overlong name or an unknown user.
        if not os.path.exists(folder / text):  # noqa: PTH110
            text = text.replace("\\", "/")  # as written on Windows
        path = folder / os.path.expanduser(text)  # noqa: PTH111
        if not os.path.exists(path):  # noqa: PTH110
            name = text.removeprefix("meshes/").removeprefix("forms/")
            if entry == "domain.mesh" and name in os.listdir(MESHES):  # noqa: PTH208
                path = MESHES / name
            elif entry == "equation.form":
                path = builtin_forms().get(name.removesuffix(".py"), path)
        return str(path.absolute())

    return with_paths(tables, absolute)


def frozen_files(tables: Tables, known: Files) -> Files:
    """Return each file that the tables name as it is now, unless it is known already."""
    files = {}

    def freeze(entry: str, text: str) -> None:
        files[text] = Path(text)
        with contextlib.suppress(InputError):  # its reader will say what is wrong
            files[text] = known.get(text) or FrozenFile(text)

    with_paths(tables, freeze)
    return files
