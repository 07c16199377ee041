"""Data flows one way through the package, and no import goes against it."""

import ast
import re
import tomllib
from pathlib import Path

import pytest

import kdv_dolfinx

PACKAGE = Path(kdv_dolfinx.__file__).parent
ROOT = Path(__file__).parents[1]
LAYERS = [
    "errors",
    "limits",
    "constants",
    "solutions",
    "runtime",
    "expressions",
    "readers",
    "polynomials",
    "case",
    "linalg",
    "symbolic",
    "problem",
    "discretisation",
    "fem",
    "timestepping",
    "spectral",
    "scattering",
    "diagnostics",
    "adaptivity",
    "methods",
    "output",
    "plots",
    "results",
    "drivers",
    "studies",
    "paper",
    "cli",
]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("kdv_dolfinx."):
            yield node.module.split(".")[1]


@pytest.mark.parametrize("layer", [name for name in LAYERS if (PACKAGE / name).is_dir()])
def test_a_layer_imports_only_earlier_ones(layer):
    used = {name for path in (PACKAGE / layer).rglob("*.py") for name in imported_layers(path)}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob("kdv_dolfinx/**/__init__.py")}
    assert {".".join(folder.parts) for folder in folders} <= set(listed["packages"])


def test_forms_know_nothing_of_the_solver():
    used = {name for path in (ROOT / "forms").glob("*.py") for name in imported_layers(path)}
    assert used <= {"solutions", "errors", "forms"}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
