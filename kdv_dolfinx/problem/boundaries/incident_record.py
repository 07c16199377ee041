"""The record of an incident wave, as a sum of growing oscillations: its Laplace transform."""

import math

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import DEFAULT_TOLERANCE, NORM_FLOOR, ROUND_OFF, TINY
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.sampling import panels
from kdv_dolfinx.expressions.tree import evaluate, special

_FEWEST_SAMPLES = 256
_MOST_SAMPLES = 2**18  # in the transform's period
_SAMPLES_A_PANEL = 6
_FIRST_LOOK = 4097
_LONGEST_FADE = 0.05  # of the run
_NUDGE = 1e-5  # of the fade: the step of the difference that finds the first slope
_LEAST_JUMP = 1e-3  # of its peak; a smaller one shows as a loss in the transform
_LOST_SHARE = 0.1 * NORM_FLOOR  # of the tolerance
_FILTER = 36, 16  # exp(-a (frequency / highest)^b), which keeps a corner's ringing near it


class IncidentRecord:
    """A record less its level, in elapsed time.

    Attributes:
        times, values: Even samples of it over the run, in the case's times.
        fade: The time over which a first value and slope that are not 0 are taken out.
        faded: The share of its norm that this removes.
        accuracy: The share that its transform may lose.
    """

    def __init__(self, expression: Expression, case: Case, level: float) -> None:
        time = self._time = case.time
        self._expression = expression
        self._level = level
        self.accuracy = max(_LOST_SHARE * (case.tolerance or DEFAULT_TOLERANCE), ROUND_OFF)
        span = min(time.start, time.end), max(time.start, time.end)
        self._panels = panels([expression], self.accuracy, t=span)["t"]
        elapsed, step = np.linspace(0, time.duration, _FIRST_LOOK, retstep=True)
        self.times = time.at(elapsed)
        self.values = expression(t=self.times) - level
        if not np.isfinite(self.values).all():
            when = self.times[np.isfinite(self.values).argmin()]
            raise InputError(f"{expression.where} is not finite at t = {when:.6g}. Correct it.")
        norm = np.linalg.norm(self.values) + TINY
        frequency = np.linalg.norm(np.diff(self.values)) / step / norm
        self.fade = 1 / max(frequency, 1 / (_LONGEST_FADE * time.duration))
        nudge = _NUDGE * self.fade
        first = expression(t=time.at(nudge * np.arange(1, 4))) - level
        self._start = np.polynomial.Polynomial(
            [first @ [3, -3, 1], first @ [-2.5, 4, -1.5] / nudge]
        )
        self.faded = float(np.linalg.norm(self._abrupt(elapsed)) / norm)
        switches = self._panels.switches
        jumps = np.abs(expression(t=switches + nudge) - expression(t=switches - nudge))
        if jumps.max(initial=0) > _LEAST_JUMP * np.abs(self.values).max():
            raise InputError(
                f"{expression.where} jumps at t = {switches[jumps.argmax()]:.6g}, and a wave that "
                "comes in cannot. Switch it smoothly, as with tanh."
            )

    def _abrupt(self, elapsed: np.ndarray) -> np.ndarray:
        return self._start(elapsed) * np.exp(-((elapsed / self.fade) ** 2))

    def _samples(self, count: int) -> np.ndarray:
        """Return so many samples over the run, and half as many beyond, which end smoothly."""
        shares = np.arange(3 * count // 2) / count
        elapsed = shares * self._time.duration
        values = evaluate(self._expression.tree, {"t": self._time.at(elapsed)}) - self._level
        values = values - self._abrupt(elapsed)
        values[0] = 0
        last = count + int(np.argmin(np.r_[np.isfinite(values[count + 1 :]), False]))
        beyond = np.arange(last + 1, len(values))
        values[beyond] = 2 * values[last] - values[2 * last - beyond]
        return np.nan_to_num(values) * special("erfc")(24 * (shares - 1.25)) / 2

    def transform(self, runs: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the rates s, the real FFT of the record times exp(-Re s t), and the share lost.

        The transform's period is so many runs, over which that factor falls to the accuracy.
        """
        duration = self._time.duration
        most = _MOST_SAMPLES // runs
        wanted = _SAMPLES_A_PANEL * duration / self._panels.needed.widths.min(initial=duration)
        count = min(2 ** math.ceil(math.log2(max(wanted, _FEWEST_SAMPLES))), most)
        while True:
            values = self._samples(count)
            growth = self.growth(runs)
            damping = np.exp(-growth * duration / count * np.arange(len(values)))
            modes = np.fft.rfft(values * damping, runs * count, norm="forward")
            modes *= np.exp(-_FILTER[0] * np.linspace(0, 1, len(modes)) ** _FILTER[1])
            kept = np.fft.irfft(modes, norm="forward")[:count] / damping[:count]
            norm = np.linalg.norm(values[:count]) + TINY
            lost = np.linalg.norm(kept - values[:count]) / norm
            if lost < self.accuracy or 2 * count > most:
                break
            count *= 2
        rates = growth + 2j * np.pi / (runs * duration) * np.arange(len(modes))
        return rates, modes, max(float(lost), self._panels.missed(duration / count))

    def growth(self, runs: int) -> float:
        return -math.log(self.accuracy) / (runs * self._time.duration)
