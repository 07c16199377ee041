"""Keep a result as it was returned. Edits are warned of: refusing would stop older programs."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from kdv_dolfinx.runtime.reporter import PythonReporter


def _content(value: Any) -> object:
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value)


class Unchanging:
    """Keeps each public attribute as it was first set."""

    __slots__ = ("__dict__", "__weakref__", "_lent")  # so that lending leaves `vars` alone

    def __setattr__(self, name: str, value: Any) -> None:
        is_set = name in vars(self) or isinstance(getattr(type(self), name, None), property)
        if is_set and not name.startswith("_"):
            text = f"A result never changes, so {name} stays as it was. Use a variable of your own."
            PythonReporter().warn(text)
        else:
            super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))

    def _lend[T](
        self, name: str, new_copy: Callable[[], T], content: Callable[[T], object] = _content
    ) -> T:
        """Return the same copy until its owner edits it: UFL tells functions apart by identity."""
        lent = self._lent = getattr(self, "_lent", {})
        if name in lent and content(lent[name][0]) != lent[name][1]:
            del lent[name]
            PythonReporter().warn(
                f"A result never changes, so this {name} lacks your edit of the last one. Keep the "
                "edited one in a variable of your own, or edit a copy of it."
            )
        if name not in lent:
            value = new_copy()
            lent[name] = value, content(value)
        return lent[name][0]


class Lent:
    """An attribute of an `Unchanging` that holds an array, a list or a dict, and gives a copy."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, result: Unchanging, value: Any) -> None:
        vars(result)[self._name] = value

    def __get__(self, result: Unchanging | None, owner: type) -> Any:
        if result is None:
            return self
        return result._lend(self._name, lambda: copy.deepcopy(vars(result)[self._name]))
