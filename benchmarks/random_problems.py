"""Seeded random problems of the kinds that people bring, as keywords of `solve`."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Keywords = dict[str, Any]
Uniform = Callable[[float, float], float]


def _humps(uniform: Uniform, count: int = 2) -> str:
    shapes = ("exp(-((x - {:.3f})/{:.3f})^2)", "sech((x - {:.3f})/{:.3f})^2")
    return " + ".join(
        f"{uniform(-1, 3):.3f}*" + shapes[k % 2].format(uniform(-6, 6), uniform(1.5, 3.5))
        for k in range(count)
    )


def humps(uniform: Uniform) -> Keywords:
    return {"interval": [-50, 50], "initial": _humps(uniform), "end": uniform(1, 10)}


def sines(uniform: Uniform) -> Keywords:
    waves = (f"{uniform(-1, 1) / k:.3f}*sin({k}*x + {uniform(0, 6):.3f})" for k in (1, 2, 3))
    case = {"interval": [0, "2*pi"], "initial": " + ".join(waves), "end": uniform(1, 5)}
    return case | {"dispersion": 10 ** uniform(-2.3, -1)}


def packet(uniform: Uniform) -> Keywords:
    wave = f"{uniform(0.2, 1):.3f}*exp(-(x/{uniform(4, 8):.3f})^2)*cos({uniform(0.5, 2):.3f}*x)"
    return {"interval": [-60, 60], "initial": wave, "end": uniform(1, 6)}


def solitons(uniform: Uniform) -> Keywords:
    family = {"family": "soliton", "height": uniform(1, 10), "position": uniform(-10, 10)}
    return {"interval": [-60, 60], "exact": family, "end": uniform(2, 40)}


def forced(uniform: Uniform) -> Keywords:
    waves = (f"{uniform(-0.5, 0.5):.3f}*sin({k}*x + {uniform(-1, 1):.3f}*t + 1)" for k in (1, 2))
    case = {"form": "forced_kdv", "interval": [0, "2*pi"], "initial": 0, "end": uniform(2, 8)}
    numbers = {"nonlinearity": uniform(1, 6), "damping": max(uniform(-0.3, 0.3), 0)}
    return case | numbers | {"forcing": " + ".join(waves), "dispersion": uniform(0.2, 1)}


def other_equation(uniform: Uniform) -> Keywords:
    forms: list[Keywords] = [
        {"form": "gardner"},
        {"form": "bbm"},
        {"form": "kdv_burgers", "viscosity": uniform(0.02, 0.5)},
        {"form": "kawahara", "fifth": uniform(0.01, 0.1)},
    ]
    return humps(uniform) | forms[int(uniform(0, len(forms)))] | {"end": uniform(1, 5)}


def varying(uniform: Uniform) -> Keywords:
    shape = f"(1 + {uniform(0.1, 0.6):.3f}*cos(pi*x/50))"
    return humps(uniform) | {"advection": shape, "dispersion": shape, "end": uniform(1, 6)}


def wave_maker(uniform: Uniform) -> Keywords:
    paddle = f"{uniform(0.02, 0.15):.3f}*sin({uniform(0.2, 0.6):.3f}*t)*tanh(t/10)^2"
    flume = {"advection": 1, "nonlinearity": 1.5, "dispersion": 1 / 6, "interval": [0, 40]}
    ends = {"left": {"u": paddle}, "right": "open"}
    return flume | {"boundary": ends, "initial": 0, "end": uniform(20, 80)}


def whole_line(uniform: Uniform) -> Keywords:
    step = f" + {max(uniform(-1, 1), 0):.3f}*(1 - tanh(x/2))/2"
    case = {"interval": [-20, 20], "initial": _humps(uniform) + step, "end": uniform(2, 15)}
    return case | {"boundary": {"left": "open", "right": "open"}}


KINDS = (humps, sines, packet, solitons, forced, other_equation, varying, wave_maker, whole_line)


def random_problems(count: int, seed: int) -> Iterator[tuple[str, Keywords]]:
    """Yield named problems of each kind in turn, with tolerances from 1e-3 to 1e-7."""
    for index in range(count):
        uniform, kind = np.random.default_rng([seed, index]).uniform, KINDS[index % len(KINDS)]
        yield f"{kind.__name__}-{index}", kind(uniform) | {"tolerance": 10 ** uniform(-7, -3)}
