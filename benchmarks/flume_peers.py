"""The flume and the shelf by the method of lines on SciPy, and by Dedalus on Chebyshev.

Both end in a tuned sponge, beyond which u = u_x = 0. Dedalus runs in the environment that has it:

    python -m benchmarks.flume_peers PROBLEM SETTINGS

SETTINGS is a JSON list. It prints a JSON object: `seconds` of solving, and `u` at the end time.
"""

import json
import logging
import sys
import time
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.integrate import solve_ivp

from benchmarks.flume_problems import FLUMES, Flume

# Sizes of a multistep scheme's first steps, as fractions of the regular step.
_RAMP = 1.25 ** np.arange(-20, 0)
_CUTOFF = 0.01  # of the target: the terms of a coefficient that Dedalus drops


def solve_lines(
    flume: Flume, cells: int, degree: int, tolerance: float, method: str, *sponge: float
) -> np.ndarray:
    """Nodal local discontinuous Galerkin in x, and `solve_ivp` with the exact sparse Jacobian."""
    y, weights = legendre.leggauss(degree + 1)
    to_series = np.linalg.inv(legendre.legvander(y, degree))
    half = (1 + sponge[0]) * flume.length / cells / 2
    x = (half * (2 * np.arange(cells)[:, None] + 1 + y)).ravel()
    c, alpha, beta, damping = flume.with_sponge(x, *sponge)
    left, right = legendre.legvander([-1, 1], degree) @ to_series
    inside = legendre.legval(y, legendre.legder(to_series)).T

    def blocks(block: np.ndarray, offset: int = 0) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(sparse.eye(cells, k=offset), block / half))

    lift_left, lift_right = left / weights, right / weights
    # Derivatives with the value at a node taken from its left or from its right; 0 outside.
    from_left = blocks(inside + np.outer(lift_left, left)) - blocks(np.outer(lift_left, right), -1)
    at_right = blocks(np.outer(lift_right, right))
    from_right = blocks(inside) - at_right + blocks(np.outer(lift_right, left), 1)
    at_end = sparse.diags_array((x > x[-1 - len(y)]).astype(float)) @ at_right
    twice = (from_right + at_end) @ from_right  # u_xx is free at the right end
    dispersion = sparse.diags_array(beta) @ twice
    transport = sparse.diags_array(c) @ from_left + sparse.diags_array(damping)
    linear = -(transport + dispersion @ (from_left - at_end)).tocsr()
    nonlinear = -(sparse.diags_array(alpha) @ from_left).tocsr()
    inlet = np.r_[lift_left / half, np.zeros(len(x) - len(y))]
    inflow, squared_inflow = c * inlet + dispersion @ inlet, alpha * inlet / 2

    def rate(t: float, u: np.ndarray) -> np.ndarray:
        g = flume.inflow(t)
        return linear @ u + nonlinear @ (u * u / 2) + g * inflow + g * g * squared_inflow

    height = np.abs(flume.inflow(np.linspace(0, flume.end, 100))).max()
    result = solve_ivp(
        rate,
        (0, flume.end),
        np.zeros(len(x)),
        method,
        [flume.end],
        jac=lambda _, u: (linear + nonlinear @ sparse.diags_array(u)).tocsc(),
        rtol=tolerance,
        atol=tolerance * height,
    )
    series = result.y.reshape(cells, -1) @ to_series.T
    cell, place = np.divmod(flume.points / half, 2)
    return legendre.legval(place - 1, series[cell.astype(int)].T, tensor=False)


def solve_dedalus(flume: Flume, modes: int, steps: int, scheme: str, *sponge: float) -> np.ndarray:
    """Chebyshev tau, without dealiasing, and with every linear term implicit."""
    import dedalus.public as d3

    # In units of the computed length and of the duration.
    length, coordinate = (1 + sponge[0]) * flume.length, d3.Coordinate("x")
    distributor = d3.Distributor(coordinate, dtype=np.float64)
    basis = d3.Chebyshev(coordinate, size=modes, bounds=(0, 1), dealias=1)
    u, t = distributor.Field(bases=basis), distributor.Field()
    taus = [distributor.Field() for _ in range(3)]

    def times(values: np.ndarray, operand: Any) -> Any:
        """Multiply by a coefficient of size 1, since Dedalus drops terms below an absolute size."""
        if not np.ptp(values):
            return float(values[0]) * operand
        field, size = distributor.Field(bases=basis), float(np.abs(values).max())
        field["g"] = values / size
        return field * (size * operand)

    def dx(operand: object) -> d3.Differentiate:
        return d3.Differentiate(operand, coordinate)

    values = flume.with_sponge(length * distributor.local_grid(basis), *sponge)
    scales = flume.end / length ** np.array([[1], [1], [3], [0]])
    c, alpha, beta, damping = scales * values
    # Lifted to the basis of the third derivative, the taus would give modes that grow.
    lifted = sum(d3.Lift(tau, basis.derivative_basis(1), -1 - i) for i, tau in enumerate(taus))
    linear = times(c, dx(u)) + times(beta, dx(dx(dx(u)))) + times(damping, u)
    ivp = d3.IVP([u, *taus], time=t)
    ivp.add_equation((d3.TimeDerivative(u) + linear + lifted, times(-alpha, u * dx(u))))
    ivp.add_equation((u(x=0), flume.inflow(flume.end * t)))
    ivp.add_equation((u(x=1), 0))
    ivp.add_equation((dx(u)(x=1), 0))
    solver = ivp.build_solver(scheme, ncc_cutoff=_CUTOFF * flume.target)
    sizes = np.ones(steps) if scheme.startswith("RK") else np.r_[_RAMP, np.ones(steps)]
    for size in (sizes / sizes.sum()).tolist():
        solver.step(size)
    grid = 2 * distributor.local_grid(basis) - 1
    series = np.polynomial.chebyshev.chebvander(grid, modes - 1).T @ u["g"] * 2 / modes
    series[0] /= 2
    return np.polynomial.chebyshev.chebval(2 * flume.points / length - 1, series)


def main() -> None:
    """Time one run of Dedalus and print the result."""
    flume, (modes, steps, *others) = FLUMES[sys.argv[1]], json.loads(sys.argv[2])
    logging.disable(logging.INFO)
    with redirect_stdout(sys.stderr):  # Dedalus logs its warnings to stdout
        # A very short run pays for imports and for planning the transforms.
        solve_dedalus(replace(flume, end=flume.end * 1e-6), modes, 1, *others)
        start = time.perf_counter()
        u = solve_dedalus(flume, modes, steps, *others)
        seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "u": u.tolist()}))


if __name__ == "__main__":
    main()
