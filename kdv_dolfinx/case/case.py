"""A case: everything that a user states about one problem, checked."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from kdv_dolfinx import limits
from kdv_dolfinx.case.boundary import read_end
from kdv_dolfinx.case.changes import Tables, with_changes
from kdv_dolfinx.case.data import read_data_tables, with_named_samples
from kdv_dolfinx.case.domain import Domain
from kdv_dolfinx.case.fingerprint import fingerprint
from kdv_dolfinx.case.frozen import frozen
from kdv_dolfinx.case.output import Output
from kdv_dolfinx.case.paths import Files, frozen_files, with_paths
from kdv_dolfinx.case.section import KEYS, Section, misplaced, refuse_near_misses, table_of
from kdv_dolfinx.case.source import Formulas, read_source
from kdv_dolfinx.case.time import read_time
from kdv_dolfinx.constants import DEFAULT_TOLERANCE
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.expressions.expression import RESERVED, Expression
from kdv_dolfinx.expressions.tree import Number
from kdv_dolfinx.runtime.signals import parse_wall_time

CASE_FORMAT_VERSION = 1


class Case:
    """The checked tables. What only the form can judge is checked when that is loaded.

    Attributes:
        tables: A read-only copy of the tables as given.
        files: The files that they name, as those were when first read.
        data: The functions that expressions may call, by name.
        ends: The left and the right end, or nothing if the interval is periodic.
        parameters: The form's parameters that the case sets.
    """

    def __init__(self, tables: Tables, files: Files | None = None) -> None:
        _check_top_level(tables)
        tables = frozen({name: tables[name] for name in tables if name != "fit"})  # no run reads it
        self.constants = read_constants(tables.get("constants", {}))
        self.tables: Tables = frozen(with_named_samples(tables, self.constants), copies=False)
        self.files = frozen_files(self.tables, files or {})
        tables = self._with_files() if self.files else self.tables
        self.title = str(tables.get("title", "case"))
        self.data = read_data_tables(tables.get("data", {}), self.constants)
        sections = {
            name: Section(name, tables.get(name, {}), self.constants, tables=self.data)
            for name in KEYS
        }

        equation = sections["equation"]
        self.form = equation.entries.get("form", "kdv")
        if not isinstance(self.form, str | os.PathLike) and not hasattr(self.form, "residual"):
            raise equation.error("form", "a built-in form's name or the path of a .py file")
        self.parameters = {k: _parameter(equation, k) for k in equation.entries if k != "form"}
        self.exact = read_source(sections["exact"])
        sides = ("left", "right") if sections["boundary"].entries else ()
        self.ends = tuple(read_end(sections["boundary"], s, self.exact is not None) for s in sides)
        self.domain = Domain(sections["domain"], periodic=not self.ends)
        if (initial := read_source(sections["initial"]) or self.exact) is None:
            remedy = "Give [initial] an expression or a file."
            raise InputError(f"The case has no initial data. {remedy}")
        self.initial = initial
        self.manufactured: bool = sections["exact"].flag("manufactured", False)
        if self.manufactured and not isinstance(self.exact, Formulas):
            raise sections["exact"].error("expression", "one, from which to derive the forcing")

        self.time = read_time(sections["time"])
        accuracy = sections["accuracy"]
        self.tolerance = accuracy.fraction("tolerance", "a relative error below 1, such as 1e-6")
        self.budget: float = accuracy.positive("budget", 60.0)
        self.output = Output(sections["output"], self.domain, self.time)
        self.split: bool | None = sections["parallel"].flag("split")
        wall_time = sections["parallel"].entries.get("wall_time")
        self.wall_time = None if wall_time is None else parse_wall_time(wall_time)
        self.study = _study(sections["study"])
        self.petsc = _petsc(sections["petsc"])

    def _with_files(self) -> Tables:
        return with_paths(self.tables, lambda _, path: self.files[path])

    def __reduce__(self) -> tuple[Any, ...]:
        return Case, (self.tables, getattr(self, "files", None))  # older pickles have none

    @property
    def fingerprint(self) -> str:
        """A hash of the tables, the files' contents, and the code of the form and the functions."""
        return fingerprint(with_changes(self._with_files(), {}))  # which spells [data] one way

    @property
    def data_fingerprint(self) -> str:
        """A hash of the samples under [data], wherever they came from."""
        return fingerprint(
            {n: (*(axis.argument for axis in t.axes), t.values) for n, t in self.data.items()}
        )

    @property
    def code(self) -> list[Any]:
        """Its Python form and functions. Their variables may change later, unlike all the rest."""
        parts = self.form, self.initial, self.exact
        return [part for part in parts if callable(part) or hasattr(part, "residual")]

    @property
    def usual_tolerance(self) -> float:
        """The given tolerance, or else the default: what inputs are read to."""
        return self.tolerance or DEFAULT_TOLERANCE

    @property
    def usual_degree(self) -> int:
        """The given degree, or else that of a run which no tolerance steers.

        Without the penalty, odd degrees lose one order, and may lose more where anything varies.
        """
        varies = any("x" in value.names for value in self.parameters.values())
        return self.domain.degree or (4 if varies or self.domain.pattern else 3)

    def changed(self, changes: Mapping[str, Any]) -> "Case":
        """Return the case with some entries, named "table.key", replaced."""
        return Case(with_changes(self.tables, changes), self.files)


