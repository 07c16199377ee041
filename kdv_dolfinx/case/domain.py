"""The [domain] table: the interval, its nodes and the weight."""

from pathlib import Path

import numpy as np

from kdv_dolfinx import limits
from kdv_dolfinx.case.section import Section
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.expressions.expression import Expression, parse
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.readers.mesh_files import clean_nodes, read_nodes

_FEWEST_FLOATS = 1e4  # in a cell
# max(0, s), mollified by the kernel 35/32 (1 - s^2)^3 on [-1, 1].
_HINGE = (
    "piecewise({s} <= -1, 0, {s} >= 1, {s}, "
    "35/256 + {s}/2 + 35/32*({s}^2/2 - {s}^4/4 + {s}^6/10 - {s}^8/56))"
)
_WEIGHTS = {
    "linear": "50 + x",
    "ramp": f"1 + {_HINGE.format(s='(x + R)')} - {_HINGE.format(s='(x - R)')}",
}


class Domain:
    """Where the equation is solved; `cells` and `degree` are None if the solver is to choose.

    Attributes:
        pattern: A given or graded mesh, which `mesh` refines or coarsens.
        radius: The paper's R, for the ramp weight and the smoothing sum.
        penalty: Whether jumps of u_xx are penalised; None leaves that to the kind of mesh.
        basis: "elements" or "fourier"; None leaves the choice to the solver.
    """

    def __init__(self, section: Section, periodic: bool) -> None:
        self.periodic = periodic
        self.cells: int | None = section.integer("cells", limits.FEWEST_CELLS, limits.MOST_CELLS)
        self.pattern: Mesh | None = None
        if "mesh" in section:
            self.pattern = Mesh(_given_nodes(section), periodic)
            self.cells = self.cells or self.pattern.cells
        self.interval = self.pattern.interval if self.pattern else section.interval("interval")
        self.length = self.interval[1] - self.interval[0]
        if "grade" in section:
            self.pattern = Mesh(_graded_nodes(section, self.interval, periodic), periodic)
        self.radius: float = section.positive("radius", self.length / 4)
        self.degree: int | None = section.integer("degree", 1, limits.HIGHEST_DEGREE)
        self.weight = _weight(section, self.interval, self.radius)
        self.penalty: bool | None = section.flag("penalty")
        self.basis: str | None = section.choice("basis", ("elements", "fourier", "auto"))

    def mesh(self, cells: int) -> Mesh:
        """Return the mesh with this many cells: uniform, or in the pattern's proportions."""
        if self.pattern is None:
            mesh = Mesh(np.linspace(*self.interval, cells + 1), self.periodic)
        else:
            mesh = self.pattern.resampled(cells)
        if mesh.widths.min() < _FEWEST_FLOATS * np.spacing(np.abs(self.interval).max()):
            raise InputError(
                f"Of {cells} cells on [{self.interval[0]:.15g}, {self.interval[1]:.15g}], some "
                "are too narrow for floats. Use wider cells, or shift x to be nearer 0."
            )
        return mesh


def _given_nodes(section: Section) -> np.ndarray:
    mesh = section.entries["mesh"]
    nodes = read_nodes(mesh) if isinstance(mesh, Path) else clean_nodes(mesh, source="domain.mesh")
    if not limits.FEWEST_CELLS < len(nodes) <= limits.MOST_CELLS + 1:
        raise InputError(
            f"domain.mesh has {len(nodes) - 1} cells. "
            f"Give from {limits.FEWEST_CELLS} to {limits.MOST_CELLS:,}."
        )
    if "grade" in section:
        raise InputError("[domain] has both mesh and grade. Remove one.")
    ends = nodes[[0, -1]]
    stated = section.interval("interval") if "interval" in section else ends
    if np.abs(ends - stated).max() > 1e-5 * np.ptp(ends):
        raise section.error("interval", f"the mesh's ends, [{ends[0]:g}, {ends[1]:g}], or none")
    return nodes


def _graded_nodes(section: Section, interval: tuple[float, float], periodic: bool) -> np.ndarray:
    """Return nodes whose spacing grows linearly away from a region, up to `ratio` times."""
    grade = section.inner("grade", ("region", "ratio", "transition"))
    left, right = grade.interval("region")
    if left < interval[0] or right > interval[1]:
        raise grade.error("region", "a part of the interval")
    ratio = grade.positive("ratio", 4.0)
    if not 1 <= ratio <= 1000:
        raise grade.error("ratio", "the widest cell over the narrowest, from 1 to 1000")
    transition = grade.positive("transition", right - left)
    period = interval[1] - interval[0]
    edges = np.linspace(*interval, 2**14 + 1)
    for _ in range(3):  # each pass resolves a narrow region better
        x = (edges[1:] + edges[:-1]) / 2
        away = np.abs(x - (left + right) / 2)
        away = np.minimum(away, period - away) if periodic else away
        spacing = 1 + (ratio - 1) * np.clip((away - (right - left) / 2) / transition, 0, 1)
        count = np.r_[0, np.cumsum(np.diff(edges) / spacing)]
        edges = np.interp(np.linspace(0, count[-1], len(edges)), count, edges)
    return edges


def _weight(section: Section, interval: tuple[float, float], radius: float) -> Expression | None:
    name = section.entries.get("weight", "none")
    if isinstance(name, str) and name == "none":
        return None
    if isinstance(name, str) and (text := _WEIGHTS.get(name)):
        weight = parse(text, where="domain.weight", variables=["x"], constants={"R": radius})
    elif isinstance(name, str) and name.isalpha() and name not in ("x", *section.constants):
        raise unknown_name("domain.weight", name, ["none", *_WEIGHTS])
    else:
        weight = section.expression("weight", ["x"])
    x = np.linspace(*interval, 4097)
    values = weight(x=x)
    if not (good := np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"domain.weight {name!r} is {values[good.argmin()]:g} at x = {x[good.argmin()]:g}. "
            'Give a weight that is positive on the whole interval, or "none".'
        )
    return weight
