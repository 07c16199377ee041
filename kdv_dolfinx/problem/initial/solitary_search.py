"""Find a solitary wave: judge its speed, guess it, follow it to that speed, and resolve it."""

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.fit import fit_samples
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.initial.travelling import Travelling, linear_symbols

_WAVENUMBERS = np.geomspace(1e-9, 1e9, 2000)
_STILL_LONG = 100  # the index of one that is some 8 times the first
_DISSIPATIVE = 1e-7  # the largest imaginary share of a linear wave's speed that is round-off
_BENT = 1 / 3  # the wave is as long as the linear ones whose lead or lag has changed by this share
_FIRST_PERIOD = 64  # in the wave's own lengths
_FIRST_POINTS = 512
_MOST_POINTS = 2**16
_MOST_POINTS_OF_A_GUESS = 2**12  # a sharper wave is reached from another speed
_RESOLVED = 1e-11  # what may be left in the last quarter of the spectrum or of the grid
_BARELY_RESOLVED = 1e-7  # likewise, with the most points
_NEAR_ZERO = 0.01  # of the height, in the grid's last quarter; a wave with more is not solitary
_PERIODS = 4  # a wave with algebraic tails is first found on so many of the case's periods
# Where a guess fails, the wave is followed from speeds nearer to that of the linear waves.
_FIRST_SHARES = 1, 1 / 2, 1 / 8, 1 / 64
_FINEST_STEP = 1e-5

Found = tuple[Travelling, np.ndarray]


