"""Find out whether Python is a notebook's kernel."""

import sys
from typing import Any


def notebook() -> Any:
    """Return IPython's shell if it serves a notebook, and else None. Imports nothing."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None
