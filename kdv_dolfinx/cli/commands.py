"""What each command does."""

import itertools
import re
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.changes import Tables, check_constant_is_used
from kdv_dolfinx.case.implied import with_any_end, with_equation_alone, with_implied_interval
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_tables, parse_changes, parse_value, split_items
from kdv_dolfinx.cli.terminal import TerminalReporter, print_result
from kdv_dolfinx.drivers.run import run
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.folder import Destination
from kdv_dolfinx.output.job import read_job
from kdv_dolfinx.results.description import aligned, describe
from kdv_dolfinx.results.report import Report
from kdv_dolfinx.results.solitons import Solitons
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.results.spectrum import Spectrum
from kdv_dolfinx.results.stored_case import case_of_folder, is_result_folder
from kdv_dolfinx.results.waves import Dispersion, Stability, TravellingWave, travelling_waves
from kdv_dolfinx.runtime.parallel import all_or_none, on_root
from kdv_dolfinx.studies.ensemble import run_ensemble
from kdv_dolfinx.studies.ensemble_result import Ensemble
from kdv_dolfinx.studies.members import completing_entries, listed_members
from kdv_dolfinx.studies.plan import choose_levels
from kdv_dolfinx.studies.result import Study
from kdv_dolfinx.studies.resume import resume_job
from kdv_dolfinx.studies.study import run_study

COMM = MPI.COMM_WORLD


def execute(options: Namespace) -> int:
    """Carry out a command, print its result on rank 0, and return the exit status."""
    do = {"run": _run, "study": _study, "fit": _fit, "paper": _paper, "resume": _resume}
    with TerminalReporter(COMM.rank == 0) as reporter:
        text, succeeded = do.get(options.command, _without_run)(options, reporter)
    if COMM.rank == 0:
        print_result(text)
    return 0 if succeeded else 1


def _case(
    options: Namespace,
    stored: Tables | None = None,
    entries: dict[str, Any] | None = None,
    completed: Callable[[Tables], Tables] = dict,
) -> Case:
    with all_or_none(COMM):
        changes = parse_changes(options.set) | options.petsc
        tables = load_tables(
            stored or options.case,
            keyword_changes(entries or {})
            | changes
            | ({"output.plot": False} if getattr(options, "no_plot", False) else {}),
        )
        case = Case(with_implied_interval(completed(tables)))
        for key in changes:
            check_constant_is_used(case.tables, key)
        return case


def _destination(options: Namespace, suffix: str = "") -> Destination:
    name = re.sub(r"[^\w.-]", "_", Path(options.case).stem) + suffix
    if_used = "overwrite" if options.overwrite else "refuse" if options.output else "number"
    return Destination(options.output or Path("results", name), if_used)  # type: ignore[arg-type]


def run_report(solution: Solution) -> str:
    first, last = solution.times[[0, -1]]
    since = f"from t = {first:g} " if first else ""
    title = f"{solution.summary['case'].get('title', 'case')}, {since}to t = {last:g}"
    return aligned(title, describe(solution.summary) | {"results": str(solution.folder)})


def _report(result: Solution | Study | Ensemble) -> tuple[str, bool]:
    succeeded = result.summary["status"] == "done"
    if isinstance(result, Solution):
        return run_report(result), succeeded
    return f"{result.table()}\n\nResults are in {result.folder}", succeeded


def _run(options: Namespace, reporter: TerminalReporter) -> tuple[str, bool]:
    return _report(run(_case(options), COMM, _destination(options), reporter))


def _ensemble(options: Namespace, reporter: TerminalReporter) -> tuple[str, bool]:
    others = options.cells, options.steps, options.degrees, options.sweep
    members = on_root(COMM, lambda: listed_members(options.members, others))
    case = _case(options, entries=completing_entries(members))
    return _report(run_ensemble(case, members, COMM, _destination(options, "-ensemble"), reporter))