def _check_top_level(tables: Tables) -> None:
    version = tables.get("format_version", CASE_FORMAT_VERSION)
    if not tables.keys() - {"title"}:
        raise InputError("The case is empty. Give it an interval, initial data and an end time.")
    if version != CASE_FORMAT_VERSION:
        raise InputError(
            f"The case has format_version {version!r}, and this release reads "
            f"{CASE_FORMAT_VERSION}. Upgrade kdv-dolfinx."
        )
    for name, value in tables.items():
        if name not in (*KEYS, "title", "format_version"):
            if isinstance(value, Mapping):
                raise unknown_name("table", name, KEYS)
            raise misplaced(str(name), "the lines above the first table", ["title", *KEYS])
    domain = table_of(tables, "domain")
    needed = {
        "end": table_of(tables, "time").get("end") is not None,
        "interval": "interval" in domain or "mesh" in domain,
        "initial": table_of(tables, "initial") or table_of(tables, "exact"),
    }
    if lacking := [key for key, is_given in needed.items() if not is_given]:
        refuse_near_misses(table_of(tables, "equation"), lacking)


def _parameter(section: Section, key: str) -> Expression:
    if isinstance(value := section.entries[key], bool | np.bool):  # its text tells it from a number
        return Expression(str(value).lower(), f"equation.{key}", Number(float(value)))
    return section.expression(key, "xt" if "z" in section.constants else "xtz")


def read_constants(table: object) -> dict[str, float]:
    constants: dict[str, float] = {}
    section = Section("constants", table, constants)
    for name in section.entries:
        if not str(name).isidentifier() or name in (*RESERVED, "x", "t", "dx", "cfl"):
            raise InputError(f"A constant cannot be called {name!r}. Choose another name.")
        constants[name] = section.number(name)
    return constants


def _study(section: Section) -> dict[str, list[Any]]:
    study: dict[str, list[Any]] = {
        "cells": section.integers("cells", limits.FEWEST_CELLS, limits.MOST_CELLS),
        "steps": section.items("steps"),
        "degrees": section.integers("degrees", 1, limits.HIGHEST_DEGREE),
        "published": section.numbers("published"),
    }
    for step in study["steps"]:
        section.expression("steps", ["dx", "cfl"], step)
    if study["published"] and len(study["published"]) != len(study["cells"]):
        raise section.error("published", "one error for each of study.cells")
    return {key: values for key, values in study.items() if values}


def _petsc(section: Section) -> dict[str, Any]:
    for key, value in section.entries.items():
        if isinstance(value, Mapping | list | tuple):
            raise section.error(key, "a number, a quoted word, or true for an option without one")
    return {key.lstrip("-"): value for key, value in section.entries.items()}
