"""Named arrays: their packed and missing values, and how they lie over their arguments."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kdv_dolfinx.constants import SINGLE_ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.gaps import SINGLE_PRECISION

ARGUMENTS = {"x": "x", "t": "t", "time": "t", "z": "z"}  # the variable that each name means
PROFILE_AXES = ("N_PROF", "profile")  # Argo's name, and that of the CF conventions
SCALING = {"scale_factor", "add_offset", "_Unsigned"}
MARKS = {"_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"}
# What lies where nothing was written to a NetCDF file. Bytes have no such value.
_DEFAULT_FILL = {
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
}
# The attributes by which NetCDF-4 is kept in HDF5.
_INTERNAL = ("CLASS", "NAME", "DIMENSION_", "REFERENCE_LIST", "_Netcdf4", "_NCProperties", "_nc3")


@dataclass(frozen=True)
class NamedArray:
    """An array, with the names of its axes and its attributes if its source has them."""

    name: str
    data: np.ndarray
    axes: tuple[str, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)

    def long_axes(self) -> list[str]:
        return [axis for axis, n in zip(self.axes, self.data.shape, strict=False) if n != 1]


@dataclass(frozen=True)
class Arrays:
    """A file's content."""

    variables: list[NamedArray]  # unpacked, and with NaN where a value is missing
    attributes: dict[str, Any] = field(default_factory=dict)  # those of the file itself
    ordered: bool = True  # whether they stand in their author's order, and not in the alphabet's
    lines: Sequence[int] = ()  # the line of each sample, if they come from text


def is_time(name: str) -> bool:
    """Tell whether an array's or an axis' name says that it is a time."""
    return re.split("[/.]", name.lower())[-1] in ("t", "tt") or "time" in name.lower()


def plain(attributes: Mapping[str, Any], skipped: tuple[str, ...] = _INTERNAL) -> dict[str, Any]:
    """Return attributes as text, numbers and lists of them."""
    result = {}
    for name in (name for name in attributes if not name.startswith(skipped)):
        value = attributes[name]
        items = np.ravel(value).tolist() if getattr(value, "shape", ()) is not None else [""]
        items = [i.decode(errors="replace") if isinstance(i, bytes) else i for i in items]
        result[name] = items[0] if len(items) == 1 else items
    return result


def unpacked(
    name: str, data: Any, axes: Sequence[str], attributes: Mapping[str, Any], prefilled: bool = True
) -> NamedArray:
    """Scale and mask an array by NetCDF's conventions, which HDF5 files and xarray use too.

    The library netCDF4 ignores a mark whose type differs from its variable's, as a 64-bit 999.9
    beside 32-bit data does, and takes the byte 255 for a gap. So they are applied here.
    """
    stored = np.asarray(data)
    attributes = plain(attributes)
    if stored.dtype.kind not in "iuf":
        return NamedArray(name, stored, tuple(axes), attributes)
    is_unsigned = stored.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"
    packed = stored.view(stored.dtype.str.replace("i", "u")) if is_unsigned else stored
    scale = np.float64(attributes.get("scale_factor", 1))
    values = packed * scale + attributes.get("add_offset", 0)

    def as_stored(mark: Any) -> np.ndarray:
        mark = np.asarray(mark, float if isinstance(mark, str) else None)
        if is_unsigned:
            return np.where(mark < 0, mark + 2.0 ** (8 * packed.itemsize), mark)
        return mark.astype(packed.dtype) if packed.dtype.kind == "f" else mark

    default: Any = _DEFAULT_FILL.get(packed.dtype.str[1:], []) if prefilled else []
    missing = np.isin(packed, as_stored(attributes.get("_FillValue", default)))
    missing |= np.isin(packed, as_stored(attributes.get("missing_value", [])))
    low, high = attributes.get("valid_range") or map(attributes.get, ("valid_min", "valid_max"))
    for bound, beyond in ((low, np.less), (high, np.greater)):
        # A bound has the type of what it bounds, so one that is no integer bounds the values.
        if isinstance(bound, float) and packed.dtype.kind != "f":
            missing |= beyond(values, bound) & ~np.isclose(values, bound, SINGLE_PRECISION, 0)
        elif bound is not None:
            missing |= beyond(packed, as_stored(bound))
    return NamedArray(name, np.where(missing, np.nan, values), tuple(axes), attributes)


