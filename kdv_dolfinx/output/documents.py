"""The documents of a result: JSON, alone or in an archive with its arrays, and CSV tables."""

import csv
import json
import math
import os
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.writing import replacing

DOCUMENT_VERSION = 1  # of summary.json and study.csv
_NUMBER = int | float | None  # JSON has null for a number that is not finite.
STATE_VERSION = 1  # of state.npz


class Schema(NamedTuple):
    """A document's keys and their types. Others are kept, so adding one needs no new version."""

    version: int
    required: dict[str, Any]
    optional: dict[str, Any]


SCHEMAS = {
    "job.json": Schema(
        version=2,
        required={"command": str, "case": dict, "from_python": bool},
        optional={"key": str, "initial data": str, "values": list, "members": list}
        | {"quick": bool, "fingerprints": dict, "waves": dict},
    ),
    "summary.json": Schema(
        version=DOCUMENT_VERSION,
        required={"status": str},
        optional=dict.fromkeys(("message", "key", "basis", "data_fingerprint"), str)
        | dict.fromkeys(("case", "versions", "resolution", "invariants"), dict)
        | dict.fromkeys(("solve_seconds", "error", "estimated_error"), _NUMBER)
        | {"warnings": list, "levels": list, "ranks": int, "attempts": int},
    ),
    "fit.json": Schema(
        version=1,
        required=dict.fromkeys(("values", "errors", "start", "nodes", "points"), dict)
        | dict.fromkeys(("misfit", "start_misfit"), int | float)
        | {"covariance": list, "warnings": list},
        optional={},
    ),
}


def plain(value: Any) -> Any:
    """Return a value in JSON's types. What they cannot hold is described instead."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist()) if value.size <= 100 else f"<array of {value.size} numbers>"
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, date):
        return str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else f"<{type(value).__name__}>"


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    """Write a document, with the version of the schema that its name has."""
    text = json.dumps(plain({"format_version": SCHEMAS[path.name].version, **document}), indent=2)
    with replacing(path) as partial:
        partial.write_text(text + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a document, and check it against the schema that its name has."""
    try:
        document = json.loads(path.read_bytes())
    except (OSError, ValueError):
        raise InputError(f"{path} is missing or damaged. Restore it, or run again.") from None
    version, required, optional = SCHEMAS[path.name]
    check_version(document, version, path)
    for key, kind in (required | optional).items():
        if not (isinstance(document[key], kind) if key in document else key in optional):
            raise InputError(
                f"{path} is damaged: {key!r} is missing or wrong. Restore it, or run again."
            )
    return document


def check_version(document: Any, newest: int, path: Path) -> None:
    """Refuse a stored document unless this release reads its format."""
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} was not written by kdv-dolfinx. Name the folder of a result.")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this kdv-dolfinx reads up to {newest}. "
            "Upgrade it."
        )


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows that have the same keys. None is an empty cell."""
    write_rows(path, rows[0], (row.values() for row in rows))


def write_rows(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows(map(_cell, row) for row in (header, *rows))


def _cell(value: Any) -> Any:
    # A spreadsheet would run such a text as a formula.
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def write_archive(path: Path, tree: dict[str, Any], version: int = STATE_VERSION) -> None:
    """Write nested dicts and lists as JSON in a NumPy archive, with their arrays as its members.

    Nothing is pickled, so opening a file runs no code.
    """
    arrays: dict[str, Any] = {}

    def encode(value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"array": name}

    text = json.dumps({"format_version": version, **tree}, default=encode)
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, tree=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_archive(path: Path, newest: int = STATE_VERSION) -> dict[str, Any]:
    def decode(item: dict[str, Any]) -> Any:
        return archive[item["array"]] if list(item) == ["array"] else item

    try:
        with np.load(path, allow_pickle=False) as archive:
            tree = json.loads(archive["tree"].tobytes(), object_hook=decode)
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is missing or damaged. Restore it, or remove it and resume from the start."
        ) from None
    check_version(tree, newest, path)
    return tree
