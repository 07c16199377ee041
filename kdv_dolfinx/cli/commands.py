"""What each command does."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.changes import check_constant_is_used
from kdv_dolfinx.case.implied import with_any_end, with_equation_alone, with_implied_interval
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_tables, parse_changes, parse_value, split_items
from kdv_dolfinx.drivers.run import run
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.folder import Destination, numbered
from kdv_dolfinx.output.job import read_job
from kdv_dolfinx.results.description import aligned, describe
from kdv_dolfinx.results.report import Report
from kdv_dolfinx.results.solitons import Solitons
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.results.spectrum import Spectrum
from kdv_dolfinx.results.stored_case import case_of_folder, is_result_folder
from kdv_dolfinx.results.waves import Dispersion, Stability, TravellingWave, travelling_waves
from kdv_dolfinx.runtime.parallel import all_or_none, on_root
from kdv_dolfinx.runtime.reporter import BarReporter
from kdv_dolfinx.studies.ensemble import run_ensemble
from kdv_dolfinx.studies.ensemble_result import Ensemble
from kdv_dolfinx.studies.members import completing_entries, listed_members
from kdv_dolfinx.studies.plan import choose_levels
from kdv_dolfinx.studies.result import Study
from kdv_dolfinx.studies.resume import resume_job
from kdv_dolfinx.studies.study import run_study

COMM = MPI.COMM_WORLD


class _Terminal(BarReporter):
    """Warns on stderr, and prints notes in place of a bar if that is no terminal."""

    def warn(self, text: str) -> None:
        self.close()
        sys.stderr.write(f"warning: {text}\n")

    def note(self, text: str) -> None:
        if not self.has_bar:
            sys.stderr.write(f"{text}\n")


def execute(options: Namespace) -> tuple[str, bool]:
    """Return a command's result as text, and whether it succeeded. Collective."""
    do = {"run": _run, "study": _study, "fit": _fit, "paper": _paper, "resume": _resume}
    with _Terminal(COMM.rank == 0) as reporter:
        return do.get(options.command, _without_run)(options, reporter)


def _case(options: Namespace, source: Any, entries: dict, completed: Callable = dict) -> Case:
    """Return the case that a command names, with these entries and those of --set."""
    with all_or_none(COMM):
        changes = parse_changes(options.set) | options.petsc
        plot = {"output.plot": False} if getattr(options, "no_plot", False) else {}
        tables = load_tables(source, keyword_changes(entries) | changes | plot)
        case = Case(with_implied_interval(completed(tables)))
        for key in changes:
            check_constant_is_used(case.tables, key)
        return case


def _destination(options: Namespace, suffix: str = "") -> Destination:
    name = re.sub(r"[^\w.-]", "_", Path(options.case).stem) + suffix
    if options.output:
        return Destination(options.output, "overwrite" if options.overwrite else "refuse")
    return Destination(Path("results", name), "overwrite" if options.overwrite else "number")


def _report(result: Solution | Study | Ensemble) -> tuple[str, bool]:
    summary = result.summary
    succeeded = summary["status"] == "done"
    if not isinstance(result, Solution):
        return f"{result.table()}\n\nResults are in {result.folder}", succeeded
    first, last = result.times[[0, -1]]
    since = f"from t = {first:g} " if first else ""
    title = f"{summary['case'].get('title', 'case')}, {since}to t = {last:g}"
    return aligned(title, describe(summary) | {"results": str(result.folder)}), succeeded


def _run(options: Namespace, reporter: _Terminal) -> tuple[str, bool]:
    return _report(run(_case(options, options.case, {}), COMM, _destination(options), reporter))


