"""The solitons that a case's initial data will become, found without a run."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.results.report import Columns, Report
from kdv_dolfinx.scattering.prediction import predict
from kdv_dolfinx.scattering.recognition import as_kdv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kdv_dolfinx.plots.lettering import Labels

_COLUMNS = ("height", "speed", "position", "width", "mass", "energy")


class Solitons(Report):
    """Waves height sech^2((x - position - speed (t - start)) / width), by falling |height|.

    Attributes:
        height, speed, position, width: An entry for each soliton.
        mass, energy: Their integrals of u and of u^2.
        radiation: The shares of the data's "mass" and "energy" that no soliton carries. The first
            is None if the data has no mass.
    """

    stem = "solitons"
    _row = "soliton"

    def __init__(self, case: Case) -> None:
        problem = Problem(case)
        super().__init__(case, problem.equation.fields)
        self._data = problem.initial
        self._kdv = as_kdv(problem)
        self._start = case.time.start
        found = predict(self._data, self._kdv, periodic=case.domain.periodic)
        self._found = found
        self.height = found.height
        self.speed = found.speed
        self.position = found.position
        self.width = found.width
        self.mass = found.mass
        self.energy = found.energy
        self.warnings += found.warnings + problem.equation.doubts(problem.given_waves())
        if any(end.kind != "open" or end.values for end in case.ends):
            self.warnings.append(
                "These are the solitons of the initial data on the whole line. What the conditions "
                "at the ends send in or reflect is left out: use `run` for that."
            )
        widths = np.diff(self._data.nodes)
        mass = float(widths @ self._data.coefficients[0, :, 0])
        energy = self._data.norm() ** 2
        has_mass = abs(mass) > SLACK * np.sqrt(energy * widths.sum())  # the most that it could have
        self.radiation = {
            "mass": float(1 - self.mass.sum() / mass) if has_mass else None,
            "energy": float(max(1 - self.energy.sum() / energy, 0)) if energy else None,
        }

    def __len__(self) -> int:
        return len(self.height)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_fields": [state.get("_field")]} | state)  # older pickles name one

    def __call__(self, x: ArrayLike, t: ArrayLike) -> Any:
        """Return the sum of the solitons, to which the solution tends once they have parted."""
        return self._found(np.asarray(x, float), np.asarray(t, float) - self._start)

    def to_xarray(self) -> Any:
        """Return the table as an `xarray.Dataset` along `soliton`."""
        shares = {f"radiation_{k}_share": v for k, v in self.radiation.items() if v is not None}
        return super().to_xarray().assign_attrs(shares)

    def _columns(self) -> Columns:
        return {name: getattr(self, name) for name in _COLUMNS}

    def _summary(self) -> str:
        return f"{len(self) or 'no'} soliton{'s' * (len(self) != 1)}"

    def _footing(self) -> str:
        shares = [
            f"{100 * round(share, 7) + 0:.4g}% of the {name}"
            for name, share in self.radiation.items()
            if share is not None
        ]
        return f"Left to radiation: {' and '.join(shares)}." if shares else ""

    def _draw(self, axes: "Axes", words: "Labels", t: float | None = None) -> None:
        from kdv_dolfinx.plots.solitons import soliton_train

        train = self._data, self._found, self._kdv.advection
        soliton_train(axes, *train, (self._start, t), words, self._fields[0], self._footing())
