"""One fit, from a case's tables to its result."""

import functools
from collections.abc import Sequence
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
from kdv_dolfinx.fitting.descent import Descent, minimise
from kdv_dolfinx.fitting.model import Model
from kdv_dolfinx.fitting.observations import Observations, as_measured, from_gauges, from_table
from kdv_dolfinx.fitting.uncertainty import assess, scatter
from kdv_dolfinx.fitting.unknowns import Unknowns
from kdv_dolfinx.output.folder import Destination, claim
from kdv_dolfinx.results.fit import Fit
from kdv_dolfinx.runtime.parallel import all_or_none, on_root, warn_on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.symbolic.contract import FormFile

_KEYS = ("unknowns", "observed", "noise", "weights", "starts", *READING_KEYS)
_STARTS = 4
_MOST_STARTS = 1000
_SETTLED = 0.1  # of the noise; a change of this norm moves no value by more standard errors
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
        self._fields = _fields(tables.get("equation", {}).get("form"))
        self._units: Sequence[str] = ()
        if "observed" in self._settings:
            self._observed, self._units = from_table(self._settings, self._fields)
            if tables.get("time", {}).get("end") is None:
                changes["time.end"] = float(self._observed[0].t.max())
        return with_changes(tables, changes)

    def run(
        self, case: Case, comm: MPI.Comm, destination: Destination | None, reporter: Reporter
    ) -> Fit:
        """Fit the case that has the `completed` tables. Collective."""
        unknowns = self._unknowns
        with all_or_none(comm):
            if case.wall_time:
                raise InputError("A fit cannot be resumed. Remove parallel.wall_time.")
            equation = checked_problem(case).equation
            starts = self._settings.integer("starts", 1, _MOST_STARTS, _STARTS)
            is_table = "observed" in self._settings
            points, has_noise = (
                self._observed if is_table else from_gauges(self._settings, case, self._fields)
            )
            points, warnings = _within(points, case, len(unknowns.start), warns=is_table)
        of_units = unit_warnings(equation, observed=self._units)
        warnings += [text for text in of_units if text.startswith("observed")]  # a run has the rest
        warn_on_root(comm, reporter, warnings)
        folder = on_root(comm, lambda: _free_folder(destination)) if destination else None
        bare = case.changed({"output.measured": None}) if is_table else case

        def model(points: Observations, values: np.ndarray, case: Case = bare) -> Model:
            return Model(case, unknowns, points, values, comm)

        try:
            first = model(points, unknowns.start)
        except SolverError as error:
            raise SolverError(f"The fit's start cannot be solved. {error}") from None
        free = len(points.t) - len(unknowns.start)
        minima = [(unknowns.start, first.residuals)]
        descent = Descent(model, points, np.abs(points.t - case.time.start), reporter)
        for minimum in descent.minima(first, starts - 1):
            minima.append(minimum)
            if not scatter(points, minimum[1], free, has_noise).fault:
                break
        values, residuals = min(minima, key=functools.partial(_squares, unknowns))
        last = model(points, values)
        if np.linalg.norm(last.residuals - residuals) > _SETTLED * residuals.std():
            values, _ = minimise(last, values)  # now at its own resolution
            last = model(points, values)

        finer = model(points, values, _finer(bare))
        covariance, doubts = assess(last, values, finer.residuals, has_noise)
        warn_on_root(comm, reporter, doubts)
        fitted = case.changed(unknowns.changes(values, case.tables))
        solution = run(fitted, comm, None, reporter, check_exact=False)
        points = points if is_table else as_measured(points, fitted)
        nodes = {name: unknown.nodes for name, unknown in unknowns.named.items()}
        document = {
            "values": unknowns.by_name(values),
            "errors": unknowns.by_name(np.diag(covariance) ** 0.5),
            "start": unknowns.by_name(unknowns.start),
            "nodes": {name: list(own) for name, own in nodes.items() if own is not None},
            "covariance": covariance,
            "misfit": np.linalg.norm(last.residuals) / last.size,
            "start_misfit": np.linalg.norm(first.residuals) / first.size,
            "warnings": warnings + doubts + solution.warnings,
            "points": {
                "t": points.t,
                "x": points.x,
                "field": points.field,
                "observed": points.values,
                "fitted": points.values + last.residuals / points.factor,
            },
        }
        found = Fit(document, solution, folder)
        if destination and folder:
            on_root(comm, lambda: found.save(folder, overwrite=destination.if_used == "overwrite"))
        return found


def _fields(form: object) -> list[str]:
    """What is no form is left for the case to refuse."""
    is_form = isinstance(form, str) or hasattr(form, "residual")
    return list(FormFile(form if is_form else "kdv").fields)


def _squares(unknowns: Unknowns, minimum: tuple[np.ndarray, np.ndarray]) -> float:
    return float(np.sum((unknowns.penalty @ minimum[0]) ** 2) + np.sum(minimum[1] ** 2))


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
