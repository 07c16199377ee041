"""Design the layer beyond each open end, so that the interval is a window on the longer line.

A layer begins with a buffer, in which the equation is left alone. That holds every place from which
something could still reach the window. Beyond it a ramp of viscosity absorbs what arrives.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import DEFAULT_TOLERANCE
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.boundaries.conditions import needs
from kdv_dolfinx.problem.boundaries.features import features
from kdv_dolfinx.problem.boundaries.line import Layer, Line
from kdv_dolfinx.problem.boundaries.medium import Medium
from kdv_dolfinx.problem.boundaries.outside import Data, Outside
from kdv_dolfinx.problem.boundaries.rotation import check_still_water
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart

_RECORD_TIMES = 1025
_LEAST_ROOM = 3.0  # dispersive lengths, by which waves run ahead of the long-wave speed
_SORTING = 2.0  # times its own length, within which data has broken up into its waves
_FIFTH_ORDER_WIDENING = 1.5  # what its ramp reflects dies away more slowly than KdV's does
_BISECTIONS = 12


def open_line(case: Case, equation: Equation, data: Data, knots: np.ndarray) -> tuple[Line, Data]:
    """Return the line to compute on, and the initial fields along it.

    `data` gives those at any x, and `knots` are the x of their samples, if any.
    """
    if case.domain.weight:
        raise InputError(
            'domain.weight ends with the interval, and an open end goes on. Set it to "none".'
        )
    error = case.tolerance or DEFAULT_TOLERANCE
    sides = [Outside(equation, end, data, knots, error) for end in case.ends if end.kind == "open"]
    for outside in sides:
        _check_long_waves(equation, outside)
    levels, inflow_time = _levels(case, equation, sides, error)
    if equation.form.has_integral:
        check_still_water(sides[-1])
        levels = np.outer([-1, 1], np.abs(levels).max(axis=0))  # it turns crests into troughs
    height = np.ptp(levels, axis=0).max()
    layers = []
    span = [-math.inf, math.inf]
    for outside in sides:
        medium = Medium(equation, outside, levels)
        # The longest disturbance: the data, or what an end sends in.
        longest = case.domain.length + sum(side.data.extent for side in sides)
        longest = max(longest, inflow_time * medium.fastest[0])
        rough = 0.0
        if _lets_short_waves_in(equation, outside):
            steepening = case.time.duration * medium.spread.max() / (height or 1)
            rough = outside.rough_extent(medium.dispersive_length(0.0), steepening)
        buffer = max(rough, _buffer(equation, outside, medium, error, longest))
        layer = replace(_layer(equation, outside, medium, buffer), rough=rough)
        if not case.domain.cells:  # an adapted mesh spends next to nothing on an idle stretch
            layer = _with_spare(equation, outside, medium, layer, buffer)
        layers.append(layer)
        span[outside.end.normal > 0] = outside.last_finite
    is_fixed = case.domain.cells and case.time.step
    line = Line(case.domain.interval, tuple(layers), 0.0 if is_fixed else error)
    return line, lambda x: data(np.clip(x, span[0], span[1]))


def _check_long_waves(equation: Equation, outside: Outside) -> None:
    """Refuse an equation whose longest waves have no finite speed."""
    _lets_short_waves_in(equation, outside)  # which refuses coefficients that are not finite
    part = LinearPart.at(equation, outside.x(0.0), equation.case.time.start, outside.data.level)
    if np.isfinite(mass := part.of_u_t[:, :, 0]).all() and not np.linalg.det(mass):
        raise InputError(
            f"Beyond the open {outside.end.side} end the form {equation.form.path.stem} does not "
            "give the rate of a uniform level: u_t stands only under a derivative, or its "
            "coefficient is zero. Long waves are then arbitrarily fast, and no layer can absorb "
            "them. Take a long period, or write rotation with p.antiderivative, as the form "
            "ostrovsky does."
        )


def _levels(
    case: Case, equation: Equation, sides: list[Outside], error: float
) -> tuple[np.ndarray, float]:
    """Return the fields' extremes, and the longest time that an end takes to pass between them."""
    extremes = np.concatenate([side.extremes(case.time.duration) for side in sides])
    low, high = extremes.min(axis=0), extremes.max(axis=0)
    slowest = 0.0
    even, step = np.linspace(case.time.start, case.time.end, _RECORD_TIMES, retstep=True)
    for end, (field, name) in itertools.product(case.ends, enumerate(equation.fields)):
        if value := end.values.get(name if field or end.kind == "given" else "incident"):
            _, times = features([value], case, end, error, is_initial=False)
            record = np.nan_to_num(value(t=np.r_[even, times]), posinf=0, neginf=0)
            low[field] = record.min(initial=low[field])
            high[field] = record.max(initial=high[field])
            if change := np.abs(np.diff(record[: len(even)])).max():
                slowest = max(slowest, abs(step) * np.ptp(record) / change)
    return np.array([low, high]), slowest


