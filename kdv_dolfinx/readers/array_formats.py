"""Load the arrays in NumPy, NetCDF, HDF5 and MATLAB files, each through its own library."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError

MAX_ARRAY_BYTES = 2 * 2**30
NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


@dataclass(frozen=True)
class Variable:
    """An array in a file, with the names of its axes and its attributes if the format has them."""

    name: str
    data: np.ndarray
    axes: tuple[str, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)


@contextmanager
def library_errors(source: object) -> Iterator[None]:
    """Turn a library's failure to load a file into an `InputError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"Reading {source} needs {error.name or 'a library'}, which cannot be imported "
            f"({error}). Install it, or save the table as CSV."
        ) from None
    except Exception as error:  # The loaders fail on damaged files with a dozen kinds of error.
        raise InputError(
            f"{source} is damaged, cut short or holds Python objects ({str(error)[:100]}). "
            "Save it again, with arrays of plain numbers."
        ) from None


def read_netcdf(path: Path) -> tuple[list[Variable], dict[str, Any]]:
    """Return a file's variables, unpacked and with NaN where masked, and its own attributes."""
    with library_errors(path):
        import netCDF4

        with netCDF4.Dataset(path.absolute()) as dataset:
            variables = [
                Variable(name, _filled(variable[...]), variable.dimensions, _attributes(variable))
                for name, variable in dataset.variables.items()
            ]
            return variables, _attributes(dataset)


def _filled(values: Any) -> np.ndarray:
    values = np.ma.asarray(values)
    return values.astype(float).filled(np.nan) if values.dtype.kind in "iuf" else values.data


def _attributes(owner: Any) -> dict[str, Any]:
    return {name: np.asarray(owner.getncattr(name)).tolist() for name in owner.ncattrs()}
