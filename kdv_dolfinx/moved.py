"""The modules in which the pickles of earlier releases look for their classes."""

import importlib
import sys
from types import ModuleType
from typing import Any

# For each former module, its classes and where they are now.
_MOVED = {
    "drivers.dense_output": {"Replay": "drivers.replay"},
    "drivers.solitons": {"Solitons": "results.solitons"},
    "drivers.solution": {"Solution": "results.solution"},
    "drivers.study": {"Study": "studies.result"},
    "files.frames": {"Frames": "output.frames"},
    "output.gauges": {"GaugeRecords": "output.frames"},
    "space.piecewise": {"Piecewise": "polynomials.piecewise"},
}


class _FormerModule(ModuleType):
    """Imports a class only when a pickle asks for it."""

    def __getattr__(self, name: str) -> Any:
        homes = _MOVED[self.__name__.removeprefix("kdv_dolfinx.")]
        if name not in homes:
            raise AttributeError(name)
        return getattr(importlib.import_module(f"kdv_dolfinx.{homes[name]}"), name)


def register_former_modules() -> None:
    for name in _MOVED:
        sys.modules[f"kdv_dolfinx.{name}"] = _FormerModule(f"kdv_dolfinx.{name}")
