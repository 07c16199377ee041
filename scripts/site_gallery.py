"""The site's gallery: each built-in case, with its picture."""

import io
import logging

from site_cache import cache_path

import kdv_dolfinx as kdv
from kdv_dolfinx.case.builtin import builtin_cases

DPI = 80
ENTRY = """
## {name}

{description}

![The overview of {name}](gallery/{name}.png){{ loading=lazy }}

```sh
kdv-dolfinx run {name}
```

```toml title="{name}.toml"
{case}
```
"""


def gallery_entries() -> str:
    """Return the Markdown of a grid of small pictures, and then of each case."""
    tiles = [f"[![](gallery/{name}.png) {name}](#{name})" for name in builtin_cases()]
    parts = ['\n<div class="gallery" markdown>\n', *tiles, "\n</div>"]
    for name, path in builtin_cases().items():
        comment, _, case = path.read_text("utf-8").partition("\n\n")
        description = "\n".join(line.lstrip("# ") for line in comment.splitlines())
        parts.append(ENTRY.format(name=name, description=description, case=case.strip()))
    return "\n".join(parts)


def gallery_pictures() -> dict[str, bytes]:
    """Return each picture by its place in the site, and solve the cases that have none yet."""
    pictures = {}
    for name, path in builtin_cases().items():
        cached = cache_path(name + path.read_text("utf-8"), ".png")
        if not cached.exists():
            logging.getLogger("mkdocs").info("Solving %s", name)
            picture = io.BytesIO()
            kdv.solve(name).plot().savefig(picture, format="png", dpi=DPI)
            cached.write_bytes(picture.getvalue())
        pictures[f"gallery/{name}.png"] = cached.read_bytes()
    return pictures
