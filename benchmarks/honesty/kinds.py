"""The grammar of problems. To add a kind, write a function of a `Draw` and list it in `KINDS`.

A period is [-pi, pi] and a run lasts 1, until units are drawn. Coefficients are sized by the
radians through which they turn the shortest waves, which keeps sharp problems cheap. Each shape of
an expression in t compiles a kernel, so there are few; shapes in x alone are free.
"""

import functools
import operator
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.honesty.formulas import Formula, bell, formula, peak, sech2, switch, tent, wave
from benchmarks.honesty.problem import Problem, Units
from benchmarks.honesty.references import Signal, closed_form, laplace, layered, spectral
from benchmarks.honesty.two_way import mirrored, small_waves

_OPEN = {"left": "open", "right": "open"}
_WALLS = {"left": "wall", "right": "wall"}
_REST = formula(0)


class Draw:
    """Random numbers of four digits, and the tolerance by which weak features are sized."""

    def __init__(self, *seeds: int) -> None:
        self._random = np.random.default_rng(seeds)
        self.tolerance = self.log(1e-8, 1e-2)

    def even(self, low: float, high: float) -> float:
        return float(f"{self._random.uniform(low, high):.4g}")

    def log(self, low: float, high: float) -> float:
        return float(f"{low * (high / low) ** self._random.random():.4g}")

    def pick(self, *choices: Any) -> Any:
        return choices[self._random.integers(len(choices))]

    def phase(self) -> float:
        return self.even(0, 6.28)

    def weak(self) -> float:
        """Return a share from a few tolerances up to the whole."""
        return self.log(5 * self.tolerance, 1)

    def loosen(self, strictest: float) -> None:
        if self.tolerance < strictest:
            self.tolerance = self.log(strictest, 1e-2)


def broad(d: Draw) -> Formula:
    if d.pick(True, False):
        return bell("x", d.even(-0.3, 0.3), d.even(0.3, 0.45))
    return wave("x", 1, d.phase()) + d.even(0, 0.5) * wave("x", d.pick(2, 3), d.phase())


def ripple(d: Draw, k: float) -> Formula:
    return wave("x", round(k), d.phase())


def packet(d: Draw, k: float) -> Formula:
    return bell("x", d.even(-1, 1), d.log(min(8 / k, 0.3), 0.35)) * ripple(d, k)


def spike(d: Draw, k: float) -> Formula:
    return bell("x", d.even(-2, 2), d.even(3 / k, 4 / k))


def fine(d: Draw, highest: float) -> Formula:
    """Return a small scale, whose norm is a weak share of a broad wave's."""
    k = d.log(max(highest / 10, 24), highest)
    part = d.pick(ripple, packet, spike)
    gain = 1 if part is ripple else round(k**0.5 / 2)
    return min(gain * d.weak(), 1) * part(d, k)


def scales(d: Draw, highest: float) -> Formula:
    """Return a lone packet, or a broad wave with one or two small scales."""
    count = d.pick(0, 1, 1, 2)
    if not count:
        return packet(d, d.log(highest / 6, highest))
    return sum((fine(d, highest) for _ in range(count)), broad(d))


def linear(d: Draw, k: float) -> dict[str, Any]:
    """Return KdV's coefficients, for waves up to this wavenumber."""
    return {
        "advection": d.pick(0, 1, -1) * d.log(0.5, 15) / k,
        "nonlinearity": 0,
        "dispersion": d.pick(1, 1, -1) * d.log(0.1, 15) / k**3,
    }


def weakly_nonlinear(d: Draw, k: float) -> dict[str, Any]:
    return linear(d, k) | {
        "nonlinearity": d.log(0.003, 0.1) / k,
        "dispersion": d.log(0.1, 4) / k**3,
    }


def either(d: Draw, k: float) -> dict[str, Any]:
    return (d.pick(linear, weakly_nonlinear) if k < 100 else linear)(d, k)


