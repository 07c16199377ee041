"""The paper's three tables with our figures, the cross-check, and the theory's bounds."""

import math
from functools import partial

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.fem.projection import project
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.paper.experiments import GAUSS, THEORY, Results, paper_case, published
from kdv_dolfinx.paper.layout import PERCENT, PrintedTable
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem

_STALLED_RATE = 0.5  # far below the cubics' order of 3


def all_tables(results: Results) -> dict[str, PrintedTable]:
    """Return the tables by the names of their files."""
    return {
        "table1": _soliton_table(results, "Table 1: one soliton", "one-soliton"),
        "table2": _soliton_table(results, "Table 2: two solitons", "two-soliton"),
        "table3": _rough_table(results),
        "difference": _difference_table(results),
        "theory": _theory_table(results),
    }


def long_waves(u: Piecewise) -> np.ndarray:
    """Return the Fourier coefficients c_0 to c_4, with phases counted from the left end."""
    x, weights = u.quadrature(u.degree + 6)
    period = u.nodes[-1] - u.nodes[0]
    waves = np.exp(-2j * np.pi * np.outer(range(5), x - u.nodes[0]) / period)
    return waves @ (weights * u(x)[0]) / period


def _long_wave_error(u: Piecewise, reference: Piecewise) -> float:
    wanted = long_waves(reference)
    return float(np.linalg.norm(long_waves(u) - wanted) / np.linalg.norm(wanted))


def _projected_h1_norm(data: Piecewise, nodes: np.ndarray) -> float:
    """Return the H1 norm of the data's L2 projection onto C1 cubics."""
    space = Space(MPI.COMM_SELF, Mesh(nodes, periodic=True), ("C1",), 3)
    projection = space.piecewise(project(space, data)[0], 1)
    return math.hypot(projection.norm(), projection.derivative().norm())


def _published_table(title: str, case: str, ms: list[int]) -> PrintedTable:
    table = PrintedTable(title)
    table.add("M", "M", "d", ms)
    table.add("published_percent", "paper's E", "g", [*map(published(case).get, ms)], "published")
    return table


def _soliton_table(results: Results, title: str, case: str) -> PrintedTable:
    ms = results.sizes.ms(case)
    errors = partial(results.values, case, ms, lambda run: 100 * run.summary["error"])
    table = _published_table(title, case, ms)
    table.add_errors("error", "our E", errors("euler"), "implicit Euler, Newton")
    iterated = errors("fixed-point")
    table.add_errors("fixed_point", "fixed point", iterated, "implicit Euler, fixed point")
    table.add_errors("gauss", "Gauss", errors("gauss"), f"Gauss, {GAUSS['time.stages']} stages")
    table.notes = (
        "E is the relative L2 error in per cent, on 2M cubic cells with the weight 50 + x. Ours: "
        "implicit Euler with dt = dx/25, each step solved by Newton's method. Fixed point: the "
        "same steps by the paper's iteration, stopped at dx^2. Gauss: the same mesh with "
        f"{GAUSS['time.stages']} Gauss stages and dt = {GAUSS['time.step']}, which leaves the "
        "error in space."
    )
    table.notes += _floor_note(case, table.rows()[-1])
    return table


def _floor_note(case: str, last: dict) -> str:
    """Explain the Gauss column's last entry, if the errors have stopped falling by then."""
    if last["gauss_rate"] is None or last["gauss_rate"] > _STALLED_RATE:
        return ""
    tail = np.abs(Problem(paper_case(case)).exact_at_end.ends()[0, [0, -1], [0, 1]]).max()
    return (
        f" That column ends at a floor near {last['gauss_percent']:.2g}, which the seam sets: the "
        f"exact solution is of the whole line, and its tail is {tail:.0e} where the interval's "
        "ends meet."
    )


