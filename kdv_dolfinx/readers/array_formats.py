"""Load the arrays in NumPy, NetCDF, HDF5 and MATLAB files, each through its own library."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.packing import unpack
from kdv_dolfinx.readers.text import MAX_FILE_BYTES

PROFILE_AXES = ("N_PROF", "profile")  # Argo's name, and that of the CF conventions
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_CDF5 = b"CDF\x05"
_HDF5 = b"\x89HDF"
NETCDF_SIGNATURES = (*_CLASSIC, _CDF5, _HDF5)
_USER_BLOCKS = (0, 512, 1024, 2048)  # Where HDF5 may start; MATLAB 7.3 has 512.
_MATLAB_ORDER_MARK = slice(126, 128)
_MATLAB_4_TYPES = {10 * precision for precision in range(6)}  # little-endian numeric matrices
# How NetCDF-4 is kept in HDF5.
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_INTERNAL = ("CLASS", "NAME", "DIMENSION_", "REFERENCE_LIST", "_Netcdf4", "_NCProperties", "_nc3")


@dataclass(frozen=True)
class NamedArray:
    """An array in a file, with the names of its axes and its attributes if the format has them."""

    name: str
    data: np.ndarray
    axes: tuple[str, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Arrays:
    """A file's content.

    Attributes:
        variables: Its arrays, unpacked and with NaN where a value is missing.
        attributes: Those of the file itself.
        ordered: Whether the arrays stand in their author's order, and not in the alphabet's.
        lines: The index of each sample's line, if they come from text.
    """

    variables: list[NamedArray]
    attributes: dict[str, Any] = field(default_factory=dict)
    ordered: bool = True
    lines: Sequence[int] = ()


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


def load_arrays(content: bytes, source: str) -> Arrays | None:
    """Return a file's arrays, or None if its first bytes show no such format."""
    with library_errors(source):
        if content.startswith(_CLASSIC):
            return _classic_netcdf(content)
        if content.startswith(_CDF5):
            return _cdf5(content, source)
        if any(content.startswith(_HDF5, start) for start in _USER_BLOCKS):
            return _hdf5(content, source)
        if content.startswith(b"\x93NUMPY"):
            return Arrays([NamedArray("", np.load(io.BytesIO(content), allow_pickle=False))])
        if content.startswith(b"PK\x03\x04"):
            return _npz(content, source)
        return _matlab(content, source) if _is_matlab(content, source) else None


def check_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{source} unpacks to over {MAX_FILE_BYTES:,} bytes. Save only the arrays needed."
        )


def _npz(content: bytes, source: str) -> Arrays | None:
    members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    check_size(sum(member.file_size for member in members), source)
    if not all(member.filename.endswith(".npy") for member in members):
        return None
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return Arrays([NamedArray(name, np.asarray(arrays[name])) for name in arrays.files])


def _classic_netcdf(content: bytes) -> Arrays:
    from scipy.io import netcdf_file  # NetCDF's own library reads a cut file's end as zeros.

    with netcdf_file(io.BytesIO(content), mmap=False) as file:
        variables = [
            unpacked(name, variable.data, variable.dimensions, variable._attributes)
            for name, variable in file.variables.items()
        ]
        return Arrays(variables, _plain(file._attributes))


def _cdf5(content: bytes, source: str) -> Arrays:
    import netCDF4

    # The library reads a little past a short file's header.
    with netCDF4.Dataset("memory", memory=content + bytes(io.DEFAULT_BUFFER_SIZE)) as file:
        file.set_auto_maskandscale(False)
        if sum(v.size * v.dtype.itemsize for v in file.variables.values()) > len(content):
            raise EOFError("data is missing")
        variables = [unpacked(n, v[...], v.dimensions, vars(v)) for n, v in file.variables.items()]
        return Arrays(variables, _plain(vars(file)))


def _hdf5(content: bytes, source: str) -> Arrays:
    import h5py

    variables = []
    size = 0
    with h5py.File(io.BytesIO(content)) as file:
        names: list[str] = []
        file.visit(names.append)
        order = {name: index for index, name in enumerate(file)}  # NetCDF-4 keeps its author's
        for name in sorted(names, key=lambda name: order[name.partition("/")[0]]):
            item = file[name]
            if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
                continue
            marks = _plain({key: item.attrs.get(key, "") for key in ("NAME", "MATLAB_class")}, ())
            if marks["NAME"].startswith(_ONLY_A_DIMENSION) or marks["MATLAB_class"] == "char":
                continue
            size += item.nbytes
            check_size(size, source)
            data = np.asarray(item[()])
            if data.dtype.names == ("real", "imag"):
                data = data["real"] + 1j * data["imag"]
            axes = [name] if item.is_scale else [axis[0].name for axis in item.dims if len(axis)]
            axes = [axis.lstrip("/") for axis in axes if len(axes) == data.ndim]
            variables.append(unpacked(name, data, tuple(axes), item.attrs, prefilled=bool(axes)))
        return Arrays(variables, _plain(file.attrs), all(v.axes for v in variables if v.data.ndim))


def unpacked(
    name: str,
    data: np.ndarray,
    axes: tuple[str, ...],
    attributes: Mapping[str, Any],
    *,
    prefilled: bool = True,
) -> NamedArray:
    """Return a variable whose values are scaled and masked as its attributes say."""
    attributes = _plain(attributes)
    return NamedArray(
        name, unpack(np.asarray(data), attributes, prefilled=prefilled), axes, attributes
    )


def _plain(attributes: Mapping[str, Any], skipped: tuple[str, ...] = _INTERNAL) -> dict[str, Any]:
    """Return attributes as text, numbers and lists of them."""
    result = {}
    for name in attributes:
        if not name.startswith(skipped):
            value = attributes[name]
            items = np.ravel(value).tolist() if getattr(value, "shape", ()) is not None else [""]
            items = [i.decode(errors="replace") if isinstance(i, bytes) else i for i in items]
            result[name] = items[0] if len(items) == 1 else items
    return result


def _is_matlab(content: bytes, source: str) -> bool:
    if content[_MATLAB_ORDER_MARK] in (b"IM", b"MI") and b"\0" in content[:128]:
        return content.startswith((b"MATLAB", b"Octave"))
    # Version 4 has no signature.
    return (
        source.lower().endswith(".mat") and int.from_bytes(content[:4], "little") in _MATLAB_4_TYPES
    )


def _matlab(content: bytes, source: str) -> Arrays:
    from scipy.io import loadmat

    def members(struct: Mapping[str, Any], prefix: str) -> Iterator[NamedArray]:
        for name, value in struct.items():
            if isinstance(value, Mapping):
                yield from members(value, f"{prefix}{name}.")
            elif isinstance(value, np.ndarray):
                yield NamedArray(prefix + name, value)

    variables = list(members(loadmat(io.BytesIO(content), simplify_cells=True), ""))
    check_size(sum(variable.data.nbytes for variable in variables), source)
    return Arrays(variables, ordered=False)
