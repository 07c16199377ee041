"""The errors that users see. Each message names the cause and the remedy."""

import difflib
import functools
from collections.abc import Callable, Iterable


class KdVError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(KdVError, ValueError):
    """A case, file, argument or installation cannot be used (exit status 2)."""


class SolverError(KdVError, RuntimeError):
    """The computation failed (exit status 1)."""


class Interrupted(KdVError):
    """A signal stopped the run, after its checkpoint was written (exit status 1)."""


class KdVWarning(UserWarning):
    """A result is doubtful."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a misspelt name, with the nearest right one."""
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.55)
    guess = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    choices = ", ".join(by_lower_case.values()) or "none"
    return InputError(f"Unknown {kind} {name!r}.{guess} Known: {choices}.")


def counted(count: int, noun: str, zero: str = "no") -> str:
    return f"{count or zero} {noun}{'' if count == 1 else 's'}"


def short_traceback[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Keep our frames out of a public function's errors. One in a user's code stays their cause."""

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        __tracebackhide__ = True  # IPython then leaves this frame out too
        try:
            return function(*arguments, **keywords)
        except KdVError as error:
            cause = error.__cause__
            while isinstance(cause, KdVError):
                cause = cause.__cause__
            raise error.with_traceback(None) from cause

    return checked
