"""Only a change in what the problem conserves is called drift."""

import pytest

import kdv_dolfinx as kdv
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.cli.commands import _report
from kdv_dolfinx.diagnostics.conservation import conserved
from kdv_dolfinx.problem.problem import Problem

CASE = {"initial": "3*sech(x/2)^2", "interval": (-20, 20), "end": 1}
ALL = ["mass", "hamiltonian", "l2_norm"]


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ({}, ALL),
        ({"weight": "linear", "advection": 1e3}, ALL),
        ({"form": "kdv_mixed"}, ALL),
        ({"form": "bbm"}, ["mass", "energy", "hamiltonian"]),
        ({"form": "kdv_burgers", "viscosity": 1e-5}, ["mass"]),
        ({"form": "forced_kdv"}, ["mass", "l2_norm"]),
        ({"form": "forced_kdv", "damping": 1e-6}, []),
        ({"form": "forced_kdv", "forcing": "x*sech(5*x)"}, ["mass"]),
        ({"form": "forced_kdv", "forcing": "sech(x)*exp(-1e4*(t - 0.7)^2)"}, []),
        ({"dispersion": "1 + t"}, ["mass", "l2_norm"]),
        ({"exact": "sin(pi*x/20)*t", "manufactured": True}, []),
    ],
    ids=str,
)
def test_the_equation_says_what_it_conserves(entries, expected):
    assert conserved(Problem(load_case({}, keyword_changes(CASE | entries)))) == expected


def test_reports_and_pictures_keep_a_real_change_apart():
    found = kdv.solve(**CASE, dispersion="1 + t", cells=64, step=0.05, frames=3)
    lines = {line.split()[0]: line for line in _report(found)[0].splitlines()}
    assert "drift" in lines["mass"] and "drift" not in lines["hamiltonian"]
    panels = {a.get_title("left"): [n.get_label() for n in a.lines] for a in found.plot().axes}
    assert panels["Drift of the invariants"] == ["mass", "l2_norm"]
    assert panels["Change of the integrals"] == ["hamiltonian"]