def pulse(d: Draw) -> Signal:
    """Return a short pulse, whose integral is a weak share of 1."""
    width = d.log(1e-4, 1e-2)
    return Signal(min(d.weak() / width, 20), d.even(0.1, 0.95), width, is_pulse=True)


def running(d: Draw) -> Formula:
    return wave("t", d.log(1, 12), d.phase())


def gate(d: Draw) -> Formula:
    """Return 1 between two moments, which may be close, and else 0."""
    on = d.even(0.05, 0.8)
    return switch(on) + -1 * switch(on + d.log(1e-3, 0.5))


def data(d: Draw) -> Problem:
    u = scales(d, d.pick(500, 500, 2000))
    given = d.pick("text", "text", "text", "function")
    return Problem("kdv", linear(d, u.wavenumber), [u], spectral, initial_as=given)


def nonlinear_data(d: Draw) -> Problem:
    u = scales(d, 80)
    return Problem("kdv", weakly_nonlinear(d, u.wavenumber), [u], spectral)


def steepening(d: Draw) -> Problem:
    """A broad wave that nears breaking, under KdV or one of its relatives."""
    p = {"advection": d.even(-1, 1), "nonlinearity": d.even(0.1, 0.6)}
    p["dispersion"] = d.log(1e-3, 1e-2)
    form, more = d.pick(
        ("kdv", {}),
        ("gardner", {"cubic": d.even(-0.4, 0.2)}),
        ("bbm", {}),
        ("kdv_burgers", {"viscosity": d.log(1e-3, 3e-2)}),
        ("kawahara", {"fifth": d.log(1e-7, 3e-6)}),
    )
    u = wave("x", 1, d.phase()) + d.weak() / 10 * ripple(d, d.even(4, 12))
    return Problem(form, p | more, [u], spectral, cells=150)


def _forced(d: Draw, forcing: Formula) -> Problem:
    u = d.pick(_REST, broad(d))
    p = either(d, max(forcing.wavenumber, u.wavenumber))
    return Problem("forced_kdv", p | {"forcing": forcing}, [u], spectral)


def forcing_in_x(d: Draw) -> Problem:
    shape = scales(d, d.pick(300, 1000))
    return _forced(d, d.pick(shape, shape * running(d)))


def forcing_pulse(d: Draw) -> Problem:
    shape = d.pick(broad(d), broad(d), spike(d, d.log(24, 150)))
    return _forced(d, broad(d) * running(d) + shape * pulse(d).formula())


def forcing_in_t(d: Draw) -> Problem:
    """A fast ripple or a switch on a running signal."""
    feature = d.pick(wave("t", d.log(30, 400), d.phase()), gate(d))
    return _forced(d, broad(d) * running(d) + min(30 * d.weak(), 3) * broad(d) * feature)


def moving_bump(d: Draw) -> Problem:
    k = d.log(24, 300)
    bump = bell("x", d.even(-1, 1), d.even(3 / k, 4 / k)).moving(d.log(1 / k, 20 / k))
    return _forced(d, broad(d) + min(30 * d.weak(), 3) * bump)


def table_in_x_and_t(d: Draw) -> Problem:
    """A forcing on a grid, with a spot that is small in both arguments or a bump that moves."""
    d.loosen(1e-5)
    k = d.log(12, 40)
    bump = bell("x", d.even(-1, 1), d.even(3 / k, 4 / k))
    spot = bump * bell("t", d.even(0.2, 0.8), d.log(0.02, 0.1))
    feature = min(30 * d.weak(), 3) * d.pick(spot, spot, bump.moving(d.log(1 / k, 20 / k)))
    return _forced(d, (broad(d) * running(d) + feature).sampled("table", "xt"))


