"""How a job speaks while it runs."""


class Reporter:
    """Says nothing. The command line and the Python interface each override what they show."""

    def warn(self, text: str) -> None:
        """Pass on a doubt about the result."""

    def note(self, text: str) -> None:
        """Pass on a line about the job's progress."""

    def progress(self, label: str, fraction: float) -> None:
        """Pass on how far the work with this label has come."""
