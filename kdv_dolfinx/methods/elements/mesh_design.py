"""Design a mesh for an error bound: locally refined, or uniform where that is as quick."""

import functools
import math

import numpy as np

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.expressions.sampling import panels_seen
from kdv_dolfinx.fem.defaults import adapts_locally, fixed_nodes, is_penalised
from kdv_dolfinx.fem.projection import cell_moments
from kdv_dolfinx.methods.elements.size_function import (
    SizeFunction,
    cells_for_pattern,
    equidistributing_widths,
    odd,
)
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.timestepping.controllers import ErrorScale

_HEADROOM = 20.0  # a new mesh has an error this far below the bound, so that it lasts
_MARGIN = 8.0  # cells kept fine on each side of a wave, which moves one or two in a step
_WIDEST_WITH_MARGIN = 4.0  # times the narrowest cell; the gradation leaves room for longer waves
_UNIFORM_ADVANTAGE = 1.5  # no wave outruns a uniform mesh, so it may have this many times the cells
_DEEPEST_REFINEMENT = 256  # times narrower than the finest uniform mesh that may be used
_CELL_STEPS_A_CHANGE = 300  # what a change of mesh costs
_MOST_PASSES = 20
_FULL = 0.9  # of the most cells; a mesh this large is redesigned only now and then
_STEPS_BETWEEN_FULL_MESHES = 20


