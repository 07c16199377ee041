"""NetCDF's conventions for packed and missing values, which HDF5 files use too.

The library netCDF4 ignores a mark whose type differs from its variable's, as a 64-bit 999.9
beside 32-bit data does, and takes the byte 255 for a gap. So they are applied here.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

SCALING = {"scale_factor", "add_offset", "_Unsigned"}
MARKS = {"_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"}
SINGLE_PRECISION = 2e-7  # A number that was stored in 32 bits is off by up to this share.
# What lies where nothing was written. Bytes have no such value.
_DEFAULT_FILL = {
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
}


def unpack(stored: np.ndarray, attributes: Mapping[str, Any], *, prefilled: bool) -> np.ndarray:
    """Return the values, with NaN for the missing ones. NetCDF files are `prefilled`."""
    if stored.dtype.kind not in "iuf":
        return stored
    is_unsigned = stored.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"
    packed = stored.view(stored.dtype.str.replace("i", "u")) if is_unsigned else stored
    scale = np.float64(attributes.get("scale_factor", 1))
    values = packed * scale + attributes.get("add_offset", 0)

    def as_stored(mark: Any) -> np.ndarray:
        mark = np.asarray(mark, float if isinstance(mark, str) else None)
        if packed.dtype.kind == "f":
            return mark.astype(packed.dtype)
        return (
            np.where(mark < 0, mark + 2.0 ** (8 * packed.itemsize), mark) if is_unsigned else mark
        )

    default: Any = _DEFAULT_FILL.get(packed.dtype.str[1:], []) if prefilled else []
    missing = np.isin(packed, as_stored(attributes.get("_FillValue", default)))
    missing |= np.isin(packed, as_stored(attributes.get("missing_value", [])))
    low, high = attributes.get("valid_range") or map(attributes.get, ("valid_min", "valid_max"))
    for bound, beyond in ((low, np.less), (high, np.greater)):
        # A bound has the type of what it bounds, so one that is no integer bounds the values.
        if isinstance(bound, float) and packed.dtype.kind != "f":
            missing |= beyond(values, bound) & ~np.isclose(
                values, bound, rtol=SINGLE_PRECISION, atol=0
            )
        elif bound is not None:
            missing |= beyond(packed, as_stored(bound))
    return np.where(missing, np.nan, values)
