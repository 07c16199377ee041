"""Find where a fitted function jumps or has a kink."""

import numpy as np

from kdv_dolfinx.constants import LEAST_JUMP
from kdv_dolfinx.polynomials.piecewise import Piecewise

_ONE_PLACE = 1e-6  # of the waves' extent: a fit crowds its panels into less round a break
_LEAST_BREAK = 1e-7  # of the peak, over the interval's length for a slope


def breaks(function: Piecewise, order: int, periodic: bool = False) -> np.ndarray:
    """Return where the function (order 0) or its slope (order 1) jumps, the largest jump first."""
    nodes = function.nodes
    peak = function.peak()
    extent = (function.norm() / (peak or 1)) ** 2
    (wide,) = (function.widths > _ONE_PLACE * extent).nonzero()
    ends = (function.derivative() if order else function).ends()[:, wide]
    following = np.concatenate([ends[:, 1:, 0], ends[:, :1, 0]], axis=1)
    jumps = np.abs(following - ends[..., 1]).max(axis=0)
    jumps[-1:] *= periodic
    least = _LEAST_BREAK * peak / (nodes[-1] - nodes[0]) ** order
    if jumps.max(initial=0) <= least:
        return np.empty(0)
    (found,) = (jumps > max(LEAST_JUMP * np.ptp(ends), least)).nonzero()
    places = []
    for index in found[np.argsort(-jumps[found], kind="stable")].tolist():
        first = wide[index] + 1
        last = wide[index + 1] if index + 1 < len(wide) else 0
        if last > first:  # the narrowest of the panels between holds it
            first += np.diff(nodes[first : last + 1]).argmin()
        places.append(nodes[first])
    return np.array(places)
