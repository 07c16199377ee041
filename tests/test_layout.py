"""Data flows one way through the package, and no import goes against it."""

import ast
import graphlib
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
    "moved",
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
    "fitting",
    "paper",
    "cli",
]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imported_modules(path):
    """Yield what a file imports, also within functions and for type checking."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def imported_layers(path):
    return {m.split(".")[1] for m in imported_modules(path) if m.startswith("kdv_dolfinx.")}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_earlier_ones(layer):
    paths = [path for name, path in MODULES.items() if name.split(".")[1:2] == [layer]]
    used = {name for path in paths for name in imported_layers(path)}
    assert paths and used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_every_package_has_its_layer():
    packages = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert packages - {"examples", "forms"} <= set(LAYERS)


def test_every_import_finds_its_module():
    """A stale import within a function would otherwise show only when that is called."""
    wanted = {name for path in MODULES.values() for name in imported_modules(path)}
    own = {name for name in wanted if name.startswith("kdv_dolfinx.") and ".forms" not in name}
    assert own <= MODULES.keys()


def test_no_imports_form_a_cycle():
    graph = {name: set(imported_modules(path)) & MODULES.keys() for name, path in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob("kdv_dolfinx/**/__init__.py")}
    assert {".".join(folder.parts) for folder in folders} <= set(listed["packages"])


def test_forms_know_nothing_of_the_solver():
    used = {name for path in (ROOT / "forms").glob("*.py") for name in imported_layers(path)}
    assert used <= {"solutions", "errors", "constants", "forms"}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/**/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
