"""The small text files of a result: JSON documents and CSV tables."""

import csv
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.writing import replacing

DOCUMENT_VERSION = 1
"""That of summary.json and study.csv."""

_Types = type | tuple[type, ...]
_NUMBER = (int, float, type(None))  # JSON has null for a number that is not finite.


@dataclass(frozen=True)
class Schema:
    """The keys of a JSON document and their types, as docs/files.md lists them.

    A reader keeps keys that it does not know, so adding one needs no new version.
    """

    version: int
    required: Mapping[str, _Types]
    optional: Mapping[str, _Types]

    def fault(self, document: Mapping[str, Any]) -> str | None:
        """Return the first key that is missing or has another type."""
        for key, types in {**self.required, **self.optional}.items():
            if not (isinstance(document[key], types) if key in document else key in self.optional):
                return key
        return None


JOB_SCHEMA = Schema(
    version=2,
    required={"command": str, "case": dict, "from_python": bool},
    optional={
        **dict.fromkeys(("key", "initial data"), str),
        **dict.fromkeys(("values", "members"), list),
        "quick": bool,
        "fingerprints": dict,
    },
)
SUMMARY_SCHEMA = Schema(
    version=DOCUMENT_VERSION,
    required={"status": str},
    optional={
        **dict.fromkeys(("message", "key", "basis", "data_fingerprint"), str),
        **dict.fromkeys(("case", "versions", "resolution", "invariants"), dict),
        **dict.fromkeys(("warnings", "levels"), list),
        **dict.fromkeys(("solve_seconds", "error", "estimated_error"), _NUMBER),
        **dict.fromkeys(("ranks", "attempts"), int),
    },
)
FIT_SCHEMA = Schema(
    version=1,
    required={
        **dict.fromkeys(("values", "errors", "start", "nodes", "points"), dict),
        **dict.fromkeys(("covariance", "warnings"), list),
        **dict.fromkeys(("misfit", "start_misfit"), (int, float)),
    },
    optional={},
)
_SCHEMAS = {"job.json": JOB_SCHEMA, "summary.json": SUMMARY_SCHEMA, "fit.json": FIT_SCHEMA}
_FREE = Schema(DOCUMENT_VERSION, {}, {})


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
    version = _SCHEMAS.get(path.name, _FREE).version
    text = json.dumps(plain({"format_version": version, **document}), indent=2)
    with replacing(path) as partial:
        partial.write_text(text + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a document, and check it against the schema that its name has."""
    try:
        document = json.loads(path.read_bytes())
    except (OSError, ValueError):
        raise InputError(f"{path} is missing or damaged. Restore it, or run again.") from None
    schema = _SCHEMAS.get(path.name, _FREE)
    document = check_version(document, schema.version, path)
    if key := schema.fault(document):
        raise InputError(
            f"{path} is damaged: {key!r} is missing or wrong. Restore it, or run again."
        )
    return document


def check_version(document: Any, newest: int, path: Path) -> dict[str, Any]:
    """Return a stored document, if this release reads its format."""
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} was not written by kdv-dolfinx. Name the folder of a result.")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this kdv-dolfinx reads up to {newest}. "
            "Upgrade it."
        )
    return dict(document)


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
