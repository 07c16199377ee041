"""What the search for an accuracy and the drivers ask of a discretisation.

A `Method` plans resolutions and starts an `Integrator` for each. Times are elapsed times, from 0
to the case's duration. Snapshots hold only numbers, text, arrays, lists and dicts;
docs/checkpoints.md gives their keys.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.polynomials.mesh import MeshHistory
from kdv_dolfinx.polynomials.piecewise import Piecewise

Stored = dict[str, Any]


class FrameArrays(NamedTuple):
    """The solution by output time, and then by field and point, by series, by field and gauge."""

    values: np.ndarray
    series: np.ndarray
    gauges: np.ndarray


class Forecast(NamedTuple):
    """What the progress of an integration says of its end.

    Attributes:
        gain: By how much its errors would have to be smaller to meet the goal; 0 if they may do.
        is_outpaced: Whether the other basis would finish sooner, even from the start.
    """

    gain: float = 0.0
    is_outpaced: bool = False


class Plan(Protocol):
    """A resolution, or a rule for adapting one."""

    def stored(self) -> Stored:
        """Return what `Method.read_plan` turns back into this plan."""


@dataclass(frozen=True)
class Outcome[P: Plan]:
    """A finished integration.

    Attributes:
        plan: Its plan, with whatever the method noted on the way for a finer one.
        end: The solution at the end time, on the case's interval.
        resolution: The summary's entry of that name.
        largest_norm: The largest L2 norm over the interval that the solution had.
        local_error: The size of the local errors in what the method chose, relative to the norm.
            The ratio of two outcomes' is taken for that of their errors; None if it is not known.
        unresolved: The part of the norm that the modes or the mesh missed, chosen or not.
        warnings: The doubts that watching it raised.
        estimate: Its relative error, if the integrator has measured that by itself.
        least_error: A part of its error that no comparison with another attempt would show.
        unseen: The relative size of the coefficients' features that its points could pass over.
        faint_waves: The relative size of waves that a chosen mesh may be too coarse to carry.
        losses: The relative sizes of what it dropped on the way, in space and in time.
        meshes: Each mesh, as the time t from which it was used and its nodes.
    """

    plan: P
    end: Piecewise
    resolution: dict[str, Any]
    largest_norm: float
    local_error: float | None
    unresolved: float
    warnings: list[str]
    estimate: float | None = None
    meshes: MeshHistory = ()
    least_error: float = 0.0
    unseen: float = 0.0
    faint_waves: float = 0.0
    losses: tuple[float, ...] = ()


class Integrator[P: Plan](Protocol):
    """One integration from the start to the end. Every method is collective."""

    @property
    def time(self) -> float:
        """The time reached; exactly the duration at the end."""

    @property
    def steps(self) -> int:
        """The number of steps so far."""

    @property
    def size(self) -> int:
        """The cells or modes in use."""

    @property
    def shrinkage(self) -> float:
        """The longest step so far, over the last."""

    def advance(self, frame_time: float) -> None:
        """Take one step, or many if they are quick, or raise `SolverError`.

        `frame_time` is that of the next frame. An integrator may land on it or pass it.
        """

    def frames(self, elapsed: np.ndarray) -> FrameArrays:
        """Return the frames at times within the last `advance`, or at 0 before the first."""

    def gauges(self, elapsed: np.ndarray) -> np.ndarray:
        """Return the gauges likewise, by time, field and gauge."""

    def function(self, elapsed: float) -> Piecewise:
        """Return the fields on the case's interval likewise, at one time."""

    def forecast(self, has_fallback: bool) -> Forecast:
        """Return what can be foreseen; the other basis is weighed only if it may take over."""

    def growth(self) -> float:
        """Return the largest |u| so far over the first, as a sign of blow-up."""

    def snapshot(self) -> Stored:
        """Return all that is needed to go on, on any number of ranks and to any later end."""

    def outcome(self) -> Outcome[P]:
        """Return the result, once the end is reached."""


class Method[P: Plan](Protocol):
    """A basis with its time schemes, for one problem. Its plans do not depend on the clock."""

    basis: str

    def can_serve(self) -> bool:
        """Return whether the basis can take the problem's form."""

    def first_plan(self, aim: float, most_size: int, refinement: int = 1) -> P:
        """Return the plan for an error near `aim`, on at most so many cells or their like.

        It takes at least `refinement` times the fewest that the method would.
        """

    def sees_inputs(self, outcome: Outcome[P]) -> bool:
        """Return whether an integration to an earlier end can go on without missing an input."""

    def refinable(self, plan: P) -> tuple[bool, bool]:
        """Return whether `finer_plan` can refine in space, and in time."""

    def finer_plan(self, outcome: Outcome[P], gain: float) -> P:
        """Return the plan whose error is `gain` times smaller, in all that the case leaves open."""

    def cost_ratio(self, outcome: Outcome[P], gain: float) -> float:
        """Return how many times longer that plan would take."""

    def checking_plan(self, outcome: Outcome[P], space: bool, time: bool) -> P | None:
        """Return the plan that halves the cells or steps which are not yet covered, if any."""

    def read_plan(self, stored: Stored) -> P:
        """Return the plan that `Plan.stored` described."""

    def start(
        self, plan: P, comm: MPI.Comm, saved: Stored | None, sample_times: np.ndarray
    ) -> Integrator[P]:
        """Return an integrator at the initial data, or at a snapshot.

        `sample_times` are all those at which frames or gauges may be asked for, in rising order.
        """
