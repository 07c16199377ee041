"""Solve those of an ensemble's members together that the Fourier basis serves quickly."""

import copy
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.source import Family
from kdv_dolfinx.drivers.checks import checked_problem, input_warnings
from kdv_dolfinx.drivers.doubts import model_doubts
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.methods.choice import choose_methods, may_take_fourier
from kdv_dolfinx.methods.fourier.batch import MOST_MODES, Finished, Start, finished_members
from kdv_dolfinx.methods.fourier.method import FourierMethod
from kdv_dolfinx.output.ensemble import BASES, STATUSES
from kdv_dolfinx.output.frames import Frames, GaugeRecords
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.spectral.splitting import Unsuitable
from kdv_dolfinx.spectral.stepper import DATA_SHARE
from kdv_dolfinx.studies.batch_data import data_keys, direct_starts, has_direct_data
from kdv_dolfinx.studies.members import Member, SolvedMembers, member_case

_MOST_MEMBERS = 128
_MOST_VALUES = 2**22  # of a batch's samples
_USUAL_SAMPLE = 512  # numbers in the modes of a field at one time


def batch_size(case: Case, layout: Frames) -> int:
    """Return how many members to solve at once; 0 if even one would take too much memory."""
    output = case.output
    times = output.frames + (output.gauge_times.count if output.gauge_times else 0)
    values = len(layout.fields) * (output.frames * output.points + times * _USUAL_SAMPLE)
    return min(_MOST_VALUES // values, _MOST_MEMBERS)


class _Group(NamedTuple):
    """What members share. With direct data the method's problem has zero in its place."""

    case: Case
    method: FourierMethod
    has_direct_data: bool


class Batches:
    """Solves an ensemble's members on this rank. Each of them is done, or left for its own run."""

    def __init__(self, case: Case, members: Sequence[Member], layout: Frames) -> None:
        self._case = case
        self._members = members
        self._layout = layout
        self._plain: dict[bool, FourierMethod | None] = {}  # of the ensemble's own case
        self._last: tuple[object, _Group | None] | None = None

    def solve(self, numbers: Sequence[int]) -> list[SolvedMembers]:
        groups = defaultdict(list)
        for number in numbers:
            member = self._members[number]
            own = data_keys(self._case, member)
            shared = tuple((key, _identity(member[key])) for key in member if key not in own)
            groups[tuple(own), shared].append(number)
        solved: list[SolvedMembers] = []
        for key, group in groups.items():
            with suppress(InputError, SolverError), np.errstate(over="ignore", invalid="ignore"):
                solved += self._solve_group(key, group)
        return solved

    def _solve_group(self, key: object, numbers: list[int]) -> Iterator[SolvedMembers]:
        """Solve members that differ in nothing but data which needs no fitting."""
        started = time.perf_counter()
        members = [self._members[number] for number in numbers]
        if not self._last or self._last[0] != key:
            self._last = key, self._group_of(members[0])
        if not (group := self._last[1]):
            return
        method = group.method
        problem = method.problem
        if group.has_direct_data:
            starts = direct_starts(group.case, method, members)
        else:
            goal = method.goal.error
            values = problem.initial(problem.output_points)
            start = Start(method.expansion(goal, MOST_MODES), values, goal)
            starts = dict.fromkeys(range(len(members)), start)
        places = [
            place
            for place, start in starts.items()
            if start.data.count(DATA_SHARE * start.goal) < MOST_MODES
        ]
        found = list(finished_members(problem, method.modal, [starts[place] for place in places]))
        seconds = (time.perf_counter() - started) / len(members)
        for part in found:
            yield self._solved(problem, np.take(numbers, places)[part.places], part, seconds)

    def _group_of(self, member: Member) -> _Group | None:
        own = data_keys(self._case, member)
        shared = {key: value for key, value in member.items() if key not in own}
        case = member_case(self._case, shared) if shared else self._case
        is_direct = case.time.direction > 0 and has_direct_data(case, member)
        if own and not is_direct:
            return None
        are_parameters = all(_is_parameter(*entry) for entry in shared.items())
        keeps_data = is_direct or not isinstance(case.initial, Family)
        if shared and are_parameters and keeps_data and case.time.direction > 0:
            if is_direct not in self._plain:
                self._plain[is_direct] = None
                with suppress(InputError, SolverError):
                    self._plain[is_direct] = self._method(self._case, is_direct)
            if method := _with_parameters(self._plain[is_direct], case):
                return _Group(case, method, is_direct)
        method = self._method(case, is_direct)
        return _Group(case, method, is_direct) if method else None

    def _method(self, case: Case, is_direct: bool) -> FourierMethod | None:
        """Return the method if the case can be a batch, and gets no warning."""
        if case.exact is not None or not may_take_fourier(case):
            return None
        zero = {"initial.expression": ["0"] * len(self._layout.fields)}
        problem = checked_problem(case.changed(zero) if is_direct else case)
        method, _ = choose_methods(problem, Goal(problem), 1, case.domain.basis)
        is_alike = problem.equation.fields == list(self._layout.fields)
        if isinstance(method, FourierMethod) and is_alike and not input_warnings(problem):
            return method
        return None

    def _solved(
        self, problem: Problem, numbers: np.ndarray, found: Finished, seconds: float
    ) -> SolvedMembers:
        fields = list(enumerate(problem.equation.fields))
        doubts: list[list[str]] = [[]] * len(numbers)
        if problem.equation.has_doubts:
            pairs = zip(found.values, found.gauges, strict=True)
            doubts = [self._doubts(problem, *pair) for pair in pairs]
        record: dict[str, Any] = {
            "status": STATUSES.index("done"),
            "basis": BASES.index("fourier"),
            "warnings": list(map(len, doubts)),
            "estimated_error": found.estimates,
            "solve_seconds": seconds,
            **{name: found.series[..., i] for i, name in enumerate(problem.series_names)},
            **{name: found.values[:, :, i] for i, name in fields},
            **{f"{name}_gauge": found.gauges[:, :, i] for i, name in fields},
        }
        return SolvedMembers(numbers, record, doubts)

    def _doubts(self, problem: Problem, values: np.ndarray, gauges: np.ndarray) -> list[str]:
        name = problem.equation.fields[0]
        frames = replace(self._layout, fields={name: values[:, 0]})
        records = None
        if times := problem.case.output.gauge_times:
            records = GaugeRecords(
                title=frames.title,
                positions=frames.gauge_positions,
                times=times.times,
                fields={name: gauges[:, 0]},
            )
        return model_doubts(problem, frames, records)


def _is_parameter(key: str, value: object) -> bool:
    return key.startswith("equation.") and isinstance(value, int | float)


def _with_parameters(method: FourierMethod | None, case: Case) -> FourierMethod | None:
    """Return the method for other parameters, with the data as it was fitted, if nothing varies."""
    if method is None or method.problem.equation.inputs:
        return None
    problem = copy.copy(method.problem)
    problem.case = case
    problem.equation = Equation(case)
    if problem.equation.inputs or problem.equation.fields != method.problem.equation.fields:
        return None
    try:
        return FourierMethod(problem, method.goal)
    except Unsuitable:
        return None


def _identity(value: object) -> object:
    """Return what is equal for two entries only if they mean the same."""
    return (type(value), value) if isinstance(value, str | int | float) else id(value)