def _study(options: Namespace, reporter: TerminalReporter) -> tuple[str, bool]:
    if options.members is not None:
        return _ensemble(options, reporter)
    case = _case(options)
    sweep = None
    # Only among whole numbers can a comma be nothing but a separator.
    cells, degrees = (
        words and [parse_value(item) for item in split_items(",".join(words).strip("[]"))]
        for words in (options.cells, options.degrees)
    )
    steps = options.steps and list(map(parse_value, options.steps))
    if options.sweep:
        key, _, joined = options.sweep[0].partition("=")
        sweep = {key: list(map(_swept_value, [*split_items(joined), *options.sweep[1:]]))}
    key, values = choose_levels(case, cells, steps, degrees, sweep)
    return _report(run_study(case, key, values, COMM, _destination(options, "-study"), reporter))


def _swept_value(word: str) -> Any:
    """Read a value, and as a number also .5 or 5., which TOML does not take for one."""
    return (
        float(word) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)(e[-+]?\d+)?", word) else parse_value(word)
    )


def _found(case: Case, options: Namespace) -> Report:
    match options.command:
        case "solitons":
            return Solitons(case)
        case "spectrum":
            return Spectrum(case, of_record=bool(options.record))
        case "dispersion-relation":
            return Dispersion(case, options.k, options.mean)
    speed, height = (v[0] if v and len(v) == 1 else v for v in (options.speed, options.height))
    wave = travelling_waves(case, speed, height, options.wavelength, options.mean, options.sign)
    if options.command == "stability" and isinstance(wave, TravellingWave):
        return Stability(wave, options.wavelengths)
    return wave


def _without_run(options: Namespace, reporter: TerminalReporter) -> tuple[str, bool]:
    is_folder = is_result_folder(options.case)
    record = getattr(options, "record", None)
    needs_data = options.command in ("solitons", "spectrum") and not record
    stored = None
    with all_or_none(COMM):
        if is_folder:
            stored = case_of_folder(Path(options.case)).changed({"output.plot": True}).tables
        elif options.case in builtin_forms() and not Path(f"{options.case}.toml").exists():
            stored = {"title": options.case, "equation": {"form": options.case}}
    entries = {"data.record.file": record} if record else {}
    case = _case(options, stored, entries, with_any_end if needs_data else with_equation_alone)

    def find() -> str:
        found = _found(case, options)
        for text in found.warnings:
            reporter.warn(text)
        if is_folder and options.command == "solitons" and not options.output:  # as its pictures
            folder = Path(options.case)
            found.save(folder, overwrite=True)
        else:
            folder = first = _destination(options, f"-{found.stem}").path
            numbers = itertools.count(2)
            is_free = options.output or options.overwrite
            while not is_free and (folder / f"{found.stem}.csv").exists():
                folder = first.with_name(f"{first.name}-{next(numbers)}")
            found.save(folder, overwrite=options.overwrite)
        return f"{found.table()}\n\nResults are in {folder}"

    return on_root(COMM, find), True


def _fit(options: Namespace, reporter: TerminalReporter) -> tuple[str, bool]:
    from kdv_dolfinx.fitting.driver import Fitting

    job = Fitting()
    case = _case(options, completed=job.completed)
    found = job.run(case, COMM, _destination(options, "-fit"), reporter)
    return f"{found.table()}\n\nResults are in {found.folder}", True


def _paper(options: Namespace, reporter: TerminalReporter) -> tuple[str, bool]:
    from kdv_dolfinx.paper.reproduce import reproduce

    folder = options.output or Path("results", "paper")
    destination = Destination(folder, "overwrite" if options.overwrite else "continue")
    return reproduce(options.quick, COMM, destination, reporter)


def _resume(options: Namespace, reporter: TerminalReporter) -> tuple[str, bool]:
    job = on_root(COMM, lambda: read_job(options.folder))
    changes = parse_changes(options.set)
    if options.end is not None:
        changes["time.end"] = parse_value(options.end)
    if job["command"] != "paper":
        return _report(resume_job(options.folder, changes, COMM, reporter))
    if changes:
        raise InputError("The paper's cases cannot be changed. Use `study` for variations.")
    return _paper(Namespace(output=options.folder, overwrite=False, quick=job["quick"]), reporter)
