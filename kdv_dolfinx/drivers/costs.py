"""Foresee which basis will solve a problem sooner."""

from kdv_dolfinx.drivers.fourier import FourierMethod

_MOST_MODES = 2**12


def is_fourier_faster(method: FourierMethod) -> bool:
    """Return whether the form is smooth and its data needs few modes."""
    aim = method.goal.error
    is_smooth = method.course.symbols.terms.is_smooth
    return is_smooth and method.expansion(aim, _MOST_MODES).count(aim) < _MOST_MODES
