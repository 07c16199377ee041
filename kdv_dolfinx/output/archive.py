"""checkpoint.npz and state.npz: nested dicts and lists of numbers, text and arrays.

Arrays are members of a NumPy archive, and the rest is JSON in its member "tree". Nothing is
pickled, so opening a file runs no code.
"""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.documents import check_version
from kdv_dolfinx.output.writing import replacing

STATE_VERSION = 1


def write_archive(path: Path, tree: dict[str, Any], version: int = STATE_VERSION) -> None:
    """Replace the file in one step, once the new one is on the disk."""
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
