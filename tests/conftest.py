import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kdv_dolfinx
from kdv_dolfinx.runtime.environment import start

# MPI may leave variables behind that would mislead a launcher started from here.
ENVIRONMENT = dict(os.environ)
ENVIRONMENT["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(kdv_dolfinx.__file__).parents[1]), os.environ.get("PYTHONPATH")])
)

# Open MPI needs leave to run as root or on more ranks than cores, and needs no network here.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_btl": "self,sm",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
ENVIRONMENT |= OPEN_MPI
os.environ.update(OPEN_MPI)


def pytest_configure(config):
    # Workers would inherit MPI's state from the process that only hands out the tests.
    if hasattr(config, "workerinput") or not config.getoption("numprocesses", None):
        start()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that `make openmpi-test` repeats."""
    for item in items:
        if "python" in item.fixturenames or vars(item.module).keys() & {"held", "started"}:
            item.add_marker("processes")


def launch_line(ranks):
    """The words that start Python on that many ranks."""
    if ranks == 1:
        return [sys.executable]
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [shutil.which("mpirun", path=search), "-n", str(ranks), sys.executable]


@pytest.fixture
def python(tmp_path):
    """Run Python in a real process, or under mpirun, in the test's folder."""

    def run(*arguments, ranks=1, env=None, timeout=120):
        return subprocess.run(
            [*launch_line(ranks), *map(str, arguments)],
            cwd=tmp_path,
            env=ENVIRONMENT | {"MPIEXEC_TIMEOUT": str(timeout)} | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout + 5,
        )

    return run


@pytest.fixture
def command(python):
    """Run the command line likewise."""
    return lambda *arguments, **options: python("-m", "kdv_dolfinx", *arguments, **options)
