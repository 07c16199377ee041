"""Compile UFL forms through FFCx, into the package's cache."""

import sysconfig
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx.fem
import ffcx
import ufl

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.fem.elements import tabulation_key
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.runtime.jit import cache_entry, target

# Its tables are replaced by our own (elements.py).
_FFCX_SERIES = "0.11"
# FFCx's defaults round table entries within 1e-6 of 1, which caps the accuracy at high degree.
_FFCX_OPTIONS: dict[str, Any] = {"scalar_type": "float64", "table_rtol": 1e-14, "table_atol": 1e-13}
# Unrolled loops let the compiler drop the zeros of the tables and vectorise the rest.
_KERNEL_FLAGS = ("-O3", "-g0", "-ffast-math", "-Wno-unused-variable")


def _element_hashes(form: ufl.Form) -> list[int | None]:
    """DOLFINx refuses code for elements that differ in a last bit, which signatures miss."""
    elements = [f.ufl_element() for f in (*form.arguments(), *form.coefficients())]
    return [part.basix_hash() for e in elements for part in e.sub_elements or [e]]


def compile_form(form: ufl.Form) -> dolfinx.fem.forms.CompiledForm:
    """Compile a form through FFCx, or load it from the cache. Not collective."""
    if not ffcx.__version__.startswith(f"{_FFCX_SERIES}."):
        raise InputError(f"FFCx {ffcx.__version__} is installed. Install version {_FFCX_SERIES}.")
    flags = [*_KERNEL_FLAGS, *target()[0]]

    def load(folder: Path) -> dolfinx.fem.forms.CompiledForm:
        options = {"cache_dir": folder, "cffi_extra_compile_args": flags}
        return dolfinx.fem.compile_form(MPI.COMM_SELF, form, dict(_FFCX_OPTIONS), options)

    with off_the_clock():
        python = sysconfig.get_config_vars("SOABI", "CFLAGS")
        options = ffcx.get_options(dict(_FFCX_OPTIONS))
        tools = ffcx.__version__, options, flags, python, tabulation_key(), _element_hashes(form)
        return load(cache_entry(load, form.signature(), *tools))
