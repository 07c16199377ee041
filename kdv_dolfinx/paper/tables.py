"""The paper's three tables with our figures, the cross-check, and the theory's bounds."""

from collections.abc import Callable
from functools import partial

import numpy as np

from kdv_dolfinx.paper.experiments import GAUSS, THEORY, paper_case, published
from kdv_dolfinx.paper.layout import Column, PrintedTable
from kdv_dolfinx.paper.measures import long_wave_error, projected_h1_norm, rates
from kdv_dolfinx.paper.results import Results
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.results.solution import Solution

_STALLED_RATE = 0.5  # far below the cubics' order of 3


def all_tables(results: Results) -> dict[str, PrintedTable]:
    tables = [
        _soliton_table(results, "table1", "Table 1: one soliton", "one-soliton"),
        _soliton_table(results, "table2", "Table 2: two solitons", "two-soliton"),
        _rough_table(results),
        _difference_table(results),
        _theory_table(results),
    ]
    return {table.name: table for table in tables}


def _error(key: str, header: str, errors: list[float | None]) -> Column:
    return Column(f"{key}_percent", header, "#.3g", errors)


def _with_rate(key: str, header: str, errors: list[float | None]) -> list[Column]:
    return [_error(key, header, errors), Column(f"{key}_rate", "rate", ".2f", rates(errors))]


def _first_columns(case: str, ms: list[int]) -> list[Column]:
    theirs = published(case)
    return [
        Column("M", "M", "d", ms),
        Column("published_percent", "paper's E", "g", [theirs[m] for m in ms]),
    ]


def _soliton_table(results: Results, name: str, title: str, case: str) -> PrintedTable:
    ms = results.sizes.ms(case)

    def errors(variant: str) -> list[float | None]:
        return results.values(case, variant, ms, lambda run: 100 * run.summary["error"])

    columns = [
        *_first_columns(case, ms),
        *_with_rate("error", "our E", errors("euler")),
        *_with_rate("fixed_point", "fixed point", errors("fixed-point")),
        *_with_rate("gauss", "Gauss", errors("gauss")),
    ]
    notes = (
        "E is the relative L2 error in per cent, on 2M cubic cells with the weight 50 + x. Ours: "
        "implicit Euler with dt = dx/25, each step solved by Newton's method. Fixed point: the "
        "same steps by the paper's iteration, stopped at dx^2. Gauss: the same mesh with "
        f"{GAUSS['time.stages']} Gauss stages and dt = {GAUSS['time.step']}, which leaves the "
        "error in space."
    )
    return PrintedTable(name, title, columns, notes + _floor_note(case, errors("gauss")))


def _floor_note(case: str, errors: list[float | None]) -> str:
    """Explain the Gauss column's last entry, if the errors have stopped falling by then."""
    rate = rates(errors)[-1]
    if rate is None or rate > _STALLED_RATE:
        return ""
    tail = np.abs(Problem(paper_case(case)).exact_at_end.ends()[0, [0, -1], [0, 1]]).max()
    return (
        f" That column ends at a floor near {errors[-1]:.2g}, which the seam sets: the exact "
        f"solution is of the whole line, and its tail is {tail:.0e} where the interval's ends meet."
    )


def _rough_table(results: Results) -> PrintedTable:
    ms = results.sizes.ms("rough")
    reference = results.reference

    def waves(variant: str) -> list[float | None]:
        return results.errors("rough", variant, ms, reference, long_wave_error)

    squares = results.values("rough", "euler", ms, lambda run: run.invariants["l2_norm"][0] ** 2)
    columns = [
        *_first_columns("rough", ms),
        *_with_rate("error", "our E", results.errors("rough", "euler", ms, reference)),
        _error("long_waves", "long waves", waves("euler")),
        _error("unweighted", "E, no weight", results.errors("rough", "unweighted", ms, reference)),
        *_with_rate("unweighted_long_waves", "long waves", waves("unweighted")),
        Column("projected_squared_norm", "||Pu0||^2", ".4f", squares),
    ]
    notes = (
        "Errors are in per cent, against the local discontinuous Galerkin solution on 128 "
        "quadratic cells. Long waves are the Fourier coefficients c_0 to c_4. They converge "
        "without a weight, and stall with 50 + x, which jumps at the seam that the radiation "
        "crosses. E stays large because implicit Euler damps the short waves. ||u0||^2 is 3."
    )
    if reference and (check := results.ends.get(results.sizes.reference("gauss"))):
        notes += (
            " C1 cubics with Gauss steps confirm the reference's long waves to "
            f"{100 * long_wave_error(check, reference):.1g} per cent, but differ from it by "
            f"E = {100 * check.distance(reference):.0f}: its short waves are not converged."
        )
    return PrintedTable("table3", "Table 3: rough data", columns, notes)


def _difference_table(results: Results) -> PrintedTable:
    points = results.sizes.difference_points
    soliton = paper_case("one-soliton")
    exact = Problem(soliton).exact(soliton.time.end)
    rough = partial(results.errors, "rough", "difference", points)
    errors = results.errors("one-soliton", "difference", points, exact)
    columns = [
        Column("points", "points", "d", points),
        *_with_rate("soliton", "soliton's E", errors),
        _error("rough", "rough data's E", rough(results.reference)),
        *_with_rate("long_waves", "long waves", rough(results.reference, long_wave_error)),
        _error("elements", "from elements", rough(results.finest("rough", "unweighted"))),
    ]
    notes = (
        "Holden, Koley and Risebro's scheme with dt = dx / max|u0|; errors in per cent, as in "
        "Tables 1 and 3. The last column is its distance from the element solution for rough "
        f"data with M = {results.sizes.ms('rough')[-1]} and no weight."
    )
    return PrintedTable("difference", "Cross-check: the difference scheme", columns, notes)


def _theory_table(results: Results) -> PrintedTable:
    meshes = results.sizes.theory_cells
    case = paper_case("rough").changed(THEORY)
    left, right = case.domain.interval
    data = Problem(case).initial

    def column(key: str, header: str, layout: str, value: Callable[[Solution], float]) -> Column:
        return Column(key, header, layout, results.values("rough", "theory", meshes, value))

    def norms(run: Solution) -> np.ndarray:
        return run.invariants["weighted_norm"]

    h1_norms = [projected_h1_norm(data, case.domain.mesh(cells).nodes) for cells in meshes]
    columns = [
        Column("cells", "cells", "d", meshes),
        Column("dx", "dx", ".4g", [(right - left) / cells for cells in meshes]),
        Column("projected_h1_norm", "H1 norm of Pu0", "#.4g", h1_norms),
        column("largest_weighted_norm", "largest weighted norm", ".3f", lambda r: norms(r).max()),
        column("final_weighted_norm", "at the end", ".3f", lambda run: norms(run)[-1]),
        column("kato_sum", "Kato sum", ".3f", lambda run: run.invariants["kato_sum"][-1]),
        column("at_seam", "|u| at the seam", ".0e", lambda run: np.abs(run.u[:, 0]).max()),
    ]
    notes = (
        f"Rough data on [{left:g}, {right:g}] to t = {case.time.end:g}, with the ramp weight for "
        f"R = {case.domain.radius:g} and dt = dx^2. The Kato sum is dt times the sum over the "
        "steps of ||u_x||^2 on [-R, R]. The theory bounds it and the weighted norm on all meshes, "
        "although the H1 norm of the projected data grows without bound."
    )
    return PrintedTable("theory", "The theory, observed", columns, notes)
