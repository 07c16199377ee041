"""Find a solitary wave: judge its speed, guess it, follow it to that speed, and resolve it."""

import contextlib
from dataclasses import replace

import numpy as np

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.waves.level import Level
from kdv_dolfinx.problem.waves.travelling import (
    BARELY_RESOLVED,
    MOST_POINTS,
    MOST_POINTS_OF_A_STEP,
    RESOLVED,
    Travelling,
    Wave,
    continued,
)

_WAVENUMBERS = np.geomspace(1e-9, 1e9, 2000)
_STILL_LONG = 100  # the index of one that is some 8 times the first
_DISSIPATIVE = 1e-7  # the largest imaginary share of a linear wave's speed that is round-off
_BENT = 1 / 3  # the wave is as long as the linear ones whose lead or lag has changed by this share
_FIRST_PERIOD = 64  # in the wave's own lengths
_FIRST_POINTS = 512
# Where a guess fails, the wave is followed from speeds nearer to that of the linear waves.
_FIRST_SHARES = 1, 1 / 2, 1 / 8, 1 / 64
_FINEST_STEP = 1e-5


class SolitarySearch:
    """The search for the wave of one speed. `sign` is that of its crest, or 0 for the lower one."""

    def __init__(self, level: Level, speed: float, sign: float) -> None:
        self._level = level
        self.speed = speed
        self._sign = sign
        self._symbols = level.travelling_symbols(_WAVENUMBERS)
        self._active = np.ones(len(level.values), bool)
        try:
            self._edge = self._nearest_linear_speed()
        except InputError:
            is_coupled = any(symbol[:, 1 : level.evolving, 0].any() for symbol in self._symbols)
            if level.evolving == 1 or is_coupled:
                raise
            # The first field may have a wave of its own, which leaves the others at rest.
            self._active[1 : level.evolving] = False
            self._edge = self._nearest_linear_speed()

    def _lags(self, speed: float) -> np.ndarray:
        """Return 1 / (the speed less that of linear waves), by wavenumber and branch."""
        still, moving = (symbol[:, self._active][..., self._active] for symbol in self._symbols)
        try:
            return np.linalg.eigvals(np.linalg.solve(still + speed * moving, moving))
        except np.linalg.LinAlgError:
            raise self._none("linear waves have that speed too") from None

    def _nearest_linear_speed(self) -> float:
        lags = self._lags(self.speed)
        if np.abs(lags.imag).max() > _DISSIPATIVE * np.abs(lags).max():
            raise self._none("its waves are damped or grow", "Start from an expression")
        branches = np.argsort(-np.abs(lags), axis=1)[
            :, : self._active[: self._level.evolving].sum()
        ]
        lags = np.take_along_axis(lags.real, branches, 1)
        speeds = self.speed - 1 / lags
        slower = (lags > 0).sum(axis=1)
        # At the far ends of the range round-off may decide a sign, but only of a vanishing lag.
        matters = np.abs(lags).min(axis=1) > RESOLVED * np.median(np.abs(lags).max(axis=0))
        if len(crossings := np.flatnonzero(np.diff(slower[matters]))):
            length = 2 * np.pi / _WAVENUMBERS[matters][crossings[0]]
            raise self._none(
                f"linear waves of length {length:.2g} have that speed too, and would carry it off",
                "Take a speed that none has" + _long_waves(speeds[:, 0]),
            )
        if np.abs(lags[0]).max() > (1 + _BENT) * np.abs(lags[_STILL_LONG]).max():
            raise self._none("that is the speed of long linear waves, at which its height is 0")
        return float(speeds.flat[np.abs(lags).argmax()])

    def _none(self, reason: str, remedy: str = "Try another speed") -> InputError:
        name = self._level.name
        return InputError(
            f"{name} has no solitary wave of speed {self.speed:g}: {reason}. {remedy}."
        )

    def nearby(self) -> tuple[Wave, float]:
        """Return a wave of this speed, or else of one that is only a share of the way to it."""
        for share in _FIRST_SHARES:
            if wave := self._guessed(self._at(share)):
                return wave, share
        which = "that" if self._sign else "either"
        raise self._none(f"no wave of {which} sign balances nonlinearity and dispersion")

    def found(self) -> Wave:
        """Return the wave, on a grid that may yet be short for its tails."""

        def move(wave: Wave, share: float) -> Wave | None:
            growth = ((self._at(share) - self._edge) / (wave.speed - self._edge)) ** 0.5
            guess = replace(wave, speed=self._at(share), values=wave.values * growth)
            return guess.resolved(None, MOST_POINTS, 2 * wave.period)

        wave, share = continued(*self.nearby(), 1, _FINEST_STEP, move)
        if share < 1:
            raise self._none(f"its waves could be followed only to speed {wave.speed:.5g}")
        return wave

    def _at(self, share: float) -> float:
        return self.speed if share == 1 else self._edge + share * (self.speed - self._edge)

    def _guessed(self, speed: float) -> Wave | None:
        lag = np.abs(self._lags(speed)).max(axis=1)
        top = int(lag.argmax())
        # Where linear speeds are bounded, as BBM's are, a fast wave's lead changes only a little.
        bent = np.abs(lag - lag[0]) > _BENT * np.clip(np.ptp(lag), SLACK * lag[0], lag[0])
        # The nearest linear waves may be short ones, and then the wave is a packet of them.
        is_packet = lag[top] > (1 + _BENT) * max(lag[0], lag[-1])
        if is_packet:
            bent = (lag < (1 - _BENT) * lag[top]) & (np.arange(len(lag)) > top)
        if not bent.any():
            raise self._none("it has no dispersion", "Add some, or start from an expression")
        carrier = _WAVENUMBERS[top] * is_packet
        k = _WAVENUMBERS[bent.argmax()] - carrier
        points = min(_FIRST_POINTS * 2 ** int(np.log2(1 + carrier / k)), MOST_POINTS)
        count = len(self._active)
        flat = Wave(self._level, speed, _FIRST_PERIOD / k, np.zeros((count, points)))
        problem = Travelling(flat)
        x = flat.x
        shape = np.cos(carrier * x) / np.cosh(max(k, carrier / 2) * x / np.sqrt(2)) ** 2
        opposed = np.where(np.arange(count), -1, 1) * self._active  # as in a leftward wave
        shapes = [
            sign * np.outer(fields, shape)
            for fields in np.unique([np.eye(count)[0], self._active, opposed], axis=0)
            for sign in ([self._sign] if self._sign else [1, -1])
        ]
        guesses = [guess for guess in map(problem.balanced, shapes) if guess is not None]
        for guess in sorted(guesses, key=lambda guess: float(f"{np.abs(guess[0]).max():.6e}")):
            near = replace(flat, values=problem.approached(guess))
            found = near.resolved(None, MOST_POINTS_OF_A_STEP, 0)
            if found and self._sign * found.values[0, found.points // 2] >= 0:
                return found
        return None


def on_line(wave: Wave, height: float | None = None, longest: float = np.inf) -> Wave:
    """Return a solitary wave on a grid so long that it has died away, or else of this length."""
    if final := wave.resolved(height, 2 * MOST_POINTS, longest):
        return final
    raise InputError(
        f"The solitary wave of speed {wave.speed:g} is too sharp or too long to compute. "
        "Try another."
    )


def solitary_wave_near(level: Level, height: float, sign: float) -> Wave:
    """Return a wave from whose branch this height may be reached.

    Such waves outrun all linear ones, or lag behind them all. In KdV they do so by a third of what
    a change of the level by their height does to the linear speed.
    """
    speeds = level.waves(_WAVENUMBERS)[0].real / _WAVENUMBERS[:, None]
    rise = height * np.eye(level.evolving)[0]
    others = [Level(level.equation, level.values[: level.evolving] + r) for r in (rise, -rise)]
    failures = []
    for branch in range(level.evolving):
        for side in 1, -1:
            lead = side * speeds[:, branch]
            top = int(np.argmax(lead >= lead.max() - RESOLVED * abs(lead.max())))
            if top > len(lead) - _STILL_LONG or (not top and not _long_waves(lead)):
                continue  # linear waves of some length are as fast as any
            k = _WAVENUMBERS[[top]]
            changes = [0.0]
            for other in others:
                with contextlib.suppress(np.linalg.LinAlgError):  # such as a negative depth
                    changes.append(abs(other.waves(k)[0][0, branch] / k[0] - speeds[top, branch]))
            if not (excess := max(changes) / 3):
                failures.append(" Its speeds do not depend on the level. Give a speed instead.")
                continue
            try:
                return SolitarySearch(level, side * (lead[top] + excess), sign).nearby()[0]
            except InputError as error:
                failures.append(f" The nearest try failed, since {error}")
    reason = failures[0] if failures else " Linear waves have every speed. Give a wavelength."
    raise InputError(f"No solitary wave of height {height:g} was found for {level.name}.{reason}")


def _long_waves(speeds: np.ndarray) -> str:
    if abs(speeds[0]) > (1 + _BENT) * abs(speeds[_STILL_LONG]) + BARELY_RESOLVED:  # no limit
        return ""
    return f"; long ones travel at {speeds[0].round(7) + 0:.6g}"
