"""section.nc: the water at rest along a run of internal waves, and what a wave makes of it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.output.datasets import damaged
from kdv_dolfinx.output.documents import check_version
from kdv_dolfinx.output.writing import replacing

type Section = Callable[[np.ndarray, np.ndarray], dict[str, np.ndarray]]  # a form's, of x and z

FORMAT_VERSION = 1
_LEVELS = 201
_MOST_COLUMNS = 2049
_NO_SIGN = 1e-6  # of c / depth: a smaller alpha is round-off, as in a uniform stratification
_DESCRIPTIONS = {
    "x": ("position", "m"),
    "z": ("height above the surface", "m"),
    "depth": ("depth of the bed", "m"),
    "c": ("speed of long waves", "m s-1"),
    "alpha": ("quadratic nonlinearity", "s-1"),
    "beta": ("dispersion", "m3 s-1"),
    "alpha1": ("cubic nonlinearity", "m-1 s-1"),
    "Q": ("energy flux of a unit wave", "m2 s-3"),
    "phi": ("vertical mode", "1"),
    "phi_z": ("slope of the vertical mode", "m-1"),
    "density_at_rest": ("density at rest", "kg m-3"),
    "u": ("displacement where the mode is 1", "m"),
    "displacement": ("upward displacement", "m"),
    "density": ("displaced density", "kg m-3"),
    "horizontal_velocity": ("horizontal velocity", "m s-1"),
    "vertical_velocity": ("vertical velocity", "m s-1"),
}


def section_summary(section: Section, interval: tuple[float, float]) -> dict[str, list[float]]:
    """Return the coefficients at both ends, and where alpha changes its sign."""
    x = np.linspace(*interval, _MOST_COLUMNS)
    found = section(x, np.empty(0))
    signed = np.abs(found["alpha"]) > _NO_SIGN * found["c"] / found["depth"]
    alpha = found["alpha"][signed]
    x = x[signed]
    roots = [
        float(x[i] + (x[i + 1] - x[i]) * alpha[i] / (alpha[i] - alpha[i + 1]))
        for i in np.flatnonzero(np.diff(alpha > 0))
    ]
    return {name: row[[0, -1]].tolist() for name, row in found.items()} | {"turning_points": roots}


def _described(dataset: Any, arrays: dict[str, np.ndarray]) -> Any:
    for name, values in arrays.items():
        attributes = zip(("long_name", "units"), _DESCRIPTIONS.get(name, ()), strict=False)
        axes = ("z",) if name == "z" else ("z", "x")[-values.ndim :]
        dataset = dataset.assign({name: (axes, values, dict(attributes))})
    return dataset


def at_rest(section: Section, x: np.ndarray, interval: tuple[float, float]) -> Any:
    """Return the `xarray.Dataset` of the water at rest, at the output points or some of them."""
    import xarray

    x = x[:: -(-len(x) // _MOST_COLUMNS)]
    z = np.linspace(-section(x, np.empty(0))["depth"].max(), 0, _LEVELS)
    attributes = {"format_version": FORMAT_VERSION, "Conventions": "CF-1.8"}
    dataset = _described(xarray.Dataset(attrs=attributes), {"x": x, "z": z, **section(x, z)})
    turning_points = section_summary(section, interval)["turning_points"]
    return dataset.assign(turning_points=("turning_point", turning_points, {"units": "m"}))


def with_wave(rest: Any, u: np.ndarray, u_x: np.ndarray | None = None) -> Any:
    """Return the section with a wave in it, to the first order in the wave's height."""
    z = rest.z.values
    displacement = u * rest.phi.values
    density = np.full(displacement.shape, np.nan)
    for i, column in enumerate(rest.density_at_rest.values.T):
        wet = np.isfinite(column)
        density[wet, i] = np.interp((z - displacement[:, i])[wet], z[wet], column[wet])
    wave = {"u": u, "displacement": displacement, "density": density}
    wave["horizontal_velocity"] = rest.c.values * u * rest.phi_z.values
    if u_x is not None:
        wave["vertical_velocity"] = -rest.c.values * u_x * rest.phi.values
    return _described(rest.copy(deep=True), wave)


def write_section(path: Path, rest: Any) -> None:
    with replacing(path) as partial:
        partial.write_bytes(rest.to_netcdf(engine="scipy"))


def read_section(path: Path) -> Any:
    import xarray

    try:
        rest = xarray.load_dataset(path, engine="scipy")  # which notices a file cut short
        check_version({"format_version": int(rest.format_version)}, FORMAT_VERSION, path)
        _ = rest[["x", "z", "depth", "c", "alpha", "beta", "phi", "phi_z", "density_at_rest"]]
    except (OSError, TypeError, ValueError, LookupError, AttributeError):
        raise damaged(path) from None
    return rest
