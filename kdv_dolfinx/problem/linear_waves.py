"""An equation's small waves exp(s t + r x), in the uniform medium that matches it at one place."""

import functools

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import Linearisation
from kdv_dolfinx.symbolic.decomposition import decompose, strong_form
from kdv_dolfinx.symbolic.weak_form import WeakForm

_SAME = 1e-8  # the relative distance of two roots that differ by round-off
_TIMES = np.linspace(0, 1, 33) ** 1.5  # shares of the run; uneven, so that no period fits them


@functools.lru_cache(maxsize=64)
def _local(weak: WeakForm) -> Linearisation:
    return Linearisation(weak, [strong_form(f) for f in decompose(weak.generic, weak.v)], {})


class LinearWaves:
    """The waves on a level of each field, auxiliary ones too. The time is the elapsed one."""

    def __init__(self, equation: Equation, x: float, level: np.ndarray) -> None:
        time = equation.case.time
        t = time.at(time.duration * _TIMES)
        jets = dict(zip(equation.weak.u, level, strict=False)) | equation.local_values(x, t)
        values = _local(equation.weak).at(equation, x, t, jets)
        self.is_steady = np.allclose(values, values[..., :1], rtol=ROUND_OFF, atol=0)
        table = np.moveaxis(values[..., 0], -1, 1)
        table = table[:, : np.flatnonzero(table.any(axis=(0, 2, 3)))[-1] + 1]
        # Each by derivative in x, equation and field.
        self._of_u = table[0]
        self._of_rate = time.direction * table[1]

    def entering(self, s: np.ndarray, normal: int) -> tuple[np.ndarray, np.ndarray]:
        """Return r and the fields, by s and root, for all that an end can send in.

        With Re s > 0 those are the roots that decay inward. The one that gets furthest is first.
        """
        s = np.r_[s, np.sqrt(np.abs(s[0] * s[-1]))]  # the last shows the roots that no s moves
        terms = self._of_u + s[:, None, None, None] * self._of_rate
        _, powers, count, _ = terms.shape
        # The companion matrix for 1 / r, which needs no invertible highest coefficient.
        companion = np.tile(np.eye(count * (powers - 1), k=-count, dtype=complex), (len(s), 1, 1))
        companion[:, :count] = -np.linalg.solve(terms[:, 0], np.dstack(terms.swapaxes(0, 1)[1:]))
        inverses, vectors = np.linalg.eig(companion)
        with np.errstate(all="ignore"):
            roots = 1 / inverses
            # Those come from a weight on the test function, and are no waves.
            is_fixed = (np.abs(roots[:-1, :, None] / roots[-1] - 1) < _SAME).any(axis=2)
        decays = normal * roots[:-1].real
        decays[is_fixed | ~(decays > 0)] = np.inf
        inward = np.isfinite(decays).sum(axis=1).min()
        chosen = np.arange(len(decays))[:, None], decays.argsort(axis=1)[:, :inward]
        return roots[chosen], vectors.swapaxes(1, 2)[chosen][..., :count]

    def running(self, k: np.ndarray, direction: int) -> np.ndarray:
        """Return the fields over the first, for the fastest wave of each k > 0 in a direction."""
        of_u, of_rate = (
            np.tensordot(np.vander(1j * k, len(part), increasing=True), part, 1)
            for part in (self._of_u, self._of_rate)
        )
        # An eigenvalue is 1 / speed, and 0 for an auxiliary field.
        slowness, vectors = np.linalg.eig(np.linalg.solve(of_u, 1j * k[:, None, None] * of_rate))
        slowness = direction * slowness.real
        is_wave = slowness > SLACK * np.abs(slowness).max(axis=1, keepdims=True)
        fields = vectors[np.arange(len(k)), :, np.where(is_wave, slowness, np.inf).argmin(axis=1)]
        return np.where(is_wave.any(axis=1)[:, None], fields / fields[:, :1], np.nan)
