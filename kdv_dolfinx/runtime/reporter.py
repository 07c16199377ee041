"""How a job speaks while it runs: warnings, notes, and bars for a terminal or a notebook."""

import html
import sys
import time
import warnings
from pathlib import Path
from typing import Any, Self

from kdv_dolfinx.errors import KdVWarning
from kdv_dolfinx.runtime.launcher import launcher_rank


def notebook() -> Any:
    """Return IPython's shell if it serves a notebook, and else None. Imports nothing."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None


class Reporter:
    """Says nothing. The command line and the Python interface each override what they show."""

    def warn(self, text: str) -> None:
        """Pass on a doubt about the result."""

    def note(self, text: str) -> None:
        """Pass on a line about the job's progress."""

    def progress(self, label: str, fraction: float) -> None:
        """Pass on how far the work with this label has come."""


class BarReporter(Reporter):
    """Shows a bar that vanishes when closed, in a notebook or if stderr is a terminal."""

    def __init__(self, is_root: bool, delay: float = 0.0) -> None:
        self._in_notebook = notebook() is not None
        self.has_bar = is_root and (self._in_notebook or bool(sys.stderr and sys.stderr.isatty()))
        self._bar: Any = None
        self._due = time.monotonic() + delay

    def progress(self, label: str, fraction: float) -> None:
        if self.has_bar and time.monotonic() >= self._due:
            self._due = time.monotonic() + 0.1  # more updates would only cost time
            (self._display if self._in_notebook else self._print)(label, min(max(fraction, 0), 1))

    def _display(self, label: str, fraction: float) -> None:
        """Plain HTML needs no widgets."""
        from IPython.display import display

        bar = f'<progress value="{fraction:.3f}"></progress> {fraction:.0%} {html.escape(label)}'
        content = {"text/html": bar, "text/plain": f"{fraction:.0%} {label}"}
        if self._bar is None:
            self._bar = display(content, raw=True, display_id=True)
        else:
            self._bar.update(content, raw=True)

    def _print(self, label: str, fraction: float) -> None:
        from tqdm import tqdm

        if self._bar is None or self._bar.desc != label:
            self.close()
            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=1, desc=label, bar_format=layout, leave=False)
        self._bar.n = fraction
        self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None and self._in_notebook:
            self._bar.update({"text/html": "", "text/plain": ""}, raw=True)
        elif self._bar is not None:
            self._bar.close()
        self._bar = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class PythonReporter(BarReporter):
    """Shows a bar for long work, and turns doubts into warnings at the caller's line."""

    def __init__(self, *, warns: bool = True) -> None:
        super().__init__(launcher_rank() == 0, delay=1)  # or a loop of short calls would flicker
        self._warns = warns

    def warn(self, text: str) -> None:
        if self._warns:
            self.close()
            package = str(Path(__file__).parents[1])
            warnings.warn(text, KdVWarning, stacklevel=2, skip_file_prefixes=(package,))