class SolitarySearch:
    """The search for the wave of one speed. `sign` is that of its crest, or 0 for the lower one."""

    def __init__(self, equation: Equation, t: float, speed: float, sign: float) -> None:
        self.equation = equation
        self._time = t
        self.speed = speed
        self._sign = sign
        self._symbols = linear_symbols(equation, t, _WAVENUMBERS)
        self._active = np.ones(len(equation.weak.u), bool)
        try:
            self._edge = self._nearest_linear_speed()
        except InputError:
            if len(equation.fields) == 1:
                raise
            # The first field may have a wave of its own, which leaves the others at rest.
            self._active[1 : len(equation.fields)] = False
            self._edge = self._nearest_linear_speed()

    def _lags(self, speed: float) -> np.ndarray:
        """Return 1 / (the speed less that of linear waves), by wavenumber and branch."""
        still, moving = (symbol[:, self._active][..., self._active] for symbol in self._symbols)
        try:
            return np.linalg.eigvals(np.linalg.solve(still + speed * moving, moving))
        except np.linalg.LinAlgError:
            raise self._none("linear waves have that speed too") from None

    def _nearest_linear_speed(self) -> float:
        lags = self._lags(self.speed)
        if np.abs(lags.imag).max() > _DISSIPATIVE * np.abs(lags).max():
            raise self._none("its waves are damped or grow", "Start from an expression")
        branches = np.argsort(-np.abs(lags), axis=1)[
            :, : self._active[: len(self.equation.fields)].sum()
        ]
        lags = np.take_along_axis(lags.real, branches, 1)
        speeds = self.speed - 1 / lags
        slower = (lags > 0).sum(axis=1)
        # At the far ends of the range round-off may decide a sign, but only of a vanishing lag.
        matters = np.abs(lags).min(axis=1) > _RESOLVED * np.median(np.abs(lags).max(axis=0))
        if len(crossings := np.flatnonzero(np.diff(slower[matters]))):
            length = 2 * np.pi / _WAVENUMBERS[matters][crossings[0]]
            raise self._none(
                f"linear waves of length {length:.2g} have that speed too, and would carry it off",
                "Take a speed that none has" + _long_waves(speeds[:, 0]),
            )
        if np.abs(lags[0]).max() > (1 + _BENT) * np.abs(lags[_STILL_LONG]).max():
            raise self._none("that is the speed of long linear waves, at which its height is 0")
        return float(speeds.flat[np.abs(lags).argmax()])

    def _none(self, reason: str, remedy: str = "Try another speed") -> InputError:
        name = self.equation.form.path.stem
        return InputError(
            f"{name} has no solitary wave of speed {self.speed:g}: {reason}. {remedy}."
        )

    def on_line(self, period: float | None) -> Found:
        """Return the wave on a grid so long that it has died away, or much longer than `period`."""
        for share in _FIRST_SHARES:
            if found := self._guessed(self._at(share)):
                break
        else:
            which = "that" if self._sign else "either"
            raise self._none(f"no wave of {which} sign balances nonlinearity and dispersion")
        longest = _PERIODS * (period or np.inf)
        step = share / 2
        while share < 1:
            problem, wave = found
            target = min(share + step, 1)
            guess = wave * (target / share) ** 0.5
            if moved := self._resolved(self._at(target), problem.period, guess, problem.period * 2):
                found = moved
                share = target
                step = 1.5 * step
            elif (step := step / 3) < _FINEST_STEP:
                raise self._none(f"its waves could be followed only to speed {self._at(share):.5g}")
        if not (final := self._resolved(self.speed, found[0].period, found[1], longest)):
            raise self._none("the wave is too sharp or too long to compute")
        return final

    def on_period(self, problem: Travelling, wave: np.ndarray, period: float) -> Found:
        """Return the periodic wave that has the speed and the mass of a solitary one."""
        points = 2 * int(np.ceil(wave.shape[1] * period / problem.period))
        masses = wave.mean(axis=1) * problem.period
        periodic = Travelling(self.equation, self._time, self.speed, period, points, masses)
        half = problem.period / 2
        found = periodic.solved(fit_samples(problem.grid.x, wave, (-half, half))(periodic.grid.x))
        if found is None:
            raise self._none("its tails do not fit round the period", "Lengthen the interval")
        return periodic, found

    def _at(self, share: float) -> float:
        return self.speed if share == 1 else self._edge + share * (self.speed - self._edge)

    def _guessed(self, speed: float) -> Found | None:
        lag = np.abs(self._lags(speed)).max(axis=1)
        top = int(lag.argmax())
        bent = np.abs(lag - lag[0]) > _BENT * lag[0]
        # The nearest linear waves may be short ones, and then the wave is a packet of them.
        is_packet = lag[top] > (1 + _BENT) * max(lag[0], lag[-1])
        if is_packet:
            bent = (lag < (1 - _BENT) * lag[top]) & (np.arange(len(lag)) > top)
        if not bent.any():
            raise self._none("it has no dispersion", "Add some, or start from an expression")
        carrier = _WAVENUMBERS[top] * is_packet
        k = _WAVENUMBERS[bent.argmax()] - carrier
        points = min(_FIRST_POINTS * 2 ** int(np.log2(1 + carrier / k)), _MOST_POINTS)
        problem = Travelling(self.equation, self._time, speed, _FIRST_PERIOD / k, points)
        x = problem.grid.x
        count = len(self.equation.weak.u)
        shape = np.cos(carrier * x) / np.cosh(max(k, carrier / 2) * x / np.sqrt(2)) ** 2
        shapes = [
            sign * np.outer(fields, shape)
            for fields in np.unique([np.eye(count)[0], self._active], axis=0)
            for sign in ([self._sign] if self._sign else [1, -1])
        ]
        guesses = [guess for guess in map(problem.balanced, shapes) if guess is not None]
        for guess in sorted(guesses, key=lambda guess: float(f"{np.abs(guess[0]).max():.6e}")):
            found = self._resolved(speed, problem.period, problem.approached(guess), 0)
            if found and self._sign * found[1][0, found[1].shape[1] // 2] >= 0:
                return found
        return None

    def _resolved(
        self, speed: float, period: float, guess: np.ndarray, longest: float
    ) -> Found | None:
        """Solve, with more points while the spectrum needs them and more room for the tails."""
        while True:
            points = guess.shape[1]
            problem = Travelling(self.equation, self._time, speed, period, points)
            if (wave := problem.solved(guess)) is None:
                return None
            spectrum = np.abs(problem.grid.modes(wave[0]))
            size = np.abs(wave[0])
            rough = spectrum[-points // 8 :].max() / spectrum.max()
            tail = size[np.abs(problem.grid.x) > 3 / 8 * period].max() / size.max()
            if points >= (_MOST_POINTS if longest else _MOST_POINTS_OF_A_GUESS) or not (
                rough > _RESOLVED or (tail > _RESOLVED and period < longest)
            ):
                is_solitary = tail < _NEAR_ZERO
                return (problem, wave) if rough < _BARELY_RESOLVED and is_solitary else None
            if rough > _RESOLVED:
                guess = resampled(wave, 2 * points)
            else:
                guess = np.pad(wave, ((0, 0), (points // 2, points // 2)))
                period = 2 * period


def _long_waves(speeds: np.ndarray) -> str:
    if abs(speeds[0]) > (1 + _BENT) * abs(speeds[_STILL_LONG]) + _BARELY_RESOLVED:  # no limit
        return ""
    return f"; long ones travel at {speeds[0].round(7) + 0:.6g}"


def resampled(values: np.ndarray, points: int) -> np.ndarray:
    """Return periodic values on more points, by their Fourier series."""
    return np.fft.irfft(np.fft.rfft(values, norm="forward")[:, :-1], points, norm="forward")
