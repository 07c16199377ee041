"""Load a form file and check what it declares. docs/forms.md states the contract."""

import copy
import functools
import importlib.machinery
import importlib.util
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.case.frozen import FrozenFile
from kdv_dolfinx.case.paths import names_a_file
from kdv_dolfinx.errors import InputError, unknown_name

DERIVATIVES = {"C1": 2, "C0": 1, "DG": 0}  # that are functions, without a delta at the nodes
_TAKEN = ("form", "x", "t", "weight", "period", "normal")
_TRANSFORMS = frozenset(["fft", "fftpack", "signal"])  # the folders of NumPy's and SciPy's
# For each table that a file may declare: what its values are, and a test of one.
_TABLES: dict[str, tuple[str, Callable[[object], bool]]] = {
    "parameters": ("numbers", lambda value: isinstance(value, int | float | str | None)),
    "integers": ("whole numbers", lambda value: type(value) is int),
    "variables": ('"x", "t", "z", "zx" or ""', ("xt", "x", "t", "z", "zx", "").__contains__),
    "fields": ('"C1", "C0" or "DG"', tuple(DERIVATIVES).__contains__),
    "auxiliary": ('"C1", "C0" or "DG"', tuple(DERIVATIVES).__contains__),
    "solutions": ("functions", callable),
}
# The optional functions in NumPy, which are known by their names and those of their arguments.
_HOOKS = {
    "functions": ("p",),
    "check": ("x", "p"),
    "check_data": ("x", "u", "p"),
    "corners": ("x", "p"),
    "section": ("x", "z", "p"),
    "doubts": ("waves", "p"),
    "coefficient_error": ("waves", "duration", "p"),
}
_BUILTIN_PACKAGE = "kdv_dolfinx.forms"
_NO_CONSTANT = "Write a plain number in place of Constant(...), or make it one of `parameters`."
_NO_MESH = "A form has no mesh or space of its own: p.x is the coordinate, and p.normal the normal."
_NONLOCAL = "A nonlocal term is p.multiplier(symbol, u): see docs/fourier.md."
_WHOLE_NUMBER = "Declare a whole number that shapes the form in `integers`."
_GRADIENT = "grad(u) is a vector: write u.dx(0), or multiply two with inner."
# What UFL's messages mean for the writer of a form, by a phrase of each.
_REMEDIES = {
    "Invalid domain": _NO_CONSTANT,
    "ufl_domain": _NO_CONSTANT,
    "function_space": _NO_MESH,
    "attribute 'mesh'": _NO_MESH,
    "geometric dimension": "Differentiate a field or a parameter, not a plain number.",
    "interpreted as an integer": _WHOLE_NUMBER,
    "int() argument": _WHOLE_NUMBER,
    "Invalid ranks": _GRADIENT,
    "different shapes": _GRADIENT,
    "Not expecting 0.": _NONLOCAL,
    "A^indices": "Write a power with **.",
    "evaluated as bool": "Choose with ufl.conditional, or by one of the form's `integers`.",
    "Index out of bounds": "The derivative in x is .dx(0).",
    "loop of ufunc": "Take functions such as sin from ufl.",
    "__float__": "Take functions such as sin from ufl.",
}


