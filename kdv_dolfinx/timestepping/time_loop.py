"""The time loop on elements: steps and changes of mesh, as their controllers ask."""

import bisect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.polynomials.mesh import Mesh, pack_meshes, unpack_meshes
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.moving_frame import in_moving_frame, shifted, travelling_speed
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.timestepping.controllers import ErrorScale, StepController
from kdv_dolfinx.timestepping.stages import SAME_STEP
from kdv_dolfinx.timestepping.stepper import State, Stepper

_SAME_TIME = 1e-10  # of the duration
_STEPS_WORTH_A_FRAME = 200  # fewer do not pay for compiling its kernels


class MeshController:
    """Chooses the meshes of one integration; this one keeps the first. Methods are collective.

    Attributes:
        indicator: The last step's error indicator relative to the norm, or 0 without one.
    """

    indicator = 0.0

    def __init__(self, first: Callable[[], Mesh]) -> None:
        self.first = first

    def before_step(self, discrete: DiscreteEquation, time: float, u: np.ndarray) -> Mesh | None:
        """Return the mesh for a step that is to reach `time`, if it should be another."""

    def after_step(
        self, discrete: DiscreteEquation, old: np.ndarray, new: np.ndarray
    ) -> Mesh | None:
        """Return the mesh on which the step must be taken again, or None to keep it."""

    def snapshot(self) -> dict[str, Any]:
        return {}

    def restore(self, saved: dict[str, Any]) -> None:
        pass


class Setup(NamedTuple):
    """The parts of a time loop.

    Attributes:
        stepper: Makes the stepper for a mesh, in a frame of some speed.
        steps: Makes the step controller, given the mesh and the time at which it takes over.
        may_move: Whether the mesh may move along with a travelling wave.
    """

    stepper: Callable[[Mesh, float], Stepper]
    steps: Callable[[Mesh, float], StepController]
    meshes: MeshController
    scale: ErrorScale
    may_move: bool


