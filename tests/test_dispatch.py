"""Sweeps and ensembles: how their work is shared, and what they check."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
import ufl

from kdv_dolfinx import InputError, Interrupted, KdVWarning, load, solve, study
from kdv_dolfinx.output import netcdf
from kdv_dolfinx.output.ensemble import empty_ensemble, read_ensemble
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.runtime.signals import wall_time_limit
from kdv_dolfinx.studies.dispatch import dispatch

LINE = {"interval": [-20, 20], "end": 0.1, "frames": 2, "points": 64, "plot": False}
EXACT = {"exact": "3*sech((x - t)/2)^2", "tolerance": 1e-3}


def test_a_stopped_job_keeps_what_it_finished():
    def work(task):
        if task == 2:
            raise Interrupted
        return task + 10

    taken = []
    with pytest.raises(Interrupted):
        dispatch(MPI.COMM_SELF, range(6), work, taken.append)
    with wall_time_limit(1e-9), pytest.raises(Interrupted, match="wall-time"):
        dispatch(MPI.COMM_SELF, range(6), work, taken.append)
    assert taken == [10, 11]


ON_TWO_RANKS = """
import time, warnings
import kdv_dolfinx as kdv
import numpy
kdv.study
from mpi4py import MPI
from kdv_dolfinx.runtime.parallel import ranks_with_cores
from kdv_dolfinx.runtime.signals import stop_requested
from kdv_dolfinx.studies.dispatch import dispatch

comm, taken = MPI.COMM_WORLD, []
dispatch(comm, range(100), lambda task: task, taken.append)
assert sorted(taken) == list(range(100 * (comm.rank == 0)))
taken.clear()
dispatch(comm, range(9), lambda task: numpy.full(10**6, task), taken.append)
assert sorted(array[-1] for array in taken) == list(range(9 * (comm.rank == 0)))

def raises(kind, call):
    try:
        call()
    except kind:
        return
    comm.Abort(3)

def endless_but_for(task):
    def work(given):
        if given == task:
            raise kdv.InputError("refused")
        while not stop_requested():
            time.sleep(0.001)
        raise kdv.Interrupted
    return work

def full_disk(result):
    raise kdv.SolverError("full")

raises(kdv.InputError, lambda: dispatch(comm, range(9), endless_but_for(0), print))
if len(ranks_with_cores(comm)) == 2:
    raises(kdv.InputError, lambda: dispatch(comm, range(9), endless_but_for(1), print))
raises(kdv.SolverError, lambda: dispatch(comm, range(9), lambda task: task, full_disk))

warnings.simplefilter("error", kdv.KdVWarning)
case = {"interval": [-20, 20], "end": 0.1, "frames": 2, "exact": "3*sech((x - 2*t)/2)^2"}
raises(kdv.KdVWarning, lambda: kdv.solve(**case))
raises(kdv.KdVWarning, lambda: kdv.solve(**case, cells=64, step=0.05, split=True))
raises(kdv.KdVWarning, lambda: kdv.study(**case, sweep={"advection": [0, 1]}))
raises(kdv.KdVWarning, lambda: kdv.study(**case, members=[{"advection": 0}, {"advection": 1}]))
"""


def test_an_exception_on_one_rank_is_raised_on_all(python):
    done = python("-c", ON_TWO_RANKS, ranks=2)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_sweep_takes_a_form_that_only_the_fourier_basis_solves():
    def residual(u, u_t, v, p):
        return (u_t + p.a * u.dx(*[0] * 7)) * v * ufl.dx

    form = SimpleNamespace(parameters={"a": 1.0}, residual=residual)
    wave = {"interval": [0, "2*pi"], "exact": "sin(x + c*t)", "end": 1, "frames": 2}
    sweep = study(form=form, **wave, a="c", constants={"c": 1}, sweep={"c": [1, 2]})
    assert max(row["error"] for row in sweep.rows) < 1e-6


def test_the_exact_solution_is_tried_for_every_member_that_misses_it():
    with pytest.warns(KdVWarning, match="Member 1: .*does not satisfy"):
        result = study(**LINE, **EXACT, members=[{"advection": 0}, {"advection": 1}])
    assert not result.rows[0]["warnings"]


def test_a_member_that_meets_the_exact_solution_is_spared_the_check(monkeypatch):
    monkeypatch.setattr("kdv_dolfinx.studies.members.exact_warnings", lambda *_: ["checked"])
    assert not study(**LINE, exact=EXACT["exact"], members=[{"advection": 0}]).summary["warnings"]


@pytest.mark.parametrize("varied", [{"sweep": {"advection": [0]}}, {"members": [{"advection": 0}]}])
def test_a_wall_time_limit_needs_a_folder(varied):
    with pytest.raises(InputError, match="output folder"):
        study(**LINE, **EXACT, **varied, wall_time=100)


def test_a_member_too_large_for_the_file_is_refused_before_any_work(tmp_path):
    large = LINE | {"points": 100_000, "frames": 6000}
    with pytest.raises(InputError, match=r"4\.8 GB"):
        study(**large, **EXACT, members=[{"advection": 0}], output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_member_of_over_2_gb_is_read(tmp_path):
    x, times, nothing = np.arange(100_000.0), np.arange(3000.0), np.empty(0)
    empty = empty_ensemble(Frames("", (0, 1), x, times, {"u": nothing}, {}, nothing, {}), None, {})
    with (tmp_path / "ensemble.nc").open("wb") as file:  # sparse, but for its last value
        file.write(empty.header.encode() + np.r_[x, times].astype(">f8").tobytes())
        file.seek(8 * (7 + len(x) * len(times) - 1), 1)
        file.write(np.array(5, ">f8").tobytes())
        file.seek(netcdf.COUNT_OFFSET)
        file.write(netcdf.integer(1))
    assert read_ensemble(tmp_path / "ensemble.nc").arrays["u"][0, -1, -2:].tolist() == [0, 5]


def test_a_picture_that_fails_does_not_cost_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr("kdv_dolfinx.plots.kinds.draw", lambda *_: 1 / 0)
    with pytest.warns(KdVWarning, match="picture could not be drawn"):
        result = solve(**LINE | {"plot": True}, **EXACT, output=tmp_path)
    assert load(tmp_path).error == result.error < 1e-3


def test_a_picture_that_fails_does_not_cost_a_study(tmp_path, monkeypatch):
    monkeypatch.setattr("kdv_dolfinx.plots.study.draw_study", lambda *_: 1 / 0)
    with pytest.warns(KdVWarning, match="picture could not be drawn"):
        result = study(**LINE | {"plot": True}, **EXACT, sweep={"advection": [0]}, output=tmp_path)
    assert result.summary["status"] == "done"
