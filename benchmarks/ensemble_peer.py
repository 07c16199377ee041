"""exponax's batched ETDRK4 on the random states of ensemble.py, for the Python of `make peers`.

    python benchmarks/ensemble_peer.py FILE

FILE is an .npz with `data` by member and point, `length`, `end` and `steps`. It gets the end states
`u`, and the least processor `seconds` of a few warm calls.
"""

import math
import sys
import time
from typing import Any

import equinox
import exponax
import jax
import numpy as np

_RUNS = 5


def _phi(order: int, z: np.ndarray) -> np.ndarray:
    """The sum of z^j / (j + order)!, as a mean over a circle, where the closed form is safe."""
    circle = z[..., None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    head = sum(circle**j / math.factorial(j) for j in range(order))
    return ((np.exp(circle) - head) / circle**order).mean(axis=-1)


def stepper(length: float, points: int, step: float) -> Any:
    """Restore the imaginary parts of the weights, without which 0.2.0 is first order on KdV."""
    made = exponax.stepper.KortewegDeVries(
        *(1, length, points, step),
        convection_scale=1.0,
        dispersivity=1.0,
        hyper_diffusivity=0.0,
        order=4,
        conservative=True,
    )
    z = 1j * step * (2 * np.pi / length * np.arange(points // 2 + 1)[None]) ** 3
    first, second, third = (_phi(order, z) for order in (1, 2, 3))
    stages = [_phi(1, z / 2) / 2] * 3
    weights = [*stages, first - 3 * second + 4 * third, second - 2 * third, 4 * third - second]
    return equinox.tree_at(
        lambda s: [getattr(s._integrator, f"_coef_{i + 1}") for i in range(len(weights))],
        made,
        [jax.numpy.asarray(step * weight) for weight in weights],
    )


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    given = dict(np.load(sys.argv[1]))
    data = jax.numpy.asarray(given["data"])
    points = data.shape[1]
    steps = int(given["steps"])
    one_step = stepper(float(given["length"]), points, float(given["end"]) / steps).step_fourier
    march = exponax.repeat(lambda modes: one_step(modes), steps)  # its fastest way
    fft = jax.numpy.fft
    solve = jax.jit(jax.vmap(lambda u: fft.irfft(march(fft.rfft(u[None])), points)[0]))
    seconds = []
    for _ in range(_RUNS):
        start = time.process_time()
        u = solve(data).block_until_ready()
        seconds.append(time.process_time() - start)
    np.savez(sys.argv[1], u=u, seconds=min(seconds))


if __name__ == "__main__":
    main()
