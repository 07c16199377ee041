"""Find what a form's residual uses: the built-in forms that it calls, and the names it reads."""

import inspect
from pathlib import Path

from kdv_dolfinx.case.builtin import builtin_forms


def used_by(residual: object) -> tuple[list[str], set[str]]:
    """Return those forms and names, looking also into the helpers in the function's own file."""
    forms = []
    names: set[str] = set()
    functions = [getattr(residual, "__func__", residual)]
    for function in filter(inspect.isfunction, functions):
        names.update(function.__code__.co_names)
        known = inspect.getclosurevars(function)
        for value in {**known.globals, **known.nonlocals}.values():
            called = getattr(value, "residual", None) if inspect.ismodule(value) else value
            if not inspect.isfunction(called) or called in functions:
                continue
            path = Path(called.__code__.co_filename)
            if called.__globals__ is function.__globals__:
                functions.append(called)
            elif called.__name__ == "residual" and _is_builtin(path):
                forms.append(path.stem)
    return forms, names


def _is_builtin(path: Path) -> bool:
    return path.stem in builtin_forms() and path.resolve() == builtin_forms()[path.stem].resolve()
