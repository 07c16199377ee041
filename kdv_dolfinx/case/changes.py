"""Replace entries of a case's tables, and drop those that the new ones make wrong."""

import re
from collections.abc import Container, Mapping
from typing import Any

from kdv_dolfinx.case.data import data_entries
from kdv_dolfinx.case.section import HOME_OF_KEY
from kdv_dolfinx.case.source import KINDS
from kdv_dolfinx.errors import InputError, unknown_name

Tables = dict[str, Any]

_REPLACES = {
    "domain.mesh": ("interval", "cells", "grade"),
    "output.times": ("frames",),
    "output.frames": ("times",),
}


def with_changes(tables: Tables, changes: Mapping[str, Any]) -> Tables:
    """Return the tables with some entries, named "table.key", replaced.

    The name "exact" or "boundary" alone, with None or "none", removes that table.
    """
    given: dict[str, Tables] = {name: {} for name in tables}
    for path, value in changes.items():
        name, _, key = path.partition(".")
        if name in given and value is not None:
            given[name][key] = value
    result = {name: _surviving(name, table, given[name]) for name, table in tables.items()}
    for path, value in changes.items():
        if path == "exact" and value in (None, "none"):
            if isinstance(exact := result.pop(path, None), Mapping) and not result.get("initial"):
                result["initial"] = _without(exact, {"manufactured"})
        elif path == "boundary" and value in (None, "none", "periodic"):
            result.pop(path, None)
        else:
            _set(result, path, value)
    return result


def check_constant_is_used(tables: Tables, path: str) -> None:
    """Refuse to change a constant that no expression names: it would silently do nothing."""
    table, _, name = path.partition(".")
    if table != "constants" or mentions({**tables, "title": None}, name):
        return
    used = [known for known in tables.get("constants", {}) if mentions(tables, known)]
    raise InputError(
        f"No expression uses {path}, so it would change nothing. "
        f"{unknown_name('constant', name, used)}"
    )


def mentions(value: Any, *names: str) -> bool:
    """Return whether a text among some entries holds one of these names."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return any(mentions(item, *names) for item in value)
    return isinstance(value, str) and not set(names).isdisjoint(re.findall(r"[^\W\d]\w*", value))


def _without(table: Mapping[str, Any], keys: Container[str]) -> Tables:
    return {key: value for key, value in table.items() if key not in keys}


def _surviving(name: str, table: Any, new: Mapping[str, Any]) -> Any:
    if not isinstance(table, Mapping):
        return table
    if name == "data":
        return {
            key: _without(data_entries(value), ["samples"] if f"{key}.file" in new else [])
            for key, value in table.items()
        }
    if name == "study" and new.keys() & {"cells", "steps", "degrees"}:
        return _published_for(table, new.get("cells"))
    kind = next((k for k in KINDS if k in new), None) if name in ("initial", "exact") else None
    if kind and (kind not in table or (kind == "family" and new[kind] != table[kind])):
        return _without(table, table.keys() - {"manufactured"})
    return _without(table, {old for key in new for old in _REPLACES.get(f"{name}.{key}", ())})


def _published_for(study: Mapping[str, Any], cells: Any) -> Tables:
    """Keep each published error with its number of cells; 0 stands for none."""
    lists = (study.get("cells"), study.get("published"), cells)
    if not all(isinstance(items, list) for items in lists):
        return {}
    errors = dict(zip(map(str, study["cells"]), study["published"], strict=False))
    return {"published": [errors.get(str(count), 0) for count in cells]}


def _set(tables: Tables, path: str, value: Any) -> None:
    *names, key = path.split(".")
    if not names and key != "title":
        own = (t for t, keys in tables.items() if isinstance(keys, Mapping) and key in keys)
        place = f"{HOME_OF_KEY.get(key) or next(own, 'equation')}.{key}"
        raise InputError(f"{path!r} names no table. Write it as table.key, as in {place}.")
    for name in names:
        inner = tables.get(name, {})
        if names[0] == "boundary" and inner in ("open", "exact"):
            inner = {}
        if not isinstance(inner, Mapping):
            raise InputError(f"Cannot set {path}: {name} is not a table. Set {name} itself.")
        tables[name] = dict(inner)
        tables = tables[name]
    tables[key] = value
