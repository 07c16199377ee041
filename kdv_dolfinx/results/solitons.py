"""The solitons that a case's initial data will become, found without a run."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import counted
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.results.report import Columns, Report
from kdv_dolfinx.results.unchanging import Lent
from kdv_dolfinx.scattering.prediction import predict
from kdv_dolfinx.scattering.recognition import as_kdv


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
    _own_options = ("t",)
    height = Lent()
    speed = Lent()
    position = Lent()
    width = Lent()
    mass = Lent()
    energy = Lent()
    radiation = Lent()

    def __init__(self, case: Case) -> None:
        problem = Problem(case)
        self._data = problem.initial
        self._kdv = as_kdv(problem)
        self._found = found = predict(self._data, self._kdv, periodic=case.domain.periodic)
        doubts = problem.equation.doubts(problem.given_waves())
        super().__init__(case, problem.equation.fields, found.warnings + doubts)
        if any(end.kind != "open" or end.values for end in case.ends):
            self._doubt(
                "These are the solitons of the initial data on the whole line. What the conditions "
                "at the ends send in or reflect is left out: use `run` for that."
            )
        self.height = found.height
        self.speed = found.speed
        self.position = found.position
        self.width = found.width
        self.mass = 2 * found.height * found.width
        self.energy = 4 / 3 * found.height**2 * found.width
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
        return self._found(np.asarray(x, float), np.asarray(t, float) - self._case.time.start)

    def to_xarray(self) -> Any:
        """Return the table as an `xarray.Dataset` along `soliton`."""
        shares = {f"radiation_{k}_share": v for k, v in self.radiation.items() if v is not None}
        return super().to_xarray().assign_attrs(shares)

    def _columns(self) -> Columns:
        names = "height", "speed", "position", "width", "mass", "energy"
        return {name: getattr(self, name) for name in names}

    def _shown(self) -> tuple[str, Columns, str]:
        shares = {k: 100 * round(v, 7) + 0 for k, v in self.radiation.items() if v is not None}
        left = " and ".join(f"{share:.4g}% of the {name}" for name, share in shares.items())
        footing = f"Left to radiation: {left}." if left else ""
        return counted(len(self), "soliton"), self._columns(), footing

    def _draw(self, axes: Any, words: Any, t: float | None = None) -> None:
        from kdv_dolfinx.plots.waves import soliton_train

        train = self._data, self._found, self._kdv.advection, (self._case.time.start, t)
        soliton_train(axes, *train, words, self._fields[0], self._shown()[2])
