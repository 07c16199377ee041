"""The paper's two figures, and pictures of the tables."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from kdv_dolfinx.paper.experiments import FIGURE_1_M, Results, paper_case
from kdv_dolfinx.paper.layout import PrintedTable
from kdv_dolfinx.plots.picture import new_panels, save
from kdv_dolfinx.plots.style import COLOURS, GREY, label, legend, refinement_ticks
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem


def draw_all(results: Results, tables: Mapping[str, PrintedTable], folder: Path) -> None:
    case = paper_case("two-soliton")
    m = min(FIGURE_1_M, results.sizes.largest_m["two-soliton"])
    title = f"Figure 1: two solitons at t = {case.time.end:g}, on {2 * m} cells"
    (axes,) = new_panels(title, [2.7], width=8)
    euler = results.ends.get(f"two-soliton-euler-{m}")
    _profiles(axes, {"exact": Problem(case).exact_at_end, "implicit Euler": euler})
    save(axes.figure, folder / "figure1.png")

    m = results.sizes.ms("rough")[-1]
    title = f"Figure 2: rough data at t = {paper_case('rough').time.end:g}, on {2 * m} cells"
    top, bottom = new_panels(title, [2.35] * 2, width=8, sharey=True)
    reference = {"discontinuous Galerkin": results.reference}
    _profiles(top, reference | {"weight 50 + x": results.finest("rough", "euler")})
    _profiles(bottom, reference | {"no weight": results.finest("rough", "unweighted")})
    save(top.figure, folder / "figure2.png")

    panels = new_panels("The errors of Tables 1 to 3", [2.55] * 3, width=8)
    for axes, name in zip(panels, ("table1", "table2", "table3"), strict=True):
        _refinement(axes, tables[name], "M")
        label(axes, "M (the mesh has 2M cells)", "relative L² error (%)", tables[name].title)
    save(axes.figure, folder / "errors.png")

    title = "Rough data under refinement, with the ramp weight and Δt = Δx²"
    (axes,) = new_panels(title, [2.7], width=8)
    _refinement(axes, tables["theory"], "cells")
    label(axes, "cells", "norm or sum")
    save(axes.figure, folder / "theory.png")


def _profiles(axes: Axes, curves: Mapping[str, Piecewise | None]) -> None:
    """Draw a reference, and a solution over it."""
    for (name, u), colour in zip(curves.items(), (GREY, COLOURS[0]), strict=True):
        if u:
            x = np.linspace(u.nodes[0], u.nodes[-1], 4000)
            axes.plot(x, u(x)[0], color=colour, linewidth=1.3, label=name)
    axes.margins(x=0)
    label(axes, "x", "u")
    legend(axes, axes.lines, above=True)


def _refinement(axes: Axes, table: PrintedTable, size: str) -> None:
    sizes = table.columns[size]
    for name, colour, marker in zip(table.curves, (GREY, *COLOURS), "so^d", strict=False):
        values = np.array(table.curves[name], float)
        axes.loglog(sizes, values, color=colour, marker=marker, ms=4, label=name)
    powers = np.log10(axes.get_ylim())
    axes.set_ylim(10 ** np.floor(powers[0]), 10 ** max(np.ceil(powers[1]), np.floor(powers[0]) + 2))
    refinement_ticks(axes, sizes)
    legend(axes, axes.lines)
