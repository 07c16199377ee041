"""Find a solitary wave: judge its speed, guess it, follow it to that speed, and resolve it."""

import contextlib
from dataclasses import replace

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.waves.branches import FINEST_STEP, continued
from kdv_dolfinx.problem.waves.level import Level
from kdv_dolfinx.problem.waves.travelling import BARELY_RESOLVED, RESOLVED, Travelling, Wave

_WAVENUMBERS = np.geomspace(1e-9, 1e9, 2000)
_STILL_LONG = 100  # the index of one that is some 8 times the first
_BENT = 1 / 3  # the wave is as long as the linear ones whose lead or lag has changed by this share
_FIRST_PERIOD = 64  # in the wave's own lengths
_FIRST_POINTS = 512
_MOST_POINTS = 2**16
# Where a guess fails, the wave is followed from speeds nearer to that of the linear waves.
_FIRST_SHARES = 1, 1 / 2, 1 / 8, 1 / 64


def solitary_wave(level: Level, speed: float, sign: float, longest: float = np.inf) -> Wave:
    """Return the wave of a speed. `sign` is that of its crest, or 0 for the lower one."""
    wave, linear = _nearby(level, speed, sign)

    def move(wave: Wave, lead: float) -> Wave | None:
        growth = (lead / abs(wave.speed - linear)) ** 0.5
        faster = replace(wave, speed=linear + np.sign(speed - linear) * lead)
        return replace(faster, values=wave.values * growth).resolved(None, _MOST_POINTS, 2)

    leads = abs(wave.speed - linear), abs(speed - linear)
    wave, has_arrived = continued(wave, *leads, FINEST_STEP**2, move)  # a speed may level off
    if not has_arrived:
        raise _none(level, speed, f"its waves could be followed only to speed {wave.speed:.5g}")
    return on_line(replace(wave, speed=speed), None, longest)


def on_line(wave: Wave, height: float | None, longest: float = np.inf) -> Wave:
    """Return a solitary wave on a grid so long that it has died away, or else of this length."""
    if final := wave.resolved(height, 2 * _MOST_POINTS, longest / wave.period):
        return final
    raise _none(wave.level, wave.speed, "it is too sharp or too long to compute")


def solitary_wave_near(level: Level, height: float, sign: float) -> Wave:
    """Return a wave from whose branch this height may be reached.

    Such waves outrun all linear ones, or lag behind them all. In KdV they do so by a third of what
    a change of the level by their height does to the linear speed.
    """
    speeds = level.speeds(_WAVENUMBERS).real
    rise = height * np.eye(level.evolving)[0]
    others = [Level(level.equation, level.values[: level.evolving] + r) for r in (rise, -rise)]
    failures = []
    for branch, own in enumerate(speeds.T):
        for side in 1, -1:
            fastest = (side * own).max()
            top = int(np.argmax(side * own >= fastest - RESOLVED * abs(fastest)))
            if top > len(own) - _STILL_LONG or not (top or _has_long_limit(own)):
                continue  # linear waves of some length are as fast as any
            change = 0.0
            for other in others:
                with contextlib.suppress(np.linalg.LinAlgError):  # such as a negative depth
                    changed = other.speeds(_WAVENUMBERS[[top]])[0, branch]
                    change = max(change, abs(changed - own[top]))
            if not change:
                failures.append("Its speeds do not depend on the level. Give a speed instead.")
                continue
            try:
                return _nearby(level, own[top] + side * change / 3, sign)[0]
            except InputError as error:
                failures.append(f"The nearest try failed, since {error}")
    reason = failures[0] if failures else "Linear waves have every speed. Give a wavelength."
    raise InputError(f"No solitary wave of height {height:g} was found for {level.name}. {reason}")


def _nearby(level: Level, speed: float, sign: float) -> tuple[Wave, float]:
    """Return a wave between this speed and the nearest of the linear waves, and the latter."""
    speeds = level.speeds(_WAVENUMBERS)
    active = np.ones(len(level.values))
    refusal = _refusal(level, speed, speeds)
    matrix = level.frequencies(_WAVENUMBERS)
    if refusal and not matrix[:, 1 : level.evolving, 0].any():
        # The first field may have a wave of its own, which leaves the others at rest.
        active[1 : level.evolving] = 0
        speeds = matrix[:, 0, :1] / _WAVENUMBERS[:, None]
        refusal = _refusal(level, speed, speeds)
    if refusal:
        raise refusal
    linear = float(speeds.real.flat[np.abs(speeds - speed).argmin()])
    for share in _FIRST_SHARES:
        trial = speed - (1 - share) * (speed - linear)
        if wave := _guessed(level, trial, 1 / np.abs(speeds - trial).min(axis=1), active, sign):
            return wave, linear
    which = "that" if sign else "either"
    raise _none(level, speed, f"no wave of {which} sign balances nonlinearity and dispersion")


