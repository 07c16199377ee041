"""The argument `p` of a form file's functions."""

from collections.abc import Mapping
from typing import Any

from ufl import classes

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.symbolic.markers import Expr


class Parameters:
    """The `p` of a form file."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._values:
            raise unknown_name("attribute of p:", name, self._values)
        if isinstance(value := self._values[name], InputError):
            raise value
        return value


class Coordinate(classes.Variable):
    """p.x, for which p.x[0] may stand, as the first coordinate does in FEniCS."""

    def __getitem__(self, index: Any) -> Expr:
        return self if index == 0 else super().__getitem__(index)
