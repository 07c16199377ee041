"""The cnoidal modes of periodic KdV data, or of a gauge's record."""

from typing import Any

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.implied import AnyEnd, with_implied_interval
from kdv_dolfinx.constants import VISIBLE
from kdv_dolfinx.diagnostics.units import unit_warnings
from kdv_dolfinx.errors import InputError, counted
from kdv_dolfinx.expressions.table import Table
from kdv_dolfinx.polynomials.fit import fit_samples
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.problem.waves.level import refuse_varying
from kdv_dolfinx.readers.samples import MIN_SAMPLES
from kdv_dolfinx.results.report import Columns, Report
from kdv_dolfinx.results.unchanging import Lent
from kdv_dolfinx.scattering.bands import band_edges, cnoidal_modes
from kdv_dolfinx.scattering.recognition import as_kdv

_SEAM = 2  # times the largest step between samples: a record whose ends differ more has a jump


class Spectrum(Report):
    """The nonlinear Fourier transform of one period. Mode j has j crests in it.

    Attributes:
        edges: The rising band edges of -psi'' - V psi, with V = nonlinearity u / (6 dispersion).
        wavenumber, modulus, height, is_soliton: An entry for each mode.
        frequency: For a record, each mode's cycles in a unit of time; else None.
    """

    stem = "spectrum"
    _row = "mode"
    edges = Lent()
    wavenumber = Lent()
    modulus = Lent()
    height = Lent()
    is_soliton = Lent()
    frequency = Lent()

    def __init__(self, case: Case, *, of_record: bool = False) -> None:
        problem = Problem(case)
        super().__init__(case, problem.equation.fields)
        if case.ends:
            raise InputError(
                "The spectrum is that of periodic data, and the case has ends. Remove [boundary], "
                "give a gauge's `record`, or use `solitons` for a pulse on the line."
            )
        if of_record:  # its case has only a stand-in for an interval
            refuse_varying(problem.equation)
        kdv = as_kdv(problem)
        u = self._record(problem, kdv.advection) if of_record else problem.initial
        if problem.equation.has_doubts:
            x = np.linspace(u.nodes[0], u.nodes[-1], u.coefficients.size, endpoint=False)
            (values,) = u(x)
            self._judge(problem.equation, x, values - values.mean())  # a gauge's datum is no wave
        scale = 6 * kdv.dispersion / kdv.nonlinearity
        tolerance = case.usual_tolerance
        potential = Piecewise(u.nodes, u.coefficients / scale)
        self.edges, error, unlisted = band_edges(potential, tolerance)
        self.modulus, heights, solitons = cnoidal_modes(self.edges)
        mode = np.arange(1, len(heights) + 1)
        self.wavenumber = 2 * np.pi * mode / np.ptp(u.nodes)
        self.frequency = abs(kdv.advection) * mode / np.ptp(u.nodes) if of_record else None
        self.height = scale * heights + 0  # no -0
        self.is_soliton = mode <= solitons
        if error > tolerance:
            self._doubt(
                f"The data is so rough that the edges hold only to {error:.1g} of the "
                "potential's range. Smooth the data, take a part of it, or raise the tolerance."
            )
        if unlisted > VISIBLE:
            self._doubt(
                f"{100 * unlisted:.2g}% of the waves' norm lies beyond the {len(mode)} modes "
                "that are listed. Unless that is noise, take a part of the data."
            )

    def _record(self, problem: Problem, speed: float) -> Piecewise:
        """Return the record as a period in x: to KdV's own order, u depends on x - speed t."""
        if not speed:
            raise InputError(
                "A record needs the speed at which long waves pass the gauge. Give an advection, "
                'or the form "surface_waves" and a depth.'
            )
        time = self._case.time
        table = self._case.data["record"]
        if not isinstance(table, Table):
            raise InputError("The record has two arguments. Give one gauge's times and values.")
        is_whole = isinstance(self._case.tables["time"]["end"], AnyEnd)
        first = time.start if "start" in self._case.tables["time"] or not is_whole else -np.inf
        kept = (first <= table.argument) & (table.argument <= (np.inf if is_whole else time.end))
        t, values = samples = table.argument[kept], table.values[kept]
        if len(t) < MIN_SAMPLES:
            raise InputError(
                f"The record has {len(t)} samples between time.start and time.end. It runs "
                f"from {table.argument[0]:g} to {table.argument[-1]:g}: take more of it."
            )
        if abs(values[-1] - values[0]) > _SEAM * np.abs(np.diff(values)).max():
            self._doubt(
                "The record is taken as one period, and the jump between its ends adds modes of "
                "its own. Choose time.start and time.end where the levels are alike."
            )
        self._doubt(*unit_warnings(problem.equation, record=table.units))
        span = with_implied_interval({"initial": {"samples": samples}})["domain"]["interval"]
        u = fit_samples(t, values[None], tuple(span))
        return Piecewise(abs(speed) * (u.nodes - t[0]), u.coefficients)

    def __len__(self) -> int:
        return len(self.modulus)

    def _columns(self) -> Columns:
        columns = {"mode": np.arange(1, len(self) + 1), "wavenumber": self.wavenumber}
        columns |= {} if self.frequency is None else {"frequency": self.frequency}
        columns |= {"modulus": self.modulus, "height": self.height}
        columns |= {"is_soliton": self.is_soliton.astype(int), "band_start": self.edges[:-1:2]}
        return columns | {"gap_start": self.edges[1::2], "gap_end": self.edges[2::2]}

    def _shown(self) -> tuple[str, Columns, str]:
        summary = f"{counted(sum(self.is_soliton), 'soliton')} among {len(self)} cnoidal modes"
        shown = np.abs(self.height) > VISIBLE * np.abs(self.height).max()
        columns = {name: values[shown] for name, values in list(self._columns().items())[:-3]}
        return summary, columns, f"Modes below {VISIBLE:.0%} of the highest are not printed."

    def _draw(self, axes: Any, words: Any) -> None:
        from kdv_dolfinx.plots import waves

        last = self._shown()[1]["mode"].max(initial=0) + 2
        waves.cnoidal_modes(axes, words, {name: v[:last] for name, v in self._columns().items()})
