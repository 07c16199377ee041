"""Solve those of an ensemble's members together that the Fourier basis serves quickly."""

import copy
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, starmap
from typing import Any

import numpy as np

from kdv_dolfinx.adaptivity.goal import goal_for_waves
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.drivers.checks import model_doubts
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.methods.choice import may_take_fourier
from kdv_dolfinx.methods.fourier.batch import MOST_MODES, Batch
from kdv_dolfinx.output.ensemble import BASES, STATUSES
from kdv_dolfinx.output.frames import Frames, GaugeRecords
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.spectral.modal_problem import DATA_SHARE
from kdv_dolfinx.spectral.splitting import Unsuitable
from kdv_dolfinx.studies.batch_group import Group, may_differ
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


class Batches:
    """Solves an ensemble's members on this rank. Each of them is done, or left for its own run."""

    def __init__(self, case: Case, members: Sequence[Member], layout: Frames) -> None:
        self._case = case
        self._members = members
        self._layout = layout
        self._last: dict[object, Group] = {}  # by what its members share

    def solve(self, numbers: Sequence[int]) -> list[SolvedMembers]:
        alike = defaultdict(list)
        for number in numbers:
            alike[tuple(starmap(_shared, self._members[number].items()))].append(number)
        solved: list[SolvedMembers] = []
        with np.errstate(all="ignore"):
            for shared, own in alike.items():
                for group, served in self._groups(shared, np.array(own)):
                    solved += self._solve(group, served)
        return solved

    def _groups(self, shared: object, numbers: np.ndarray) -> Iterator[tuple[Group, np.ndarray]]:
        """Yield groups with the numbers of their members. Each is set up from the first of them."""
        while len(numbers):
            members = [self._members[number] for number in numbers]
            group = self._last.get(shared)
            if not (group and group.serves(members[:1])[0]):
                try:
                    case = member_case(self._case, members[0])
                    if case.exact is not None or not may_take_fourier(case):
                        return
                    group = Group(case, members[0])
                except (InputError, SolverError):
                    numbers = numbers[1:]
                    continue
                self._last = {shared: group}
            is_served = group.serves(members)
            is_served[0] = True
            if group.method and group.method.problem.equation.fields == list(self._layout.fields):
                yield group, numbers[is_served]
            numbers = numbers[~is_served]

    def _solve(self, group: Group, numbers: np.ndarray) -> list[SolvedMembers]:
        started = time.perf_counter()
        by_place = group.equations([self._members[number] for number in numbers])
        numbers = numbers[list(by_place)]
        equations = list(by_place.values())
        members = [self._members[number] for number in numbers]
        try:
            batch = _solved(group, members, equations) if members else None
        except (InputError, Unsuitable):  # for the numbers of some member
            halves = np.array_split(numbers, 2) if len(numbers) > 1 else []
            return [part for half in halves for part in self._solve(group, half)]
        if not (batch and batch.is_done.any()):
            return []
        done = slice(None) if batch.is_done.all() else batch.is_done
        problem = group.method.problem
        doubts: list[list[str]] = [[]] * batch.is_done.sum()
        if problem.equation.has_doubts:
            found = zip(equations, batch.values, batch.gauges, strict=True)
            doubts = [self._doubts(problem, *own) for own in compress(found, batch.is_done)]
        fields = list(enumerate(problem.equation.fields))
        record: dict[str, Any] = {
            "status": STATUSES.index("done"),
            "basis": BASES.index("fourier"),
            "warnings": list(map(len, doubts)),
            "estimated_error": batch.estimates[done],
            "solve_seconds": (time.perf_counter() - started) / len(members),
            **{name: batch.series[done, :, i] for i, name in enumerate(problem.series_names)},
            **{name: batch.values[done, :, i] for i, name in fields},
            **{f"{name}_gauge": batch.gauges[done, :, i] for i, name in fields},
        }
        return [SolvedMembers(numbers[done], record, doubts)]

    def _doubts(
        self, problem: Problem, equation: Equation, values: np.ndarray, gauges: np.ndarray
    ) -> list[str]:
        problem = copy.copy(problem)
        problem.equation = equation
        name = equation.fields[0]
        frames = replace(self._layout, fields={name: values[:, 0]})
        records = None
        if times := problem.case.output.gauge_times:
            records = GaugeRecords("", frames.gauge_positions, times.times, {name: gauges[:, 0]})
        return model_doubts(problem, frames, records)


def _solved(group: Group, members: Sequence[Member], equations: Sequence[Equation]) -> Batch:
    modal = group.modal(members)
    batch = Batch(group.method.problem, modal, len(members))
    for places, data, values in group.starts(members, equations):
        goals = np.full(len(places), group.method.goal.error)
        is_good = data.tails[:, 0] < np.inf
        if group.data:
            norms, waves = data.tails[:, :2].T
            shares = np.where(waves > SLACK * norms, waves / norms, 1)
            goals[:] = list(map(goal_for_waves, goals, shares))
            is_good &= 2 * data.count(DATA_SHARE * goals) <= data.tails.shape[1]
        is_good &= data.count(DATA_SHARE * goals) < MOST_MODES
        for row in range(len(places)) if modal.symbols.needs_zero_mean else ():
            is_good[row] &= not modal.refused_means(data[row], goals[row])
        if is_good.any():
            batch.solve(places[is_good], data[is_good], goals[is_good])
            batch.values[places, 0] = values
    return batch


def _shared(key: str, value: object) -> object:
    """Return what is equal for two values of an entry only if one group may serve both."""
    is_plain = isinstance(value, str | int | float)
    return None if may_differ(key, value) else (type(value), value if is_plain else id(value))
