"""Copies of a job's input files, so that `resume` reads what the job began with."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.case.case import Case, Tables
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import PATH_KEYS
from kdv_dolfinx.case.section import Section
from kdv_dolfinx.case.source import data_entries, read_data_table
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.writing import replacing

_PATHS = {".".join(names) for names in PATH_KEYS}
_OBJECTS = {"initial.function", "initial.samples", "exact.function"}
_VALUE_COPY = "input-value-"


class Inputs:
    """The input files, read at once: the folder that is about to be cleared may hold them.

    Attributes:
        from_python: Whether an entry was a Python object, which no file can hold.
    """

    def __init__(self, case: Case | None) -> None:
        self._tables = case.tables if case else {}
        self._constants = case.constants if case else {}
        self._copies: dict[str, bytes] = {}
        self._copy_of_value: dict[str, str] = {}
        self.from_python = False

    def keep_tables(self) -> Tables:
        """Return the case's tables, with the names of the copies in place of their paths."""
        tables = dict(self._tables)
        for entry in sorted(_PATHS | _OBJECTS):
            name, key = entry.split(".")
            if key in tables.get(name, {}):
                kept = self._keep(entry, tables[name][key], f"input-{key}")
                tables[name] = {**tables[name], key: kept}
        if output := tables.get("output"):  # Lists of times and gauges are kept at any length.
            tables["output"] = {key: _listed(value) for key, value in output.items()}
        if data := tables.get("data"):
            tables["data"] = {
                name: self._keep_table(name, table, f"input-data-{name}")
                for name, table in data.items()
                if table is not None
            }
        return tables

    def keep_value(self, key: str, value: Any) -> Any:
        """Do the same for a value that a sweep or a member gives to the entry `key`."""
        if key in ("initial", "exact"):
            entries = keyword_changes({key: value})
            if not entries.keys() & (_PATHS | _OBJECTS):
                return value
            return {k.removeprefix(f"{key}."): self.keep_value(k, v) for k, v in entries.items()}
        stem = f"{_VALUE_COPY}{len(self._copies) + 1}"
        if key.startswith("data.") and key.count(".") == 1:
            return self._keep_table(key.removeprefix("data."), value, stem)
        return self._keep(key, value if key in _PATHS | _OBJECTS else _listed(value), stem)

    def write(self, folder: Path) -> None:
        for name, content in self._copies.items():
            with replacing(folder / name) as partial:
                partial.write_bytes(content)

    def changed(self, folder: Path) -> set[str]:
        """Return the names of the folder's copies that differ from these files."""
        return {
            name
            for name, content in self._copies.items()
            if (folder / name).is_file() and (folder / name).read_bytes() != content
        }

    def _keep(self, entry: str, value: Any, stem: str) -> Any:
        is_path = entry in _PATHS or (entry.startswith("data.") and entry.endswith(".file"))
        if not (is_path and isinstance(value, str | os.PathLike)):
            self.from_python |= not _is_plain(value) or (
                value is not None and (is_path or entry in _OBJECTS)
            )
            return value
        if value == "auto" or (entry == "equation.form" and value in builtin_forms()):
            return value
        copy = f"{stem}{Path(value).suffix}"
        if stem.startswith(_VALUE_COPY):  # many members may name one file
            copy = self._copy_of_value.setdefault(os.fspath(value), copy)
        try:
            self._copies[copy] = self._copies.get(copy) or Path(value).read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {value}: {error.strerror}. Check {entry}.") from None
        return copy

    def _keep_table(self, name: str, value: Any, stem: str) -> dict[str, Any]:
        entries = data_entries(value)
        if entries.get("samples") is None:
            return {**entries, "file": self._keep(f"data.{name}.file", entries.get("file"), stem)}
        table = read_data_table(Section(f"data.{name}", entries, self._constants))
        samples = np.rec.fromarrays([table.argument, table.values], names=["argument", "value"])
        np.save(content := io.BytesIO(), samples)
        self._copies[copy := f"{stem}.npy"] = content.getvalue()
        kept = {key: entries[key] for key in ("interpolation", "bridge") if key in entries}
        return {"file": copy, "missing": [], **kept}


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple | range | Mapping):
        return all(map(_is_plain, value.values() if isinstance(value, Mapping) else value))
    return value is None or isinstance(value, str | int | float | np.generic)


def with_copies(value: Any, folder: Path) -> Any:
    """Return stored entries with each name of a copy turned into its path."""
    if isinstance(value, dict):
        return {key: with_copies(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [with_copies(item, folder) for item in value]
    is_copy = isinstance(value, str) and value.startswith((_VALUE_COPY, "input-data-"))
    return str((folder / value).absolute()) if is_copy else value
