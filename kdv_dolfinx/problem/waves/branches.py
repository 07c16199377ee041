"""Follow a branch of waves in their height: periodic ones from a linear wave, or solitary ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.waves.level import Level
from kdv_dolfinx.problem.waves.travelling import HEIGHTS, RESOLVED, Travelling, Wave

_FIRST_POINTS = 32
_WEAKLY_NONLINEAR = 0.02  # the share of a sine that the fixed-point map may change at the start
_DETUNED = 0.618  # of the second harmonic's lag; no simple fraction, lest it be another's speed
_ASTRAY = 100  # times the first distance from a wanted speed: the branch is not coming back
FINEST_STEP = 1e-3  # relative, in the height


def continued(
    wave: Wave, start: float, end: float, finest: float, move: Callable[[Wave, float], Wave | None]
) -> tuple[Wave, bool]:
    """Move a wave between two positive values of a parameter. Return whether it arrived."""
    step = np.log(2)
    while start != end and step > finest:
        target = np.clip(end, start * np.exp(-step), start * np.exp(step))
        if moved := move(wave, target):
            wave = moved
            start = target
            step = min(1.5 * step, np.log(2))
        else:
            step = abs(np.log(target / start)) / 3
    return wave, start == end


def _moved(wave: Wave, height: float) -> Wave | None:
    if wave.is_solitary and wave.tail(3 / 16) < RESOLVED:
        wave = wave.on(wave.period / 2)
    return replace(wave, values=wave.values * height / wave.height).resolved(height, longer=2)


def with_height(wave: Wave, height: float) -> Wave:
    """Return the wave of a given height on another's branch, or say where and why that ends."""
    wave, has_arrived = continued(wave, wave.height, height, FINEST_STEP, _moved)
    if not has_arrived:
        raise _ended(wave, f"height {height:g}")
    return wave


def _ended(wave: Wave, wanted: str) -> InputError:
    reason = "the height reaches a limit, as where waves flatten or a branch turns back"
    if wave.roughness > RESOLVED:
        reason = f"the crest is too sharp for {wave.points} points, as where it becomes a peak"
    return InputError(
        f"No wave of {wanted} was found for {wave.level.name}. The branch ends at the height "
        f"{wave.height:.4g} and the speed {wave.speed:.7g}: there {reason}. Take one before that."
    )


def linear_wave(level: Level, wavelength: float, speed: float | None = None) -> Wave:
    """Return the sine of height 1 on the fastest branch, or on that nearest to a speed."""
    k = 2 * np.pi / wavelength * np.array([1, 2])
    first, second = level.speeds(k)
    shapes = level.waves(k)[1][0]
    carried = np.flatnonzero(np.abs(shapes[:, 0]) > SLACK)  # branches that hold the first field
    branch = carried[0 if speed is None else np.abs(first[carried] - speed).argmin()]
    own = first[branch]
    detuning = _DETUNED * min(own.real - second.real, key=abs)
    is_damped = abs(own.imag) > SLACK * abs(own)
    if is_damped or abs(detuning) <= ROUND_OFF * abs(own):
        reason = "are damped or grow" if is_damped else "travel with their second harmonic"
        raise InputError(
            f"{level.name} has no branch of periodic waves from the linear ones of length "
            f"{wavelength:g}: they {reason}. Change the wavelength or the equation."
        )
    phase = np.exp(2j * np.pi * np.arange(_FIRST_POINTS) / _FIRST_POINTS)
    sine = -np.outer(shapes[branch] / shapes[branch, 0], phase).real / 2
    return Wave(level, own.real, wavelength, sine, is_solitary=False, detuning=detuning)


def low_wave(sine: Wave, height: float = np.inf) -> Wave:
    """Return a weakly nonlinear wave, below this height, on the branch of a linear one."""
    image = Travelling(sine).image
    for trial in HEIGHTS[height > HEIGHTS][::-1]:
        if np.ptp(image(trial * sine.values)[0] / trial - sine.values[0]) < _WEAKLY_NONLINEAR:
            if found := _moved(sine, trial):
                return found
            break
    raise InputError(
        f"{sine.level.name} has no periodic wave of length {sine.period:g} near its linear one. "
        "A nonlinear term may damp it, a harmonic may resonate, or a level far above its "
        "height may hide it in round-off. Change one of those."
    )


def with_speed(sine: Wave, speed: float) -> Wave:
    """Return the lowest wave of a speed on a linear one's branch, by bracketing its height."""
    from scipy.optimize import brentq

    wave = low_wave(sine)
    lag = sine.speed - speed
    lower = 0.0
    while (wave.speed - speed) * lag >= 0:
        if wave.height > HEIGHTS[-1] or abs(wave.speed - speed) >= _ASTRAY * abs(lag):
            raise InputError(
                f"{wave.level.name} has no wave of length {wave.period:g} and speed {speed:g}. "
                f"Linear ones travel at {sine.speed:.7g}, and one of height {wave.height:.3g} at "
                f"{wave.speed:.7g}. Take a speed on that side, or give a height."
            )
        lower = wave.height
        wave, has_arrived = continued(wave, lower, 2 * lower, FINEST_STEP, _moved)
        if not has_arrived and (wave.speed - speed) * lag > 0:
            raise _ended(wave, f"speed {speed:g}")

    def excess(height: float) -> float:
        nonlocal wave
        wave = with_height(wave, height) if height else wave
        return wave.speed - speed if height else lag

    excess(brentq(excess, lower, wave.height, xtol=RESOLVED * wave.height))
    return replace(wave, speed=speed)
