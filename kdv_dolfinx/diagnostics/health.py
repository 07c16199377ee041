"""Watch a time loop for signs that its result is wrong."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kdv_dolfinx.diagnostics.blow_up import BLOW_UP_GROWTH
from kdv_dolfinx.polynomials.piecewise import sampled_legendre, unresolved_part
from kdv_dolfinx.timestepping.stages import Diverged
from kdv_dolfinx.timestepping.time_loop import TimeLoop

_LOOKS = 16.18  # not whole, or a wave that moves by whole cells would always look the same
# Shares of the norm or the peak beyond which a result is visibly wrong.
_MOST_UNRESOLVED = 2e-3
_MOST_TIME_ERROR = 2e-2
_MOST_AT_SEAM = 1e-2
_TOLERANCES_AT_SEAM = 100.0


@dataclass
class Health:
    """What has been seen so far. The methods that take a loop are collective.

    Attributes:
        watch_seam: Whether to note |u| at the seam after every step.
        probes_at: When to measure the local error of a constant step.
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

    def snapshot(self) -> dict[str, Any]:
        return {
            "watch_seam": self.watch_seam,
            "probes_at": self.probes_at,
            "next_look": self.next_look,
            "first_peak": self.first_peak,
            "peak": self.peak,
            "at_seam": self.at_seam,
            "norm": self.norm,
            "unresolved": self.unresolved,
            "error_rates": self.error_rates,
        }

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Health":
        return cls(
            watch_seam=saved["watch_seam"],
            probes_at=saved["probes_at"],
            next_look=saved["next_look"],
            first_peak=saved["first_peak"],
            peak=saved["peak"],
            at_seam=saved["at_seam"],
            norm=saved["norm"],
            unresolved=saved["unresolved"],
            error_rates=saved["error_rates"],
        )

    def observe(self, loop: TimeLoop) -> None:
        """Look at the initial state, or at the state after a step."""
        state = loop.state
        if self.watch_seam:
            first_cell = loop.space.coefficients(state.u, loop.discrete.field_count, slice(1))
            mine = np.abs(first_cell).sum(axis=2).max() if loop.space.comm.rank == 0 else 0.0
            self.at_seam = max(self.at_seam, float(loop.space.sum(np.array(mine))))
        if state.time >= self.next_look or loop.done:
            self.next_look = state.time + loop.duration / _LOOKS
            self.look(loop)
            if loop.problem.is_driven:  # then only a sudden growth is a sign
                self.first_peak = self.peak
        if self.probes_at and state.time >= self.probes_at[0] and loop.steps:
            self.probes_at = [time for time in self.probes_at if time > state.time]
            self._probe(loop)

    def look(self, loop: TimeLoop) -> None:
        """Note the peak and the unresolved part."""
        space, (_, energies, norm) = loop.space, loop.discrete.spectrum(loop.state.u)
        loop.setup.scale.note(norm)
        if norm:
            shrinkage, self.norm = min(self.norm / norm, 1), max(self.norm, norm)
            self.unresolved = max(self.unresolved * shrinkage, unresolved_part(energies, self.norm))
            self.error_rates = [rate * shrinkage for rate in self.error_rates]
        coefficients = space.coefficients(loop.state.u, loop.discrete.field_count)
        samples = sampled_legendre(space.basis.degree, space.basis.degree + 1)
        peak = max(space.comm.allgather(float(np.abs(coefficients @ samples).max())))
        self.peak, self.first_peak = max(self.peak, peak), self.first_peak or peak

    def _probe(self, loop: TimeLoop) -> None:
        state, scheme = loop.state, loop.stepper.scheme
        self.look(loop)
        try:
            halves = loop.stepper.halves(loop.previous, state)
        except Diverged:
            return
        # The mesh's own noise sits in the upper degrees, and does not add up from step to step.
        energies = loop.discrete.spectrum(halves.u - state.u).energies
        error = np.sqrt(energies[: loop.space.basis.degree // 2 + 1].sum()) / (self.norm or 1)
        if scheme.stages > 1 and error < self.unresolved:
            error = 0
        self.error_rates.append(float(error / (1 - 0.5**scheme.order) / state.step))

    @property
    def growth(self) -> float:
        """The largest |u| so far, over the first."""
        return self.peak / (self.first_peak or 1)

    def seam_warnings(self, jumping: list[str], tolerance: float | None) -> list[str]:
        share = self.at_seam / (self.peak or 1)
        if not jumping or share < min(_MOST_AT_SEAM, _TOLERANCES_AT_SEAM * (tolerance or 1)):
            return []
        remedy = "Make it periodic, give the interval ends with [boundary]"
        if "domain.weight" in jumping:
            remedy = 'Set domain.weight = "none"'
        return [
            f"The result is wrong{'' if share > _MOST_AT_SEAM else ' at this tolerance'}: "
            f"{' and '.join(jumping)} jumps at the seam, where the interval's ends meet, and the "
            f"solution reached {min(share, 1):.1e} of its peak there, so the scheme is "
            f"inconsistent. {remedy}, or take a longer interval."
        ]

    def resolution_warnings(self, duration: float) -> list[str]:
        warnings = []
        if self.unresolved > _MOST_UNRESOLVED:
            grown = f" max |u| grew {self.growth:.3g}-fold: it may be blowing up."
            warnings.append(
                f"The run is under-resolved in space: the mesh misses about {self.unresolved:.1e} "
                "of the solution's norm. Raise domain.cells or domain.degree, or leave them out "
                f"and give accuracy.tolerance.{grown if self.growth > BLOW_UP_GROWTH else ''}"
            )
        if self.error_rates and (error := duration * np.mean(self.error_rates)) > _MOST_TIME_ERROR:
            warnings.append(
                f"The run is under-resolved in time: the steps' errors could add up to {error:.1e} "
                'of the norm. Lower time.step, or take scheme = "gauss" with more stages.'
            )
        return warnings
