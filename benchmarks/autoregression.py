"""AR(1) draws per second over 1,000 chains, on one core, in float64, beside a plain loop in C.

Two floors time the random numbers alone: two normals and a uniform as one array for all chains,
and a normal and a gamma from each chain's own key, as the sampler must draw them.
"""

import ctypes
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import harness

harness.use_one_core()

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import jaxts
from jaxts.variates._normal import normal_and_uniform
from jaxts.variates._threefry import fold_in

NUM_CHAINS, NUM_SWEEPS = 1000, 2000
jax.config.update("jax_enable_x64", True)
MODEL = jaxts.models.AR(
    1, False, prior="conjugate", phi=dist.Normal(0.0, 2.0), sigma2=dist.InverseGamma(1.0, 1.0)
)


def measure(run: Callable[[], np.ndarray]) -> dict[str, float]:
    """The best of three runs after the first. ``run`` returns the draws of phi."""
    seconds = []
    for _ in range(4):
        start = time.perf_counter()
        draws = jax.block_until_ready(run())
        seconds.append(time.perf_counter() - start)
    return {
        "compile": seconds[0] - min(seconds[1:]),
        "ns a draw": 1e9 * min(seconds[1:]) / (NUM_CHAINS * NUM_SWEEPS),
        "mean": float(np.mean(draws)),
        "sd": float(np.std(draws)),
    }


def in_c(y: np.ndarray) -> dict[str, dict[str, float]]:
    """With sufficient statistics, as jaxts has them, and with a pass over the data each sweep."""
    if not shutil.which("cc"):
        print("There is no C compiler, so the plain loop is left out.")
        return {}
    with tempfile.TemporaryDirectory() as folder:
        source, library = harness.HERE / "autoregression.c", Path(folder) / "loop.so"
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, source, "-o", library, "-lm"], check=True)
        gibbs = ctypes.CDLL(str(library)).gibbs

    def run(rescan: bool) -> np.ndarray:
        draws = np.empty((NUM_CHAINS, NUM_SWEEPS, 2))
        gibbs(y.ctypes, y.size, NUM_CHAINS, NUM_SWEEPS, rescan, draws.ctypes)
        return draws[..., 0]

    return {"C": measure(lambda: run(False)), "C, rescanning": measure(lambda: run(True))}


@jax.jit
def noise_alone(key: jax.Array) -> jax.Array:
    """One array of noise for all the chains in each sweep, which is the cheapest way."""

    def sweep(number: jax.Array) -> jax.Array:
        normals, uniforms = normal_and_uniform(
            jax.random.fold_in(key, number), 2 * NUM_CHAINS, NUM_CHAINS
        )
        return normals.reshape(2, -1) * uniforms[None]

    return jax.lax.map(sweep, np.arange(NUM_SWEEPS))


@jax.jit
def variates_alone(key: jax.Array) -> jax.Array:
    """A key for each chain, so that its draws do not depend on the other chains."""

    def draw(key: jax.Array, number: jax.Array) -> jax.Array:
        key = fold_in(key, number)
        return jaxts.variates.normal(fold_in(key, 0)) / jaxts.variates.gamma(fold_in(key, 1), 50.0)

    keys = jax.random.split(key, NUM_CHAINS)
    return jax.lax.map(lambda k: jax.vmap(draw, (0, None))(keys, k), np.arange(NUM_SWEEPS))


def main() -> None:
    """Print the cost of a draw, and the posterior of phi to show that the samplers agree."""
    print(harness.describe_machine())
    key, settings = jax.random.key(0), {"num_chains": NUM_CHAINS, "num_warmup": 0}
    for floor in (noise_alone, variates_alone):
        print(f"{floor.__name__}: {measure(partial(floor, key))['ns a draw']:.1f} ns a draw")
    for length in (100, 1000, 10_000):
        y = np.array(MODEL.simulate(key, {"phi": 0.8, "sigma2": 1.0}, length)[0])

        def run(y: np.ndarray = y) -> np.ndarray:
            return jaxts.sample(key, MODEL, y, num_draws=NUM_SWEEPS, **settings).draws["phi"]

        table = pd.DataFrame({"jaxts": measure(run)} | (in_c(y) if length < 10_000 else {})).T
        table.insert(2, "jaxts over it", table["ns a draw"] / table.loc["jaxts", "ns a draw"])
        print(f"\nn = {length:,}\n{table.to_string(float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    main()