def coefficient_in_x(d: Draw, as_table: bool = False) -> Problem:
    name = d.pick("advection", "damping", "dispersion", "nonlinearity")
    shape = 0.5 * fine(d, 60 if name in ("dispersion", "nonlinearity") else 200)
    shape += d.pick(0, 0.3) * wave("x", 1, d.phase()) + 1
    u = wave("x", d.pick(1, 2, 5), d.phase())
    k = shape.wavenumber + u.wavenumber
    sizes = {"advection": 10 / k, "damping": 1, "dispersion": 20 / k**3, "nonlinearity": 0.03}
    shape = shape.sampled("profile", "x") if as_table else shape
    varying = {name: d.even(0.2, 1) * sizes[name] * shape}
    return Problem("forced_kdv", linear(d, 2 * k) | varying, [u], spectral)


def coefficient_in_t(d: Draw) -> Problem:
    u = broad(d)
    name = d.pick("advection", "damping")
    varying = {name: 0.3 * (running(d) + d.pick(pulse(d).formula(), d.weak() * gate(d)))}
    return Problem("forced_kdv", either(d, u.wavenumber) | varying, [u], spectral)


def own_form(d: Draw) -> Problem:
    """A pulse, a ripple and a spike that the form builds from p.t and p.x."""
    kick = pulse(d)
    k = round(d.log(24, 600))
    p = {"kick": kick.height, "moment": kick.moment, "duration": kick.width, "k_kick": 2}
    p |= {"ripple": d.pick(0, d.weak()), "k": k} | either(d, k)
    p |= {"spike": d.pick(0, 5 * d.weak()), "place": d.even(-2, 2), "width": 4 / k}
    forcing = kick.formula() * wave("x", 2) + p["ripple"] * wave("x", k)
    forcing += p["spike"] * bell("x", p["place"], p["width"])
    return Problem("kicked", p, [broad(d)], spectral, own_forcing=forcing)


def samples(d: Draw) -> Problem:
    """Initial data, a coefficient, a forcing or a paddle as arrays."""
    d.loosen(1e-6)
    signal = running(d) + pulse(d)._replace(width=d.log(2e-3, 1e-2)).formula()
    choices: list[Callable[[], Problem]] = [
        lambda: replace(d.pick(data, nonlinear_data)(d), initial_as="samples"),
        lambda: coefficient_in_x(d, as_table=True),
        lambda: _forced(d, scales(d, 200).sampled("profile", "x")),
        lambda: _forced(d, broad(d) * signal.sampled("record", "t")),
        lambda: paddle_pulse(d, as_table=True),
    ]
    return d.pick(*choices)()


def system(d: Draw) -> Problem:
    u = [scales(d, d.pick(80, 200)), d.pick(_REST, d.weak() * scales(d, 80))]
    k = max(field.wavenumber for field in u)
    return Problem("two_layers", either(d, k) | {"coupling": d.log(0.1, 5) / k}, u, spectral)


def nonlocal_terms(d: Draw) -> Problem:
    u = wave("x", 1, d.phase()) + d.weak() * ripple(d, d.log(24, 120))  # Ostrovsky's has no mean
    k = u.wavenumber
    p = weakly_nonlinear(d, k)
    depth = d.log(0.3, 5) / k
    form, parameters, u = d.pick(
        ("ostrovsky", p | {"rotation": d.log(0.3, 10)}, u),
        ("benjamin_ono", p | {"dispersion": d.log(0.3, 10) / k**2}, u + fine(d, k + 24)),
        ("whitham", {"depth": depth, "gravity": d.log(1, 100) / k**2 / depth}, depth / 200 * u),
    )
    return Problem(form, parameters, [u], spectral)


def dying(d: Draw) -> Problem:
    """Waves that fall by many orders. Viscosity may leave only a weak long one."""
    if d.pick(True, False):
        u = scales(d, 150)
        p = linear(d, u.wavenumber) | {"damping": d.pick(d.even(2, 14), d.even(2, 14), 40)}
        return Problem("forced_kdv", p, [u], spectral)
    k = d.log(8, 100)
    u = ripple(d, k) + d.log(1e-3, 1) * broad(d)
    return Problem("kdv_burgers", linear(d, k) | {"viscosity": d.log(2, 30) / k**2}, [u], spectral)


