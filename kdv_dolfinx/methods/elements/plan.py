"""The plan of one attempt on elements."""

from dataclasses import dataclass, replace

import numpy as np

from kdv_dolfinx.discretisation import Stored
from kdv_dolfinx.polynomials.mesh import MeshHistory, pack_meshes, unpack_meshes


@dataclass(frozen=True)
class ElementPlan:
    """A resolution. Cells and steps are the case's if it has any, and else adaptive.

    Attributes:
        scheme: "gauss" or "radau"; None takes the one that suits each mesh.
        step_factor: Multiplies the case's step.
        aim: The error that the bounds are meant for.
        step_bound: The bound on the error indicator in time.
        mesh_bound: That in space, which gives way at `most_cells`.
        step_ceiling: Rows of a time, and the longest step from then on.
        guide_meshes: Times, and nodes at least as fine as which the mesh is from then on.
        guided_until: The end of the attempt that those two come from.
        time_error: The indicator in time that it counts as having at least, or has had.
        steps_taken: Once the attempt has finished, its steps, as in `step_ceiling`.
    """

    cells: int | None
    degree: int
    scheme: str | None
    stages: int
    penalised: bool
    newton_tolerance: float | None = None
    step_factor: float = 1.0
    aim: float = 0.0
    step_bound: float = 0.0
    mesh_bound: float = 0.0
    most_cells: int = 0
    fewest_cells: int = 0
    step_ceiling: np.ndarray | None = None
    guide_meshes: MeshHistory = ()
    guided_until: float = 0.0
    time_error: float = 0.0
    steps_taken: np.ndarray | None = None

    def stored(self) -> Stored:
        return vars(self) | {"guide_meshes": pack_meshes(self.guide_meshes)}

    @classmethod
    def read(cls, stored: Stored) -> "ElementPlan":
        return replace(cls(**stored), guide_meshes=unpack_meshes(stored["guide_meshes"]))
