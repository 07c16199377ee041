"""A case keeps what it was given, and its fingerprint tells it from any other."""

import functools
import pickle
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
import xarray
from scipy.interpolate import CubicSpline

import kdv_dolfinx as kdv
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.fingerprint import fingerprint
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.folder import Destination
from kdv_dolfinx.output.job import Job, start_job
from kdv_dolfinx.problem.problem import Problem

X = np.linspace(0, 1, 200)
CASE = Case({"domain": {"interval": [0, 1]}, "initial": {"expression": "1"}, "time": {"end": 1}})


class Wave:
    def __init__(self, height):
        self.height = height

    def __call__(self, x):
        return self.height * self.shape(x)

    @staticmethod
    def shape(x):
        return np.sin(x)


def reading_a_global(a):
    return eval("lambda x: [a * np.sin(y) for y in x]", {"a": a, "np": np})


VALUES = {
    "array": lambda a: np.where(np.arange(200) == 77, a, X),
    "masked": lambda a: np.ma.masked_greater(X, 1 / a),
    "labelled": lambda a: xarray.DataArray(X, {"x": a * X}),
    "closure": lambda a: lambda x: a * x,
    "default": lambda a: lambda x, a=a: a * x,
    "code": lambda a: eval(f"lambda x: {a} * x", {}),
    "global": reading_a_global,
    "partial": lambda a: functools.partial(np.multiply, a),
    "object": Wave,
    "method": lambda a: Wave(a).__call__,
    "spline": lambda a: CubicSpline(X, a * X),
    "form": lambda a: SimpleNamespace(residual=lambda u, u_t, v, p: a * u),
}


@pytest.mark.parametrize("make", VALUES.values(), ids=VALUES)
def test_a_fingerprint_follows_the_content(make):
    assert fingerprint(make(2)) == fingerprint(make(2)) != fingerprint(make(3))


def test_fingerprints_are_the_same_in_another_process(python):
    code = (
        "import numpy as np, ufl; from ufl import dx, sin; from scipy.special import erf\n"
        "from kdv_dolfinx.case.fingerprint import fingerprint\n"
        "class Form:\n"
        "    names = {'a', 'b', 'c'}\n"
        "    def residual(self, u, u_t, v, p): return sin(u) * erf(np.pi) * ufl.pi * dx\n"
        "print(fingerprint(Form()))"
    )
    assert len({python("-c", code).stdout for _ in range(2)} - {""}) == 1


def test_a_case_keeps_its_arrays_tables_and_files(tmp_path):
    np.savetxt(tmp_path / "u.txt", np.c_[X, np.ones(200)])
    values, interval = X.copy(), [0, 1]
    case = Case(
        {
            "domain": {"interval": interval},
            "data": {"bed": (X, values)},
            "initial": {"file": str(tmp_path / "u.txt")},
            "time": {"end": 1},
        }
    )
    values += 1
    interval[1] = 2
    np.savetxt(tmp_path / "u.txt", np.c_[X, np.zeros(200)])
    for same in (case.changed({"time.end": 1.0}), pickle.loads(pickle.dumps(case))):
        assert same.fingerprint == case.fingerprint != Case(case.tables).fingerprint
        assert same.domain.interval == (0, 1) and same.data["bed"].values[0] == 0
        assert Problem(same).initial.norm() == pytest.approx(1)
    with pytest.raises(TypeError, match="read-only"):
        case.tables["domain"]["interval"].append(3)


@pytest.mark.parametrize(
    "job",
    [
        lambda a: Job("run", CASE.changed({"equation.form": VALUES["form"](a)})),
        lambda a: Job("study", CASE, key="initial", values=[X, VALUES["array"](a)]),
        lambda a: Job("study", CASE, members=[{"exact.function": Wave(a)}]),
        lambda a: Job("study", CASE, members=[{"domain.mesh": X**a}]),
    ],
)
def test_a_folder_is_continued_only_with_the_same_objects(tmp_path, job):
    def start(a):
        with ExitStack() as stack:
            start_job(job(a), Destination(tmp_path, "continue"), stack)

    start(2)
    start(2)
    with pytest.raises(InputError, match="holds another job"):
        start(3)


def test_a_form_file_that_reads_another_value_does_not_resume(tmp_path):
    (tmp_path / "form.py").write_text(
        "import numpy as np\nfrom ufl import dx\n"
        f"c = float(np.loadtxt({str(tmp_path / 'speed.txt')!r}))\n"
        "def residual(u, u_t, v, p):\n    return (u_t + c * u.dx(0)) * v * dx\n"
    )
    (tmp_path / "speed.txt").write_text("1")
    case = {"form": tmp_path / "form.py", "initial": "sin(x)", "interval": [0, "2*pi"]}
    kdv.solve(**case, end=1, output=tmp_path / "run", plot=False)
    assert kdv.resume(tmp_path / "run", end=2)(2.5) == pytest.approx(np.sin(0.5))
    (tmp_path / "speed.txt").write_text("2")
    with pytest.raises(kdv.InputError, match="a value that the form file reads differs"):
        kdv.resume(tmp_path / "run", end=3)


def test_ranks_with_different_data_do_not_share_a_run(python):
    script = (
        "from mpi4py import MPI; import kdv_dolfinx as kdv; "
        "kdv.solve(initial=f'{1 + MPI.COMM_WORLD.rank}*sin(x)', interval=[0, '2*pi'], "
        "end=1, split=True)"
    )
    assert "different cases" in python("-c", script, ranks=2).stderr
