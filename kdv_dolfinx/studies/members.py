"""An ensemble's members: their entries, what they must share, and the solving of one."""

import contextlib
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.changes import mentions
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.members import read_members
from kdv_dolfinx.case.section import misplaced
from kdv_dolfinx.case.source import Family, is_table
from kdv_dolfinx.diagnostics.exact_check import exact_warnings
from kdv_dolfinx.drivers.checks import checked_problem
from kdv_dolfinx.drivers.run import run
from kdv_dolfinx.errors import InputError, Interrupted, KdVError
from kdv_dolfinx.output.ensemble import BASES, RESULTS, STATUSES, MemberRecord
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.studies.plan import swept_key
from kdv_dolfinx.symbolic.contract import form_file

Member = Mapping[str, Any]

MOST_MEMBERS = 1_000_000
_TRIED_FIRST = 20  # if so many members in a row are refused, the fault is the case's
_LAYOUT_TABLES = ("domain", "time", "output", "boundary")


class SolvedMembers(NamedTuple):
    """Some members' rising numbers, their variables, and each one's warnings or why it failed."""

    numbers: np.ndarray
    record: MemberRecord
    messages: list[list[str]]


def listed_members(members: object, other_lists: Iterable[object]) -> list[Member]:
    """Return the members as dicts with the same keys, from such, a table's path or a DataFrame."""
    if any(other is not None for other in other_lists):
        raise InputError(
            "A study has members, or else a list of cells, steps, degrees or swept values. "
            "Put that entry among the members' own."
        )
    if isinstance(members, str | os.PathLike):
        members = read_members(members)
    elif hasattr(members, "to_dict") and hasattr(members, "columns"):
        members = members.to_dict("records")
    elif isinstance(members, Mapping) and is_table(members):
        if len(lengths := {len(column) for column in members.values()}) > 1:
            raise InputError(
                f"The members' columns have {min(lengths)} and {max(lengths)} values. Give each "
                "one value for every member."
            )
        columns = [getattr(column, "values", column) for column in members.values()]
        members = [dict(zip(members, row, strict=True)) for row in zip(*columns, strict=True)]
    is_list = isinstance(members, Iterable) and not isinstance(members, str | Mapping)
    rows = list(members) if is_list else []  # type: ignore[call-overload]
    if not rows or not all(isinstance(row, Mapping) and row for row in rows):
        raise InputError(
            'members is a list with a dict for each member, such as [{"constants.h": 1}, '
            '{"constants.h": 2}], or a dict of columns, or the path of a table.'
        )
    if len(rows) > MOST_MEMBERS:
        raise InputError(
            f"There are {len(rows):,} members. Split them into sets of {MOST_MEMBERS:,}."
        )
    for index, row in enumerate(rows):
        if odd := [key for key in row if not isinstance(key, str)]:
            raise InputError(f"Member {index} has the key {odd[0]!r}. Name an entry of the case.")
        if odd := sorted(row.keys() ^ rows[0].keys()):
            raise InputError(
                f"Only one of the members 0 and {index} gives {odd[0]}. Give all the same entries."
            )
    return rows


def completing_entries(members: Sequence[Member]) -> dict[str, Any]:
    """Return entries of the first member, which the case itself need not give."""
    return {key: value for key, value in members[0].items() if "." in key or key == "initial"}


def with_full_keys(case: Case, members: Sequence[Member]) -> list[Member]:
    """Return the members with their entries named "table.key"."""
    keys = {name: swept_key(case.tables, name) for name in members[0]}
    for name, key in keys.items():
        if twin := next((n for n in keys if n != name and keys[n] == key), None):
            raise InputError(f"The members give {key} twice, as {name} and {twin}. Remove one.")
    return [{key: member[name] for name, key in keys.items()} for member in members]


def member_case(case: Case, member: Member) -> Case:
    """Return a member's own case. A wall-time limit is the whole ensemble's."""
    return case.changed(keyword_changes(member) | {"parallel.wall_time": None})


def _layout(case: Case) -> dict[str, object]:
    output = case.output
    return {
        "interval": (*case.domain.interval, case.domain.periodic),
        "output points": output.points,
        "output times": output.frame_times,
        "gauges": (output.gauges, output.gauge_names, output.gauge_times),
    }