class MeshDesigner:
    """Makes the meshes of one attempt."""

    def __init__(self, problem: Problem, degree: int, fewest_cells: int, most_cells: int) -> None:
        self._problem = problem
        self._degree = degree
        self._line = problem.line
        self._fewest = fewest_cells
        self._most = max(most_cells, fewest_cells)
        domain = problem.case.domain
        self._is_local = adapts_locally(problem)
        self._fixed = Mesh(fixed_nodes(problem), domain.periodic)
        self._widest = np.ptp(self._line.interval) / fewest_cells
        self._narrowest = domain.length / self._most
        # With rough data the finest cells would only make waves for finer ones.
        if not problem.has_kinks_or_samples:
            self._narrowest /= _DEEPEST_REFINEMENT

    def can_improve(self, mesh: Mesh, steps_on_it: int) -> bool:
        """Return whether a mesh whose error is too large is worth replacing."""
        if mesh.is_uniform or not self._is_local:
            cells = len(mesh.cells_within(self._line.window))
            if not self._is_local or cells >= self._most:
                return cells < self._most
        is_full = mesh.cells > _FULL * self._most or mesh.widths.min() < self._narrowest / _FULL
        return not is_full or steps_on_it >= _STEPS_BETWEEN_FULL_MESHES

    def for_data(self, bound: float, scale: ErrorScale, guide: Mesh | None) -> Mesh:
        """Return the first mesh: one that resolves the initial data."""
        data = self._problem.initial_on_line
        bound *= scale.reference(self._problem.initial.norm()) or 1
        if guide is not None:
            errors = self._missed(data, guide)
            if errors.sum() <= bound**2 or guide.cells >= self._most:
                return guide
            return self.for_errors(guide, errors, bound, guide)
        mesh, errors = self._resolving(data, bound / _HEADROOM)
        return self.for_errors(mesh, errors, bound)

    def for_errors(
        self, mesh: Mesh, errors: np.ndarray, bound: float, guide: Mesh | None = None
    ) -> Mesh:
        """Return a mesh for the next steps, from the squared errors of the present one's cells."""
        return self._design(mesh, errors, bound / _HEADROOM, guide)

    def following(self, guide: Mesh, mesh: Mesh, errors: np.ndarray, bound: float) -> Mesh:
        """Return the guide, or a finer mesh if the guide would lose too much of the solution."""
        widths = np.interp(mesh.centres, guide.centres, guide.widths)
        if errors @ (widths / mesh.widths) ** (2 * self._degree) <= bound**2:
            return guide
        return self._design(mesh, errors, bound, guide)

    def refined(self, mesh: Mesh, ratio: float) -> Mesh:
        """Return a mesh with this many times the cells, in the same proportions."""
        if self._is_patterned(mesh):
            return self._patterned(ratio * len(mesh.cells_within(self._line.window)), math.inf)
        return self._local(SizeFunction.on_cells(mesh, mesh.widths / ratio))

    def joined(self, meshes: list[Mesh], steps: list[float]) -> dict[int, Mesh]:
        """Return fewer meshes that are as fine, by the first of these that each one replaces.

        `steps` are the numbers taken on each.
        """
        kept = {0: meshes[0]}
        first = 0
        for index, mesh in enumerate(meshes[1:], 1):
            last = kept[first]
            if self._is_patterned(last) and self._is_patterned(mesh):
                both = max(last, mesh, key=lambda each: each.cells)
            else:
                both = self._local(SizeFunction.of(last) & SizeFunction.of(mesh))
            waste = sum(steps[first:index]) * (both.cells - last.cells)
            if waste + steps[index] * (both.cells - mesh.cells) > _CELL_STEPS_A_CHANGE:
                first = index
                both = mesh
            kept[first] = both
        return kept

    def _is_patterned(self, mesh: Mesh) -> bool:
        """Return whether a mesh is refined by its number of cells alone."""
        return not self._is_local or (mesh.is_uniform and self._may_be_uniform)

    @property
    def _may_be_uniform(self) -> bool:
        return self._fixed.periodic and self._fixed.cells == 1

    def _design(self, mesh: Mesh, errors: np.ndarray, bound: float, guide: Mesh | None) -> Mesh:
        fewest = self._cells_for_coefficients
        if guide is not None:
            fewest = max(fewest, self._cells_as_fine_as(guide))
        cells = max(self._cells_of_pattern(mesh, errors, bound), fewest)
        is_few = cells <= _UNIFORM_ADVANTAGE * self._fewest
        if not self._is_local or (self._may_be_uniform and is_few):
            return self._patterned(cells, self._most)
        widths = equidistributing_widths(mesh, errors, bound, self._degree)
        sizes = SizeFunction.on_cells(mesh, np.maximum(widths, self._narrowest))
        widest = min(self._widest / _MARGIN**0.5, _WIDEST_WITH_MARGIN * sizes.widths.min())
        sizes = sizes.with_margins(_MARGIN, widest)
        if guide is not None:
            sizes &= SizeFunction.of(guide)
        local = self._local(sizes & self._coefficient_sizes & self._incoming_sizes)
        allowed = min(_UNIFORM_ADVANTAGE * local.cells, self._most)
        if self._may_be_uniform and min(cells, self._finest_uniform) <= allowed:
            return self._patterned(cells, self._most)
        return local

    @property
    def _finest_uniform(self) -> float:
        return self._problem.case.domain.length / self._narrowest * (1 - SLACK)

    def _local(self, sizes: SizeFunction) -> Mesh:
        return sizes.mesh(self._fixed, self._narrowest, self._widest, self._most)

    def _patterned(self, cells: float, most: float) -> Mesh:
        cells = max(min(cells, most), self._fewest)
        return self._problem.mesh(round(cells) if is_penalised(self._problem) else odd(cells))

    def _shares(self, x: np.ndarray) -> np.ndarray | float:
        """Return the width of the case's own pattern at x, times its number of cells."""
        domain = self._problem.case.domain
        if (pattern := domain.pattern) is None:
            return domain.length
        return np.interp(x, pattern.centres, pattern.widths) * pattern.cells

    def _cells_of_pattern(self, mesh: Mesh, errors: np.ndarray, bound: float) -> float:
        return cells_for_pattern(mesh, errors, bound, self._degree, self._shares(mesh.centres))

    def _cells_as_fine_as(self, mesh: Mesh) -> float:
        return float((self._shares(mesh.centres) / mesh.widths).max())

    def _missed(self, function: Piecewise, mesh: Mesh) -> np.ndarray:
        _, missed = cell_moments(function, mesh.nodes, self._degree)
        return missed.sum(axis=0) * self._line.importance(mesh.centres)

    def _resolving(self, function: Piecewise, bound: float) -> tuple[Mesh, np.ndarray]:
        """Return a local mesh that holds a function to about the bound, and its cells' errors."""
        mesh = Mesh(np.linspace(*self._line.interval, self._fewest + 1), self._fixed.periodic)
        for passes in range(_MOST_PASSES, -1, -1):
            errors = self._missed(function, mesh)
            if errors.sum() <= (_HEADROOM * bound) ** 2 or not passes:
                break
            widths = equidistributing_widths(mesh, errors, bound, self._degree)
            finer = self._local(SizeFunction.on_cells(mesh, np.maximum(widths, self._narrowest)))
            is_at_limit = finer.widths.min() < self._narrowest / _FULL
            if (
                is_at_limit
                and finer.cells <= mesh.cells
                and mesh.widths.min() < 2 * self._narrowest
            ):
                break
            mesh = finer
        return mesh, errors

    @functools.cached_property
    def _coefficient_sizes(self) -> SizeFunction:
        """The widths at which quadrature sees each feature of the coefficients."""
        panels = self._problem.panels["x"].needed
        return SizeFunction(panels.centres, panels.widths * panels_seen(self._degree))

    @functools.cached_property
    def _incoming_sizes(self) -> SizeFunction:
        """The widths that carry short waves from beyond the open ends."""
        sizes = SizeFunction(np.empty(0), np.empty(0))
        for waves in self._problem.incoming:
            width = max(self._degree / waves.wavenumber, self._narrowest)
            sizes &= SizeFunction.on_cells(Mesh(waves.way, False), np.array([width]))
        return sizes

    @functools.cached_property
    def _cells_for_coefficients(self) -> float:
        sizes = self._coefficient_sizes
        return float((self._shares(sizes.points) / sizes.widths).max(initial=0))
