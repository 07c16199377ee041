"""Solve a step's stage equations with PETSc SNES.

The band solver is the preconditioner. If the user sets solver options, SNES also gets the
Jacobian as a sparse matrix, so that any of PETSc's methods can take over.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

from mpi4py import MPI  # must start MPI before PETSc does

import numpy as np
from petsc4py import PETSc

from kdv_dolfinx.errors import InputError, KdVError
from kdv_dolfinx.fem.pattern import RingMatrix
from kdv_dolfinx.timestepping.options import has_user_options
from kdv_dolfinx.timestepping.stages import Diverged, StageSystem

_REASONS = {v: k for k, v in vars(PETSc.SNES.ConvergedReason).items() if k.startswith("DIVERGED")}
_NO_RESIDUAL = 1e-90  # above where the band solver flushes values to zero
_lasting_comms: list[MPI.Comm] = []


def _needs_krylov() -> bool:
    """Return whether the options leave the preconditioner short of solving with the Jacobian."""
    options = PETSc.Options()
    inexact = options.getString("pc_type", "python") not in ("python", "lu", "cholesky")
    return inexact or any(name.startswith(("snes_mf", "snes_fd")) for name in options.getAll())


@contextmanager
def _blaming_options() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        if isinstance(error.__cause__, KeyboardInterrupt | SystemExit | MemoryError | KdVError):
            raise error.__cause__ from None  # from a callback, and no fault of the options
        cause = str(error).strip().splitlines()[-1].removeprefix("[0]").strip()
        raise InputError(f"PETSc failed: {cause.rstrip('.')}. Check the PETSc options.") from error


def _swept_comm(comm: MPI.Comm) -> MPI.Comm:
    """Return a communicator of the same ranks, rid of earlier solvers' objects. Collective.

    On several ranks petsc4py destroys nothing by itself: it leaves objects on their communicator
    for `garbage_cleanup`. So that communicator must outlast the run's own.
    """
    if comm.size == 1:
        return comm
    lasting = next((kept for kept in _lasting_comms if kept.Compare(comm) == MPI.CONGRUENT), None)
    if lasting is None:
        _lasting_comms.append(lasting := comm.Dup())
    PETSc.garbage_cleanup(lasting)
    return lasting


class Snes:
    """Newton's method on the stage values, which PETSc holds stage by stage for each unknown."""

    def __init__(self, system: StageSystem, tolerance: float) -> None:
        self._system = system
        comm = _swept_comm(system.space.comm)
        self._owned = system.space.owned
        self._assembled = has_user_options()
        self._tolerance = tolerance
        self._jacobians = 0  # that SNES has asked for in this step
        self._factorises = False
        self._x = PETSc.Vec().createMPI((self._owned * system.scheme.stages, None), comm=comm)
        sizes = (self._x.getSizes(),) * 2
        if self._assembled:
            matrix = self._sparse_matrix(sizes)
        else:
            matrix = PETSc.Mat().createConstantDiagonal(sizes, 1.0, comm=comm)  # a placeholder

        snes = self._snes = PETSc.SNES().create(comm)
        # PETSc keeps the callbacks until the next sweep, so they must not keep the mesh alive.
        proxy = weakref.proxy(self)
        snes.setFunction(partial(Snes._residual, proxy), self._x.duplicate())
        snes.setJacobian(partial(Snes._jacobian, proxy), matrix)
        snes.setTolerances(rtol=0, atol=_NO_RESIDUAL, stol=tolerance, max_it=50)
        snes.getLineSearch().setType("none")
        snes.getKSP().setType("gmres" if _needs_krylov() else "preonly")
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(SimpleNamespace(apply=partial(Snes._apply, proxy)))
        if self._assembled:
            with _blaming_options():
                snes.setFromOptions()

    def _sparse_matrix(self, sizes: tuple[object, ...]) -> PETSc.Mat:
        pattern = self._system.discrete.stiffness
        rows = np.repeat(np.arange(len(pattern.indptr) - 1), np.diff(pattern.indptr))
        rows, columns = (
            self._system.space.indices[local]
            if isinstance(pattern, RingMatrix)
            else pattern.index_map(axis).local_to_global(local.astype(np.int32))
            for axis, local in enumerate((rows, pattern.indices))
        )
        stages = np.arange(count := self._system.scheme.stages)
        rows, columns = np.broadcast_arrays(
            count * rows[:, None, None] + stages[:, None], count * columns[:, None, None] + stages
        )
        matrix = PETSc.Mat().create(self._x.comm)
        matrix.setSizes(sizes)
        matrix.setType("aij")
        matrix.setPreallocationCOO(*(i.astype(PETSc.IntType).ravel() for i in (rows, columns)))
        matrix.setValuesCOO(np.zeros(rows.size))  # -snes_fd_color reads the pattern first
        return matrix

    def solve(self) -> None:
        """Solve for the increments."""
        system = self._system
        snes = self._snes
        np.add(system.increments[:, : self._owned], system.u[: self._owned], self._stages(self._x))
        self._x.stateIncrease()
        self._jacobians = 0
        # Options such as -snes_fd replace the callback that would factorise the preconditioner.
        if not self._factorises:
            system.update_jacobian()
        if not self._assembled:
            # On very fine meshes round-off alone would keep the corrections above the tolerance.
            snes.setTolerances(stol=max(self._tolerance, system.round_off() / 100))
        with _blaming_options():
            snes.solve(None, self._x)
        reason = snes.getConvergedReason()
        if reason < 0:
            blame = " with the given PETSc options" if self._assembled else ""
            raise Diverged(f"SNES reports {_REASONS.get(reason, reason)}{blame}")
        self._load(self._x)
        system.note_iterations(snes.getIterationNumber())

    def _stages(self, vector: PETSc.Vec, readonly: bool = False) -> np.ndarray:
        return vector.getArray(readonly).reshape(self._owned, -1).T

    def _load(self, x: PETSc.Vec) -> None:
        system = self._system
        owned = self._owned
        np.subtract(self._stages(x, True), system.u[:owned], system.increments[:, :owned])
        system.space.copy_overlap(system.increments)

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, result: PETSc.Vec) -> None:
        system = self._system
        self._load(x)
        system.evaluate()
        system.space.add_overlap(system.residuals)
        self._stages(result)[:] = system.residuals[:, : self._owned]

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, action: PETSc.Mat, matrix: PETSc.Mat) -> None:
        system = self._system
        if self._assembled:
            self._load(x)
            system.linearise()
            self._factorises = True
            mass, stiffness = (
                m[:, None, None] for m in (system.discrete.mass, system.discrete.stiffness.data)
            )
            scheme = system.scheme
            rates = scheme.rates * system.discrete.direction / system.step
            entries = mass * rates + stiffness * np.eye(scheme.stages)
            matrix.setValuesCOO(entries.ravel(), PETSc.InsertMode.INSERT_VALUES)
            action.assemble()
        elif self._jacobians >= 4:
            system.linearise()
        self._jacobians += 1

    def _apply(self, _: PETSc.PC, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        system = self._system
        system.residuals[:, : self._owned] = self._stages(residual, True)
        system.residuals[:, self._owned :] = 0
        system.solve()
        self._stages(result)[:] = system.residuals[:, : self._owned]
