"""Fill the cache with the code that the built-in cases need.

Each runs in full, since the degree and the basis that it is given depend on the whole run.
"""

import warnings

import kdv_dolfinx
from kdv_dolfinx.case.builtin import builtin_cases

warnings.simplefilter("ignore", kdv_dolfinx.KdVWarning)
for name in builtin_cases():
    print(f"Compiling {name}", flush=True)
    kdv_dolfinx.solve(name)
