"""A run's summary in a few lines for a reader."""

import json
from collections.abc import Mapping
from typing import Any

from kdv_dolfinx.plots.text_table import cell


def describe(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return how a finished run was solved and how well, as texts by their headings."""
    used = summary["resolution"]
    basis = summary.get("basis", "elements")
    lines = {"basis": basis}
    scheme = used["scheme"]
    if basis == "fourier":
        lines["modes"] = f"{used['modes']}, on {used['points']} points"
        scheme += f" of order {used['order']}"
    else:
        lines["mesh"] = f"{used['cells']} cells of degree {used['degree']}"
        scheme += "" if scheme == "implicit-euler" else f" with {used['stages']} stage(s)"
    lines |= {
        "steps": f"{used['steps']} of at most {abs(used['step']):.3g}, {scheme}",
        "solve time": f"{summary['solve_seconds']:.3g} s on {summary['ranks']} rank(s)",
        "error": cell(summary.get("error"), ".2e"),
        "estimated error": cell(summary.get("estimated_error"), ".2e"),
    }
    for gauge in summary.get("gauges", ()):
        if (difference := gauge.get("difference")) is not None:
            heading = f"gauge {gauge['name']}" if "name" in gauge else f"gauge at {gauge['x']:g}"
            lines[heading] = f"{100 * difference:.3g}% from its measured record"
            if gauge.get("coverage", 1) < 1:
                lines[heading] += ", for t from {:g} to {:g}".format(*gauge["compared"])
    if section := summary.get("section"):
        for name, unit in {"c": "m/s", "alpha": "1/s", "beta": "m^3/s"}.items():
            ends = dict.fromkeys(f"{value:.5g}" for value in section[name])
            lines[name] = f"{' at the left end, to '.join(ends)} {unit}"
        lines["alpha is 0 at x"] = ", ".join(f"{x:.6g}" for x in section["turning_points"])
    for name, values in summary["invariants"].items():
        lines[name] = f"{cell(values['start'], '.9g')} to {cell(values['end'], '.9g')}"
        # Only in what the problem conserves is a change an error.
        if name in summary.get("conserved", ()):
            lines[name] += f", drift {cell(values['drift'], '.1e')}"
    return {heading: text for heading, text in lines.items() if text}


def aligned(title: str, lines: Mapping[str, str]) -> str:
    """Return a title over indented headings and their texts."""
    return "\n".join([title, *(f"  {heading:16} {text}" for heading, text in lines.items())])


def case_attributes(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return a job's case and warnings as attributes that NetCDF can hold."""
    case = summary["case"]
    attributes = {f"equation_{key}": value for key, value in case.get("equation", {}).items()}
    attributes["tolerance"] = case.get("accuracy", {}).get("tolerance")
    attributes |= {"case": json.dumps(case), "warnings": "\n".join(summary["warnings"])}
    return {key: value for key, value in attributes.items() if isinstance(value, str | float | int)}
