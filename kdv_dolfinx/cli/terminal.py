"""Results on stdout; warnings and progress on stderr."""

import sys

from kdv_dolfinx.runtime.reporter import BarReporter


def print_result(text: str) -> None:
    """Print on stdout, whose encoding may lack letters of a title or a path."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


class TerminalReporter(BarReporter):
    """Prints notes in place of a bar if stderr is no terminal, as under mpirun."""

    def warn(self, text: str) -> None:
        self.close()
        sys.stderr.write(f"warning: {text}\n")

    def note(self, text: str) -> None:
        if not self.has_bar:
            sys.stderr.write(f"{text}\n")
