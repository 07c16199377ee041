"""The paper's two figures, and pictures of the tables."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from kdv_dolfinx.paper.experiments import FIGURE_1_M, GAUSS, level_name, paper_case
from kdv_dolfinx.paper.layout import PrintedTable
from kdv_dolfinx.paper.results import Results
from kdv_dolfinx.plots.picture import new_figure, save
from kdv_dolfinx.plots.style import COLOURS, GREY, GRID, label, legend, logarithmic_ticks
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem


def draw_all(results: Results, tables: Mapping[str, PrintedTable], folder: Path) -> None:
    save(_two_solitons(results), folder / "figure1.png")
    save(_rough_data(results), folder / "figure2.png")
    save(_errors(tables), folder / "errors.png")
    save(_theory(tables["theory"]), folder / "theory.png")


def _two_solitons(results: Results) -> Figure:
    case = paper_case("two-soliton")
    m = min(FIGURE_1_M, results.sizes.largest_m["two-soliton"])
    figure = new_figure(
        f"Figure 1: two solitons at t = {case.time.end:g}, on {2 * m} cells", 8, 3.6
    )
    curves = {
        "exact": Problem(case).exact_at_end,
        "implicit Euler": results.ends.get(level_name("two-soliton", "euler", m)),
    }
    _profiles(figure.subplots(), curves)
    return figure


def _rough_data(results: Results) -> Figure:
    end = paper_case("rough").time.end
    m = results.sizes.ms("rough")[-1]
    figure = new_figure(f"Figure 2: rough data at t = {end:g}, on {2 * m} cells", 8, 5.6)
    panels = {"euler": "weight 50 + x", "unweighted": "no weight"}
    for axes, (variant, name) in zip(figure.subplots(2, sharey=True), panels.items(), strict=True):
        curves = {
            "discontinuous Galerkin": results.reference,
            name: results.finest("rough", variant),
        }
        _profiles(axes, curves)
    return figure


def _profiles(axes: Axes, curves: Mapping[str, Piecewise | None]) -> None:
    """Draw a reference, and a solution over it."""
    lines = []
    for (name, u), colour in zip(curves.items(), (GREY, COLOURS[0]), strict=True):
        if u:
            x = np.linspace(u.nodes[0], u.nodes[-1], 4000)
            lines += axes.plot(x, u(x)[0], color=colour, linewidth=1.3, label=name)
    axes.margins(x=0)
    label(axes, "x", "u")
    legend(axes, lines, above=True)


def _errors(tables: Mapping[str, PrintedTable]) -> Figure:
    figure = new_figure("The errors of Tables 1 to 3", 8, 8.5)
    solitons = {
        "published_percent": "published",
        "error_percent": "implicit Euler, Newton",
        "fixed_point_percent": "implicit Euler, fixed point",
        "gauss_percent": f"Gauss, {GAUSS['time.stages']} stages",
    }
    rough = {
        "published_percent": "published",
        "error_percent": "implicit Euler",
        "long_waves_percent": "its long waves",
        "unweighted_long_waves_percent": "the same, no weight",
    }
    panels = {"table1": solitons, "table2": solitons, "table3": rough}
    for axes, (name, curves) in zip(figure.subplots(3), panels.items(), strict=True):
        _refinement(axes, tables[name], "M", curves)
        label(axes, "M (the mesh has 2M cells)", "relative L² error (%)", tables[name].title)
    return figure


def _theory(table: PrintedTable) -> Figure:
    figure = new_figure("Rough data under refinement, with the ramp weight and Δt = Δx²", 8, 3.6)
    axes = figure.subplots()
    curves = {
        "projected_h1_norm": "H¹ norm of the projected data",
        "largest_weighted_norm": "largest weighted norm",
        "kato_sum": "Kato sum",
    }
    _refinement(axes, table, "cells", curves)
    label(axes, "cells", "norm or sum")
    return figure


def _refinement(axes: Axes, table: PrintedTable, size: str, curves: Mapping[str, str]) -> None:
    lines = []
    for (key, name), colour, marker in zip(curves.items(), (GREY, *COLOURS), "so^d", strict=False):
        values = np.array(table[key], float)
        lines += axes.loglog(table[size], values, color=colour, marker=marker, ms=4, label=name)
    axes.set_xticks(table[size], [str(value) for value in table[size]])
    axes.xaxis.set_minor_locator(NullLocator())
    powers = np.log10(axes.get_ylim())
    axes.set_ylim(10 ** np.floor(powers[0]), 10 ** max(np.ceil(powers[1]), np.floor(powers[0]) + 2))
    logarithmic_ticks(axes)
    axes.grid(color=GRID)
    legend(axes, lines)
