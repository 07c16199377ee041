"""job.json: what a folder was asked to hold, with copies of the input files, for `resume`."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.case.case import Case, Tables, read_constants
from kdv_dolfinx.case.loading import PATH_KEYS, with_absolute_paths
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import number
from kdv_dolfinx.output.documents import plain, read_json, write_json
from kdv_dolfinx.output.folder import (
    JOB,
    Destination,
    claim,
    holds_paper_files,
    holds_results,
    read_status,
    unfinish,
)
from kdv_dolfinx.output.writing import replacing

CHANGEABLE = {"time.end", "accuracy.budget", "output.checkpoint_seconds", "parallel.split"}
# A full `paper` continues a quick one's folder; this is no entry of a case.
_MAY_DIFFER = CHANGEABLE | {"quick"}
_PYTHON_KEYS = (*PATH_KEYS, ("initial", "function"), ("initial", "samples"), ("exact", "function"))


class Job:
    """A command and its case. The input files are read at once, before any folder is cleared."""

    def __init__(self, command: str, case: Case | None, **arguments: Any) -> None:
        tables = case.tables if case else {}
        self._copies: dict[str, bytes] = {}
        from_python = False
        for name, key in _PYTHON_KEYS:
            value = tables.get(name, {}).get(key)
            if not isinstance(value, str | os.PathLike):
                from_python |= value is not None
            elif value != "auto" and not (key == "form" and value in builtin_forms()):
                copy = f"input-{key}{Path(value).suffix}"
                self._copies[copy] = Path(value).read_bytes()
                tables = {**tables, name: {**tables[name], key: copy}}
        self.document = plain(
            {"command": command, "case": tables, "from_python": from_python, **arguments}
        )

    def write(self, folder: Path) -> None:
        for name, content in self._copies.items():
            with replacing(folder / name) as partial:
                partial.write_bytes(content)
        write_json(folder / JOB, self.document)

    def differences(self, stored: Mapping[str, Any]) -> set[str]:
        """Return the names of the entries in which a stored job differs from this one."""
        mine, theirs = _entries(self.document), _entries(stored)
        return {name for name in mine.keys() | theirs.keys() if mine.get(name) != theirs.get(name)}

    def changed_inputs(self, folder: Path) -> set[str]:
        """Return the names of the folder's copies that differ from this job's input files."""
        return {
            name
            for name, content in self._copies.items()
            if (folder / name).is_file() and (folder / name).read_bytes() != content
        }


def _entries(document: Mapping[str, Any]) -> dict[str, Any]:
    entries = {
        key: value for key, value in document.items() if key not in ("case", "format_version")
    }
    for name, table in document["case"].items():
        entries |= {f"{name}.{k}": v for k, v in table.items()} if isinstance(table, dict) else {}
    return entries


def start_job(job: Job, destination: Destination, stack: ExitStack) -> Path:
    """Claim a folder until the stack closes, and record the job in it. Not collective.

    A folder that is continued must hold the same job, but for a later end and its budget.
    """
    folder = stack.enter_context(claim(destination))
    if (folder / JOB).exists():
        stored = read_json(folder / JOB)
        changed = job.differences(stored) | job.changed_inputs(folder)
        if forbidden := sorted(changed - _MAY_DIFFER):
            raise InputError(
                f"{folder} holds another job: {forbidden[0]} differs. Choose another output folder."
            )
        if "time.end" in changed:
            if _end(job.document) < _end(stored):
                raise InputError(f"The run in {folder} ends at {_end(stored):g}. Give a later end.")
            unfinish(folder)
        elif "accuracy.budget" in changed and read_status(folder) == "missed-tolerance":
            unfinish(folder)
        if not changed:
            return folder
    elif holds_results(folder):
        raise InputError(f"{folder} holds results without a {JOB}. Choose another output folder.")
    elif (
        job.document["command"] == "paper"
        and destination.if_used != "overwrite"
        and holds_paper_files(folder)
    ):
        raise InputError(
            f"{folder} holds files named like the paper's tables or figures. Choose another "
            "output folder, or replace them with --overwrite."
        )
    job.write(folder)
    return folder


def _end(document: Mapping[str, Any]) -> float:
    case = document["case"]
    constants = read_constants(case.get("constants", {}))
    return number(case["time"]["end"], where="time.end", constants=constants)


def read_job(folder: Path) -> dict[str, Any]:
    if not os.path.isfile(folder / JOB):  # noqa: PTH113 (Path's raises without permission)
        raise InputError(
            f"{folder} holds no {JOB}, so nothing was started there. Name the output folder of a "
            "run, a study or `paper`, or give the first command again."
        )
    return read_json(folder / JOB)


def stored_tables(job: Mapping[str, Any], folder: Path) -> Tables:
    """Return a job's case, with its paths leading to the copies."""
    if job["from_python"]:
        raise InputError(
            f"The run in {folder} was given Python objects, which files cannot hold. "
            "Repeat the Python call with resume=True."
        )
    return with_absolute_paths(job["case"], folder)
