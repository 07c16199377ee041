"""Execute the notebooks, and make pages of them.

`python scripts/site_notebooks.py` stores their outputs in docs/notebooks, for browsing.
"""

import base64
import io
import logging
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from PIL import Image
from site_cache import ROOT, cache_path
from traitlets.config import Config

NOTEBOOKS = sorted(ROOT.glob("docs/notebooks/*.ipynb"))
CELL_SECONDS = 600


def executed(path: Path) -> Any:
    """Return a notebook with the outputs of its cells, which hold no progress bar."""
    notebook = nbformat.read(path, 4)
    cached = cache_path(repr([cell.source for cell in notebook.cells]), ".ipynb")
    if cached.exists():
        return nbformat.read(cached, 4)

    logging.getLogger("mkdocs").info("Executing %s", path.name)
    with tempfile.TemporaryDirectory() as folder:
        local = Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/kernel"}})
        client = NotebookClient(notebook, timeout=CELL_SECONDS, record_timing=False, config=local)
        client.execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [_compact(output) for output in cell.outputs if _shows_something(output)]
    nbformat.write(notebook, cached)
    return notebook


def _shows_something(output: Any) -> bool:
    return output.output_type == "stream" or any(output.data.values())


def _compact(output: Any) -> Any:
    """Give a picture a palette, which makes it about a third of the size."""
    if "image/png" in output.get("data", {}):
        picture = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"])))
        packed = io.BytesIO()
        picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(packed, "png")
        output.data["image/png"] = base64.b64encode(packed.getvalue()).decode()
    return output


def notebook_files() -> dict[str, str]:
    """Return the Markdown of each notebook, by its place in the site."""
    pages = {}
    for path in NOTEBOOKS:
        parts = []
        for cell in executed(path).cells:
            is_code = cell.cell_type == "code"
            parts.append(f"```python\n{cell.source}\n```" if is_code else cell.source)
            parts.extend(_markdown(output) for output in cell.get("outputs", ()))
        pages[f"notebooks/{path.stem}.md"] = "\n\n".join(parts)
    return pages


def _markdown(output: Any) -> str:
    data = output.get("data") or {"text/plain": output.text}
    if "image/png" in data:
        return f'<img alt="The picture" src="data:image/png;base64,{data["image/png"]}">'
    if "text/html" in data:
        return f"<div>{data['text/html']}</div>"
    return f"```text\n{data['text/plain'].rstrip()}\n```"


if __name__ == "__main__":
    for notebook_path in NOTEBOOKS:
        nbformat.write(executed(notebook_path), notebook_path)
