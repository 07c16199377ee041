"""Start MPI and DOLFINx, naming what is wrong with an installation."""

import ast
import atexit
import ctypes
import fnmatch
import functools
import importlib.util
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

from kdv_dolfinx.constants import VERSION
from kdv_dolfinx.errors import InputError, short_traceback
from kdv_dolfinx.runtime.launcher import check_launcher, speaks_pmix, watch_launcher

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_user_chose_threads = any(name in os.environ for name in _THREAD_VARIABLES)
_numpy_came_first = "numpy" in sys.modules
_kept_modules: list[object] = []


def pin_threads() -> None:
    """Give BLAS one thread a rank, unless the user chose. It acts only before NumPy's import."""
    if not _user_chose_threads:
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def one_blas_thread() -> AbstractContextManager[object]:
    """Do for a block what `pin_threads` came too late for. BLAS's threads spin between calls."""
    if _user_chose_threads or not _numpy_came_first:
        return nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def preload_mpi() -> None:
    """Let `import dolfinx` work with the extra [binary], which cannot find its MPI by itself."""
    library = Path(sys.prefix, "lib", "libmpi.so.12")
    if library.exists() and is_installed("dolfinx_solver"):
        with suppress(OSError):  # `start` says what is wrong
            ctypes.CDLL(str(library))


def is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False


@functools.cache
def start() -> None:
    """Import MPI, PETSc and DOLFINx, in the order that they need. Collective over all ranks."""
    if not is_installed("dolfinx"):
        raise InputError(
            "DOLFINx is not installed, so results can be loaded and plotted but nothing solved. "
            "In a plain venv on Linux x86-64, run `pip install '.[binary]'` in the source folder. "
            "Otherwise run `make install` there and use .venv/bin/python, or install "
            "fenics-dolfinx 0.11 from conda-forge."
        )
    _avoid_unreadable_home()
    _start_mpi()
    try:
        _start_petsc()
        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except ImportError as error:
        raise InputError(
            f"DOLFINx or PETSc does not load ({error}). Install DOLFINx 0.11 with petsc4py."
        ) from error

    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"This PETSc is built for {np.dtype(PETSc.ScalarType)} scalars, and real float64 ones "
            "are needed, not complex or single. Install a real build, or in upstream's container "
            "run `source dolfinx-real-mode`."
        )
    if not dolfinx.__version__.startswith("0.11."):
        raise InputError(f"DOLFINx {dolfinx.__version__} is installed. Install version 0.11.")
    # Every solve needs these, so the first should not have to wait for them.
    for name in ("numpy.fft", "numpy.ma", "numpy.random"):
        importlib.import_module(name)
    if _numpy_came_first and not _user_chose_threads:
        _thread_pools()


def stand_in(name: str) -> Callable[..., None]:
    """Return a call of api.py as it is without DOLFINx: it has its help, and names the remedy."""

    def refuse(*arguments: Any, **keywords: Any) -> None:
        start()

    refuse.__name__ = refuse.__qualname__ = name
    for node in ast.parse((Path(__file__).parents[1] / "api.py").read_bytes()).body:
        if isinstance(node, ast.FunctionDef) and node.name == name:
            refuse.__doc__ = f"{name}({ast.unparse(node.args)})\n\n{ast.get_docstring(node)}"
    return short_traceback(refuse)


def _avoid_unreadable_home() -> None:
    """FFCx and DOLFINx look for their options there, and expect no error but a missing file."""
    folder = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")  # noqa: PTH111
    try:
        Path(folder, "ffcx").stat()
    except FileNotFoundError:
        pass
    except OSError:
        empty = tempfile.mkdtemp()
        os.environ["XDG_CONFIG_HOME"] = empty
        atexit.register(shutil.rmtree, empty, ignore_errors=True)


def _start_mpi() -> None:
    held_back = speaks_pmix() and "mpi4py.MPI" not in sys.modules
    try:
        import mpi4py

        if held_back:  # another MPI would abort while starting
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"MPI does not load ({cause}). Install mpi4py, and the MPI that DOLFINx was built with."
        ) from None

    library = MPI.get_vendor()[0]
    build = MPI.Get_library_version()
    check_launcher(library, build, None)
    if held_back and not MPI.Is_initialized():
        MPI.Init_thread()
    check_launcher(library, build, MPI.COMM_WORLD.size)
    watch_launcher()


def _start_petsc() -> None:
    """Take SIGTERM and SIGPIPE back from PETSc, which would abort at either."""
    import numpy  # noqa: F401 (PETSc would import it while it holds the signals)

    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGPIPE)}
    _unshare_cython_types()
    from petsc4py import PETSc  # noqa: F401

    _unshare_cython_types()
    for number, handler in handlers.items():
        with suppress(ValueError, TypeError):  # off the main thread, or a handler not Python's
            signal.signal(number, handler)


def _unshare_cython_types() -> None:
    """Let the next Cython module make its own types, instead of taking them from an earlier one.

    Conda-forge's petsc4py and netCDF4 may be built by one Cython for two versions of Python's
    limited API. Their types then differ in size, and whichever comes second fails to load.
    """
    for name in fnmatch.filter(list(sys.modules), "_cython_*limited*"):
        _kept_modules.append(sys.modules.pop(name))


def versions() -> dict[str, str]:
    """Return the versions of everything that a result depends on."""
    from mpi4py import MPI

    from petsc4py import PETSc

    libraries = ("dolfinx", "basix", "ffcx", "ufl", "mpi4py", "numpy")
    vendor, number = MPI.get_vendor()
    return {
        "kdv_dolfinx": VERSION,
        "python": sys.version.split()[0],
        **{name: importlib.import_module(name).__version__ for name in libraries},
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, number))}",
    }