def real_array(values: Any, source: str) -> np.ndarray:
    """Return a copy as floats, with NaN for masked entries, or raise `InputError`."""
    with suppress(TypeError, ValueError, OverflowError), np.errstate(all="ignore"):
        array = np.ma.asarray(values)
        if array.dtype.kind in "iufO":
            return np.array(np.ma.filled(array.astype(float), np.nan))
    raise InputError(f"{source} is not an array of real numbers. Give floats, in equal rows.")


def at_points(
    arrays: Sequence[NamedArray], count: int, source: str, rows_are_frames: bool
) -> np.ndarray:
    """Return a row of floats for each array, at the points that the first `count` of them give."""
    arguments = arrays[:count]
    parts = [array.data for array in arrays]
    lengths = {axis: n for v in arrays for axis, n in zip(v.axes, v.data.shape, strict=False)}
    profiles = max(lengths.get(axis, 1) for axis in PROFILE_AXES if arrays[0].axes != (axis,))
    if count == 1 and profiles > 1:
        raise InputError(f"{source} has {profiles} profiles. Choose one, as in profile = 1.")
    if count == 1 and parts[0].squeeze().ndim > 1:
        raise InputError(
            f"{source}: {arrays[0].name!r} has shape {parts[0].shape}. Choose a 1-D array for x."
        )
    if len({(array.data.shape, array.axes) for array in arrays}) > 1:
        grid = np.meshgrid(*parts[:count], indexing="ij", copy=False)
        parts = [*grid, *(_over(arguments, v, source, rows_are_frames) for v in arrays[count:])]
    labels = (f"{source}, column {array.name or n!r}" for n, array in enumerate(arrays, 1))
    return np.array(list(map(_without_imaginary_noise, map(np.ravel, parts), labels)))


def _over(
    arguments: Sequence[NamedArray], array: NamedArray, source: str, rows_are_frames: bool
) -> np.ndarray:
    """Order an array's axes as its arguments: by their names, or else by their lengths.

    An array over time and a sole argument gives its last frame.
    """
    first, *rest = arguments
    data = array.data.squeeze()
    if array.axes and all(argument.axes for argument in arguments):
        axes = array.long_axes()
        wanted = [axis for argument in arguments for axis in argument.long_axes()]
        times = [axis for axis in axes if is_time(axis) and axis not in wanted]
        if times and data.size and not rest:
            data = data.take(-1, axes.index(times[0]))
            axes.remove(times[0])
        fits = sorted(axes) == sorted(wanted)
        data = data.transpose([axes.index(axis) for axis in wanted]) if fits else np.empty(0)
    elif data.ndim == 2 and (rest or array.data.ndim == 2):
        if is_time(first.name) and not rest:
            raise InputError(
                f"{source}: {array.name!r} of shape {data.shape} holds several records over "
                f"{first.name!r}. Save the one that is meant as an array of its own."
            )
        is_square = data.shape == (first.data.size,) * 2
        has_time = not rest or is_time(first.name) != is_time(rest[0].name)
        if is_square and not (rows_are_frames and has_time):
            raise InputError(
                f"{source}: {array.name!r} is square, so either of its axes may be {first.name!r}. "
                "Save it as NetCDF, with named dimensions, or save only the time that is meant."
            )
        if len(data) != first.data.size or (is_square and not is_time(first.name)):
            data = data.T
        data = data if rest else data[:, -1]
    if data.shape != tuple(each.data.size for each in arguments if each.data.size != 1):
        names = " and ".join(f"{each.name!r} of shape {each.data.shape}" for each in arguments)
        raise InputError(
            f"{source}: {array.name!r} of shape {array.data.shape} does not lie "
            f"{'over' if rest else 'along'} {names}. Choose an array that does."
        )
    return data


def _without_imaginary_noise(values: np.ndarray, source: str) -> np.ndarray:
    if values.dtype.kind == "c":  # as a Fourier code leaves its results
        known = values[np.isfinite(values)]
        largest = np.abs(known.imag).max(initial=0)
        if largest > SINGLE_ROUND_OFF * np.abs(known.real).max(initial=0):
            raise InputError(
                f"{source} is complex, with imaginary parts up to {largest:.3g}. "
                "Save its real part, or the real quantity that is meant."
            )
    return real_array(values.real, source)