def kinked(d: Draw) -> Problem:
    """A peakon, or a tent that is carried along or dispersed."""
    d.loosen(1e-3)
    centre = d.even(-0.3, 0)
    width = d.even(0.1, 0.2)
    speed = d.log(0.03, 0.5)
    if d.pick(True, False):
        d.loosen(3e-3)
        u = peak(centre, width)
        p = {"nonlinearity": speed, "width": width}
        return Problem("camassa_holm", p, [u], closed_form(u.moving(speed).at), cells=4000)
    u = tent(centre, 5 * width)
    p = {"advection": speed, "nonlinearity": 0, "dispersion": d.pick(0, d.log(1e-6, 1e-3))}
    return Problem("kdv", p, [u], spectral, cells=8000)


def _signal(signals: list[Signal]) -> Formula:
    return functools.reduce(operator.add, (signal.formula() for signal in signals))


def _paddle(d: Draw, features: list[Signal], as_table: bool = False) -> Problem:
    signals = [Signal(1, 0.25, 0.04, d.log(2, 15), d.phase()), *features]
    u = _signal(signals).sampled("record", "t") if as_table else _signal(signals)
    c = d.log(1, 4)
    p = {"advection": c, "nonlinearity": 0, "dispersion": c * d.log(3e-4, 1e-2)}
    ends = {"left": {"u": u}, "right": "open"}
    return Problem("kdv", p, [_REST], functools.partial(laplace, signals), (0, 1), ends)


def paddle_pulse(d: Draw, as_table: bool = False) -> Problem:
    width = d.log(2e-3 if as_table else 2e-4, 1e-2)
    height = min(20 * d.weak(), 1)
    return _paddle(d, [Signal(height, d.even(0.3, 0.98), width, is_pulse=True)], as_table)


def paddle_switch(d: Draw) -> Problem:
    d.loosen(1e-5)
    on = Signal(d.weak(), d.even(0.1, 0.7), d.pick(0, 0, d.log(1e-4, 1e-2)))
    off = on._replace(height=-on.height, moment=on.moment + d.log(3e-3, 0.3))
    return _paddle(d, d.pick([on], [on, off]))


def characteristics(d: Draw) -> Problem:
    """A signal with a pulse, carried in at one end and out at the other."""
    c = d.log(3, 100)
    width = d.log(5e-4, 1e-2)
    moment = d.even(0.2, 0.9)
    k = d.log(1, 10) / c
    shape = wave("x", k, d.phase()) + min(10 * d.weak(), 1) * bell("x", -c * moment, c * width)
    u = shape.moving(c)
    p = {"advection": c, "nonlinearity": 0, "dispersion": 0}
    ends = {"left": {"u": u.trace(0)}, "right": {}}
    return Problem("kdv", p, [shape], closed_form(u.at), (0, 1), ends)


def whole_line(d: Draw) -> Problem:
    """A packet that stays, leaves the window, or enters it from outside."""
    k = d.log(15, 60)
    start = d.pick(d.even(-1, 1), d.even(3, 6))
    u = bell("x", start, d.even(0.3, 0.6)) * ripple(d, k)
    u = d.pick(u, bell("x", d.even(-1, 1), 0.6) + d.weak() * u)
    speed = d.even(0.3, 1.2) * max(start, 2)
    p = {"advection": 0, "nonlinearity": 0, "dispersion": speed / 3 / k**2}
    return Problem("kdv", p, [u], functools.partial(spectral, periods=9), (-2, 2), _OPEN)


def free_harmonic(d: Draw) -> Problem:
    """A weakly nonlinear packet on the whole line, which sheds a faster harmonic."""
    d.loosen(1e-5)
    k = d.log(12, 30)
    u = bell("x", d.even(1, 1.5), d.even(0.3, 0.5)) * ripple(d, k)
    beta = d.even(0.3, 2) / 12 / k**2
    p = {"advection": 0, "nonlinearity": min(50 * d.weak(), 0.3) * beta * k**2, "dispersion": beta}
    return Problem("kdv", p, [u], functools.partial(spectral, periods=3), (-3, 3), _OPEN)


