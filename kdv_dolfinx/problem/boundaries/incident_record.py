"""The record of an incident wave, as a sum of growing oscillations: its Laplace transform."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from kdv_dolfinx import constants
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.sampling import panels
from kdv_dolfinx.expressions.tree import evaluate, special
from kdv_dolfinx.problem.boundaries.signal import Signal

_FEWEST_SAMPLES = 256
_MOST_SAMPLES = 2**18  # in the transform's period
_SAMPLES_A_PANEL = 6
_LONGEST_FADE = 0.05  # of the run
_NOISE_ORDER = 12  # of a difference that leaves nothing of waves with ten samples
_NORMAL_MEDIAN = 0.6745  # of the magnitude of a standard normal variable
_NOISE_LIMITS = 1.5, 8.0  # deviations: the root mean square and the peak of what is only noise
_FILTER = 36, 16  # exp(-a (frequency / highest)^b), which keeps a corner's ringing near it


class IncidentRecord(Signal):
    """A record less its level, in elapsed time.

    Attributes:
        lost: The share of a frame that its transform misses.
        warnings: Of what was taken out on purpose: an abrupt start, and noise.
    """

    def __init__(self, expression: Expression, case: Case, level: float) -> None:
        super().__init__(expression, case, level, 0.0)
        time = case.time
        self.record -= level
        self._level = level
        tolerance = case.usual_tolerance
        self._allowed = max(constants.LOST_SHARE * tolerance, constants.ROUND_OFF)
        jumps = np.abs(self.jumps[1:-1])  # a small one shows as a loss in the transform
        if jumps.max(initial=0) > constants.LEAST_JUMP * np.abs(self.record).max():
            raise InputError(
                f"{expression.where} jumps at t = {time.at(self.switches[1 + jumps.argmax()]):.6g}"
                ", and a wave that comes in cannot. Switch it smoothly, as with tanh."
            )
        elapsed = np.abs(self.times - time.start)
        norm = np.linalg.norm(self.record) + constants.TINY
        frequency = np.linalg.norm(np.diff(self.record)) / elapsed[1] / norm
        self._fade = 1 / max(frequency, 1 / (_LONGEST_FADE * time.duration))
        nudge = constants.SECOND_ORDER_STEP * self._fade
        first = self(nudge * np.arange(1, 4)) - level
        self._start = Polynomial([first @ [3, -3, 1], first @ [-2.5, 4, -1.5] / nudge])
        self.lost = 0.0
        self.warnings = []
        if np.linalg.norm(self._abrupt(elapsed)) > tolerance * norm:
            self.warnings.append(
                f"{expression.where} does not start from still water, so it is faded in over a "
                f"time of about {2 * self._fade:.2g}. If the first waves matter, start earlier, or "
                "ramp it up, as with tanh(t/T)^2."
            )

    def _noise(self) -> float:
        """Return the standard deviation of the white noise in its tables, if any."""
        count = round(self.rate * self._time.duration)
        if count < 4 * _NOISE_ORDER:
            return 0.0
        differences = np.diff(self(np.linspace(0, self._time.duration, count + 1)), _NOISE_ORDER)
        gain = math.comb(2 * _NOISE_ORDER, _NOISE_ORDER) ** 0.5
        return float(np.median(np.abs(differences)) / (_NORMAL_MEDIAN * gain))

    def _abrupt(self, elapsed: np.ndarray) -> np.ndarray:
        """Return what takes out the first value and slope."""
        return self._start(elapsed) * np.exp(-((elapsed / self._fade) ** 2))

    def _samples(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return so many samples over the run, and half as many beyond, which end smoothly.

        A table that stops is continued by reflection, whose likely error is the second array.
        """
        shares = np.arange(3 * count // 2) / count
        elapsed = shares * self._time.duration
        values = evaluate(self.expression.tree, {"t": self._time.at(elapsed)}) - self._level
        values = values - self._abrupt(elapsed)
        values[0] = 0
        last = count - 1 + int(np.argmin(np.r_[np.isfinite(values[count:]), False]))
        beyond = np.arange(last + 1, len(values))
        values[beyond] = 2 * values[last] - values[2 * last - beyond]
        doubt = np.zeros(len(values))
        earlier = values[2 * last - beyond], values[np.abs(3 * last - 2 * beyond)]
        doubt[beyond] = values[last] - 2 * earlier[0] + earlier[1]
        taper = special("erfc")(24 * (shares - 1.25)) / 2
        return np.nan_to_num(values) * taper, np.nan_to_num(doubt) * taper

    def growth(self, runs: int) -> float:
        """Return the rate at which nothing comes round a period of so many runs."""
        return -math.log(constants.NORM_FLOOR * self._allowed) / (runs * self._time.duration)

    def transform(self, runs: int, transit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rates s, and the real FFTs of the record and its doubt times exp(-Re s t).

        It has no more frequencies than it needs. `transit` is the waves' time in the interval.
        """
        duration = self._time.duration
        growth = self.growth(runs)
        deviation = self._noise()
        hidden = constants.NORM_FLOOR * self._allowed
        found = panels([self.expression], hidden, t=self._time.span)["t"]
        most = _MOST_SAMPLES // runs
        wanted = _SAMPLES_A_PANEL * duration / found.needed.widths.min(initial=duration)
        count = min(2 ** math.ceil(math.log2(max(wanted, _FEWEST_SAMPLES))), most)
        while True:
            values, doubt = self._samples(count)
            damping = np.exp(-growth * duration / count * np.arange(len(values)))
            modes = np.fft.rfft(values * damping, runs * count, norm="forward")
            filtered = np.exp(-_FILTER[0] * np.linspace(0, 1, len(modes)) ** _FILTER[1])
            modes *= filtered
            kept = np.fft.irfft(modes, runs * count, norm="forward")[:count] / damping[:count]
            missed = kept - values[:count]
            share = _share_of_frames(missed, kept, transit / duration)
            sizes = np.sqrt(np.mean(missed**2)), np.abs(missed).max()
            is_noise = (np.divide(sizes, _NOISE_LIMITS) < deviation).all()
            if share < self._allowed or is_noise or count == most:
                break
            count = min(2 * count, most)
        if is_noise and share > self._allowed:
            self.warnings.append(
                f"{self.expression.where} has a noise of about {deviation:.2g}. The part with "
                f"periods below {2.5 * duration / count:.2g} is taken for no waves, and left out."
            )
            share = 0.0
        self.lost = max(share, found.missed(duration / count))
        s = growth + 2j * np.pi / (runs * duration) * np.arange(len(modes))
        return s, modes, np.fft.rfft(doubt * damping, runs * count, norm="forward") * filtered


def _share_of_frames(missed: np.ndarray, values: np.ndarray, transit: float) -> float:
    """Return the largest norm of all that was missed so far, over that of the waves in a frame.

    Those stay for a share `transit` of the run, and the missed ones perhaps for ever.
    """
    return float((np.cumsum(missed**2) / squares_inside(values**2, transit)).max() ** 0.5)


def squares_inside(squares: np.ndarray, transit: float) -> np.ndarray:
    """Return at each time the sum of those that are still in the interval, or the norm's floor."""
    sent = np.cumsum(squares)
    inside = sent - np.pad(sent, math.ceil(min(transit, 1) * len(sent)))[: len(sent)]
    return np.maximum(inside, constants.NORM_FLOOR**2 * inside.max() + constants.TINY)
