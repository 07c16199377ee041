"""One fit, from a case's tables to its result."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.case.case import Case, read_constants
from kdv_dolfinx.case.changes import Tables, with_changes
from kdv_dolfinx.case.implied import with_implied_end
from kdv_dolfinx.case.section import Section
from kdv_dolfinx.case.source import READING_KEYS
from kdv_dolfinx.constants import DEFAULT_TOLERANCE, SLACK
from kdv_dolfinx.diagnostics.units import unit_warnings
from kdv_dolfinx.drivers.checks import checked_problem
from kdv_dolfinx.drivers.run import run
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.fitting.descent import descend
from kdv_dolfinx.fitting.model import Model
from kdv_dolfinx.fitting.observations import Observations, as_measured, from_gauges, from_table
from kdv_dolfinx.fitting.uncertainty import assess
from kdv_dolfinx.fitting.unknowns import Unknowns
from kdv_dolfinx.output.folder import Destination, claim
from kdv_dolfinx.results.fit import Fit
from kdv_dolfinx.runtime.parallel import all_or_none, on_root, warn_on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.symbolic.contract import FormFile

_KEYS = ("unknowns", "observed", "noise", "weights", "starts", *READING_KEYS)
_STARTS = 4
_MOST_STARTS = 1000
_FINEST = 1e-11  # a tolerance that round-off seldom prevents
_FINER = 30  # times the tolerance, in the run that measures the solver's error


class Fitting:
    """A fit's settings: those of a [fit] table, or a caller's in their place."""

    def __init__(self, **given: Any) -> None:
        self._given = {key: value for key, value in given.items() if value is not None}

    def completed(self, tables: Tables) -> Tables:
        """Read the settings, and return the tables with the starts and an end if they lack one."""
        constants = read_constants(tables.get("constants", {}))
        entries = Section("fit", tables.get("fit", {}), constants).entries | self._given
        self._settings = Section("fit", entries, constants, _KEYS)
        tables = with_implied_end({name: table for name, table in tables.items() if name != "fit"})
        for name in ("data", "equation", "time"):
            Section(name, tables.get(name, {}), constants)  # which refuses what is no table
        self._unknowns = Unknowns(entries.get("unknowns"), tables)
        changes = self._unknowns.changes(self._unknowns.start, tables)
        form = tables.get("equation", {}).get("form")
        is_form = isinstance(form, str) or hasattr(form, "residual")  # the case refuses the rest
        fields = list(FormFile(form if is_form else "kdv").fields)
        self._units: Sequence[str] = ()
        if "observed" in self._settings:
            self._observed, self._units = from_table(self._settings, fields)
            if tables.get("time", {}).get("end") is None:
                changes["time.end"] = float(self._observed.t.max())
        return with_changes(tables, changes)

    def run(
        self, case: Case, comm: MPI.Comm, destination: Destination | None, reporter: Reporter
    ) -> Fit:
        """Fit the case that has the `completed` tables. Collective."""
        unknowns = self._unknowns
        settings = self._settings
        with all_or_none(comm):
            if case.wall_time:
                raise InputError("A fit cannot be resumed. Remove parallel.wall_time.")
            equation = checked_problem(case).equation
            starts = settings.integer("starts", 1, _MOST_STARTS, _STARTS)
            is_table = "observed" in settings
            points = self._observed if is_table else from_gauges(settings, case, equation.fields)
            points, warnings = _within(points, case, len(unknowns.start), warns=is_table)
        of_units = unit_warnings(equation, observed=self._units)
        warnings += [text for text in of_units if text.startswith("observed")]  # a run has the rest
        warn_on_root(comm, reporter, warnings)
        folder = on_root(comm, lambda: _free_folder(destination)) if destination else None
        bare = case.changed({"output.measured": None}) if is_table else case
        try:
            first = Model(bare, unknowns, points, unknowns.start, comm)
        except SolverError as error:
            raise SolverError(f"The fit's start cannot be solved. {error}") from None
        last = descend(first, starts, reporter)
        covariance, doubts = assess(last, replace(last, case=_finer(bare)).residuals)
        warn_on_root(comm, reporter, doubts)
        fitted = case.changed(unknowns.changes(last.values, case.tables))
        solution = run(fitted, comm, None, reporter, check_exact=False)
        points = points if is_table else as_measured(points, fitted)
        columns = {"t": points.t, "x": points.x, "field": points.field, "observed": points.values}
        document = {
            "values": unknowns.by_name(last.values),
            "errors": unknowns.by_name(np.diag(covariance) ** 0.5),
            "start": unknowns.by_name(unknowns.start),
            "nodes": {name: u.nodes for name, u in unknowns.named.items() if u.nodes is not None},
            "covariance": covariance,
            "misfit": np.linalg.norm(last.residuals) / last.size,
            "start_misfit": np.linalg.norm(first.residuals) / first.size,
            "warnings": warnings + doubts + solution.warnings,
            "points": columns | {"fitted": points.values + last.residuals / points.factor},
        }
        found = Fit(document, solution, folder)
        if destination and folder:
            on_root(comm, lambda: found.save(folder, overwrite=destination.if_used == "overwrite"))
        return found


def _within(
    points: Observations, case: Case, numbers: int, *, warns: bool
) -> tuple[Observations, list[str]]:
    """Return the points that the run passes, and a warning of any others."""
    time = case.time
    left, right = case.domain.interval
    is_inside = np.abs((points.t - time.start) / (time.end - time.start) - 0.5) <= 0.5 + SLACK
    if not case.domain.periodic:
        is_inside &= np.abs((points.x - left) / (right - left) - 0.5) <= 0.5 + SLACK
    run = f"t from {time.start:g} to {time.end:g} and x from {left:g} to {right:g}"
    if (count := np.count_nonzero(is_inside)) <= numbers:
        raise InputError(
            f"{count} measured values lie within the run, which has {run}. A fit needs more "
            f"than it has unknowns, {numbers}. Check their times and places."
        )
    others = len(is_inside) - count
    warning = f"{others:,} measured values are left out, since the run has only {run}."
    return points.where(is_inside), [warning] if others and warns else []


def _finer(case: Case) -> Case:
    cells = case.domain.cells
    step = case.time.step
    tolerance = case.tolerance or (None if cells or step else DEFAULT_TOLERANCE)
    changes = {
        "domain.cells": cells and 2 * cells,
        "time.step": step and f"({step.text})/4",
        "accuracy.tolerance": tolerance and max(tolerance / _FINER, _FINEST),
    }
    return case.changed(changes)


def _free_folder(destination: Destination) -> Path:
    """Refuse a folder before the work, but keep what it holds until there is a result."""
    is_kept = destination.if_used == "overwrite"
    with claim(Destination(destination.path, "continue") if is_kept else destination) as path:
        return path
