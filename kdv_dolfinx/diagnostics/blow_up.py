"""Tell a solution that blows up from one that is merely costly."""

from kdv_dolfinx.case.time import Time
from kdv_dolfinx.constants import GOLDEN
from kdv_dolfinx.discretisation import Integrator
from kdv_dolfinx.errors import SolverError

BLOW_UP_GROWTH = 3.0  # of max |u|; solitons that emerge from a hump are at most twice as high
_SUSPICIOUS_GROWTH = 1.5
LOOKS = 10 / GOLDEN  # in a run; not whole, or a wave that moves by whole cells would look the same
# By how much the step has shrunk.
_SUSPICIOUS_SHRINKAGE = 50.0
_CONCLUSIVE_SHRINKAGE = (1e3, 1e5)  # when time is short, and when it is not
_FIRST_SIGNS = 3.0, 1.1  # shrinkage and growth


def is_collapsing(integrator: Integrator, time: Time, patient: bool) -> bool:
    """Return whether to wait on a peak that grows as the step shrinks; raise if that is plain."""
    if (shrinkage := integrator.shrinkage) < _SUSPICIOUS_SHRINKAGE:
        return False
    growth = integrator.growth()
    if growth > BLOW_UP_GROWTH and shrinkage > _CONCLUSIVE_SHRINKAGE[patient]:
        raise SolverError(
            f"The solution appears to blow up near t = {time.at(integrator.time):.6g}: max |u| has "
            f"grown {growth:.3g}-fold, and the step has shrunk {shrinkage:.1e}-fold. "
            "End the run before then, or take smaller data. If any data does so, the equation is "
            "ill-posed: check its signs."
        )
    return growth > _SUSPICIOUS_GROWTH and patient


def may_be_collapsing(integrator: Integrator) -> bool:
    """Return whether there are first signs, which a coarser attempt would smooth over."""
    return integrator.shrinkage > _FIRST_SIGNS[0] and integrator.growth() > _FIRST_SIGNS[1]


def with_growth(error: SolverError, integrator: Integrator) -> SolverError:
    """Return a failed step's error, with the solution's growth if that may be the cause."""
    if (growth := integrator.growth()) <= BLOW_UP_GROWTH:
        return error
    return SolverError(
        f"{error} max |u| has grown {growth:.3g}-fold, so the solution may be blowing up."
    )
