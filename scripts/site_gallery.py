"""The site's gallery: each built-in case, with its picture."""

import logging
import warnings
from pathlib import Path

from matplotlib.figure import Figure
from site_cache import cache_path

import kdv_dolfinx as kdv
from kdv_dolfinx.case.builtin import builtin_cases

DPI = 80
TILE_INCHES = (4, 3)
ENTRY = """
## {name}

{description}

![The overview of {name}](gallery/{name}.png){{ loading=lazy }}

{doubts}

```sh
kdv-dolfinx run {name}
```

```toml title="{name}.toml"
{case}
```
"""


def gallery_entries() -> str:
    """Return the Markdown of a grid of small pictures, and then of each case."""
    tiles = [f"[![](gallery/{name}.tile.png) {name}](#{name})" for name in builtin_cases()]
    parts = ['\n<div class="gallery" markdown>\n', *tiles, "\n</div>"]
    for name, path in builtin_cases().items():
        comment, _, case = path.read_text("utf-8").partition("\n\n")
        description = "\n".join(line.lstrip("# ") for line in comment.splitlines())
        doubts = _picture(name).with_suffix(".md").read_text("utf-8")
        entry = ENTRY.format(name=name, description=description, doubts=doubts, case=case.strip())
        parts.append(entry)
    return "\n".join(parts)


def gallery_pictures() -> dict[str, bytes]:
    """Return each picture by its place in the site."""
    return {
        f"gallery/{name}{suffix}": _picture(name).with_suffix(suffix).read_bytes()
        for name in builtin_cases()
        for suffix in (".png", ".tile.png")
    }


def _picture(name: str) -> Path:
    """Return the file of a case's picture, which has its tile and the run's warnings beside it."""
    cached = cache_path(name + builtin_cases()[name].read_text("utf-8"), ".png")
    doubts = cached.with_suffix(".md")
    if not doubts.exists():  # which is written last
        logging.getLogger("mkdocs").info("Solving %s", name)
        with warnings.catch_warnings(action="ignore", category=kdv.KdVWarning):
            solution = kdv.solve(name)
        solution.plot(cached, dpi=DPI)
        axes = Figure(TILE_INCHES, layout="constrained").subplots()
        solution.plot(cached.with_suffix(".tile.png"), ax=axes, kind="space-time", dpi=DPI)
        doubts.write_text("\n\n".join(f"> Warning: {text}" for text in solution.warnings), "utf-8")
    return cached
