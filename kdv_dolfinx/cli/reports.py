"""Results as text for a reader."""

from kdv_dolfinx.results.description import aligned, describe
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.studies.ensemble_result import Ensemble
from kdv_dolfinx.studies.result import Study


def run_report(solution: Solution) -> str:
    summary, first, last = solution.summary, *solution.times[[0, -1]]
    since = f"from t = {first:g} " if first else ""
    title = f"{summary['case'].get('title', 'case')}, {since}to t = {last:g}"
    return aligned(title, describe(summary) | {"results": str(solution.folder)})


def study_report(study: Study | Ensemble) -> str:
    return f"{study.table()}\n\nResults are in {study.folder}"
