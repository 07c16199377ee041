"""Keep the package's own frames out of the tracebacks of errors that it raises on purpose."""

import functools
from collections.abc import Callable

from kdv_dolfinx.errors import KdVError


def short_traceback[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a public function. An error in the user's own code stays attached as the cause."""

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
