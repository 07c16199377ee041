"""Another name for `jit.compile_text`."""

from kdv_dolfinx.runtime.jit import compile_text

__all__ = ["compile_text"]
