"""Load the arrays in NumPy, NetCDF, HDF5 and MATLAB files, each through its own library."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kdv_dolfinx.readers.arrays import Arrays, NamedArray, plain, unpacked
from kdv_dolfinx.readers.objects import object_arrays
from kdv_dolfinx.readers.text import check_size, library_errors, members

NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_USER_BLOCKS = (0, 512, 1024, 2048)  # Where HDF5 may start; MATLAB 7.3 has 512.
_MATLAB_4_TYPES = range(0, 60, 10)  # little-endian numeric matrices, with which such files start
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def load_arrays(content: bytes, source: str) -> Arrays | None:
    """Return a file's arrays, or None if its first bytes show no such format."""
    file = io.BytesIO(content)
    with library_errors(source):
        if content.startswith((b"CDF\x01", b"CDF\x02")):
            return _classic_netcdf(file)
        if content.startswith(b"CDF\x05"):
            return _cdf5(content)
        if any(content.startswith(b"\x89HDF", start) for start in _USER_BLOCKS):
            return _hdf5(file, source)
        if content.startswith(b"\x93NUMPY"):
            return Arrays([NamedArray("", np.load(file, allow_pickle=False))])
        if {name[-4:] for name in members(content, source)} == {".npy"}:
            arrays = np.load(file, allow_pickle=False)
            return Arrays([NamedArray(name, np.asarray(data)) for name, data in arrays.items()])
        if content.startswith(b"PAR1\x15"):
            from pyarrow import parquet

            frame = parquet.ParquetFile(file).read(use_threads=False).to_pandas()
            return object_arrays(frame, source)
        if _is_matlab(content, source):
            from scipy.io import loadmat

            variables = list(_fields(loadmat(file, simplify_cells=True), ""))
            check_size(sum(variable.data.nbytes for variable in variables), f"{source}, unpacked,")
            return Arrays(variables, ordered=False)
    return None


def _classic_netcdf(content: io.BytesIO) -> Arrays:
    from scipy.io import netcdf_file  # NetCDF's own library reads a cut file's end as zeros.

    with netcdf_file(content, mmap=False) as file:
        data = [unpacked(n, v.data, v.dimensions, v._attributes) for n, v in file.variables.items()]
        return Arrays(data, plain(file._attributes))


def _cdf5(content: bytes) -> Arrays:
    import netCDF4

    # The library reads a little past a short file's header.
    with netCDF4.Dataset("memory", memory=content + bytes(io.DEFAULT_BUFFER_SIZE)) as file:
        file.set_auto_maskandscale(False)
        if sum(v.size * v.dtype.itemsize for v in file.variables.values()) > len(content):
            raise EOFError("data is missing")
        data = [unpacked(n, v[...], v.dimensions, vars(v)) for n, v in file.variables.items()]
        return Arrays(data, plain(vars(file)))


def _hdf5(content: io.BytesIO, source: str) -> Arrays:
    import h5py

    variables = []
    size = 0
    with h5py.File(content) as file:
        names: list[str] = []
        file.visit(names.append)
        order = {name: index for index, name in enumerate(file)}  # NetCDF-4 keeps its author's
        for name in sorted(names, key=lambda name: order[name.partition("/")[0]]):
            item = file[name]
            if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
                continue
            marks = plain({key: item.attrs.get(key, "") for key in ("NAME", "MATLAB_class")}, ())
            if marks["NAME"].startswith(_ONLY_A_DIMENSION) or marks["MATLAB_class"] == "char":
                continue
            size += item.nbytes
            check_size(size, f"{source}, unpacked,")
            data = np.asarray(item[()])
            if data.dtype.names == ("real", "imag"):
                data = data["real"] + 1j * data["imag"]
            axes = [name] if item.is_scale else [axis[0].name for axis in item.dims if len(axis)]
            axes = [axis.lstrip("/") for axis in axes if len(axes) == data.ndim]
            variables.append(unpacked(name, data, axes, item.attrs, prefilled=bool(axes)))
        return Arrays(variables, plain(file.attrs), all(v.axes for v in variables if v.data.ndim))


def _is_matlab(content: bytes, source: str) -> bool:
    if content[126:128] in (b"IM", b"MI") and b"\0" in content[:128]:  # the mark of byte order
        return content.startswith((b"MATLAB", b"Octave"))
    kind = int.from_bytes(content[:4], "little")  # Version 4 has no signature.
    return source.lower().endswith(".mat") and kind in _MATLAB_4_TYPES


def _fields(struct: Mapping[str, Any], prefix: str) -> Iterator[NamedArray]:
    for name, value in struct.items():
        if isinstance(value, Mapping):
            yield from _fields(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray):
            yield NamedArray(prefix + name, value)
