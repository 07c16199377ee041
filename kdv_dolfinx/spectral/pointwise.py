"""Generate and compile the C function that evaluates a form's remainder on a grid."""

import ctypes
import functools
import math

import numpy as np
from ufl import classes

from kdv_dolfinx.runtime.jit import compile_text
from kdv_dolfinx.spectral.splitting import Splitting, Unsuitable, holds_fields
from kdv_dolfinx.symbolic.markers import (
    Expr,
    TableValue,
    depends_on_time,
    depends_on_x,
    number_index,
    operands,
)
from kdv_dolfinx.symbolic.operations import in_c

_SOURCE = """#include <math.h>
#include <stdint.h>

void pointwise(int64_t n, double t, const double *restrict numbers,
               const double *restrict profiles, const double *restrict in, double *restrict out)
{{
    {before}
    for (int64_t j = 0; j < n; j++) {{
        {loop}
    }}
}}
"""


class Pointwise:
    """A splitting's remainders in C, each less a multiple of the inputs that have a slope.

    The function's `numbers` are the start time, the direction of time, those multiples, and then
    the values of `constants`.

    Attributes:
        constants: The parts that are numbers, which NumPy evaluates beforehand.
        profiles: The parts that depend on x alone, likewise.
        pairs: The places of the output and the input of each slope.
        is_costly: Whether some part depends on both x and t, and is evaluated at each step.
    """

    def __init__(self, splitting: Splitting) -> None:
        self.constants: list[Expr] = []
        self.profiles: list[Expr] = []
        self.is_costly = False
        self.pairs = np.array([slope[:2] for slope in splitting.slopes], np.int64)
        self._first_constant = 2 + len(splitting.slopes)
        self._before = ["t = numbers[0] + numbers[1] * t;"]
        self._loop = list[str]()
        self._names = {jet.leaf: f"in[{i} * n + j]" for i, jet in enumerate(splitting.inputs)}
        results = [self._name(remainder) for remainder in splitting.remainders]
        for place, (o, i, _) in enumerate(splitting.slopes):
            results[o] += f" - numbers[{2 + place}] * in[{i} * n + j]"
        self._loop += [f"out[{o} * n + j] = {result};" for o, result in enumerate(results)]
        self.source = _SOURCE.format(
            before="\n    ".join(self._before), loop="\n        ".join(self._loop)
        )

    @functools.cached_property
    def address(self) -> int | None:
        return ctypes.cast(compile_text(self.source).pointwise, ctypes.c_void_p).value

    def _name(self, node: Expr) -> str:
        if node not in self._names:
            self._names[node] = self._translate(node)
        return self._names[node]

    def _translate(self, node: Expr) -> str:
        if isinstance(node, classes.ConstantValue) and math.isfinite(float(node)):
            return f"({float(node)!r})"
        if number_index(node) == 0:
            return "t"
        has_fields = holds_fields(node)
        in_x = depends_on_x(node)
        if not (has_fields or depends_on_time(node)):
            group = self.profiles if in_x else self.constants
            group.append(node)
            place = len(group) - 1
            return (
                f"profiles[{place} * n + j]" if in_x else f"numbers[{self._first_constant + place}]"
            )
        if isinstance(node, TableValue):
            raise Unsuitable("it holds a table whose argument depends on t")
        if (value := in_c(node, [self._name(part) for part in operands(node)])) is None:
            raise Unsuitable(f"C lacks its function {type(node).__name__}")
        self.is_costly |= in_x and not has_fields
        name = f"v{len(self._before) + len(self._loop)}"
        (self._loop if has_fields or in_x else self._before).append(f"double {name} = {value};")
        return name


pointwise = functools.lru_cache(maxsize=64)(Pointwise)
