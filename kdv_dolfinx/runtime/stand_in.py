"""What the public calls are without DOLFINx: `help` describes them, and a call names the remedy."""

import ast
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kdv_dolfinx.runtime.environment import start
from kdv_dolfinx.runtime.tracebacks import short_traceback


def stand_in(name: str) -> Callable[..., None]:
    """Return a function with the docstring of that name in api.py, which cannot be imported."""

    def refuse(*arguments: Any, **keywords: Any) -> None:
        start()

    refuse.__name__ = refuse.__qualname__ = name
    source = (Path(__file__).parents[1] / "api.py").read_text("utf-8")
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef) and node.name == name:
            refuse.__doc__ = f"{name}({ast.unparse(node.args)})\n\n{ast.get_docstring(node)}"
    return short_traceback(refuse)