class FormFile:
    """What a form file declares, under the names of the contract.

    Attributes:
        base: The built-in form that it extends, whose declarations and functions it adds to.
        own_names: All names that its residual reads, if it is a user's.
        has_integral: Whether the one auxiliary field is the solver's, for `p.antiderivative`.
        statements: What its functions have returned so far; see `statement.statement`.
    """

    def __init__(self, form: Any) -> None:
        """Load a built-in form's name or a path, or take an object such as a module."""
        self.module = form
        if isinstance(form, str | os.PathLike):
            self.path = _find(form)
            with self.reporting_lines():
                self.module = _execute(self.path)
        else:
            code = getattr(form.residual, "__code__", None)
            self.path = Path(code.co_filename if code else "form")
        if not callable(getattr(self.module, "residual", None)):
            raise InputError(f"{self.path} has no residual. Define residual(u, u_t, v, p) in it.")
        is_builtin = self.path in builtin_forms().values()
        called, self.own_names = used_by(None if is_builtin else self.module.residual)
        self.base = next(filter(self._extends, map(_builtin, called)), None)
        self.parameters = self._table("parameters")
        self.integers = self._table("integers")
        self.fields = self._table("fields", u="C1")
        self.auxiliary = self._table("auxiliary")
        self.solutions = self._table("solutions")
        if not self.fields or self.fields.keys() & self.auxiliary.keys():
            raise InputError(f"{self.path}: give at least one field, and each its own name.")
        names = [*self.parameters, *self.integers]
        if taken := [n for n in names if n in _TAKEN or n.startswith("_") or names.count(n) > 1]:
            raise InputError(f"{self.path}: a parameter cannot be called {taken[0]!r}. Rename it.")
        # A file may use the following names otherwise, so values of other kinds are passed over.
        self.variables: dict[str, str] = getattr(self.base, "variables", {})
        declared = getattr(self.module, "variables", None)
        if isinstance(declared, Mapping) and declared.keys() <= self.parameters.keys():
            self.variables = self._table("variables")
        units = self._declared("units", Mapping, {})
        self.units: dict[str, str] = getattr(self.base, "units", {})
        self.units = self.units | {n: unit for n, unit in units.items() if isinstance(unit, str)}
        self.bed: str | None = self._declared("bed", str, getattr(self.base, "bed", None))
        odd = self._declared("odd", str | list | tuple | set, getattr(self.base, "odd", ()))
        odd = [odd] if isinstance(odd, str) else odd
        self.odd = tuple(sorted(odd)) if all(isinstance(name, str) for name in odd) else ()
        if unknown := [name for name in self.odd if name not in self.fields | self.auxiliary]:
            raise InputError(f"{self.path}: {unknown_name('odd field', unknown[0], self.fields)}")
        self.statements: dict[object, Any] = {}
        self.has_integral = False
        self.continuities = (*self.fields.values(), *self.auxiliary.values())

    def _declared(self, name: str, kind: Any, default: Any) -> Any:
        value = getattr(self.module, name, None)
        return value if isinstance(value, kind) else default

    def _extends(self, other: "FormFile") -> bool:
        """Return whether the file has another's fields, and the parameters that it cannot lack."""
        fields = getattr(self.module, "fields", other.fields)
        parameters = getattr(self.module, "parameters", other.parameters)
        needed = {name for name, default in other.parameters.items() if default != 0}
        if not (isinstance(fields, Mapping) and isinstance(parameters, Mapping)):
            return False
        return list(fields) == list(other.fields) and needed <= parameters.keys()

    @functools.cached_property
    def with_integral(self) -> "FormFile":
        """The same form with a field for its `p.antiderivative`, which it needs with ends."""
        if self.auxiliary or "DG" in self.continuities:
            raise self.error("residual", "needs C1 or C0 fields, none auxiliary, to integrate one.")
        extended = copy.copy(self)
        extended.has_integral = True
        extended.auxiliary = {"antiderivative": "C0"}
        extended.continuities = (*self.continuities, "C0")
        extended.statements = {}
        return extended

    def _table(self, name: str, **default: object) -> dict[str, Any]:
        expected, is_good = _TABLES[name]
        inherited = getattr(self.base, name, {})
        table = getattr(self.module, name, inherited or default)
        if not isinstance(table, Mapping) or not all(
            isinstance(key, str) and key.isidentifier() and is_good(value)
            for key, value in table.items()
        ):
            raise InputError(f"{self.path}: `{name}` must be a dict from names to {expected}.")
        return inherited | dict(table)

    def defining(self, name: str) -> list["FormFile"]:
        """Return which of its base and itself have an optional function, not a helper so named."""
        function: Any = getattr(self.module, name, None)
        has_own = function is not None
        if name in _HOOKS:
            is_function = inspect.isfunction(function) or inspect.ismethod(function)
            has_own = is_function and tuple(inspect.signature(function).parameters) == _HOOKS[name]
        return (self.base.defining(name) if self.base else []) + [self] * has_own

    def has_hook(self, name: str) -> bool:
        return bool(self.defining(name))

    def call(self, name: str, **arguments: object) -> Any:
        """Call one of the file's functions with these arguments, in order."""
        function = getattr(self.module, name)
        try:
            inspect.signature(function).bind(*arguments)
        except TypeError:
            raise self.error(name, f"must take ({', '.join(arguments)}).") from None
        with self.reporting_lines(may_refuse=name in ("check", "check_data")):
            return function(*arguments.values())

    def error(self, name: str, complaint: str) -> InputError:
        """Return an error about a function of the file, with the line where it starts."""
        return InputError(f"{self.place(name)}: {name} {complaint}")

    def place(self, name: str) -> str:
        """Return the file and the line where one of its functions starts."""
        code = getattr(getattr(self.module, name, None), "__code__", None)
        return f"{self.path}, line {code.co_firstlineno}" if code else str(self.path)

    @contextmanager
    def reporting_lines(self, may_refuse: bool = False) -> Iterator[None]:
        """Turn what the file's code raises into an error that names its line, refusals apart."""
        try:
            yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
            cause = str(error)
            if isinstance(error, SyntaxError) and error.filename == str(self.path):
                lines = [error.lineno]
                cause = error.msg
            if not isinstance(error, InputError):
                remedies = (remedy for phrase, remedy in _REMEDIES.items() if phrase in cause)
                remedy = next(remedies, "Correct the form file.")
                if any(_TRANSFORMS.intersection(Path(frame.filename).parts) for frame in frames):
                    remedy = f"The fields are symbols, not arrays. {_NONLOCAL}"
                cause = f"{type(error).__name__}: {cause[:300].rstrip('.')}. {remedy}"
            elif may_refuse or not lines:
                raise
            place = f"{self.path}, line {lines[-1]}" if lines else self.path
            raise InputError(f"{place}: {cause}") from error


