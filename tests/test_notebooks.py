"""The README's example and the notebooks run in a real kernel, and show what they should."""

import re
from pathlib import Path

import nbformat
from conftest import ENVIRONMENT
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook
from traitlets.config import Config

ROOT = Path(__file__).parents[1]
# By name: the number of pictures, and what must hold. The one that starts pyplot comes last.
EXAMPLES = {
    "flume": (2, "flume.summary['gauges'][0]['difference'] < 0.02 < crests[2] / crests[0] - 1"),
    "own-equation": (1, "max(mismatch, wave.error) < 2e-4"),
    "first-wave": (3, "abs(wave(wave.x) - train(wave.x, 10)).max() < 0.02 * train.height[0]"),
}
PROGRESS = """
from kdv_dolfinx.runtime.reporter import BarReporter
BarReporter(True).progress("solving", 0.25)
"""
MISTAKE = "import kdv_dolfinx\nkdv_dolfinx.solve(initial='sin(x', interval=(0, 1), end=1)"


def run(parts, folder):
    """Return the outputs of each part's cells. To save time the parts share one kernel."""
    cells = [cell for part in parts.values() for cell in (new_code_cell("%reset -f"), *part)]
    local = Config({"KernelManager": {"transport": "ipc", "ip": str(folder / "k")}})
    notebook = new_notebook()
    notebook.cells = cells
    client = NotebookClient(notebook, timeout=300, allow_errors=True, config=local)
    client.execute(cwd=folder, env=ENVIRONMENT)
    return {name: [o for c in part for o in c.get("outputs", ())] for name, part in parts.items()}


def shown(outputs, kind):
    return [output.data[kind] for output in outputs if output.get("data", {}).get(kind)]


def test_notebooks(tmp_path_factory):
    readme = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    sources = {"readme": readme[1], "progress": PROGRESS, "mistake": MISTAKE}
    parts = {name: [new_code_cell(source)] for name, source in sources.items()}
    for name, (pictures, check) in EXAMPLES.items():
        notebook = nbformat.read(ROOT / "docs" / "notebooks" / f"{name}.ipynb", 4)
        stored = [output for cell in notebook.cells for output in cell.get("outputs", ())]
        assert len(shown(stored, "image/png")) == pictures, "run scripts/site_notebooks.py"
        parts[name] = [*notebook.cells, new_code_cell(f"bool({check})")]
    outputs = run(parts, tmp_path_factory.mktemp("nb"))

    assert len(shown(outputs["readme"], "image/png")) == 1
    assert "25% solving" in shown(outputs["progress"], "text/html")[0]
    (error,) = outputs["mistake"]
    assert error.ename == "InputError" and "\n".join(error.traceback).count("\n") < 15
    assert sorted(EXAMPLES) == sorted(path.stem for path in ROOT.glob("docs/notebooks/*.ipynb"))
    for name, (pictures, _) in EXAMPLES.items():
        found = outputs[name]
        assert [o for o in found if o.output_type == "error" or o.get("name") == "stderr"] == []
        assert len(shown(found, "image/png")) == pictures, name
        texts = shown(found, "text/plain")
        assert "estimated error" in "".join(texts) and texts[-1] == "True", name
