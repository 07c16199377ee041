"""How well `fit` finds known numbers, and whether its error bars hold.

    python -m benchmarks.fit [cosine] [flume] [bed] [coverage] [--hammack-segur FOLDER]

The measurements come from exact solutions, or from the codes below, which share nothing with the
solver. FOLDER holds the records of Hammack and Segur (J. Fluid Mech. 84, 1978, figure 2) as
WaterWaves1D.jl has them, from Fig2aFixed.out to Fig2eFixed.out.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import kdv_dolfinx as kdv

COSINE: dict[str, Any] = {"interval": [-1, 1], "initial": "cos(pi*x)"}
POOR_START = {"nonlinearity": 0.5, "dispersion": 0.005}
TRUTH = {"nonlinearity": 1.0, "dispersion": 0.0025}
GRAVITY = 9.81


def cosine(t: np.ndarray, x: np.ndarray, points: int = 256) -> np.ndarray:
    """Return u at pairs (t, x), by Fourier collocation with an integrating factor."""
    k = np.pi * np.arange(points // 2 + 1)
    linear = 1j * TRUTH["dispersion"] * k**3

    def slope(time: float, v: np.ndarray) -> np.ndarray:
        u = np.fft.irfft(v * np.exp(linear * time))
        return -0.5j * k * np.fft.rfft(u * u) * np.exp(-linear * time)

    first = np.fft.rfft(np.cos(2 * np.pi * np.arange(points) / points))
    times, index = np.unique(t, return_inverse=True)
    v = solve_ivp(slope, (0, times[-1]), first, "DOP853", times, rtol=1e-9, atol=1e-9).y.T[index]
    return 2 * (v * np.exp(linear * t[:, None] + 1j * k * x[:, None])).real.sum(axis=1) / points


def flume(depth: Any, damping: float, t: np.ndarray, gauges: list[float]) -> np.ndarray:
    """Return the records, by time and gauge, of a hump that starts at x = -8 in a long flume."""
    x = np.linspace(-40, 40, 512, endpoint=False)
    ik = 2j * np.pi * np.fft.rfftfreq(len(x), x[1] - x[0])
    h = depth(x)
    c = np.sqrt(GRAVITY * h)
    c_x = np.gradient(c, x)

    def slope(_: float, u: np.ndarray) -> np.ndarray:
        u_x, u_xxx = np.fft.irfft(np.fft.rfft(u) * [ik, ik**3])
        return -(c + 1.5 * c * u / h) * u_x - c * h**2 / 6 * u_xxx - (c_x / 2 + damping) * u

    first = 0.03 * np.exp(-((x + 8) ** 2) / 4)
    u = solve_ivp(slope, (0, t[-1]), first, "DOP853", t, rtol=1e-8, atol=1e-11).y
    return CubicSpline(x, u)(gauges).T


def noisy(u: np.ndarray, seed: int = 0) -> np.ndarray:
    """Add 1% of the root mean square."""
    return u + 0.01 * np.sqrt(np.mean(u**2)) * np.random.default_rng(seed).normal(size=u.shape)


def report(title: str, truth: Any = None, **keywords: Any) -> kdv.Fit:
    started = time.process_time()
    found = kdv.fit(**keywords)
    print(f"\n{title}: {time.process_time() - started:.1f} s of CPU\n{found.table()}")
    if truth is not None:
        values, errors = (np.hstack(list(each.values())) for each in (found.values, found.errors))
        print(f"Off the truth by {np.round((values - truth) / errors, 1)} standard errors.")
    return found


def scattered() -> dict[str, np.ndarray]:
    t, x = np.random.default_rng(1).uniform([0, -1], [1, 1], (300, 2)).T
    return {"t": t, "x": x, "u": cosine(t, x)}


def fit_cosine() -> None:
    points = scattered()
    common = {"truth": list(TRUTH.values()), "unknowns": POOR_START, **COSINE}
    report("300 scattered points", observed=points | {"u": noisy(points["u"])}, **common)
    for times in ([0.2, 0.8], [0.8]):
        t, x = (grid.ravel() for grid in np.meshgrid(times, np.linspace(-1, 1, 200, False)))
        report(
            f"Snapshots at {times}", observed={"t": t, "x": x, "u": noisy(cosine(t, x))}, **common
        )


def fit_coverage(draws: int = 200) -> None:
    points = scattered()
    covered = []
    started = time.process_time()
    for seed in range(draws):
        observed = points | {"u": noisy(points["u"], seed)}
        found = kdv.fit(unknowns=POOR_START, observed=observed, **COSINE)
        covered.append([abs(found.values[n] - TRUTH[n]) < 1.96 * found.errors[n] for n in TRUTH])
    print(f"\n{draws} draws: {time.process_time() - started:.0f} s of CPU")
    for name, share in zip(TRUTH, np.mean(covered, axis=0), strict=True):
        print(f"The 95% interval covers the true {name} in {share:.1%} of them.")


def _flume_case(depth: Any, damping: float, gauges: list[float]) -> dict[str, Any]:
    t = np.linspace(0, 18, 181)
    records = noisy(flume(depth, damping, t, gauges))
    return {
        "form": "surface_waves",
        "interval": [-18, 24],
        "boundary": {"left": "open", "right": "open"},
        "initial": "0.03*exp(-(x + 8)^2/4)",
        "end": t[-1],
        "tolerance": 1e-4,
        "gauges": gauges,
        "measured": [(t, record) for record in records.T],
    }


def fit_flume() -> None:
    case = _flume_case(lambda x: 0.4 + 0 * x, 0.02, [5, 20])
    unknowns = {"depth": (0.25, 0.1, 1), "damping": 0}
    report("A flume, from two gauges", [0.4, 0.02], unknowns=unknowns, **case)


def fit_bed() -> None:
    nodes = np.linspace(-2, 19, 8)
    truth = np.array([0.4, 0.39, 0.33, 0.26, 0.25, 0.3, 0.36, 0.37])
    bed = CubicSpline(nodes, truth)
    case = _flume_case(lambda x: bed(x.clip(-2, 19)), 0, [0.5, 4.5, 8.5, 12, 16, 20])
    unknowns = {"data.bed": {"nodes": nodes, "start": 0.35, "least": 0.1, "most": 1}}
    report("A bed, from six gauges", truth, unknowns=unknowns, depth="bed(x)", **case)


def fit_hammack_segur(folder: Path) -> None:
    """Drive a flume by the first gauge, and fit a damping to the other four."""
    depth = 0.1
    places = depth * np.arange(0, 201, 50)
    records = []
    for letter, x in zip("abcde", places, strict=True):
        phase, height = np.loadtxt(folder / f"Fig2{letter}Fixed.out").T
        phase, first = np.unique(phase, return_index=True)
        records.append(
            ((phase + x / depth) * (depth / GRAVITY) ** 0.5, height[first] * depth / 1.5)
        )
    t, u = records[0]
    report(
        "Hammack and Segur's records",
        unknowns={"damping": 0},
        form="surface_waves",
        depth=depth,
        interval=[0, 21],
        data={"paddle": {"samples": (t, u), "interpolation": "linear"}},
        boundary={"left": {"u": f"where({t[0]} < t < {t[-1]}, paddle(t), 0)"}, "right": "open"},
        initial=0,
        start=t[0],
        end=records[-1][0][-1],
        tolerance=1e-2,
        gauges=places[1:],
        measured=[{"samples": record, "interpolation": "linear"} for record in records[1:]],
        starts=1,
    )


if __name__ == "__main__":
    jobs = {"cosine": fit_cosine, "flume": fit_flume, "bed": fit_bed, "coverage": fit_coverage}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", choices=list(jobs))
    parser.add_argument("--hammack-segur", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    for job in options.jobs or ([] if options.hammack_segur else jobs):
        jobs[job]()
    if options.hammack_segur:
        fit_hammack_segur(options.hammack_segur)
