"""The short waves that data beyond an open end sends to the window.

Dispersion sends the shortest and weakest waves ahead. Wide cells and long steps would damp them
before any indicator saw them, and attempts that all lose them on the way agree within the window.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.constants import LOST_SHARE, ROUND_OFF
from kdv_dolfinx.limits import MOST_CELLS
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.boundaries.line import Line
from kdv_dolfinx.problem.boundaries.medium import WAVENUMBERS
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart

_DEGREE = 10  # on cells of width 2 degree / k, polynomials miss the wavenumbers from about k on
_PLACES = 1025


class Incoming(NamedTuple):
    """The slowest waves that arrive from the farthest data that matters."""

    way: np.ndarray  # the interval between that data and the window
    wavenumber: float
    frequency: float


def incoming_waves(
    equation: Equation, line: Line, data: Piecewise, norm: float
) -> Iterator[Incoming]:
    """Yield those of each open end. `data` is on the whole line; errors are relative to `norm`."""
    time = equation.case.time
    for layer in line.layers:
        if not (layer.rough and line.tolerance):
            continue
        end = line.window[layer.normal > 0]
        part = LinearPart.at(equation, end, time.start, data(np.array([end]))[:, 0])
        k = WAVENUMBERS / layer.length
        inward = (-layer.normal * time.direction * part.group_speeds(k)).max(axis=0)
        reaches = np.maximum.accumulate(inward) * time.duration

        distances = np.linspace(0, layer.rough, _PLACES)
        counts = np.cumsum(np.interp(distances, reaches, k[1:])) * distances[1] / (2 * _DEGREE)
        cells = min(int(counts[-1]) + 1, MOST_CELLS)
        distances = np.interp(np.linspace(counts[0], counts[-1], cells + 1), counts, distances)
        nodes = np.sort(end + layer.normal * distances)
        held = data.projected(nodes, _DEGREE).squares(nodes)
        missed = np.maximum((1 - ROUND_OFF) * data.squares(nodes) - held, 0)
        from_far = np.cumsum(missed[:: -layer.normal])
        if count := np.count_nonzero(from_far > (LOST_SHARE * line.tolerance * norm) ** 2):
            way = np.sort(end + layer.normal * distances[[0, count]])
            wavenumber = np.interp(distances[count], reaches, k[1:])
            frequency = np.abs(part.frequencies(np.array([wavenumber]))).max()
            yield Incoming(way, float(wavenumber), float(frequency))
