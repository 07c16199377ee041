"""job.json: what a folder was asked to hold, with copies of the input files, for `resume`."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from kdv_dolfinx.case.case import Case, read_constants
from kdv_dolfinx.case.changes import Tables
from kdv_dolfinx.case.fingerprint import fingerprint
from kdv_dolfinx.case.paths import with_absolute_paths
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import number
from kdv_dolfinx.output.documents import plain, read_json, write_json
from kdv_dolfinx.output.folder import JOB, Destination, claim, read_status, refuse_used, unfinish
from kdv_dolfinx.output.inputs import Inputs, with_copies
from kdv_dolfinx.output.writing import replacing

FORM_VALUES = "a value that the form file reads"
CHANGEABLE = {"time.end", "accuracy.budget"}
CHANGEABLE |= {"output.checkpoint_seconds", "parallel.split", "parallel.wall_time"}


class Job:
    """A command and its case, with copies of the input files.

    A study gives `key` and `values`, or `members`, each a dict of entries by "table.key".
    """

    def __init__(self, command: str, case: Case | None, **arguments: Any) -> None:
        inputs = Inputs(case)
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
        return {name for name in mine.keys() | theirs.keys() if mine.get(name) != theirs.get(name)}


def _entries(document: Mapping[str, Any]) -> dict[str, Any]:
    entries = {"time.start": 0, **document}
    for key in ("case", "format_version", "fingerprints"):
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
    return job | {key: with_copies(job[key], folder) for key in ("values", "members") if key in job}


def stored_tables(job: Mapping[str, Any], folder: Path) -> Tables:
    """Return a job's case, with its paths leading to the copies."""
    if job["from_python"]:
        raise InputError(
            f"The run in {folder} was given Python objects, which files cannot hold. "
            "Repeat the Python call with resume=True."
        )
    return with_absolute_paths(with_copies(job["case"], folder), folder)
