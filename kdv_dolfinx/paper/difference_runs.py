"""Run the difference scheme on the paper's cases, shared among ranks and kept like levels."""

from pathlib import Path

from mpi4py import MPI

from kdv_dolfinx.output.archive import read_archive, write_archive
from kdv_dolfinx.output.folder import LEVELS, STATE, Destination, claim
from kdv_dolfinx.paper import difference
from kdv_dolfinx.paper.experiments import Sizes, level_name, paper_case
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.studies.dispatch import dispatch


def run_differences(sizes: Sizes, comm: MPI.Comm, folder: Path) -> dict[str, Piecewise]:
    """Return each run's solution at the end time. Collective."""
    runs = {
        level_name(case, "difference", points): (case, points)
        for case in ("one-soliton", "rough")
        for points in sizes.difference_points
    }

    def work(name: str) -> None:
        with claim(Destination(folder / LEVELS / name, "continue")) as level:
            if not (level / STATE).exists():
                write_archive(level / STATE, {"end": vars(_solve(*runs[name]))})

    dispatch(comm, sorted(runs, key=lambda name: -runs[name][1]), work, lambda _: None)
    return {name: Piecewise(**read_archive(folder / LEVELS / name / STATE)["end"]) for name in runs}


def _solve(name: str, points: int) -> Piecewise:
    """The grid values are cell means, which exist for singular data too."""
    case = paper_case(name)
    nodes = case.domain.mesh(points).nodes
    initial = Problem(case).initial.projected(nodes, 0).coefficients.ravel()
    length = float(nodes[-1] - nodes[0])
    end = difference.solve(initial, length, case.time.end, difference.courant_step(initial, length))
    return Piecewise(nodes, end[None, :, None])
