"""The controller of an adaptive mesh, which follows the waves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.methods.elements.mesh_design import MeshDesigner
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.timestepping.controllers import REJECTED_EXCESS, ErrorScale
from kdv_dolfinx.timestepping.time_loop import MeshController

_MOST_REJECTIONS = 8  # of one step; the excess then shows in the indicator
_STEPS_BETWEEN_COARSENINGS = 12
_WORTHWHILE_SAVING = 0.6  # a change of mesh costs several steps


class AdaptiveMesh(MeshController):
    """Keeps the error indicator below a bound, relative to the solution's norm.

    An attempt that refines an earlier one follows that one's meshes, made finer, and departs from
    them only where the indicator asks for more. Their errors then differ by a steady factor.
    """

    def __init__(
        self,
        designer: MeshDesigner,
        bound: float,
        scale: ErrorScale,
        guides: Sequence[tuple[float, Mesh]],
        guided_until: float,
    ) -> None:
        """`guides` are meshes that must be matched or bettered, each with its first time."""
        self._designer = designer
        self._bound = bound
        self._scale = scale
        self._guides = guides
        self._guided_until = guided_until
        self._guide = 0
        self._steps = 0  # since the mesh was last reviewed
        self._rejections = 0
        self._excess = 0.0
        super().__init__(lambda: designer.for_data(bound, scale, guides[0][1] if guides else None))

    def before_step(self, discrete: DiscreteEquation, time: float, u: np.ndarray) -> Mesh | None:
        guides = self._guides
        mesh = discrete.mesh
        is_guided = bool(guides) and time <= self._guided_until
        due = self._guide
        while due + 1 < len(guides) and guides[due + 1][0] < time:
            due += 1
        if due > self._guide:
            self._guide = due
            return self._designer.following(guides[due][1], *self._needs(discrete, u))
        if self._excess > 1:
            return self._finer(discrete, u)
        if is_guided or self._steps < _STEPS_BETWEEN_COARSENINGS:
            return None
        self._steps = 0
        coarser = self._designer.for_errors(*self._needs(discrete, u))
        return coarser if coarser.cells < _WORTHWHILE_SAVING * mesh.cells else None

    def after_step(
        self, discrete: DiscreteEquation, old: np.ndarray, new: np.ndarray
    ) -> Mesh | None:
        spectrum = discrete.spectrum(new)
        self.indicator = spectrum.all_missing**0.5 / (self._scale.reference(spectrum.norm) or 1)
        self._excess = self.indicator / self._bound
        rejects = self._excess > REJECTED_EXCESS and self._rejections < _MOST_REJECTIONS
        if rejects and (mesh := self._finer(discrete, new, old)):
            self._rejections += 1
            return mesh
        self._steps += 1
        self._rejections = 0
        return None

    def _finer(self, discrete: DiscreteEquation, *vectors: np.ndarray) -> Mesh | None:
        guide = self._guides[self._guide][1] if self._guides else None
        if not self._designer.can_improve(discrete.mesh, self._steps):
            return None
        self._steps = 0
        self._excess = 0.0
        return self._designer.for_errors(*self._needs(discrete, *vectors), guide)

    def _needs(
        self, discrete: DiscreteEquation, *vectors: np.ndarray
    ) -> tuple[Mesh, np.ndarray, float]:
        """Return the mesh, each cell's largest squared error, and the bound on their sum."""
        spectra = [discrete.spectrum(u) for u in vectors]
        mine = np.max([spectrum.missing for spectrum in spectra], axis=0)
        errors = np.concatenate(discrete.space.comm.allgather(mine))
        return discrete.mesh, errors, self._bound * (self._scale.reference(spectra[0].norm) or 1)

    def snapshot(self) -> dict[str, Any]:
        return {"guide": self._guide, "steps": self._steps, "excess": self._excess}

    def restore(self, saved: dict[str, Any]) -> None:
        self._guide = saved["guide"]
        self._steps = saved["steps"]
        self._excess = saved["excess"]