def soliton(d: Draw) -> Problem:
    """A soliton on a long period, or one that passes an open end or an inflow."""
    width = d.log(0.01, 0.12)
    speed = d.log(1, 12) * width
    p = {"advection": 0, "nonlinearity": 3 * speed, "dispersion": speed * width**2 / 4}
    where = d.pick("period", "leaving", "entering", "inflow")
    crossed = {"period": 0, "leaving": np.pi}.get(where, -np.pi)
    shape = sech2(round(crossed - speed / 2, 4), width)
    u = shape.moving(speed)
    ends = {"period": None, "inflow": {"left": {"u": u.trace(-np.pi)}, "right": "open"}}
    return Problem("kdv", p, [shape], closed_form(u.at), boundary=ends.get(where, _OPEN))


def rotating_inflow(d: Draw) -> Problem:
    """A signal enters still water, at frequencies on both sides of the lowest that travels."""
    problem = _paddle(d, [Signal(d.weak(), d.even(0.3, 0.9), d.log(3e-3, 3e-2), is_pulse=True)])
    rotation = d.log(1, 15) ** 2 / (4 * problem.parameters["advection"])
    return replace(
        problem, form="ostrovsky", parameters=problem.parameters | {"rotation": rotation}
    )


def rotating_line(d: Draw) -> Problem:
    """A weakly nonlinear packet on the whole line, with a dispersion of either sign."""
    d.loosen(1e-6)
    k = d.log(20, 30)
    u = bell("x", d.even(-1.5, 1.5), d.even(0.4, 0.5)) * ripple(d, k)
    beta = d.pick(1, -1) * d.even(0.3, 2) / 12 / k**2
    p = {"advection": d.even(0, 2), "nonlinearity": d.log(0.01, 0.3) * beta * k**2}
    p |= {"dispersion": beta, "rotation": d.log(0.1, 1) * k**2}
    return Problem("ostrovsky", p, [u], functools.partial(spectral, periods=5), (-2, 2), _OPEN)


def _layers(d: Draw, shape: Formula, u: Formula, **terms: Any) -> Problem:
    """Two layers with the cubic term, whose bed, and perhaps whose interface, have a shape."""
    upper = d.pick(formula(0.04), 0.04 * (formula(1) + d.even(-0.3, 0.3) * shape))
    density = Formula(f"where({{z}} > -{upper.text}, 1000, 1001)", upper.at, upper.wavenumber)
    depth = d.even(0.1, 0.15) * (formula(1) + d.even(-0.3, 0.3) * shape)
    p = {"depth": depth, "density": density, "gravity": d.log(1e4, 1e5), "cubic": True, **terms}
    return Problem("internal_waves", p, [u], functools.partial(layered, upper))


def internal_shelf(d: Draw) -> Problem:
    """With drag on a period. The wave keeps one sign, so that the reference converges."""
    u = d.pick(1, -1) * d.log(5e-4, 2e-3) * (broad(d) + 2.5)
    return _layers(d, wave("x", d.pick(1, 2), d.phase()), u, drag=d.log(0.1, 3))


def rotating_bank(d: Draw) -> Problem:
    """A packet crosses a bank between open ends."""
    d.loosen(1e-5)
    u = d.log(1e-4, 1e-3) * bell("x", -1, 0.8) * ripple(d, d.log(10, 12))
    problem = _layers(d, bell("x", d.even(-1, 1), 0.8), u, coriolis=d.log(1, 4))
    return replace(problem, boundary=_OPEN)


