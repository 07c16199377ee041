"""Korteweg-de Vries equations on FEniCSx, solved to a stated accuracy.

The names in `__all__` and the module `solutions` are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = [
    "Ensemble",
    "Fit",
    "InputError",
    "Interrupted",
    "KdVError",
    "KdVWarning",
    "Solitons",
    "Solution",
    "SolverError",
    "Study",
    "dispersion_relation",
    "fit",
    "load",
    "resume",
    "solitons",
    "solve",
    "spectrum",
    "study",
    "travelling_wave",
]

from kdv_dolfinx.constants import VERSION
from kdv_dolfinx.errors import InputError, Interrupted, KdVError, KdVWarning, SolverError
from kdv_dolfinx.moved import register_former_modules
from kdv_dolfinx.runtime.environment import is_installed, pin_threads, preload_mpi, stand_in, start

if TYPE_CHECKING:
    from kdv_dolfinx.api import (
        dispersion_relation,
        fit,
        resume,
        solitons,
        solve,
        spectrum,
        study,
        travelling_wave,
    )
    from kdv_dolfinx.results.solitons import Solitons
    from kdv_dolfinx.studies.result import Ensemble, Fit, Solution, Study, load

__version__ = VERSION

pin_threads()
preload_mpi()
register_former_modules()

# These open results, and need neither DOLFINx nor MPI.
_LIGHT = ("Ensemble", "Fit", "Solution", "Study", "load")


def __getattr__(name: str) -> Any:
    if name == "solutions":
        return importlib.import_module("kdv_dolfinx.solutions")
    if name in _LIGHT:
        return getattr(importlib.import_module("kdv_dolfinx.studies.result"), name)
    # DOLFINx loads on first use, so that the command line can say what is wrong with it.
    if name not in __all__:
        raise AttributeError(f"module 'kdv_dolfinx' has no attribute {name!r}")
    if not is_installed("dolfinx"):
        return stand_in(name)
    start()
    return getattr(importlib.import_module("kdv_dolfinx.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "solutions"]
