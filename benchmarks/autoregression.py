"""AR(1) draws per second over 1,000 chains, on one core, beside a plain loop in C."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path

import harness

harness.use_one_core()

import jax
import numpy as np
import numpyro.distributions as dist

import jaxts
from jaxts.variates._normal import normal_and_uniform

NUM_CHAINS, NUM_SWEEPS, LENGTH = 1000, 2000, 1000
jax.config.update("jax_enable_x64", True)
MODEL = jaxts.models.AR(
    1, False, prior="conjugate", phi=dist.Normal(0.0, 2.0), sigma2=dist.InverseGamma(1.0, 1.0)
)


def in_c(y: np.ndarray) -> dict[str, tuple[list[harness.Run], harness.Cost]]:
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

    return {
        "C": harness.repeat(lambda _: run(False)),
        "C, summing residuals": harness.repeat(lambda _: run(True)),
    }


@jax.jit
def noise_alone(key: jax.Array) -> jax.Array:
    """One array of noise for all the chains in each sweep, which is the cheapest way."""

    def sweep(number: jax.Array) -> jax.Array:
        normals, uniforms = normal_and_uniform(
            jax.random.fold_in(key, number), 2 * NUM_CHAINS, NUM_CHAINS
        )
        return normals.reshape(2, -1) * uniforms[None]

    return jax.lax.map(sweep, np.arange(NUM_SWEEPS))


def main() -> None:
    """Report both loops, and print the cost of the noise alone."""
    key, settings = jax.random.key(0), {"num_chains": NUM_CHAINS, "num_warmup": 0}
    y = np.array(MODEL.simulate(key, {"phi": 0.8, "sigma2": 1.0}, LENGTH)[0])

    def run(seed: int) -> np.ndarray:
        samples = jaxts.sample(jax.random.key(seed), MODEL, y, num_draws=NUM_SWEEPS, **settings)
        return np.asarray(samples.draws["phi"])

    (runs, cost), millions = harness.repeat(run), NUM_CHAINS * NUM_SWEEPS / 1e6
    for name, (peer_runs, peer_cost) in in_c(y).items():
        # The chains are independent, and their first draws still show the start.
        ours, theirs = (x[0][0][:, 10:].mean(axis=1) for x in (runs, peer_runs))
        z = abs(ours.mean() - theirs.mean()) / np.hypot(ours.std(), theirs.std()) * NUM_CHAINS**0.5
        rates = millions / cost.warm, millions / peer_cost.warm
        harness.report_ratio("Million AR(1) draws a second", name, rates, cost, f"{z:.1f} s.e.")
    floor = harness.repeat(lambda _: noise_alone(key).block_until_ready())[1].warm
    print(f"The noise alone: {millions / floor:.0f} million draws a second.")


if __name__ == "__main__":
    main()
