"""Copies of a job's input files, so that `resume` reads what the job began with."""

import io
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.data import data_entries, is_samples, read_data_table
from kdv_dolfinx.case.frozen import FrozenFile
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.paths import names_a_file
from kdv_dolfinx.case.section import Section
from kdv_dolfinx.expressions.surface import Surface

_VALUE_COPY = "input-value-"
_TAKE_SAMPLES = ("equation.", "boundary.", "output.measured")


class Inputs:
    """The input files, read at once: the folder that is about to be cleared may hold them.

    Attributes:
        copies: Their content, by the name that each has in the folder.
        objects: By "table.key", the values that are Python objects, which no file can hold.
    """

    def __init__(self, case: Case | None) -> None:
        self._case = case
        self._copy_of_value: dict[str, str] = {}
        self.copies: dict[str, bytes] = {}
        self.objects: dict[str, list[Any]] = {}

    def keep_table(self, name: str, table: Any) -> Any:
        """Return a table of the case, with the names of the copies in place of its paths."""
        if not isinstance(table, Mapping):
            return table
        prefix = "input-data-" if name == "data" else "input-"
        return {key: self._keep(f"{name}.{key}", table[key], f"{prefix}{key}") for key in table}

    def keep_value(self, entry: str, value: Any) -> Any:
        """Do the same for a value that a sweep or a member gives to an entry."""
        if entry not in ("initial", "exact"):
            return self._keep(entry, value, f"{_VALUE_COPY}{len(self.copies) + 1}")
        entries = keyword_changes({entry: value})
        kept = {k.removeprefix(f"{entry}."): self.keep_value(k, v) for k, v in entries.items()}
        is_formula = kept.keys() <= {"expression"} and not isinstance(value, Mapping)
        return value if is_formula else kept

    def _keep(self, entry: str, value: Any, stem: str) -> Any:
        if value is None:
            return None
        if entry.startswith("data.") and entry.count(".") == 1:
            return self._keep_data(entry, data_entries(value), stem)
        if names_a_file(entry, value):
            return self._keep_file(str(value), stem)
        is_array = entry in ("initial.samples", "domain.mesh") and not isinstance(value, str)
        is_array = is_array or (entry.startswith(_TAKE_SAMPLES) and is_samples(value))
        if hasattr(value, "tolist") and not is_array:
            value = value.tolist()
        if is_array or not _is_plain(value):
            self.objects.setdefault(entry, []).append(value)
        return value

    def _keep_file(self, path: str, stem: str) -> str:
        copy = f"{stem}{Path(path).suffix}"
        if stem.startswith(_VALUE_COPY):  # many members may name one file
            copy = self._copy_of_value.setdefault(path, copy)
        if copy not in self.copies:
            file = self._case and self._case.files.get(path)
            captured = file if isinstance(file, FrozenFile) else FrozenFile(path)
            self.copies[copy] = captured.content
        return copy

    def _keep_data(self, name: str, entries: Mapping[str, Any], stem: str) -> dict[str, Any]:
        if entries.get("samples") is None:
            return {key: self._keep(f"{name}.{key}", item, stem) for key, item in entries.items()}
        constants = self._case.constants if self._case else {}
        table, _ = read_data_table(Section(name, entries, constants))
        kept = {key: entries[key] for key in ("interpolation", "bridge") if key in entries}
        names = ["argument"]
        if isinstance(table, Surface):
            names = [label or f"argument {n}" for n, label in enumerate(table.variables, 1)]
            kept["columns"] = [1, 2, 3]
        points = np.meshgrid(*(axis.argument for axis in table.axes), indexing="ij")
        columns = [array.ravel() for array in (*points, table.values)]
        content = io.BytesIO()
        np.save(content, np.rec.fromarrays(columns, names=[*names, "value"]))
        self.copies[f"{stem}.npy"] = content.getvalue()
        return {"file": f"{stem}.npy", "missing": [], **kept}


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple | range | Mapping):
        return all(map(_is_plain, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, str | int | float | np.generic | Path | date | None)


def with_copies(value: Any, folder: Path) -> Any:
    """Return stored entries with each name of a copy turned into its path."""
    if isinstance(value, dict):
        return {key: with_copies(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [with_copies(item, folder) for item in value]
    is_copy = isinstance(value, str) and value.startswith((_VALUE_COPY, "input-data-"))
    return str((folder / value).absolute()) if is_copy else value
