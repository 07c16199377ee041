"""job.json: what a folder was asked to hold, with copies of the input files, for `resume`."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.case.case import Case, read_constants
from kdv_dolfinx.case.changes import Tables
from kdv_dolfinx.case.data import data_entries, is_samples, read_data_table
from kdv_dolfinx.case.fingerprint import fingerprint
from kdv_dolfinx.case.frozen import FrozenFile
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.paths import names_a_file, with_absolute_paths
from kdv_dolfinx.case.section import Section
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import number
from kdv_dolfinx.expressions.surface import Surface
from kdv_dolfinx.output.documents import plain, read_json, write_json
from kdv_dolfinx.output.folder import JOB, Destination, claim, read_status, refuse_used, unfinish
from kdv_dolfinx.output.writing import replacing

FORM_VALUES = "a value that the form file reads"
CHANGEABLE = {"time.end", "accuracy.budget"}
CHANGEABLE |= {"output.checkpoint_seconds", "parallel.split", "parallel.wall_time"}
_VALUE_COPY = "input-value-"
_TAKE_SAMPLES = ("equation.", "boundary.", "output.measured")


class _Inputs:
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


def _with_copies(value: Any, folder: Path) -> Any:
    """Return stored entries with each name of a copy turned into its path."""
    if isinstance(value, dict):
        return {key: _with_copies(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_copies(item, folder) for item in value]
    is_copy = isinstance(value, str) and value.startswith((_VALUE_COPY, "input-data-"))
    return str((folder / value).absolute()) if is_copy else value


class Job:
    """A command and its case, with copies of the input files.

    A study gives `key` and `values`, or `members`, each a dict of entries by "table.key".
    """

    def __init__(self, command: str, case: Case | None, **arguments: Any) -> None:
        inputs = _Inputs(case)
        self._copies = inputs.copies
        tables = {n: inputs.keep_table(n, t) for n, t in case.tables.items()} if case else {}
        values = arguments.get("values")
        # Version 1 holds a sweep's values as they were given.
        self._version_1 = {"values": plain(values), "from_python": bool(inputs.objects)}
        if values is not None:
            arguments["values"] = [inputs.keep_value(arguments["key"], v) for v in values]
        if isinstance(arguments.get("members"), list):
            arguments["members"] = [
                {key: inputs.keep_value(key, value) for key, value in member.items()}
                for member in arguments["members"]
            ]
        if inputs.objects:  # which the document only describes
            arguments["fingerprints"] = {e: fingerprint(v) for e, v in inputs.objects.items()}
        for entry, objects in inputs.objects.items():
            if all(hasattr(each, "_measures") for each in objects):
                arguments.setdefault("waves", {})[entry] = [each._measures() for each in objects]
        self.document = plain(
            {"command": command, "case": tables, "from_python": bool(inputs.objects), **arguments}
        )

    def write(self, folder: Path) -> None:
        for name, content in self._copies.items():
            with replacing(folder / name) as partial:
                partial.write_bytes(content)
        write_json(folder / JOB, self.document)

    def differences(self, stored: Mapping[str, Any], folder: Path) -> set[str]:
        """Return the entries and the input files in which a folder's job differs from this one."""
        mine = _entries(self.document) | self._copies
        theirs = _entries(stored) | self._copies
        theirs |= {n: (folder / n).read_bytes() for n in self._copies if (folder / n).is_file()}
        if stored["format_version"] == 1:
            mine |= self._version_1
        if FORM_VALUES not in stored:  # earlier releases did not note them
            mine.pop(FORM_VALUES, None)
        if "fingerprints" in stored:
            mine |= self.document.get("fingerprints", {})
            theirs |= stored["fingerprints"]
            theirs |= {entry: mine[entry] for entry in self._same_waves(stored)}
        return {name for name in mine.keys() | theirs.keys() if mine.get(name) != theirs.get(name)}

    def _same_waves(self, stored: Mapping[str, Any]) -> Iterator[str]:
        """Yield the entries whose computed waves differ at most in their last digits.

        Those vary with the machine and the release, so a fingerprint would tell them apart.
        """
        for entry, measures in self.document.get("waves", {}).items():
            mine = np.hstack(measures)
            theirs = np.hstack(stored.get("waves", {}).get(entry, [[]]))
            if mine.shape == theirs.shape and np.allclose(mine, theirs, rtol=SLACK, atol=0):
                yield entry
            elif "waves" not in stored and "initial data" in stored and entry == "initial.function":
                yield entry  # an older run tells it by that checksum


def _entries(document: Mapping[str, Any]) -> dict[str, Any]:
    entries = {"time.start": 0, **document}
    for key in ("case", "format_version", "fingerprints", "waves"):
        entries.pop(key, None)
    for name, table in document["case"].items():
        if isinstance(table, dict):
            entries |= {f"{name}.{k}": v for k, v in table.items() if v is not None}
    return entries


def start_job(job: Job, destination: Destination, stack: ExitStack) -> Path:
    """Claim a folder until the stack closes, and record the job in it. Not collective.

    A folder that is continued must hold the same job, but for a later end and its budget.
    """
    folder = stack.enter_context(claim(destination))
    if not (folder / JOB).exists():
        is_paper = job.document["command"] == "paper"
        refuse_used(folder, for_paper=is_paper and destination.if_used != "overwrite")
        job.write(folder)
        return folder
    stored = read_json(folder / JOB)
    changed = job.differences(stored, folder)
    if forbidden := changed - CHANGEABLE - {"quick"}:  # a full `paper` continues a quick one
        raise InputError(
            f"{folder} holds another job: {min(forbidden)} differs. Choose another output folder."
        )
    if "time.end" in changed:
        end = _time(stored, "end")
        duration = end - _time(stored, "start")
        if (_time(job.document, "end") - end) * duration < 0:
            further = "a later" if duration > 0 else "an earlier"
            raise InputError(f"The run in {folder} ends at {end:g}. Give {further} end.")
        unfinish(folder)
    elif "accuracy.budget" in changed and read_status(folder) == "missed-tolerance":
        unfinish(folder)
    if changed:
        job.write(folder)
    return folder


def _time(document: Mapping[str, Any], key: str) -> float:
    case = document["case"]
    constants = read_constants(case.get("constants", {}))
    value = case["time"].get(key)
    return 0 if value in (None, "auto") else number(value, where=f"time.{key}", constants=constants)


def read_job(folder: Path) -> dict[str, Any]:
    """Return a folder's job, with the paths in a study's values leading to the copies."""
    if not os.path.isfile(folder / JOB):  # noqa: PTH113 (Path's raises without permission)
        raise InputError(
            f"{folder} holds no {JOB}, so nothing was started there. Name the output folder of a "
            "run, a study or `paper`, or give the first command again."
        )
    job = read_json(folder / JOB)
    return job | {
        key: _with_copies(job[key], folder) for key in ("values", "members") if key in job
    }


def stored_tables(job: Mapping[str, Any], folder: Path) -> Tables:
    """Return a job's case, with its paths leading to the copies."""
    if job["from_python"]:
        raise InputError(
            f"The run in {folder} was given Python objects, which files cannot hold. "
            "Repeat the Python call with resume=True."
        )
    return with_absolute_paths(_with_copies(job["case"], folder), folder)
