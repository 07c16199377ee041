"""Where the site keeps what took a run to make. Delete build/docs to make it all again."""

import hashlib
from pathlib import Path

ROOT = Path(__file__).parents[1]
CACHE = ROOT / "build" / "docs"


def cache_path(recipe: str, suffix: str) -> Path:
    """Return a path that changes with the recipe, and with the code that draws pictures."""
    digest = hashlib.sha256(recipe.encode())
    for path in sorted(ROOT.glob("kdv_dolfinx/plots/*.py")):
        digest.update(path.read_bytes())
    CACHE.mkdir(parents=True, exist_ok=True)
    return CACHE / f"{digest.hexdigest()[:16]}{suffix}"
