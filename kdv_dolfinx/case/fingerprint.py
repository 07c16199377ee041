"""A hash of any value's content, which is the same in every process.

A function counts by its code and by the variables that it reads. What a library defines counts by
its name. An object that hides its content equals only itself.
"""

import contextlib
import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Set
from functools import cached_property
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.text import MAX_FILE_BYTES, open_file

_NUMPY_SCALARS = np.number | np.bool_ | np.str_
_SCALARS = str | int | float | complex | None
_LIBRARIES = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
    f"{Path(__file__).parents[1]}/",
    f"{builtin_forms()['kdv'].parent}/",
)


def fingerprint(value: Any) -> str:
    """Return the hash in hexadecimal. The order of a table's keys does not count."""
    return _digest(_sorted(value), {}).hex()


def values_read(module: ModuleType) -> dict[str, Any]:
    """Return the numbers and arrays that a user's module's functions read from outside them."""
    values: dict[str, Any] = {}
    if not _is_library(vars(module)):
        for function in vars(module).values():
            if isinstance(function, FunctionType) and not _is_library(function.__globals__):
                values |= _data(_globals_read(function))
    return values


def _data(named: Mapping[str, Any]) -> dict[str, Any]:
    kinds = int | float | np.number | np.ndarray
    tables = {name: _data(value) for name, value in named.items() if isinstance(value, dict)}
    numbers = {name: value for name, value in named.items() if isinstance(value, kinds)}
    return numbers | {name: table for name, table in tables.items() if table}


def _sorted(value: Any) -> Any:
    """Sort tables and read files. Within code, order counts and a path is only a name."""
    if isinstance(value, Mapping):
        return {key: _sorted(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_sorted, value))
    if isinstance(value, Path):
        with contextlib.suppress(InputError), open_file(value, limit=MAX_FILE_BYTES) as file:
            return file.read()
    return value


def _digest(value: Any, seen: dict[int, tuple[Any, bytes]]) -> bytes:
    if isinstance(value, _NUMPY_SCALARS):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, _SCALARS):
        value = ascii(value).encode()
    if isinstance(value, bytes):
        return hashlib.sha256(value).digest()
    if id(value) not in seen:
        seen[id(value)] = value, b"cycle"
        try:
            digests = [_digest(part, seen) for part in _parts(value)]
        except Exception:  # whatever an object raises when asked for its content
            digests = [f"{os.getpid()} {id(value)}".encode()]
        joined = b"".join(sorted(digests) if isinstance(value, Set) else digests)
        seen[id(value)] = value, hashlib.sha256(joined).digest()
    return seen[id(value)][1]


def _parts(value: Any) -> list[Any]:
    """Return the simpler values that make up this one."""
    match value:
        case tuple():
            return ["tuple", *value]
        case Mapping():
            return ["table", *value.items()]
        case list() | Set() | range():
            return ["list", *value]
        case np.ma.MaskedArray():
            return [value.filled(0), np.ma.getmaskarray(value)]
        case np.ndarray():
            content = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, content]
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names, value.co_argcount]
        case CellType():
            return [value.cell_contents] if value != CellType() else []
        case FunctionType():
            bound = [value.__closure__, value.__defaults__, value.__kwdefaults__]
            if _is_library(value.__globals__):
                return [value.__qualname__, *bound]
            return [value.__code__, _globals_read(value), *bound]
        case ModuleType():
            return [value.__name__] if _is_library(vars(value)) else [_defined(value)]
        case type():
            module = sys.modules.get(value.__module__)
            if module and _is_library(vars(module)):
                return [value.__qualname__]
            return [_defined(value), value.__bases__]
        case property():
            return [value.fget]
        case cached_property():
            return [value.func]
    return _object_parts(value)


def _object_parts(value: Any) -> list[Any]:
    if hasattr(type(value), "_content"):  # a result, whose timings do not count
        return [value._content()]
    if hasattr(value, "coords"):  # a DataArray
        arrays = [value, *value.coords.values()]
        return [(array.name, array.dims, array.attrs, array.to_numpy()) for array in arrays]
    if hasattr(value, "to_numpy"):  # pandas
        labels = [(axis.names, np.asarray(axis)) for axis in getattr(value, "axes", ())]
        name = getattr(value, "name", None) if value.ndim == 1 else None
        return [name, value.to_numpy(), getattr(value, "attrs", None), *labels]
    if type(value).__module__.startswith("ufl."):  # whose state holds hashes of this process
        return [repr(value)]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if hasattr(value, "__wrapped__"):  # a static method, or a cached function
        return [value.__wrapped__]
    if isinstance(value, np.ufunc):
        return [value.__name__]
    recipe = value.__reduce_ex__(4)  # what a pickle would hold
    parts = [recipe] if isinstance(recipe, str) else recipe
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _is_library(namespace: Mapping[str, Any]) -> bool:
    if file := namespace.get("__file__"):
        return str(file).startswith(_LIBRARIES)
    return namespace.get("__name__", "").partition(".")[0] in sys.stdlib_module_names


def _defined(owner: ModuleType | type) -> dict[str, Any]:
    """Return what a module or a class defines, less what Python notes in it."""
    return {
        name: value
        for name, value in vars(owner).items()
        if not name.startswith(("__", "_abc_")) or name == "__call__"
    }


def _globals_read(function: FunctionType) -> dict[str, Any]:
    """Return the globals that a function names, and of a user's module only what it names."""
    names = sorted(set(_names(function.__code__)))
    read = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, value in read.items():
        if isinstance(value, ModuleType) and not _is_library(vars(value)):
            read[name] = {inner: vars(value)[inner] for inner in names if inner in vars(value)}
    return read


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
