"""What the members of a batch share, and the numbers in which they may differ."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.changes import mentions
from kdv_dolfinx.case.source import Family, Formulas
from kdv_dolfinx.drivers.checks import checked_problem, input_warnings
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression, parse
from kdv_dolfinx.expressions.kinks import switches
from kdv_dolfinx.methods.choice import choose_methods
from kdv_dolfinx.methods.fourier.batch import MOST_MODES
from kdv_dolfinx.methods.fourier.method import FourierMethod
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.initial.data import is_users_code
from kdv_dolfinx.spectral.symbols import Symbols, with_numbers
from kdv_dolfinx.studies import batch_data
from kdv_dolfinx.studies.batch_data import Columns, Starts
from kdv_dolfinx.studies.members import Member, member_case
from kdv_dolfinx.symbolic.contract import form_file
from kdv_dolfinx.symbolic.markers import number_index

_LARGEST = 1e300  # of a parameter
_TABLES = ("constants", "equation", "initial")
_SAMPLE_KEYS = ("initial", "initial.samples")
_DRAWN = ("seed", "rms", "mean")


def may_differ(key: str, value: Any) -> bool:
    """Return whether members of one group may differ in an entry with such a value."""
    if key in _SAMPLE_KEYS:
        parts = value if isinstance(value, tuple) and len(value) == 2 else [value]
        return all(type(part) is np.ndarray and part.dtype.kind == "f" for part in parts)
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    return is_number and key.startswith(_TABLES) and abs(value) < _LARGEST


class Group:
    """The problem of one member, which serves others that differ from it in arrays or numbers.

    Attributes:
        method: None unless the Fourier basis takes the problem, and without a warning.
        data: How the members' data is found; None if it is the same, and fitted once.
    """

    def __init__(self, case: Case, member: Member) -> None:
        """`case` is the member's own."""
        self._case = case
        self._keys = [key for key, value in member.items() if may_differ(key, value)]
        self._samples = next((key for key in _SAMPLE_KEYS if key in self._keys), None)
        self._own = self.columns([member])
        self.data = self._kind_of_data() if case.time.direction > 0 else None
        zero = {"initial.expression": ["0"] * len(form_file(case.form).fields)}
        problem = checked_problem(case.changed(zero) if self.data else case)
        method, _ = choose_methods(problem, Goal(problem), 1, case.domain.basis)
        is_served = isinstance(method, FourierMethod) and not input_warnings(problem)
        self.method: Any = method if is_served else None
        self._fixed = [key for key in self._own if not self._may_vary(key, problem.equation)]
        self._parameters = [
            name
            for name in _of_table(self._own, "equation")
            if f"equation.{name}" not in self._fixed
        ]

    def columns(self, members: Sequence[Member]) -> dict[str, np.ndarray]:
        """Return the members' numbers by "table.key", with those that follow from constants."""
        case = self._case
        keys = [key for key in self._keys if key != self._samples]
        columns = {key: np.array([member[key] for member in members], float) for key in keys}
        arguments = case.initial.arguments if isinstance(case.initial, Family) else {}
        numbers = {
            "constants": case.constants,
            "equation": [name for name, value in case.parameters.items() if not value.names],
            "initial": [name for name, value in arguments.items() if isinstance(value, float)],
        }
        for table, names in numbers.items():
            for name in names:
                constants = _of_table(columns, "constants")
                if constants and mentions(text := case.tables[table][name], *constants):
                    columns[f"{table}.{name}"] = self._parsed(text, constants)(**constants)
        return columns

    def _parsed(self, text: str, constants: Columns, *variables: str) -> Expression:
        """Parse a text with the constants that vary as variables."""
        case = self._case
        names = [*variables, *constants]
        return parse(text, where="", variables=names, constants=case.constants, tables=case.data)

    def _kind_of_data(self) -> str | None:
        source = self._case.initial
        if self._samples:
            return "arrays" if len(self._case.tables["initial"]) == 1 else None
        if isinstance(source, Formulas):
            constants = _of_table(self._own, "constants")
            given = source.expressions
            texts = [
                each.text for each in (given.values() if isinstance(given, Mapping) else given)
            ]
            if not mentions(texts, *constants):
                return None
            trees = [self._parsed(text, constants, "x", "t").tree for text in texts]
            return None if any(switches(trees)) else "formulas"
        if not isinstance(source, Family):
            return None
        if source.name == "random" and "random" not in form_file(self._case.form).solutions:
            is_whole = (
                {"spectrum", "seed"} <= source.arguments.keys() <= {*_DRAWN, "spectrum", "modes"}
            )
            are_numbers = all(isinstance(source.arguments.get(name, 0.0), float) for name in _DRAWN)
            return "draws" if is_whole and are_numbers else None
        varies = any(not key.startswith("constants") for key in self._own)
        return "family" if varies and not is_users_code(source, Equation(self._case)) else None

    def _may_vary(self, key: str, equation: Equation) -> bool:
        case = self._case
        table, _, name = key.partition(".")
        if table == "initial":
            return self.data == "family" or (self.data == "draws" and name in _DRAWN)
        if table == "constants":  # if it only enters the data's formulas, and other columns
            followers = {*self._own, "initial.expression" * (self.data == "formulas")}
            texts = [
                value
                for table, entries in case.tables.items()
                if isinstance(entries, Mapping)
                for entry, value in entries.items()
                if f"{table}.{entry}" not in followers
            ]
            return not mentions(texts, name)
        if not self.method:  # other parameters may be served
            return False
        form = equation.form
        is_shaped = any(map(form.has_hook, ("functions", "corners", "coefficient_error")))
        is_shaped |= not all(each in equation.coefficients.values() for each in equation.inputs)
        moves_data = isinstance(case.initial, Family) and not self.data
        is_number = name in equation.coefficients and not isinstance(form.parameters[name], bool)
        return is_number and case.time.direction > 0 and not (is_shaped or moves_data)

    def serves(self, members: Sequence[Member]) -> np.ndarray:
        """Return for each member whether it has the same form, with the same terms."""
        columns = self.columns(members)
        parameters = _of_table(columns, "equation")
        is_served = np.full(len(members), bool(self.data or not self._samples))
        for key, column in columns.items():
            is_served &= column == self._own[key] if key in self._fixed else abs(column) < _LARGEST
        for name, column in parameters.items():
            is_served &= (column == 0) == (self._own[f"equation.{name}"] == 0)
        if self.method:
            is_served &= self.method.problem.equation.weak.branches.hold_for(parameters)
        return is_served

    def equations(self, members: Sequence[Member]) -> dict[int, Equation]:
        """Return by place what stands for each member's equation, unless its form refuses that.

        Only a form's hooks and families need the member's own.
        """
        shared = self.method.problem.equation
        is_needed = self.data == "family" or shared.has_doubts or shared.form.has_hook("check")
        if not (is_needed and self._parameters):
            return dict.fromkeys(range(len(members)), shared)
        equations = {}
        for place, member in enumerate(members):
            with contextlib.suppress(InputError):
                equations[place] = Equation(member_case(self._case, member))
        return equations

    def symbols(self, members: Sequence[Member]) -> Symbols:
        """Return the symbols with a row for each member, if their parameters differ."""
        symbols = self.method.modal.symbols
        equation = symbols.equation
        if not self._parameters:
            return symbols
        columns = self.columns(members)
        numbers = np.repeat(np.c_[equation.numbers], len(members), axis=1)
        for name in self._parameters:
            numbers[number_index(getattr(equation.p, name))] = columns[f"equation.{name}"]
        return Symbols(with_numbers(equation, numbers), symbols.interval)

    def starts(self, members: Sequence[Member], equations: Sequence[Equation]) -> Iterator[Starts]:
        case = self._case
        method = self.method
        fields = len(equations[0].fields)
        columns = self.columns(members)
        match self.data:
            case "arrays":
                arrays = [member[str(self._samples)] for member in members]
                return batch_data.from_arrays(case, fields, arrays)
            case "draws":
                varying = {n: c for n, c in _of_table(columns, "initial").items() if n in _DRAWN}
                return batch_data.from_draws(case, fields, varying, len(members))
            case "formulas":
                constants = _of_table(columns, "constants")
                given = equations[0].in_field_order(case.initial)
                formulas = [self._parsed(each.text, constants, "x", "t") for each in given]
                return batch_data.from_formulas(method, formulas, constants, len(members))
            case "family":
                arguments = _of_table(columns, "initial")
                return batch_data.from_family(method, case.initial, equations, arguments)
        same = np.zeros(len(members), int)
        data = method.expansion(method.goal.error, MOST_MODES)[None][same]
        values = method.problem.initial(method.problem.output_points)[None][same]
        return iter([Starts(np.arange(len(members)), data, values)])


def _of_table(columns: Columns, table: str) -> dict[str, np.ndarray]:
    return {key.partition(".")[2]: c for key, c in columns.items() if key.startswith(f"{table}.")}
