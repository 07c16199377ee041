"""The argument `p` of a form file's functions."""

from collections.abc import Mapping
from typing import Any

from kdv_dolfinx.errors import InputError, unknown_name


class Parameters:
    """The `p` of a form file. It notes which of its attributes were read."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values
        self._read: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._values:
            raise unknown_name("attribute of p:", name, self._values)
        self._read.add(name)
        if isinstance(value := self._values[name], InputError):
            raise value
        return value
