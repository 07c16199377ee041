"""Watch a march for signs that its result is wrong."""

from dataclasses import dataclass, field

import numpy as np

from kdv_dolfinx.polynomials.piecewise import legendre_values, unresolved_part
from kdv_dolfinx.timestepping.integrator import March
from kdv_dolfinx.timestepping.stages import Diverged

_LOOKS = 16.18  # not whole, or a wave that moves by whole cells would always look the same
_MOST_UNRESOLVED = 2e-3
_MOST_TIME_ERROR = 2e-2
_MOST_AT_SEAM = 1e-2
BLOW_UP_GROWTH = 3.0


@dataclass
class Health:
    """What has been seen so far. The methods that take a march are collective.

    Attributes:
        watch_seam: Whether to note |u| at the seam after every step.
        probes_at: When to measure the local error of a fixed step.
        unresolved: The largest unresolved part, relative to the largest `norm`.
        error_rates: The measured local errors, likewise, each over its step.
    """

    watch_seam: bool
    probes_at: list[float]
    next_look: float = 0.0
    first_peak: float = 0.0
    peak: float = 0.0
    at_seam: float = 0.0
    norm: float = 0.0
    unresolved: float = 0.0
    error_rates: list[float] = field(default_factory=list)

    def observe(self, march: March) -> None:
        """Look at the initial state, or at the state after a step."""
        state = march.state
        if self.watch_seam:
            first_cell = march.space.coefficients(state.u, march.discrete.field_count, slice(1))
            mine = np.abs(first_cell).sum(axis=2).max() if march.space.comm.rank == 0 else 0.0
            self.at_seam = max(self.at_seam, float(march.space.sum(np.array(mine))))
        if state.time >= self.next_look or march.done:
            self.next_look = state.time + march.end / _LOOKS
            self.look(march)
            if not march.problem.equation.autonomous:  # then only a sudden growth is a sign
                self.first_peak = self.peak
        if self.probes_at and state.time >= self.probes_at[0] and march.steps:
            self.probes_at = [time for time in self.probes_at if time > state.time]
            self._probe(march)

    def look(self, march: March) -> None:
        """Note the peak and the unresolved part."""
        space = march.space
        coefficients = space.coefficients(march.state.u, march.discrete.field_count)
        energies = space.sum((space.widths @ np.square(coefficients)).sum(axis=0))
        if norm := float(np.sqrt(energies.sum())):
            shrinkage, self.norm = min(self.norm / norm, 1), max(self.norm, norm)
            self.unresolved = max(self.unresolved * shrinkage, unresolved_part(energies, self.norm))
            self.error_rates = [rate * shrinkage for rate in self.error_rates]
        samples = legendre_values(np.linspace(0, 1, space.basis.degree), space.basis.degree)
        peak = max(space.comm.allgather(float(np.abs(coefficients @ samples.T).max())))
        self.peak, self.first_peak = max(self.peak, peak), self.first_peak or peak

    def _probe(self, march: March) -> None:
        space, state, fields = march.space, march.state, march.discrete.field_count
        self.look(march)
        try:
            halves = march.stepper.halves(march.previous, state)
        except Diverged:
            return
        # The mesh's own noise sits in the upper degrees, and does not add up from step to step.
        smooth = space.energies(halves.u - state.u, fields)[: space.basis.degree // 2 + 1].sum()
        error = np.sqrt(smooth) / (self.norm or 1)
        if march.plan.stages > 1 and error < self.unresolved:
            error = 0
        self.error_rates.append(float(error / (1 - 0.5**march.stepper.scheme.order) / state.step))

    @property
    def growth(self) -> float:
        """The largest |u| so far, over the first."""
        return self.peak / (self.first_peak or 1)

    def seam_warnings(self, jumping: list[str], tolerance: float | None) -> list[str]:
        share = self.at_seam / (self.peak or 1)
        if not jumping or share < min(_MOST_AT_SEAM, 100 * (tolerance or 1)):
            return []
        remedy = 'Set domain.weight = "none"' if "domain.weight" in jumping else "Make it periodic"
        return [
            f"The result is wrong{'' if share > _MOST_AT_SEAM else ' at this tolerance'}: "
            f"{' and '.join(jumping)} jumps at the seam, where the interval's ends meet, and the "
            f"solution reached {min(share, 1):.1e} of its peak there, so the scheme is "
            f"inconsistent. {remedy}, or take a longer interval."
        ]

    def resolution_warnings(self, end: float) -> list[str]:
        warnings = []
        if self.unresolved > _MOST_UNRESOLVED:
            grown = f" max |u| grew {self.growth:.3g}-fold: it may be blowing up."
            warnings.append(
                f"The run is under-resolved in space: the mesh misses about {self.unresolved:.1e} "
                "of the solution's norm. Raise domain.cells or domain.degree, or leave them out "
                f"and give accuracy.tolerance.{grown if self.growth > BLOW_UP_GROWTH else ''}"
            )
        if self.error_rates and (error := end * np.mean(self.error_rates)) > _MOST_TIME_ERROR:
            warnings.append(
                f"The run is under-resolved in time: the steps' errors could add up to {error:.1e} "
                'of the norm. Lower time.step, or take scheme = "gauss" with more stages.'
            )
        return warnings