class TimeLoop:
    """Takes a problem from its start to its end, in elapsed time. Every method is collective.

    Attributes:
        previous: The state before the last step, on the same mesh as `state`.
        schedule: Each time at which the step changed, with the new step.
        meshes: Each time at which the mesh changed, with its nodes.
        projection_loss: The relative size of what the first mesh and the later ones have dropped.
        speed: That of the frame in which the meshes and the states are given.
    """

    def __init__(self, problem: Problem, setup: Setup, saved: dict[str, Any] | None) -> None:
        """Start from the initial data, or from a snapshot."""
        self.problem = problem
        self.setup = setup
        self.duration = problem.case.time.duration
        self._marks: list[float] = problem.time_marks.tolist()
        self.state: State
        self.steps = 0
        self.longest_step = 0.0
        self.speed = 0.0
        self._squared_indicators = [0.0, 0.0]  # in space and in time, integrated over the run
        self.schedule: list[tuple[float, float]] = []
        self.meshes: list[tuple[float, np.ndarray]] = []
        if saved:
            self._restore(saved)
        else:
            self._start_on(setup.meshes.first())
            self.controller = setup.steps(self.discrete.mesh, 0.0)
            setup.scale.note(self.discrete.spectrum(self.state.u).norm)
        self.previous = self.state

    def _start_on(self, mesh: Mesh) -> None:
        self._use(mesh, 0.0)
        data = self.problem.initial_on_line
        u, lost = self.discrete.projection(data, 0.0)
        self.state = State(0.0, u)
        reference = self.setup.scale.reference(self.problem.initial.norm()) or data.norm()
        self.projection_loss = lost / (reference or 1)

    def _use(self, mesh: Mesh, time: float) -> None:
        self.stepper = self.setup.stepper(mesh, self.speed)
        self.discrete = self.stepper.discrete
        self.space = self.discrete.space
        if self.meshes and self.meshes[-1][0] == time:
            self.meshes.pop()
        self.meshes.append((time, mesh.nodes))

    @property
    def done(self) -> bool:
        return self.state.time >= self.duration

    @property
    def mean_indicators(self) -> list[float]:
        """The root mean squares so far of the error indicators in space and in time."""
        return [math.sqrt(square / self.state.time) for square in self._squared_indicators]

    def advance(self, frame_time: float) -> None:
        """Take one step."""
        meshes = self.setup.meshes
        ahead = bisect.bisect_left(self._marks, self.state.time + _SAME_TIME * self.duration)
        mark = self._marks[ahead] if ahead < len(self._marks) else self.duration
        reach = min(self.state.time + self.state.step, self.duration)
        if mesh := meshes.before_step(self.discrete, reach, self.state.u):
            self._remesh(mesh)
        new = self.controller.take(self.stepper, self.state, mark, frame_time)
        if not self.steps and self.setup.may_move and (speed := self._travelling_speed(new)):
            self.speed = speed
            self._use(self.discrete.mesh, 0.0)
            self.controller.ceiling = None  # it may come from steps in the frame at rest
            new = self.controller.take(self.stepper, self.state, mark, frame_time)
        while mesh := meshes.after_step(self.discrete, self.state.u, new.u):
            self._remesh(mesh)
            new = self.controller.take(self.stepper, self.state, mark, frame_time)
        self.controller.accept()
        self._squared_indicators[0] += new.step * meshes.indicator**2
        self._squared_indicators[1] += new.step * self.controller.indicator**2
        if not self.schedule or abs(new.step - self.schedule[-1][1]) > SAME_STEP * new.step:
            self.schedule.append((self.state.time, new.step))
        self.previous = State(self.state.time, self.state.u)
        self.state = new
        self.steps += 1
        self.longest_step = max(self.longest_step, new.step)

    def _travelling_speed(self, first: State) -> float:
        """Return the speed that the first step shows, if the mesh should move at it; or else 0."""
        if first.increments is None or self.duration < _STEPS_WORTH_A_FRAME * first.step:
            return 0.0
        stage = len(first.increments) // 2
        values = self.state.u + first.increments[stage]
        rates = self.stepper.scheme.rates[stage] @ first.increments / first.step
        speed = travelling_speed(*map(self.discrete.piecewise, (values, rates)))
        problem = self.problem
        return speed if speed and in_moving_frame(problem.residual, problem.equation.weak) else 0.0

    def _remesh(self, mesh: Mesh) -> None:
        """Transfer by L2 projection, which conserves the mass."""
        state = self.state
        old = self.discrete
        if not self.steps:
            self._start_on(mesh)
        else:
            self._use(mesh, state.time)
            u, lost = self.discrete.projection(old.space.piecewise(state.u))
            self.state = State(state.time, u, state.step)
            loss = lost / (self.setup.scale.reference(old.spectrum(state.u).norm) or 1)
            self.projection_loss = math.hypot(self.projection_loss, loss)
        self.controller.remeshed(state.time, mesh)

    def at(self, time: float) -> np.ndarray:
        """Return u at a time within the last step."""
        if time >= self.state.time - _SAME_TIME * self.state.step:
            return self.state.u
        return self.controller.dense_output(self.stepper, self.previous, self.state, time)

    def function(self, time: float) -> Piecewise:
        """Return the fields on the case's interval likewise, in the frame at rest."""
        whole = shifted(self.discrete.piecewise(self.at(time)), self.speed * time)
        return whole.restricted(self.problem.case.domain.interval)

    def snapshot(self) -> dict[str, Any]:
        """Return all that is needed to go on, on any number of ranks."""
        state = self.state
        return {
            "duration": self.duration,
            "time": state.time,
            "step": state.step,
            "u": self.space.gather(state.u),
            "increments": None if state.increments is None else self.space.gather(state.increments),
            "steps": self.steps,
            "speed": self.speed,
            "schedule": np.array(self.schedule).reshape(-1, 2),
            "meshes": pack_meshes(tuple(self.meshes)),
            "squared_indicators": list(self._squared_indicators),
            "projection_loss": self.projection_loss,
            "least_norm": self.setup.scale.least,
            "largest_norm": self.setup.scale.largest,
            "step_controller": self.controller.snapshot(),
            "mesh_controller": self.setup.meshes.snapshot(),
            "jacobian": self.stepper.system.snapshot(),
        }

    def _restore(self, saved: dict[str, Any]) -> None:
        setup = self.setup
        self.speed = saved["speed"]
        *self.meshes, (since, nodes) = unpack_meshes(saved["meshes"])
        self._use(Mesh(nodes, self.problem.case.domain.periodic), since)
        mine = self.space.indices
        self.steps = saved["steps"]
        self._squared_indicators = list(saved["squared_indicators"])
        self.projection_loss = saved["projection_loss"]
        self.schedule = [(time, step) for time, step in saved["schedule"].tolist()]
        self.longest_step = max(saved["schedule"][:, 1], default=0.0)
        increments = None if saved["increments"] is None else saved["increments"][:, mine]
        self.state = State(saved["time"], saved["u"][mine], saved["step"], increments)
        setup.scale.least = saved["least_norm"]
        setup.scale.largest = saved["largest_norm"]
        self.controller = setup.steps(self.discrete.mesh, saved["time"])
        self.controller.restore(saved["step_controller"], saved["time"] == saved["duration"])
        if self.speed:
            self.controller.ceiling = None
        setup.meshes.restore(saved["mesh_controller"])
        self.stepper.system.restore(saved["jacobian"])