def walls(d: Draw) -> Problem:
    """Steep water waves, with a weak ripple, between two walls over an uneven bed."""
    depth = d.log(0.05, 0.2)
    bed = depth * (d.pick(0, d.even(0.1, 0.4)) * wave("x", d.pick(1, 2, 5)) + 1)
    hump = bell("x", d.even(1.3, 1.8), d.even(0.2, 0.28))
    eta = d.log(0.01, 0.25) * depth * (hump + d.weak() / 5 * wave("x", round(d.log(3, 30))))
    c = d.log(0.5, 3)
    p = {"depth": bed, "gravity": c**2 / depth, "alpha": d.pick(1, 1.159)}
    w = d.pick(0, 0.05, -0.1) * c * hump
    return Problem("green_naghdi", p, [eta, w], mirrored, (0, np.pi), _WALLS)


def incident(d: Draw) -> Problem:
    """A small packet and a weak pulse come in at one end, and leave or come back from a wall."""
    c = d.log(1.5, 4)
    p = {"depth": (depth := d.log(0.01, 0.03)), "gravity": c**2 / depth, "alpha": 1.159}
    packet = Signal(1e-12, 0.3, d.even(0.03, 0.05), d.log(0.05, 1) * c / depth, d.phase(), True)
    weak = Signal(1e-12 * d.weak(), d.even(0.4, 0.95), d.log(1, 5) * depth / c, is_pulse=True)
    record = _signal([packet, weak])
    if d.pick(True, False, False):
        d.loosen(1e-6)
        record = 1e-12 * (1e12 * record).sampled("record", "t")
    sides = d.pick(("left", "right"), ("right", "left"))
    ends = dict(zip(sides, [{"incident": record}, d.pick("wall", "wall", "open")], strict=True))
    reference = functools.partial(small_waves, [packet, weak])
    return Problem("green_naghdi", p, [_REST, _REST], reference, (0, 1), ends, cells=1000)


_KINDS: list[Callable[[Draw], Problem]] = [
    *(data, nonlinear_data, steepening, soliton, kinked, dying, system, nonlocal_terms),
    *(forcing_in_x, forcing_pulse, forcing_in_t, moving_bump, own_form, samples),
    *(coefficient_in_x, coefficient_in_t, table_in_x_and_t),
    *(paddle_pulse, paddle_switch, characteristics, whole_line, free_harmonic),
    *(rotating_inflow, rotating_line, internal_shelf, rotating_bank),
    *(walls, incident),
]
KINDS = {kind.__name__: kind for kind in _KINDS}


def _units(d: Draw, form: str) -> Units:
    u, x, t = (d.log(1e-4, 1e5) for _ in range(3))
    if form in ("whitham", "internal_waves"):  # its u is a length
        u = x
    if form == "green_naghdi":  # its fields are a length and a speed
        u = x
        t = 1
    if form == "kicked":  # its waves are tied to x = 0
        return Units(u, x, t)
    origin, start = (d.pick(0, d.even(-30 * scale, 30 * scale)) for scale in (x, t))
    return d.pick(Units(), Units(u, x, t, origin, start), Units(u, x, t, origin, start))


def draw_problem(name: str, draw: int = 0) -> Problem:
    """Return the problem of a name such as `data-3`, which no other kind's presence changes."""
    kind, _, seed = name.partition("-")
    d = Draw(int(seed), zlib.crc32(kind.encode()), draw)
    problem = KINDS[kind](d)
    even = np.linspace(0, 1, d.pick(2, 3, 5, 11, 26))
    # Frames just after a pulse or a switch see it before it spreads or leaves.
    chosen = [d.even(0, 1), d.log(1e-3, 1), *(problem.marks()[-1:] + d.log(1e-3, 3e-2))]
    gauges = tuple(d.even(*problem.interval) for _ in range(d.pick(0, 0, 0, 2)))
    return replace(
        problem,
        name=name,
        tolerance=d.tolerance,
        units=_units(d, problem.form),
        times=d.pick(even, np.unique(np.clip([0, *chosen, 1], 0, 1))),
        stride=d.pick(1, 1, 1, 1, 4, 16),
        between=d.pick((), (), (), (), (d.pick(chosen[-1] + 1e-3, d.even(0, 1)) % 1,)),
        gauges=gauges,
        gauge_step=1 / (d.pick(20, 50, 100) + 0.5),
    )
