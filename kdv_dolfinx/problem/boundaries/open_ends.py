"""Design the layer beyond each open end, so that the interval is a window on the longer line.

A layer begins with a buffer, in which the equation is left alone. That holds every place from which
something could still reach the window. Beyond it a ramp of viscosity absorbs what arrives.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.sampling import panels
from kdv_dolfinx.problem.boundaries.features import points_in
from kdv_dolfinx.problem.boundaries.line import Layer, Line
from kdv_dolfinx.problem.boundaries.medium import Medium
from kdv_dolfinx.problem.boundaries.outside import Data, Outside
from kdv_dolfinx.problem.equation import Equation

_RECORD_PANELS = 1024
_LEAST_ROOM = 3.0  # dispersive lengths, by which waves run ahead of the long-wave speed
_SORTING = 2.0  # times its own length, within which data has broken up into its waves
_FIFTH_ORDER_WIDENING = 1.5  # what its ramp reflects dies away more slowly than KdV's does
_BISECTIONS = 16


def open_line(equation: Equation, data: Data, knots: np.ndarray) -> tuple[Line, Data]:
    """Return the line to compute on, and the initial fields along it.

    `data` gives those at any x, and `knots` are the x of their samples, if any.
    """
    case = equation.case
    if case.domain.weight:
        raise InputError(
            'domain.weight ends with the interval, and an open end goes on. Set it to "none".'
        )
    sides = [Outside(equation, end, data, knots) for end in case.ends if end.kind == "open"]
    levels, inflow_time = _levels(equation, sides)
    if equation.form.has_integral:
        if sides[-1].forcing or np.abs(sides[-1].data.level).max() > sides[-1].data.negligible:
            raise InputError(
                "With rotation the water far beyond the right end must be still. Let the initial "
                "data, and any forcing, fall to 0 there."
            )
        levels = np.outer([-1, 1], np.abs(levels).max(axis=0))  # it turns crests into troughs
    data_length = case.domain.length + sum(side.data.extent for side in sides)
    layers = []
    span = [-math.inf, math.inf]
    for outside in sides:
        medium = Medium(outside, levels)
        rough = 0.0
        if outside.lets_short_waves_in:
            steepening = medium.duration * medium.spread.max() / (np.ptp(levels, axis=0).max() or 1)
            rough = outside.rough_extent(medium.dispersive_length(0.0), steepening)
        buffer = _buffer(medium, max(data_length, inflow_time * medium.fastest[0]))
        layers.append(replace(_layer(medium, max(buffer, rough)), rough=rough))
        span[outside.end.normal > 0] = outside.last_finite
    is_fixed = case.domain.cells and case.time.step
    line = Line(case.domain.interval, tuple(layers), 0.0 if is_fixed else sides[0].error)
    return line, lambda x: data(np.clip(x, span[0], span[1]))


def _levels(equation: Equation, sides: list[Outside]) -> tuple[np.ndarray, float]:
    """Return the fields' extremes, and the longest time that an end takes to pass between them."""
    extremes = np.concatenate([side.extremes() for side in sides])
    low = extremes.min(axis=0)
    high = extremes.max(axis=0)
    slowest = 0.0
    run = equation.case.time.span
    even, step = np.linspace(*run, _RECORD_PANELS + 1, retstep=True)
    for end, (field, name) in itertools.product(equation.case.ends, enumerate(equation.fields)):
        if value := end.values.get(name if field or end.kind == "given" else "incident"):
            found = panels([value], sides[0].error, _RECORD_PANELS // 8, t=run)["t"]
            record = np.nan_to_num(value(t=np.r_[even, points_in(found)]), posinf=0, neginf=0)
            low[field] = record.min(initial=low[field])
            high[field] = record.max(initial=high[field])
            if change := np.abs(np.diff(record[: len(even)])).max():
                slowest = max(slowest, step * np.ptp(record) / change)
    return np.array([low, high]), slowest


def _buffer(medium: Medium, longest: float) -> float:
    """Return the distance beyond the end from which something could still reach the window.

    `longest` is the length of the longest disturbance: the data, or what an end sends in.
    """
    outside = medium.outside
    in_the_run = medium.reach(medium.fastest, medium.duration)
    from_within = medium.reach(medium.fastest, medium.time_outside)
    distances = [
        # Absorbed waves leave their mass behind, which long waves that run inward would bring back.
        medium.reach(np.maximum(-medium.slowest_outward, 0), medium.duration),
        min(outside.data.extent, in_the_run),
        *(forcing.extent for forcing in outside.forcing),
        # Waves that meet other coefficients may be turned back.
        min(medium.varying_extent(), from_within),
    ]
    if outside.equation.form.has_integral:  # with rotation the longest waves run left at any speed
        distances.append(from_within if outside.end.normal > 0 else in_the_run)
    if not outside.lets_short_waves_in:  # with a fifth order or as in BBM, some still run inward
        return max(*distances, medium.fastest_inward * medium.duration)
    # A wave that breaks outside sheds short waves. Their spectrum falls as that of a solitary
    # wave of its height, exp(-pi k / kappa), which bounds the speed of those that matter.
    back = medium.spread * (math.log(outside.error) / (2 * math.pi)) ** 2 - medium.slowest_outward
    out = medium.fastest
    both_ways = np.divide(out * back, out + back, out=0 * out, where=back > 0)
    return max(*distances, min(medium.reach(both_ways, medium.time_outside), _SORTING * longest))


def _layer(medium: Medium, buffer: float) -> Layer:
    """Return the layer with this buffer, shortened where the coefficients become invalid."""
    outside = medium.outside
    equation = outside.equation
    length = medium.dispersive_length(buffer)
    # A term b u^(m) carries waves at m b k^(m - 1), so these weaken them e-fold over a unit length.
    strengths: tuple[float, ...] = (3 * length**3 / medium.duration,)
    if (fifth := medium.fifth_order(buffer)) and set(equation.form.fields.values()) == {"C1"}:
        strengths += (5 * fifth,)
    length *= _FIFTH_ORDER_WIDENING if fifth else 1
    turning_length = medium.turning_length(buffer)
    layer = Layer(outside.x(buffer), outside.end.normal, length, strengths, turning_length)
    farthest = buffer
    # An adapted mesh spends next to nothing on an idle stretch. So where short waves could come
    # back from the ramp, that may move out of the waves' reach.
    if outside.lets_short_waves_in and medium.limit == math.inf and not equation.case.domain.cells:
        farthest = max(medium.reach(medium.fastest, medium.time_outside), buffer)
    valid = _accepted(outside, min(farthest + layer.depth, medium.limit))
    if (spare := valid - (buffer + layer.depth)) >= 0:
        return replace(layer, edge=outside.x(buffer + spare), spare=spare, followed=buffer)
    if not valid - buffer > _LEAST_ROOM * length:
        raise InputError(
            f"The equation's coefficients become invalid near x = {outside.x(valid):.3g}, beyond "
            f"the open {outside.end.side} end and within the waves' reach. Let them level off "
            "before that, as with max(depth, least), end the run earlier, or give that end "
            "conditions."
        )
    return replace(layer, room=valid - buffer)


def _accepted(outside: Outside, distance: float) -> float:
    """Return how much of a distance the form's own check of its parameters accepts."""
    good = 0.0
    bad = distance
    for _ in range(_BISECTIONS):
        try:
            outside.equation.check_coefficients(tuple(np.sort(outside.x(np.array([0, distance])))))
            good = distance
        except InputError:
            bad = distance
        if good == bad:
            break
        distance = (good + bad) / 2
    return good
