"""Go on with the run or study that a folder holds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.changes import with_changes
from kdv_dolfinx.drivers.run import run
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.folder import Destination
from kdv_dolfinx.output.job import CHANGEABLE, read_job, stored_tables
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.runtime.parallel import all_or_none
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.studies.ensemble import run_ensemble
from kdv_dolfinx.studies.ensemble_result import Ensemble
from kdv_dolfinx.studies.study import Study, run_study


def resume_job(
    folder: Path, changes: Mapping[str, Any], comm: MPI.Comm, reporter: Reporter
) -> Solution | Study | Ensemble:
    """Finish a job, with changes to the few entries that leave its past valid. Collective."""
    with all_or_none(comm):
        job = read_job(folder)
        if job["command"] not in ("run", "study"):
            raise InputError(f"Finish this job with the command: kdv-dolfinx resume {folder}")
        allowed = CHANGEABLE if job["command"] == "run" else CHANGEABLE - {"time.end"}
        if refused := sorted(changes.keys() - allowed):
            raise InputError(
                f"A resumed {job['command']} can change {', '.join(sorted(allowed))}, but not "
                f"{refused[0]}. Start a new one for that."
            )
        case = Case(with_changes(stored_tables(job, folder), changes))
    destination = Destination(folder, "continue")
    if job["command"] == "run":
        return run(case, comm, destination, reporter)
    if "members" in job:
        return run_ensemble(case, job["members"], comm, destination, reporter)
    return run_study(case, job["key"], job["values"], comm, destination, reporter)