def _buffer(
    equation: Equation, outside: Outside, medium: Medium, error: float, longest: float
) -> float:
    """Return the distance beyond the end from which something could still reach the window."""
    time = equation.case.time
    distances = [
        # Absorbed waves leave their mass behind, which long waves that run inward would bring back.
        medium.reach(np.maximum(-medium.slowest_outward, 0), time.duration),
        min(outside.data.extent, medium.reach(medium.fastest, time.duration)),
        *(forcing.extent for forcing in outside.forcing),
        # Waves that meet other coefficients may be turned back.
        min(medium.varying_extent(error), medium.reach(medium.fastest, medium.time_outside)),
    ]
    if equation.form.has_integral:  # with rotation the longest waves run left at any speed
        period = medium.time_outside if outside.end.normal > 0 else time.duration
        distances.append(medium.reach(medium.fastest, period))
    if _lets_short_waves_in(equation, outside):
        # A wave that breaks outside sheds short waves. Their spectrum falls as that of a solitary
        # wave of its height, exp(-pi k / kappa), which bounds the speed of those that matter.
        back = medium.spread * (math.log(error) / (2 * math.pi)) ** 2 - medium.slowest_outward
        back = np.maximum(back, 0)
        out = medium.fastest
        both_ways = np.divide(out * back, out + back, out=0 * out, where=back > 0)
        distances.append(min(medium.reach(both_ways, medium.time_outside), _SORTING * longest))
    else:  # with a fifth order or as in BBM, some waves may still run inward
        distances.append(medium.fastest_inward() * time.duration)
    return max(distances)


def _layer(equation: Equation, outside: Outside, medium: Medium, buffer: float) -> Layer:
    """Return the layer with this buffer, shortened where the coefficients become invalid."""
    length = medium.dispersive_length(buffer)
    # A term b u^(m) carries waves at m b k^(m - 1), so these weaken them e-fold over a unit length.
    strengths: tuple[float, ...] = (3 * length**3 / equation.case.time.duration,)
    if (fifth := medium.coefficient(5, buffer)) and set(equation.form.fields.values()) == {"C1"}:
        strengths += (5 * fifth,)
    length *= _FIFTH_ORDER_WIDENING if fifth else 1
    turning_length = medium.turning_length(buffer)
    layer = Layer(outside.x(buffer), outside.end.normal, length, strengths, turning_length)
    wanted = buffer + layer.depth
    valid = wanted if medium.limit is None else min(wanted, medium.distances[-1])
    valid = _accepted(equation, outside, valid)
    if valid == wanted:
        return layer
    if not valid - buffer > _LEAST_ROOM * length:
        raise InputError(
            f"The equation's coefficients become invalid near x = {outside.x(valid):.3g}, beyond "
            f"the open {outside.end.side} end and within the waves' reach. Let them level off "
            "before that, as with max(depth, least), end the run earlier, or give that end "
            "conditions."
        )
    return replace(layer, room=valid - buffer)


def _with_spare(
    equation: Equation, outside: Outside, medium: Medium, layer: Layer, buffer: float
) -> Layer:
    """Return the layer moved out of the waves' reach, where short waves could come back from it."""
    if medium.limit is not None or not _lets_short_waves_in(equation, outside):
        return layer
    farthest = max(medium.reach(medium.fastest, medium.time_outside), buffer)
    valid = _accepted(equation, outside, farthest + layer.depth)
    spare = max(valid - layer.depth - buffer, 0)
    return replace(layer, edge=layer.edge + layer.normal * spare, spare=spare, followed=buffer)


def _lets_short_waves_in(equation: Equation, outside: Outside) -> bool:
    found = needs(equation, outside.end, outside.x(0.0), outside.data.level)
    return any(need is None or need.is_inflow for need in found)


def _accepted(equation: Equation, outside: Outside, distance: float) -> float:
    """Return how much of a distance the form's own check of its parameters accepts."""
    good, bad = 0.0, distance
    for _ in range(_BISECTIONS):
        try:
            equation.check_coefficients(tuple(np.sort(outside.x(np.array([0, distance])))))
        except InputError:
            bad = distance
        else:
            good = distance
        if good == bad:
            break
        distance = (good + bad) / 2
    return good
