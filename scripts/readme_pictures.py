"""Draw the README's pictures again, into docs/images: python scripts/readme_pictures.py"""

from pathlib import Path
from typing import Any

import numpy as np

import kdv_dolfinx as kdv

IMAGES = Path(__file__).parents[1] / "docs" / "images"
DPI = 80


def main() -> None:
    cosine: dict[str, Any] = {
        "interval": [0, 2],
        "initial": "cos(pi*x)",
        "dispersion": 0.022**2,
        "end": 2,
    }
    solution = kdv.solve(**cosine, tolerance=1e-6, title="Zabusky and Kruskal's cosine")
    solution.plot(IMAGES / "overview.png", dpi=DPI)

    hump: dict[str, Any] = {"initial": "8*exp(-x^2/12)", "interval": (-40, 60)}
    kdv.solitons(**hump).plot(IMAGES / "solitons.png", dpi=DPI)
    solution = kdv.solve(**hump, end=10, title="A hump breaks up")
    solution.plot(IMAGES / "waterfall.png", kind="waterfall", dpi=0.75 * DPI)

    solution = kdv.solve(
        exact={"family": "solitons", "heights": [12, 3], "positions": [-70, -20]},
        interval=(-100, 100),
        end=38,
        frames=201,
        tolerance=1e-4,
        basis="elements",
        title="The mesh follows two solitons",
    )
    solution.plot(IMAGES / "mesh.png", kind="mesh", dpi=DPI)

    t = np.linspace(0, 30, 601)
    solution = kdv.solve(
        form="surface_waves",
        depth="bed(x)",
        data={
            "paddle": (t, 0.02 / np.cosh((t - 5) / 0.76) ** 2),
            "bed": {"samples": ([0, 4, 9], [0.3, 0.3, 0.2]), "interpolation": "linear"},
        },
        interval=(0, 30),
        boundary={"left": {"u": "paddle(t)"}, "right": "open"},
        initial=0,
        end=30,
        tolerance=1e-3,
        gauges=[2, 14, 28],
        gauge_step=0.02,
        units={"x": "m", "time": "s", "u": "m"},
        title="A solitary wave climbs onto a shelf and splits",
    )
    solution.plot(IMAGES / "gauges.png", kind="gauges", labels={"u": r"$\eta$"}, dpi=DPI)


if __name__ == "__main__":
    main()
