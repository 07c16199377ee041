"""Watch a time loop for signs that its result is wrong."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from kdv_dolfinx.diagnostics.blow_up import LOOKS
from kdv_dolfinx.diagnostics.probes import mesh_error_rate, step_error
from kdv_dolfinx.polynomials.piecewise import Piecewise, sampled_legendre, unresolved_part
from kdv_dolfinx.timestepping.stages import Diverged
from kdv_dolfinx.timestepping.time_loop import TimeLoop

# The mesh is probed only where that is cheap beside the run, and could find anything.
_FEWEST_STEPS_FOR_A_PROBE = 150
_LEAST_PROBED_UNRESOLVED = 1e-7
_FLAT = 1e-3  # of the norm over the length: the least slope, so that round-off is no roughness
_LOWEST_DEGREE_FOR_SLOPES = 3


@dataclass
class Health:
    """What has been seen so far. The methods that take a loop are collective.

    Checkpoints store the attributes by name, so a change of those needs a new version.

    Attributes:
        watch_seam: Whether to note |u| at the seam after every step.
        watch_mesh: Whether the mesh is given and no tolerance checks it.
        probes_at: When to measure the local error of a constant step.
        unresolved: The largest unresolved part, relative to the largest `norm`.
        error_rates: The measured local errors, likewise, each over its step.
        mesh_error_rates: The measured rates at which the mesh's error grows, likewise.
        stiff: The largest size, likewise, of what the steps could not follow.
        unresolved_slope: The largest unresolved part of u_x, relative to its largest norm.
    """

    watch_seam: bool
    watch_mesh: bool
    probes_at: list[float]
    next_look: float = 0.0
    first_peak: float = 0.0
    peak: float = 0.0
    at_seam: float = 0.0
    norm: float = 0.0
    unresolved: float = 0.0
    error_rates: list[float] = field(default_factory=list)
    mesh_error_rates: list[float] = field(default_factory=list)
    stiff: float = 0.0
    slope_norm: float = 0.0
    unresolved_slope: float = 0.0

    def snapshot(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Health":
        return cls(**{each.name: saved[each.name] for each in fields(cls)})

    def observe(self, loop: TimeLoop) -> None:
        """Look at the initial state, or at the state after a step."""
        state = loop.state
        if self.watch_seam:
            first_cell = loop.space.coefficients(state.u, loop.discrete.field_count, slice(1))
            mine = np.abs(first_cell).sum(axis=2).max() if loop.space.comm.rank == 0 else 0.0
            self.at_seam = max(self.at_seam, float(loop.space.sum(np.array(mine))))
        if state.time >= self.next_look or loop.done:
            self.next_look = state.time + loop.duration / LOOKS
            self.look(loop)
            if loop.problem.is_driven:  # then only a sudden growth is a sign
                self.first_peak = self.peak
        if self.probes_at and state.time >= self.probes_at[0] and loop.steps:
            self.probes_at = [time for time in self.probes_at if time > state.time]
            self._probe(loop)

    def look(self, loop: TimeLoop) -> None:
        """Note the peak and the unresolved part."""
        space = loop.space
        *_, energies, norm = loop.discrete.spectrum(loop.state.u)
        loop.setup.scale.note(norm)
        if norm:
            shrinkage = min(self.norm / norm, 1)
            self.norm = max(self.norm, norm)
            self.unresolved = max(self.unresolved * shrinkage, unresolved_part(energies, self.norm))
            self.error_rates = [rate * shrinkage for rate in self.error_rates]
            self.mesh_error_rates = [rate * shrinkage for rate in self.mesh_error_rates]
            self.stiff *= shrinkage
        coefficients = space.coefficients(loop.state.u, loop.discrete.field_count)
        if self.watch_mesh and space.basis.degree >= _LOWEST_DEGREE_FOR_SLOPES:
            self._look_at_slope(loop, coefficients)
        samples = sampled_legendre(space.basis.degree, space.basis.degree + 1)
        peak = max(space.comm.allgather(float(np.abs(coefficients @ samples).max())))
        self.peak = max(self.peak, peak)
        self.first_peak = self.first_peak or peak

    def _look_at_slope(self, loop: TimeLoop, coefficients: np.ndarray) -> None:
        space = loop.space
        nodes = space.mesh.nodes[space.cells.start : space.cells.stop + 1]
        energies = space.sum(Piecewise(nodes, coefficients).derivative().energies())
        least = _FLAT * self.norm / loop.problem.case.domain.length
        if norm := max(float(np.sqrt(energies.sum())), least):
            shrinkage = min(self.slope_norm / norm, 1)
            self.slope_norm = max(self.slope_norm, norm)
            missed = unresolved_part(energies, self.slope_norm)
            self.unresolved_slope = max(self.unresolved_slope * shrinkage, missed)

    def _probe(self, loop: TimeLoop) -> None:
        self.look(loop)
        norm = self.norm or 1
        probes = len(self.error_rates) + 1
        with suppress(Diverged):
            local, stiff = step_error(loop)
            if loop.stepper.scheme.stages > 1 and local < self.unresolved * norm:
                local = 0
            self.error_rates.append(local / norm / loop.state.step)
            self.stiff = max(self.stiff, stiff / norm)
            is_cheap = loop.duration / loop.state.step >= _FEWEST_STEPS_FOR_A_PROBE * probes**2
            if self.watch_mesh and is_cheap and self.unresolved > _LEAST_PROBED_UNRESOLVED:
                self.mesh_error_rates.append(mesh_error_rate(loop) / norm)

    @property
    def growth(self) -> float:
        """The largest |u| so far, over the first."""
        return self.peak / (self.first_peak or 1)
