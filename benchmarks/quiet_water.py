"""Time the same waves on their own interval, and on one 100 times as long.

python -m benchmarks.quiet_water
"""

import dataclasses

from benchmarks import ours
from benchmarks.problems import PROBLEMS

_LONGER, _REPEATS = 100, 5
# The others fill their period, so they would be other waves on a longer one.
_LONE_WAVES = ("two_soliton", "tall_collision", "small_dispersion")


def main() -> None:
    for name in _LONE_WAVES:
        short = PROBLEMS[name]
        left, right = short.interval
        long = dataclasses.replace(short, interval=(_LONGER * left, _LONGER * right))
        seconds = [
            min(
                ours.solve(p, basis="elements", tolerance=1e-6, frames=2)[1]
                for _ in range(_REPEATS)
            )
            for p in (short, long)
        ]
        print(
            f"{name:18} {seconds[0]:.3f} s, and {seconds[1]:.3f} s: {seconds[1] / seconds[0]:.2f}"
        )


if __name__ == "__main__":
    main()
