"""Compile generated C, or load it from the cache."""

import ctypes
import subprocess
from pathlib import Path

from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.runtime.jit import cache_entry, compiler, target

_FLAGS = ("-shared", "-fPIC", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")


def compile_text(source: str, optimisation: str = "-O3") -> ctypes.CDLL:
    """Return the library of a C text."""
    flags = [optimisation, *_FLAGS, *target()[0]]

    def build(folder: Path) -> None:
        (folder / "source.c").write_text(source)
        command = [*compiler(), *flags, "source.c", "-o", "library.so", "-lm"]
        subprocess.run(command, check=True, capture_output=True, cwd=folder)

    with off_the_clock():
        return ctypes.CDLL(str(cache_entry(build, source, flags) / "library.so"))
