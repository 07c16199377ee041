"""What the members of a batch share, and the numbers in which they may differ."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.changes import mentions
from kdv_dolfinx.case.source import Family, Formulas
from kdv_dolfinx.constants import HUGE
from kdv_dolfinx.drivers.checks import checked_problem, input_warnings
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression, parse
from kdv_dolfinx.expressions.kinks import switches
from kdv_dolfinx.methods.choice import choose_methods
from kdv_dolfinx.methods.fourier.method import FourierMethod
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.initial.data import is_users_code
from kdv_dolfinx.spectral.modal_problem import ModalProblem
from kdv_dolfinx.spectral.symbols import Symbols, with_numbers
from kdv_dolfinx.studies import batch_data
from kdv_dolfinx.studies.batch_data import DRAWN, Columns, Starts
from kdv_dolfinx.studies.members import Member, member_case
from kdv_dolfinx.symbolic.contract import form_file
from kdv_dolfinx.symbolic.markers import number_index

_TABLES = ("constants", "equation", "initial")
_SAMPLE_KEYS = ("initial", "initial.samples")


def may_differ(key: str, value: Any) -> bool:
    """Return whether members of one group may differ in an entry with such a value."""
    if key in _SAMPLE_KEYS:
        parts = value if isinstance(value, tuple) and len(value) == 2 else [value]
        return all(type(part) is np.ndarray and part.dtype.kind == "f" for part in parts)
    is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(
        value, bool
    )
    return is_number and key.startswith(_TABLES) and abs(value) < HUGE


class Group:
    """The problem of one member, which serves others that differ from it in arrays or numbers.

    Attributes:
        method: None unless the Fourier basis takes the problem, and without a warning.
        data: How the members' data is found; None if it is the same, and fitted once.
    """

    def __init__(self, case: Case, member: Member) -> None:
        """`case` is the member's own."""
        self._case = case
        keys = [key for key, value in member.items() if may_differ(key, value)]
        self._samples = next((key for key in keys if key in _SAMPLE_KEYS), None)
        self._keys = [key for key in keys if key != self._samples]
        self._own = self._columns([member])
        self.data = self._kind_of_data() if case.time.direction > 0 else None
        zero = {"initial.expression": ["0"] * len(form_file(case.form).fields)}
        problem = checked_problem(case.changed(zero) if self.data else case)
        method, _ = choose_methods(problem, Goal(problem), 1, case.domain.basis)
        is_served = isinstance(method, FourierMethod) and not input_warnings(problem)
        self.method: Any = method if is_served else None
        self._free = {
            "constants": list(filter(self._enters_only_columns, self._own["constants"])),
            "equation": self._free_parameters(problem.equation) if is_served else [],
            "initial": {"family": self._own["initial"], "draws": DRAWN}.get(self.data or "", ()),
        }

    def _columns(self, members: Sequence[Member]) -> dict[str, dict[str, np.ndarray]]:
        """Return the members' numbers by table and name, with those that follow from constants."""
        case = self._case
        columns: dict[str, dict[str, np.ndarray]] = {table: {} for table in _TABLES}
        for key in self._keys:
            table, _, name = key.partition(".")
            columns[table][name] = np.array([member[key] for member in members], float)
        arguments = case.initial.arguments if isinstance(case.initial, Family) else {}
        numbers = [
            *(("constants", name) for name in case.constants),
            *(("equation", name) for name, value in case.parameters.items() if not value.names),
            *(("initial", name) for name, value in arguments.items() if isinstance(value, float)),
        ]
        constants = columns["constants"]
        for table, name in numbers:
            if mentions(text := case.tables[table][name], *constants):
                columns[table][name] = self._parsed(text, constants)(**constants)
        return columns

    def _parsed(self, text: str, constants: Columns, *variables: str) -> Expression:
        """Parse a text with the constants that vary as variables."""
        case = self._case
        names = [*variables, *constants]
        return parse(text, where="", variables=names, constants=case.constants, tables=case.data)

    def _kind_of_data(self) -> str | None:
        case = self._case
        source = case.initial
        if self._samples:
            return "arrays" if len(case.tables["initial"]) == 1 else None
        if isinstance(source, Formulas):
            constants = self._own["constants"]
            given = source.expressions
            texts = [e.text for e in (given.values() if isinstance(given, Mapping) else given)]
            trees = (self._parsed(text, constants, "x", "t").tree for text in texts)
            return "formulas" if mentions(texts, *constants) and not any(switches(trees)) else None
        if not isinstance(source, Family):
            return None
        if source.name == "random" and "random" not in form_file(case.form).solutions:
            given_names = source.arguments.keys()
            is_whole = {"spectrum", "seed"} <= given_names <= {*DRAWN, "spectrum", "modes"}
            are_numbers = all(isinstance(source.arguments.get(name, 0.0), float) for name in DRAWN)
            return "draws" if is_whole and are_numbers else None
        varies = self._own["initial"] or self._own["equation"]
        return "family" if varies and not is_users_code(source, Equation(case)) else None

    def _enters_only_columns(self, constant: str) -> bool:
        followers = {(table, name) for table in _TABLES for name in self._own[table]}
        if self.data == "formulas":
            followers.add(("initial", "expression"))
        tables = {name: own for name, own in self._case.tables.items() if isinstance(own, Mapping)}
        entries = {(table, name) for table in tables for name in tables[table]} - followers
        return not mentions([tables[table][name] for table, name in entries], constant)

    def _free_parameters(self, equation: Equation) -> list[str]:
        """Return those that are mere numbers in the equation, and leave the rest as it is."""
        form = equation.form
        if (
            any(map(form.has_hook, ("functions", "corners", "coefficient_error")))
            or any(each not in equation.coefficients.values() for each in equation.inputs)
            or (isinstance(self._case.initial, Family) and not self.data)
            or self._case.time.direction < 0
        ):
            return []
        names = self._own["equation"].keys() & equation.coefficients.keys()
        return [name for name in names if not isinstance(form.parameters[name], bool)]

    def serves(self, members: Sequence[Member]) -> np.ndarray:
        """Return for each member whether it has the same form, with the same terms."""
        columns = self._columns(members)
        is_served = np.full(len(members), bool(self.data or not self._samples))
        for table in _TABLES:
            for name, column in columns[table].items():
                own = self._own[table][name]
                is_served &= abs(column) < HUGE if name in self._free[table] else column == own
                if table == "equation":
                    is_served &= (column == 0) == (own == 0)
        if self.method:
            is_served &= self.method.problem.equation.branches.hold_for(columns["equation"])
        return is_served

    def equations(self, members: Sequence[Member]) -> dict[int, Equation]:
        """Return by place what stands for each member's equation, unless its form refuses that.

        Only a form's hooks and families need the member's own.
        """
        shared = self.method.problem.equation
        is_needed = self.data == "family" or shared.has_doubts or shared.form.has_hook("check")
        if not (is_needed and self._free["equation"]):
            return dict.fromkeys(range(len(members)), shared)
        equations = {}
        for place, member in enumerate(members):
            with contextlib.suppress(InputError):
                equations[place] = Equation(member_case(self._case, member))
        return equations

    def modal(self, members: Sequence[Member]) -> ModalProblem:
        """Return the problem with a row for each member, if their parameters differ."""
        modal = self.method.modal
        equation = modal.symbols.equation
        if not self._free["equation"]:
            return modal
        columns = self._columns(members)["equation"]
        numbers = np.repeat(np.c_[equation.numbers], len(members), axis=1)
        for name in self._free["equation"]:
            numbers[number_index(getattr(equation.p, name))] = columns[name]
        symbols = Symbols(with_numbers(equation, numbers), modal.symbols.interval)
        return replace(modal, symbols=symbols)

    def starts(self, members: Sequence[Member], equations: Sequence[Equation]) -> Iterator[Starts]:
        case = self._case
        fields = len(equations[0].fields)
        columns = self._columns(members)
        constants = columns["constants"]
        arguments = columns["initial"]
        if self.data == "arrays":
            arrays = [member[str(self._samples)] for member in members]
            return batch_data.from_arrays(case, fields, arrays)
        if self.data == "draws":
            return batch_data.from_draws(case, fields, arguments, len(members))
        if self.data == "family":
            return batch_data.from_family(self.method, case.initial, equations, arguments)
        if self.data == "formulas":
            given = equations[0].in_field_order(case.initial)
            formulas = [self._parsed(each.text, constants, "x", "t") for each in given]
            return batch_data.from_formulas(self.method, formulas, constants, len(members))
        return batch_data.from_fit(self.method, len(members))
