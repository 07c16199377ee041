"""Where the built-in cases, forms and meshes lie."""

import functools
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def _folder(name: str) -> Path:
    """A wheel holds these folders inside the package, and a checkout beside it."""
    return _PACKAGE / name if (_PACKAGE / name).is_dir() else _PACKAGE.parent / name


MESHES = _folder("meshes")


@functools.cache
def builtin_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder("examples").glob("*.toml"))}


@functools.cache
def builtin_forms() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder("forms").glob("[a-z]*.py"))}