def check_layouts(case: Case, members: Sequence[Member], mine: slice) -> None:
    """Refuse members whose results would not lie on the case's points and times."""
    tables = [case.tables.get(name) for name in _LAYOUT_TABLES]
    has_constants = mentions(tables, *case.constants)
    if not (has_constants or any(key.startswith(_LAYOUT_TABLES) for key in members[0])):
        return
    layout = _layout(case)
    for index in range(len(members))[mine]:
        try:
            own = _layout(member_case(case, members[index]))
        except InputError:
            continue  # it will fail by itself
        if differing := [name for name in layout if own[name] != layout[name]]:
            raise InputError(
                f"Member {index} changes the {differing[0]}, which all members must share. "
                "Leave that to the case, or take --sweep, whose runs have their own files."
            )


def template(case: Case, members: Sequence[Member]) -> Frames:
    """Return frames without values that are laid out as every member's will be."""
    errors = []
    for member in members[:_TRIED_FIRST]:
        try:
            problem = checked_problem(member_case(case, member))
        except InputError as error:
            errors.append(error)
            continue
        output = case.output
        # The first member's bed and units are those of all only if no entry can change them.
        has_same_bed = all(key.startswith(("initial", "boundary", "accuracy")) for key in member)
        has_same_units = not {"equation.form", "equation.gravity"} & member.keys()
        return Frames(
            title=case.title,
            interval=case.domain.interval,
            x=problem.output_points,
            times=output.frame_times.times,
            fields=dict.fromkeys(problem.equation.fields, np.empty(0)),
            series=dict.fromkeys(problem.series_names, np.empty(0)),
            gauge_positions=np.array(output.gauges),
            gauges={},
            gauge_names=output.gauge_names,
            periodic=case.domain.periodic,
            labels=dict(output.labels),
            units=problem.equation.units if has_same_units else dict(output.units),
            bed=problem.equation.bed(problem.output_points) if has_same_bed else None,
        )
    raise InputError(f"Member 0: {_unknown_entry(case, members[0]) or errors[0]}") from errors[0]


def _unknown_entry(case: Case, member: Member) -> str:
    """Return a message if an entry was taken for a parameter of the form, which has none such."""
    with contextlib.suppress(InputError):
        form = form_file(member.get("equation.form", case.form))
        known = ["form", *form.parameters, *form.integers]
        for table, _, name in (key.partition(".") for key in member):
            if table == "equation" and name not in known:
                home = "initial" if isinstance(case.initial, Family) else "constants"
                return (
                    f"{misplaced(name, '[equation]', known)} If {name} belongs to [{home}], call "
                    f"it {home}.{name}. If its column only holds remarks, remove it."
                )
    return ""


def solve_member(case: Case, member: Member, index: int, fields: list[str]) -> SolvedMembers:
    """Solve one member on this rank. Only a signal stops the others too."""
    try:
        own = member_case(case, member)
        solution = run(own, MPI.COMM_SELF, None, Reporter(), check_exact=False)
        summary = solution._summary
        warnings = solution.warnings
        # A run that meets the exact solution confirms it, and needs no check.
        tolerance = summary["case"]["accuracy"]["tolerance"] if "estimated_error" in summary else 0
        if solution.error is not None and not solution.error <= tolerance:
            warnings += exact_warnings(Problem(own))
        if list(solution.fields) != fields:
            raise InputError(f"Its fields are not the others', {', '.join(fields)}. Run it apart.")
    except Interrupted:
        raise
    except KdVError as error:
        failure = {"status": STATUSES.index("failed"), "warnings": 1}
        return SolvedMembers(np.array([index]), failure, [[str(error)]])
    gauges = solution.records.fields if solution.records else solution.gauges
    given = [name for name in RESULTS if summary.get(name) is not None]
    record = {name: summary[name] for name in given} | {"warnings": len(warnings)}
    record |= {"status": STATUSES.index(summary["status"]), "basis": BASES.index(summary["basis"])}
    record |= {f"{name}_gauge": values for name, values in gauges.items()}
    record |= solution.invariants | solution.fields
    return SolvedMembers(np.array([index]), record, [warnings])
