"""Results on stdout; warnings and progress on stderr."""

import sys
import time
from typing import Any

from kdv_dolfinx.drivers.reporter import Reporter

_SECONDS_BETWEEN_UPDATES = 0.1


def print_result(text: str) -> None:
    """Print on stdout, whose encoding may lack letters of a title or a path."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


class TerminalReporter(Reporter):
    """Shows a progress bar if stderr is a terminal, which under mpirun it seldom is."""

    def __init__(self, is_root: bool) -> None:
        self._has_bar = is_root and sys.stderr.isatty()
        self._bar: Any = None
        self._shown = 0.0

    def warn(self, text: str) -> None:
        self.close()
        sys.stderr.write(f"warning: {text}\n")

    def note(self, text: str) -> None:
        if not self._has_bar:
            sys.stderr.write(f"{text}\n")

    def progress(self, label: str, fraction: float) -> None:
        if not self._has_bar or time.monotonic() < self._shown + _SECONDS_BETWEEN_UPDATES:
            return
        from tqdm import tqdm

        self._shown = time.monotonic()
        if self._bar is None or self._bar.desc != label:
            self.close()
            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=1, desc=label, bar_format=layout, leave=False)
        self._bar.n = min(fraction, 1)
        self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
