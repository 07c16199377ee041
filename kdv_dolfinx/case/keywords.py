"""Python keywords as changes to a case."""

import numbers
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from kdv_dolfinx.case.data import data_entries
from kdv_dolfinx.case.section import HOME_OF_KEY, KEYS
from kdv_dolfinx.case.source import is_table
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import parse
from kdv_dolfinx.readers.objects import is_labelled

_TABLES = {"parameters": "equation"} | {name: name for name in KEYS}
_FILE_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".gz", ".xlsx"),
    *(".npy", ".npz", ".mat", ".nc", ".nc4", ".h5", ".hdf5", ".parquet", ".cnv", ".lvm"),
)
_MAIN_KEY = {"equation": "form", "domain": "interval", "time": "end", "accuracy": "tolerance"}
_ELSEWHERE = {"title": "title", "manufactured": "exact.manufactured", "columns": "initial.columns"}


def full_key(name: str) -> str:
    """Return "table.key" for a key. One that no table owns is a parameter of the form."""
    if "." in name:
        return name
    return _ELSEWHERE.get(name) or f"{HOME_OF_KEY.get(name, 'equation')}.{name}"


def keyword_changes(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries, by "table.key", that the keywords set."""
    changes: dict[str, Any] = {}
    for name, value in _with_scipy_names(keywords).items():
        if name == "exact" and value is None:
            changes[name] = None
        elif name in ("initial", "exact"):
            entries = _source(value)
            if name == "exact" and entries.keys() & {"samples", "file"}:
                raise InputError("exact must hold at every x and t. Give an expression or f(x, t).")
            changes |= {f"{name}.{key}": entry for key, entry in entries.items()}
        elif name == "data" and isinstance(value, Mapping):
            changes |= {f"data.{key}": data_entries(entry) for key, entry in value.items()}
        elif name in _TABLES:
            if not isinstance(value, Mapping):
                keys = f" ({', '.join(own)})" if (own := KEYS.get(name)) else ""
                meant = f", or write {_MAIN_KEY[name]}={value!r:.60}" if name in _MAIN_KEY else ""
                raise InputError(f"{name} is a table. Give a dict of its keys{keys}{meant}.")
            changes |= {f"{_TABLES[name]}.{key}": entry for key, entry in value.items()}
        else:
            changes[full_key(name)] = value
    return changes


def _with_scipy_names(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords with `t_span` as `start` and `end`, and `t_eval` as `times`."""
    found = dict(keywords)
    meant = {} if (times := found.pop("t_eval", None)) is None else {"times": times}
    if (span := found.pop("t_span", None)) is not None:
        if np.shape(span) != (2,):
            raise InputError(f"t_span is {span!r}. Give (start, end).")
        meant |= {"start": span[0], "end": span[1]}
    if both := sorted(meant.keys() & found.keys()):
        raise InputError(f"{both[0]} is given twice, once by t_span or t_eval. Remove one.")
    return found | meant


def _names_a_file(text: str) -> bool:
    """Tell a path from an expression, which stays one even if a file is called x or 0.5."""
    if text.lower().endswith(_FILE_SUFFIXES):
        return True
    if not os.path.isfile(os.path.expanduser(text)):  # noqa: PTH111, PTH113 (Path's can raise)
        return False
    try:
        parse(text, where="initial", variables="xt")
    except InputError:
        return True
    return False


def _source(value: Any) -> Mapping[str, Any]:
    if value is None:
        return {}
    if isinstance(value, Mapping):  # whose lists are otherwise a family's arguments
        is_columns = is_labelled(value) or ("x" in value and is_table(value))
        return {"samples": value} if is_columns else value
    if isinstance(value, os.PathLike) or (isinstance(value, str) and _names_a_file(value)):
        return {"file": value}
    if callable(value):
        return {"function": value}
    is_scalar = isinstance(value, str | numbers.Real) or getattr(value, "ndim", None) == 0
    has_texts = isinstance(value, list | tuple) and any(isinstance(item, str) for item in value)
    return {"expression" if is_scalar or has_texts else "samples": value}