def _rough_table(results: Results) -> PrintedTable:
    ms = results.sizes.ms("rough")
    reference = results.reference
    errors = partial(results.errors, "rough", ms, reference)
    squares = results.values("rough", ms, lambda run: run.invariants["l2_norm"][0] ** 2, "euler")
    table = _published_table("Table 3: rough data", "rough", ms)
    waves = partial(errors, measure=_long_wave_error)
    bare = waves("unweighted")
    table.add_errors("error", "our E", errors("euler"), "implicit Euler")
    table.add("long_waves_percent", "long waves", PERCENT, waves("euler"), "its long waves")
    table.add("unweighted_percent", "E, no weight", PERCENT, errors("unweighted"))
    table.add_errors("unweighted_long_waves", "long waves", bare, "the same, no weight")
    table.add("projected_squared_norm", "||Pu0||^2", ".4f", squares)
    table.notes = (
        "Errors are in per cent, against the local discontinuous Galerkin solution on 128 "
        "quadratic cells. Long waves are the Fourier coefficients c_0 to c_4. They converge "
        "without a weight, and stall with 50 + x, which jumps at the seam that the radiation "
        "crosses. E stays large because implicit Euler damps the short waves. ||u0||^2 is 3."
    )
    if reference and (check := results.ends.get(results.sizes.reference("gauss"))):
        table.notes += (
            " C1 cubics with Gauss steps confirm the reference's long waves to "
            f"{100 * _long_wave_error(check, reference):.1g} per cent, but differ from it by "
            f"E = {100 * check.distance(reference):.0f}: its short waves are not converged."
        )
    return table


def _difference_table(results: Results) -> PrintedTable:
    points = results.sizes.difference_points
    soliton = paper_case("one-soliton")
    exact = Problem(soliton).exact(soliton.time.end)
    rough = partial(results.errors, "rough", points, variant="difference")
    from_elements = rough(results.finest("rough", "unweighted"))
    errors = results.errors("one-soliton", points, exact, "difference")
    table = PrintedTable("Cross-check: the difference scheme")
    table.add("points", "points", "d", points)
    table.add_errors("soliton", "soliton's E", errors)
    table.add("rough_percent", "rough data's E", PERCENT, rough(results.reference))
    table.add_errors("long_waves", "long waves", rough(results.reference, measure=_long_wave_error))
    table.add("elements_percent", "from elements", PERCENT, from_elements)
    table.notes = (
        "Holden, Koley and Risebro's scheme with dt = dx / max|u0|; errors in per cent, as in "
        "Tables 1 and 3. The last column is its distance from the element solution for rough "
        f"data with M = {results.sizes.ms('rough')[-1]} and no weight."
    )
    return table


def _theory_table(results: Results) -> PrintedTable:
    meshes = results.sizes.theory_cells
    case = paper_case("rough").changed(THEORY)
    left, right = case.domain.interval
    data = Problem(case).initial
    h1 = [_projected_h1_norm(data, case.domain.mesh(cells).nodes) for cells in meshes]
    each = partial(results.values, "rough", meshes, variant="theory")
    largest = each(lambda run: run.invariants["weighted_norm"].max())
    final = each(lambda run: run.invariants["weighted_norm"][-1])
    kato = each(lambda run: run.invariants["kato_sum"][-1])
    table = PrintedTable("The theory, observed")
    table.add("cells", "cells", "d", meshes)
    table.add("dx", "dx", ".4g", [(right - left) / cells for cells in meshes])
    table.add("projected_h1_norm", "H1 norm of Pu0", "#.4g", h1, "H¹ norm of the projected data")
    name = "largest weighted norm"
    table.add("largest_weighted_norm", name, ".3f", largest, name)
    table.add("final_weighted_norm", "at the end", ".3f", final)
    table.add("kato_sum", "Kato sum", ".3f", kato, "Kato sum")
    table.add("at_seam", "|u| at the seam", ".0e", each(lambda run: np.abs(run.u[:, 0]).max()))
    table.notes = (
        f"Rough data on [{left:g}, {right:g}] to t = {case.time.end:g}, with the ramp weight for "
        f"R = {case.domain.radius:g} and dt = dx^2. The Kato sum is dt times the sum over the "
        "steps of ||u_x||^2 on [-R, R]. The theory bounds it and the weighted norm on all meshes, "
        "although the H1 norm of the projected data grows without bound."
    )
    return table
