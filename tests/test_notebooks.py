"""The example notebooks run in a fresh kernel, and show what they should."""

import re
from pathlib import Path

import nbformat
import pytest
from conftest import ENVIRONMENT
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).parents[1]


def run(notebook, folder, *more):
    """Return the outputs of each cell of code, after adding some."""
    notebook.cells += [nbformat.v4.new_code_cell(source) for source in more]
    local = Config({"KernelManager": {"transport": "ipc", "ip": str(folder / "k")}})
    client = NotebookClient(notebook, timeout=300, allow_errors=True, config=local)
    client.execute(cwd=folder, env=ENVIRONMENT)
    return [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]


def shown(outputs, kind):
    return [output.data[kind] for output in outputs if output.get("data", {}).get(kind)]


@pytest.mark.parametrize(
    ("name", "pictures", "check"),
    [
        (
            "first-wave",
            3,
            "abs(wave(train.position[0] + 10 * train.speed[0]) / train.height[0] - 1) < 0.01",
        ),
        (
            "flume",
            2,
            "flume.summary['gauges'][0]['difference'] < 0.02 and 1.1 < crests[2] / crests[0] < 1.4",
        ),
        ("own-equation", 1, "max(mismatch, wave.error) < 2e-4"),
    ],
    ids=["first-wave", "flume", "own-equation"],
)
def test_an_example_runs(name, pictures, check, tmp_path_factory):
    notebook = nbformat.read(ROOT / "docs" / "notebooks" / f"{name}.ipynb", 4)
    cells = run(notebook, tmp_path_factory.mktemp("nb"), f"bool({check})")
    outputs = [output for cell in cells for output in cell]
    assert [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"] == []
    assert len(shown(outputs, "image/png")) == pictures
    assert "estimated error" in "".join(shown(outputs, "text/plain"))
    assert shown(cells[-1], "text/plain") == ["True"]


def test_a_fresh_notebook_shows_pictures_progress_and_short_errors(tmp_path_factory):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    readme, progress, error = run(
        nbformat.v4.new_notebook(),
        tmp_path_factory.mktemp("nb"),
        example[1],
        "from kdv_dolfinx.drivers.progress import BarReporter\n"
        "BarReporter(True).progress('solving', 0.25)",
        "import kdv_dolfinx\nkdv_dolfinx.solve(initial='sin(x', interval=(0, 1), end=1)",
    )
    assert len(shown(readme, "image/png")) == 1
    assert shown(progress, "text/html") == ['<progress value="0.250"></progress> 25% solving']
    assert error[0].ename == "InputError" and "\n".join(error[0].traceback).count("\n") < 15