def _refusal(level: Level, speed: float, speeds: np.ndarray) -> InputError | None:
    """Say why linear waves, whose speeds are given by wavenumber and branch, allow no such wave."""
    lead = np.abs(speed - speeds).min(axis=1)
    # At the far ends of the range, round-off may hide on which side a branch lies.
    is_clear = lead > ROUND_OFF * np.abs(speeds).max(axis=1)
    if (np.abs(speeds.imag) > BARELY_RESOLVED * np.abs(speed - speeds))[is_clear].any():
        return _none(level, speed, "its waves are damped or grow", "Start from an expression")
    if len(crossings := np.flatnonzero(np.diff((speeds.real < speed)[is_clear].sum(axis=1)))):
        length = 2 * np.pi / _WAVENUMBERS[is_clear][crossings[0]]
        reason = f"linear waves of length {length:.2g} have that speed too, and would carry it off"
        remedy = "Take a speed that none has"
        if _has_long_limit(speeds[:, 0]):
            remedy += f"; long ones travel at {speeds[0, 0].real.round(7) + 0:.6g}"
        return _none(level, speed, reason, remedy)
    if not is_clear[0] or (1 + _BENT) * lead[0] < lead[_STILL_LONG]:
        return _none(level, speed, "that is the speed of long linear waves, so its height is 0")
    return None


def _guessed(
    level: Level, speed: float, lag: np.ndarray, active: np.ndarray, sign: float
) -> Wave | None:
    """Solve from a sech^2 in the `active` fields. `lag` is 1 / the lead over each linear wave."""
    top = int(lag.argmax())
    # Where linear speeds are bounded, as BBM's are, a fast wave's lead changes only a little.
    bent = np.abs(lag - lag[0]) > _BENT * np.clip(np.ptp(lag), SLACK * lag[0], lag[0])
    # The nearest linear waves may be short ones, and then the wave is a packet of them.
    if is_packet := lag[top] > (1 + _BENT) * max(lag[0], lag[-1]):
        bent = (lag < (1 - _BENT) * lag[top]) & (np.arange(len(lag)) > top)
    if not bent.any():
        raise _none(level, speed, "it has no dispersion", "Add some, or start from an expression")
    carrier = _WAVENUMBERS[top] * is_packet
    k = _WAVENUMBERS[bent.argmax()] - carrier
    points = min(_FIRST_POINTS * 2 ** int(np.log2(1 + carrier / k)), _MOST_POINTS)
    flat = Wave(level, speed, _FIRST_PERIOD / k, np.zeros((len(active), points)))
    problem = Travelling(flat)
    shape = np.cos(carrier * flat.x) / np.cosh(max(k, carrier / 2) * flat.x / np.sqrt(2)) ** 2
    first = np.eye(len(active))[0]
    opposed = (2 * first - 1) * active  # as in a leftward wave
    shapes = [
        side * np.outer(fields, shape)
        for fields in np.unique([first, active, opposed], axis=0)
        for side in ([sign] if sign else [1, -1])
    ]
    guesses = [guess for guess in map(problem.balanced, shapes) if guess is not None]
    for guess in sorted(guesses, key=lambda guess: np.float32(np.abs(guess[0]).max())):
        found = replace(flat, values=problem.approached(guess)).resolved()
        if found and sign * found.values[0, found.points // 2] >= 0:
            return found
    return None


def _has_long_limit(speeds: np.ndarray) -> bool:
    return abs(speeds[0]) <= (1 + _BENT) * abs(speeds[_STILL_LONG]) + BARELY_RESOLVED


def _none(level: Level, speed: float, reason: str, remedy: str = "Try another speed") -> InputError:
    return InputError(f"{level.name} has no solitary wave of speed {speed:g}: {reason}. {remedy}.")
