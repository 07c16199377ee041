"""Travelling waves, their branches and their stability, and the dispersion relation."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import SLACK, VISIBLE_ERROR
from kdv_dolfinx.errors import InputError, counted, short_traceback
from kdv_dolfinx.expressions.expression import number
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.waves.branches import linear_wave, low_wave, with_height, with_speed
from kdv_dolfinx.problem.waves.level import Level
from kdv_dolfinx.problem.waves.solitary import on_line, solitary_wave, solitary_wave_near
from kdv_dolfinx.problem.waves.stability import Hill
from kdv_dolfinx.problem.waves.travelling import Wave
from kdv_dolfinx.results.report import Columns, Report
from kdv_dolfinx.results.unchanging import Lent
from kdv_dolfinx.runtime.launcher import launcher_rank
from kdv_dolfinx.runtime.reporter import PythonReporter

_DRAWN_POINTS = 1001
_DECIMALS = 20  # beyond which, on either side of the point, a value stands for 0 or infinity
_NEIGHBOURS = 12  # times a tail like 1 / x^2: what the waves a period away change
_MOST_WAVELENGTHS = 1000


def _numbers(name: str, given: Any, case: Case) -> list[float]:
    items = np.ravel(np.asarray(given, object))
    if not len(items):
        raise InputError(f"{name} is empty. Give at least one number.")
    return [number(item, where=name, constants=case.constants) for item in items]


def _level(case: Case, mean: Any) -> Level:
    with np.errstate(all="ignore"):
        level = Level(Equation(case), _numbers("mean", mean, case))
        level.check_steady()
    return level


def travelling_waves(
    case: Case, speed: Any, height: Any, wavelength: Any, mean: Any, sign: Any
) -> "TravellingWave | Branch":
    """Return the wave of a speed or a height, or the branch through a list of either."""
    if (speed is None) == (height is None):
        raise InputError("Give either a speed or a height, from crest to trough.")
    given = speed if height is None else height
    values = _numbers("speed" if height is None else "height", given, case)
    length = None
    if wavelength is not None:
        length = number(wavelength, where="wavelength", constants=case.constants)
    if (height is not None and min(values) <= 0) or (length is not None and length <= 0):
        raise InputError("A height and a wavelength are above 0. For a trough, give sign = -1.")
    if sign not in ((0,) if length else (-1, 0, 1)):
        raise InputError("sign is 1 for a solitary hump and -1 for a trough. Else leave it out.")
    level = _level(case, mean)

    def find(value: float, last: Wave | None) -> Wave:
        if height is None and length:
            return with_speed(linear_wave(level, length, value), value)
        if height is None:
            return solitary_wave(level, value, sign)
        if length:
            return with_height(last or low_wave(linear_wave(level, length), value), value)
        return on_line(with_height(last or solitary_wave_near(level, value, sign), value), value)

    waves: list[Wave] = []
    end = None
    try:
        with np.errstate(all="ignore"):
            for value in values:
                waves.append(find(value, waves[-1] if waves else None))
    except InputError as error:
        if not waves:
            raise
        end = str(error)
    found = [TravellingWave(case, wave) for wave in waves]
    return Branch(case, found, end) if np.ndim(given) else found[0]


class TravellingWave(Report):
    """A wave of permanent form, with a crest at x = 0. It serves as `initial` or `exact`.

    Attributes:
        speed, height: The latter is that of the first field, from crest to trough.
        wavelength: None for a solitary wave.
        interval: One wavelength, or a stretch in which a solitary wave dies away.
        estimated_error: The relative size of what its grid leaves out.
    """

    stem = "wave"
    _row = "x"

    def __init__(self, case: Case, wave: Wave) -> None:
        super().__init__(case, wave.level.equation.fields)
        self._wave = wave
        self.speed = wave.speed
        self.height = wave.height
        self.wavelength = None if wave.is_solitary else wave.period
        self.interval = (-wave.period / 2, wave.period / 2)
        self.estimated_error = float(max(wave.roughness, _NEIGHBOURS * wave.tail()))
        self._judge(wave.level.equation, wave.x, np.atleast_2d(self(wave.x))[0])
        if self.estimated_error > case.usual_tolerance:
            self._doubt(
                f"The wave of speed {self.speed:g} is so sharp or so long that it holds only to "
                f"about {self.estimated_error:.1g} of its height."
            )

    def __call__(self, x: ArrayLike, t: ArrayLike = 0) -> Any:
        """Return the values, with a row for each field of a system."""
        z = np.asarray(x, float) - self.speed * np.asarray(t, float)
        return _by_field(self._wave.fields(z.ravel()), z.shape)

    wave = __call__

    @short_traceback
    def stability(self, wavelengths: int | None = None) -> "Stability":
        """Find the spectrum: of all disturbances, or of those that repeat in so many waves."""
        return Stability(self, wavelengths).with_warnings()

    def _tables(self, keys: Collection[str]) -> dict[str, Any]:
        """Return the case for a run from this wave, to which the caller adds these keys."""
        names = "equation", "constants", "data"
        own = {name: table for name, table in self._case.tables.items() if name in names}
        if any(key.startswith("equation") for key in keys):
            left_out = [key for key in own.get("equation", {}) if f"equation.{key}" not in keys]
            if left_out and not launcher_rank():
                PythonReporter().warn(
                    f"The wave was found with its own {', '.join(left_out)}, which this call does "
                    "not take over, since it states an equation. Give those too, or none."
                )
            own = {}
        return own | {"domain": {"interval": list(self.interval)}}

    def _content(self) -> Any:
        return self.speed, self.interval, self._columns()

    def _measures(self) -> list[float]:
        """Return a few numbers that tell this wave from others."""
        energy = self._wave.period * np.square(self._wave.values[0]).mean()
        return [self.speed, self.height, energy, *np.atleast_1d(self(0))]

    def _columns(self) -> Columns:
        return _sampled(self._fields, self, self._wave.x)

    def _shown(self) -> tuple[str, Columns, str]:
        kind = f"wave of length {self.wavelength:g} and" if self.wavelength else "solitary wave of"
        columns = {"height": np.array([self.height]), "speed": np.array([self.speed])}
        return f"{kind} height {self.height:.4g}", columns, ""

    def _drawn(self) -> Columns:
        reach = self.wavelength or self._wave.reach(VISIBLE_ERROR)
        return _sampled(self._fields, self, np.linspace(-reach, reach, _DRAWN_POINTS))


def _sampled(fields: Sequence[str], function: Callable[[ArrayLike], Any], x: np.ndarray) -> Columns:
    return {"x": x} | dict(zip(fields, np.atleast_2d(function(x)), strict=True))


def _by_field(values: np.ndarray, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape if len(values) == 1 else (len(values), *shape))[()]


class Branch(Report):
    """A sequence of `TravellingWave`s, with the arrays `speed` and `height`.

    `end` is None, or tells where and why it ended before the last wave that was asked for.
    """

    stem = "branch"
    _row = "wave"
    speed = Lent()
    height = Lent()

    def __init__(self, case: Case, waves: Sequence[TravellingWave], end: str | None) -> None:
        warnings = [text for wave in waves for text in wave.warnings]
        super().__init__(case, waves[0]._fields, [*warnings, end] if end else warnings)
        self._waves = waves
        self.speed = np.array([wave.speed for wave in waves])
        self.height = np.array([wave.height for wave in waves])
        self.end = end

    def __len__(self) -> int:
        return len(self._waves)

    def __getitem__(self, index: int) -> TravellingWave:
        return self._waves[index]

    def _columns(self) -> Columns:
        return {"height": self.height, "speed": self.speed}

    def _shown(self) -> tuple[str, Columns, str]:
        return f"a branch of {counted(len(self), 'wave')}", self._columns(), ""


class Stability(Report):
    """The eigenvalues lambda of disturbances exp(lambda t), in the frame of a wave.

    Attributes:
        eigenvalues: By falling real part, without the growth that did not recur on a finer grid.
        exponents: The Floquet exponent of each, in the wave's wavenumbers.
        growth_rate, exponent: The largest real part, or 0, and its exponent.
    """

    stem = "stability"
    _row = "eigenvalue"
    eigenvalues = Lent()
    exponents = Lent()

    def __init__(self, wave: TravellingWave, wavelengths: int | None = None) -> None:
        super().__init__(wave._case, wave._fields, wave.warnings)
        allowed = range(1, _MOST_WAVELENGTHS + 1) if wave.wavelength else ()
        if wavelengths is not None and wavelengths not in allowed:
            raise InputError(
                f"wavelengths is for a periodic wave, and a whole number up to {_MOST_WAVELENGTHS}."
            )
        self._wave = wave
        self._wavelengths = int(wavelengths or 1)
        hill = Hill(wave._wave)
        if wave.wavelength and not wavelengths:
            hill.scan()
        for turns in range(self._wavelengths // 2 + 1):
            hill.growth(turns / self._wavelengths)
        self._rate = hill.rate
        self.exponent = float(hill.fastest())
        self.growth_rate = hill.growth(self.exponent)
        pairs = [(value, mu) for mu, found in hill.found.items() for value in found.values]
        pairs += [(value.conjugate(), -mu) for value, mu in pairs if 0 < mu < 0.5]
        pairs.sort(key=lambda pair: -pair[0].real)
        self.eigenvalues, self.exponents = map(np.array, zip(*pairs, strict=True))
        if (doubt := max(found.doubt for found in hill.found.values())) > self.growth_rate:
            self._doubt(
                f"Eigenvalues with real parts up to {doubt:.2g} had not converged on the finest "
                "grid, and the wave may grow that fast. A run from the disturbed wave can tell."
            )
        self._mode = hill.mode(self.exponent) if self.growth_rate else None

    def mode(self, x: ArrayLike) -> Any:
        """Return the disturbance that grows fastest, at t = 0. Its complex form has the peak 1."""
        if self._mode is None:
            raise InputError("No disturbance of this wave grows. Add one of your own.")
        k, modes = self._mode
        z = np.ravel(x).astype(float)
        phase = (k[1] - k[0]) * z
        values = polyval(np.exp(1j * phase), modes.T) * np.exp(1j * k[0] * z)
        is_within = (np.abs(phase) <= np.pi) | bool(self._wave.wavelength)
        return _by_field(values.real * is_within, np.shape(x))

    def disturbed(self, size: float) -> Callable[[ArrayLike], Any]:
        """Return initial data: the wave, and this much of `mode`."""
        return lambda x: self._wave(x) + size * self.mode(x)

    def _columns(self) -> Columns:
        values = self.eigenvalues
        return {"exponent": self.exponents, "real": values.real, "imaginary": values.imag}

    def _files(self) -> dict[str, Columns]:
        x = self._wave._wave.x
        x = np.add.outer(np.ptp(self._wave.interval) * np.arange(self._wavelengths), x).ravel()
        # Without growth the table is empty, lest an earlier wave's mode stay in the folder.
        empty = dict.fromkeys(["x", *self._fields], x[:0])
        mode = _sampled(self._fields, self.mode, x) if self._mode else empty
        return super()._files() | {"mode": mode}

    def _shown(self) -> tuple[str, Columns, str]:
        verdict = f"growth rate {self.growth_rate:.7g}" if self.growth_rate else "no growth"
        leading = {name: v[: int(self.growth_rate > 0)] for name, v in self._columns().items()}
        return f"{self._wave._shown()[0]}: {verdict}", leading, ""

    def _draw(self, axes: Any, words: Any) -> None:
        from kdv_dolfinx.plots.waves import eigenvalue_plane

        eigenvalue_plane(axes, self.eigenvalues, self._rate)


class Dispersion(Report):
    """Small waves exp(i (k x - omega t)) on a level. As an array it is `omega`.

    Attributes:
        omega, phase_speed, group_speed: By k and by branch, from the fastest down. `omega` is
            complex if waves grow or decay.
    """

    stem = "dispersion"
    _row = "k"
    k = Lent()
    omega = Lent()
    phase_speed = Lent()
    group_speed = Lent()

    def __init__(self, case: Case, k: Any, mean: Any) -> None:
        level = _level(case, mean)
        super().__init__(case, level.equation.fields)
        self.k = np.array(_numbers("k", k, case))
        size = np.maximum(np.abs(self.k), 100.0**-_DECIMALS)
        with np.errstate(all="ignore"):
            if not np.isfinite(level.symbol(size)).all():
                raise InputError(f"{level.name} overflows at that k or mean. Take smaller ones.")
            omega = level.waves(size)[0]
        speeds = np.array([omega.real / size[:, None], level.group_speeds(size)])
        speeds[:, self.k == 0] = speeds[:, self.k == 0].round(_DECIMALS) + 0
        self.phase_speed, self.group_speed = speeds
        if np.abs(omega[self.k == 0]).max(initial=0) > 10.0**_DECIMALS:
            raise InputError(f"The frequency of {level.name} is infinite at k = 0. Leave that out.")
        omega[self.k == 0] = omega[self.k == 0].round(_DECIMALS) + 0
        omega[self.k < 0] = -omega[self.k < 0].conj()
        is_real = (np.abs(omega.imag) <= SLACK * np.abs(omega).max(axis=1, keepdims=True)).all()
        self.omega = omega.real if is_real else omega

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.omega, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.k)

    def __getitem__(self, index: Any) -> Any:
        return self.omega[index]

    def _columns(self) -> Columns:
        parts = {"omega": self.omega.real, "phase_speed": self.phase_speed}
        parts |= {"group_speed": self.group_speed}
        parts |= {"growth_rate": self.omega.imag} if np.iscomplexobj(self.omega) else {}
        count = self.omega.shape[1]
        return {"k": self.k} | {
            name + f"_{branch + 1}" * (count > 1): values[:, branch]
            for branch in range(count)
            for name, values in parts.items()
        }

    def _shown(self) -> tuple[str, Columns, str]:
        return "the dispersion relation", self._columns(), ""

    def _draw(self, axes: Any, words: Any) -> None:
        from kdv_dolfinx.plots.waves import curves

        order = np.argsort(self.k)
        speeds = {n.replace("_", " "): v[order] for n, v in self._columns().items() if "speed" in n}
        curves(axes, (words("k"), "speed"), self.k[order], speeds, pairs=2)