def form_file(form: Any) -> FormFile:
    """Load a form file. A user's is run anew each time, since what it imports may have changed."""
    is_builtin = isinstance(form, str) and form.isidentifier()
    return _builtin(form) if is_builtin else FormFile(form)


_builtin = functools.cache(FormFile)


def _find(form: str | os.PathLike[str]) -> Path:
    if names_a_file("equation.form", form):
        return form if isinstance(form, FrozenFile) else FrozenFile(form)
    name = os.fspath(form)
    forms = builtin_forms()
    if name not in forms:
        raise InputError(f"{unknown_name('form', name, forms)} Your own is a path ending in .py.")
    return forms[name]


def _execute(path: Path) -> ModuleType:
    # Let a form import the built-in ones in a checkout that pip has not installed.
    if _BUILTIN_PACKAGE not in sys.modules and not importlib.util.find_spec(_BUILTIN_PACKAGE):
        spec = importlib.machinery.ModuleSpec(_BUILTIN_PACKAGE, None, is_package=True)
        spec.submodule_search_locations = [str(builtin_forms()["kdv"].parent)]
        sys.modules[_BUILTIN_PACKAGE] = importlib.util.module_from_spec(spec)
    module = ModuleType("builtins")  # a name that dataclasses can look up
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    return module


def used_by(residual: object) -> tuple[list[str], set[str]]:
    """Return the built-in forms that a residual or its helpers call, and the names they read."""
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
            builtin = builtin_forms().get(path.stem)
            if called.__globals__ is function.__globals__:
                functions.append(called)
            elif called.__name__ == "residual" and builtin and builtin.resolve() == path.resolve():
                forms.append(path.stem)
    return forms, names
