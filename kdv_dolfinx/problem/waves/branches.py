"""Follow a branch of waves in their height: periodic ones from a linear wave, or solitary ones."""

from dataclasses import replace

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.waves.level import Level
from kdv_dolfinx.problem.waves.travelling import (
    HEIGHTS,
    MOST_POINTS_OF_A_STEP,
    RESOLVED,
    Travelling,
    Wave,
    continued,
)

_FINEST_STEP = 1e-3  # relative, in the height
_FIRST_POINTS = 32
_WEAKLY_NONLINEAR = 0.02  # the share of a sine that the fixed-point map may change at the start
_DETUNED = 0.618  # of the second harmonic's lag; no simple fraction, lest it be another's speed
_ASTRAY = 100  # times the first distance from a wanted speed: the branch is not coming back


def with_height(wave: Wave, height: float) -> Wave:
    """Return the wave of a given height on another's branch, or say where and why that ends."""
    wave, reached = continued(wave, wave.height, height, _FINEST_STEP, _moved)
    if reached != height:
        raise _ended(wave, f"height {height:g}")
    return wave


def _moved(wave: Wave, height: float) -> Wave | None:
    if wave.is_solitary and wave.tail(3 / 16) < RESOLVED:
        wave = wave.on(wave.period / 2)
    guess = replace(wave, values=wave.values * height / wave.height)
    return guess.resolved(height, max(MOST_POINTS_OF_A_STEP, wave.points), 2 * wave.period)


def _ended(wave: Wave, wanted: str) -> InputError:
    reason = "the height reaches a limit, as where waves flatten or a branch turns back"
    if wave.roughness > RESOLVED:
        reason = f"the crest is too sharp for {wave.points} points, as where it becomes a peak"
    return InputError(
        f"No wave of {wanted} was found for {wave.level.name}. The branch ends at the height "
        f"{wave.height:.4g} and the speed {wave.speed:.7g}: there {reason}. Take one before that."
    )


def low_periodic_wave(level: Level, wavelength: float, height: float, speed: float | None) -> Wave:
    """Return a wave of at most this height, on the fastest branch or that nearest to a speed."""
    k = 2 * np.pi / wavelength * np.array([1, 2])
    omega, shapes = level.waves(k)
    speeds = omega.real / k[:, None]
    carried = np.flatnonzero(np.abs(shapes[0, :, 0]) > SLACK)  # branches that hold the first field
    branch = carried[0 if speed is None else np.abs(speeds[0, carried] - speed).argmin()]
    own = speeds[0, branch]
    detuning = _DETUNED * (own - speeds[1, np.abs(speeds[1] - own).argmin()])
    for is_faulty, reason in (
        (abs(omega[0, branch].imag) > SLACK * abs(omega[0, branch]), "they are damped or grow"),
        (abs(detuning) <= ROUND_OFF * abs(own), "they travel with their second harmonic"),
    ):
        if is_faulty:
            raise InputError(
                f"{level.name} has no branch of periodic waves from the linear ones of length "
                f"{wavelength:g}: {reason}. Change the wavelength or the equation."
            )
    phase = np.exp(2j * np.pi * np.arange(_FIRST_POINTS) / _FIRST_POINTS)
    sine = -np.outer(shapes[0, branch] / shapes[0, branch, 0], phase).real / 2
    wave = Wave(level, own, wavelength, sine, is_solitary=False, detuning=detuning)
    problem = Travelling(wave)
    for trial in HEIGHTS[height > HEIGHTS][::-1]:
        if np.ptp(problem.image(trial * sine)[0] / trial - sine[0]) < _WEAKLY_NONLINEAR:
            break
    if not (found := _moved(wave, trial)):
        raise InputError(
            f"{level.name} has no periodic wave of length {wavelength:g} near its linear one. "
            "A nonlinear term may damp it, a harmonic may resonate, or a level far above its "
            "height may hide it in round-off. Change one of those."
        )
    return found


def periodic_wave_of_speed(level: Level, wavelength: float, speed: float) -> Wave:
    """Return the lowest wave of that speed: bracket its height, and close in."""
    from scipy.optimize import brentq

    wave = first = low_periodic_wave(level, wavelength, np.inf, speed)
    k = 2 * np.pi / wavelength
    linear = min(level.waves(np.array([k]))[0][0].real / k, key=lambda c: abs(c - first.speed))
    lower = 0.0
    while (wave.speed - speed) * (linear - speed) >= 0:
        if wave.height > HEIGHTS[-1] or abs(wave.speed - speed) >= _ASTRAY * abs(linear - speed):
            raise InputError(
                f"{level.name} has no wave of length {wavelength:g} and speed {speed:g}. Linear "
                f"ones travel at {linear:.7g}, and one of height {wave.height:.3g} at "
                f"{wave.speed:.7g}. Take a speed on that side, or give a height."
            )
        lower = wave.height
        wave, reached = continued(wave, lower, 2 * lower, _FINEST_STEP, _moved)
        if reached != 2 * lower and (wave.speed - speed) * (linear - speed) > 0:
            raise _ended(wave, f"speed {speed:g}")

    def excess(height: float) -> float:
        nonlocal wave
        if not height:
            return linear - speed
        wave = with_height(wave, height)
        return wave.speed - speed

    excess(brentq(excess, lower, wave.height, xtol=RESOLVED * wave.height))
    return replace(wave, speed=speed)
