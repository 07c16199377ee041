"""Pictures of results, drawn without pyplot and without changing Matplotlib's settings."""

from collections.abc import Callable

from kdv_dolfinx.output.writing import DiskError


def try_drawing(draw: Callable[[], object]) -> list[str]:
    """Draw a job's default picture, or return a warning: it must not cost the result."""
    try:
        draw()
    except DiskError:
        raise
    except Exception as error:
        return [f"The results are whole, but their picture could not be drawn: {error}"]
    return []