def _study(options: Namespace, reporter: _Terminal) -> tuple[str, bool]:
    if options.members is not None:
        others = options.cells, options.steps, options.degrees, options.sweep
        members = on_root(COMM, lambda: listed_members(options.members, others))
        case = _case(options, options.case, completing_entries(members))
        destination = _destination(options, "-ensemble")
        return _report(run_ensemble(case, members, COMM, destination, reporter))
    case = _case(options, options.case, {})
    # Only among whole numbers can a comma be nothing but a separator.
    cells, degrees = (
        words and [parse_value(item) for item in split_items(",".join(words).strip("[]"))]
        for words in (options.cells, options.degrees)
    )
    steps = options.steps and list(map(parse_value, options.steps))
    sweep = None
    if options.sweep:
        key, _, joined = options.sweep[0].partition("=")
        sweep = {key: list(map(_swept_value, [*split_items(joined), *options.sweep[1:]]))}
    key, values = choose_levels(case, cells, steps, degrees, sweep)
    return _report(run_study(case, key, values, COMM, _destination(options, "-study"), reporter))


def _swept_value(word: str) -> Any:
    """Read a value, and as a number also .5 or 5., which TOML does not take for one."""
    is_number = re.fullmatch(r"[-+]?(\.\d+|\d+\.)(e[-+]?\d+)?", word)
    return float(word) if is_number else parse_value(word)


def _found(case: Case, options: Namespace) -> Report:
    if options.command == "solitons":
        return Solitons(case)
    if options.command == "spectrum":
        return Spectrum(case, of_record=bool(options.record))
    if options.command == "dispersion-relation":
        return Dispersion(case, options.k, options.mean)
    speed, height = (v[0] if v and len(v) == 1 else v for v in (options.speed, options.height))
    wave = travelling_waves(case, speed, height, options.wavelength, options.mean, options.sign)
    if options.command == "stability" and isinstance(wave, TravellingWave):
        return Stability(wave, options.wavelengths)
    return wave


def _without_run(options: Namespace, reporter: _Terminal) -> tuple[str, bool]:
    is_folder = is_result_folder(options.case)
    record = getattr(options, "record", None)
    needs_data = options.command in ("solitons", "spectrum") and not record
    source = options.case
    with all_or_none(COMM):
        if is_folder:
            source = case_of_folder(Path(options.case)).changed({"output.plot": True}).tables
        elif options.case in builtin_forms() and not Path(f"{options.case}.toml").exists():
            source = {"title": options.case, "equation": {"form": options.case}}
    entries = {"data.record.file": record} if record else {}
    case = _case(options, source, entries, with_any_end if needs_data else with_equation_alone)

    def find() -> str:
        found = _found(case, options)
        for text in found.warnings:
            reporter.warn(text)
        folder = _destination(options, f"-{found.stem}").path
        joins_run = is_folder and options.command == "solitons" and not options.output
        if joins_run:  # as one of its pictures
            folder = Path(options.case)
        elif not (options.output or options.overwrite):
            folder = next(f for f in numbered(folder) if not (f / f"{found.stem}.csv").exists())
        found.save(folder, overwrite=options.overwrite or joins_run)
        return f"{found.table()}\n\nResults are in {folder}"

    return on_root(COMM, find), True


def _fit(options: Namespace, reporter: _Terminal) -> tuple[str, bool]:
    from kdv_dolfinx.fitting.driver import Fitting

    job = Fitting()
    case = _case(options, options.case, {}, job.completed)
    found = job.run(case, COMM, _destination(options, "-fit"), reporter)
    return f"{found.table()}\n\nResults are in {found.folder}", True


def _paper(options: Namespace, reporter: _Terminal) -> tuple[str, bool]:
    from kdv_dolfinx.paper.reproduce import reproduce

    folder = options.output or Path("results", "paper")
    destination = Destination(folder, "overwrite" if options.overwrite else "continue")
    return reproduce(options.quick, COMM, destination, reporter)


def _resume(options: Namespace, reporter: _Terminal) -> tuple[str, bool]:
    job = on_root(COMM, lambda: read_job(options.folder))
    changes = parse_changes(options.set)
    if options.end is not None:
        changes["time.end"] = parse_value(options.end)
    if job["command"] != "paper":
        return _report(resume_job(options.folder, changes, COMM, reporter))
    if changes:
        raise InputError("The paper's cases cannot be changed. Use `study` for variations.")
    return _paper(Namespace(output=options.folder, overwrite=False, quick=job["quick"]), reporter)
