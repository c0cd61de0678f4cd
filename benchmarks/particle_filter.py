"""Particle-steps per second of the bootstrap filter on GBP/USD, on one core."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version

import harness

harness.use_one_core()

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import jaxts

MU, PHI, SIGMA = -0.9, 0.97, 0.18
NUM_PARTICLES, NUM_RUNS = 1000, 41


def time_runs(log_likelihood_fn: Callable[[jax.Array], jax.Array]) -> np.ndarray:
    """Each run's seconds and log-likelihood. The first compiles."""
    rows = []
    for key in list(jax.random.split(jax.random.key(0), NUM_RUNS)):
        start = time.perf_counter()
        value = float(log_likelihood_fn(key))
        rows.append((time.perf_counter() - start, value))
    return np.array(rows)


def run_cuthbert(y: np.ndarray) -> dict[str, np.ndarray]:
    """Under ``jit``, which drops all that the likelihood does not need."""
    try:
        import cuthbert
        from cuthbert.smc import particle_filter
        from cuthbertlib.resampling import adaptive, systematic
    except ImportError:
        print("cuthbert is not installed, so it is left out.")
        return {}
    smc = particle_filter.build_filter(
        lambda key: MU + SIGMA / np.sqrt(1 - PHI**2) * jax.random.normal(key),
        lambda key, h, _: MU + PHI * (h - MU) + SIGMA * jax.random.normal(key),
        lambda _, h, value: norm.logpdf(value, 0, jnp.exp(h / 2)),
        NUM_PARTICLES,
        adaptive.ess_decorator(systematic.resampling, 0.5),
    )

    def log_likelihood(key: jax.Array) -> jax.Array:
        first, rest = jax.random.split(key)
        states = cuthbert.filter(smc, jnp.asarray(y), smc.init_prepare(key=first), key=rest)
        return states.log_normalizing_constant[-1]

    return {f"cuthbert {version('cuthbert')}": time_runs(jax.jit(log_likelihood))}


def run_particles(y: np.ndarray, python: str) -> dict[str, np.ndarray]:
    """In a process of its own, on the same core."""
    with tempfile.NamedTemporaryFile() as file:
        np.savetxt(file.name, y)
        arguments = [harness.HERE / "particles_peer.py", file.name, MU, PHI, SIGMA]
        command = [python, *map(str, [*arguments, NUM_PARTICLES, NUM_RUNS])]
        result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        print(f"particles is left out: {result.stderr.splitlines()[-1]}")
        return {}
    name, *lines = result.stdout.splitlines()
    return {f"particles {name}": np.loadtxt(lines)}


def main() -> None:
    """PARTICLES_PYTHON may name a Python that has ``particles``."""
    y = jaxts.read_series(harness.data_folder(__doc__) / "gbpusd_1981_1985.csv").to_numpy()[:, 0]
    y = y - y.mean()
    jax.config.update("jax_enable_x64", True)
    model, params = jaxts.models.StochasticVolatility(), {"mu": MU, "phi": PHI, "sigma2": SIGMA**2}

    def log_likelihood(key: jax.Array) -> jax.Array:
        run = jaxts.particle_filter(key, model, params, y, num_particles=NUM_PARTICLES)
        return run.log_likelihood

    ours, millions = time_runs(log_likelihood), NUM_PARTICLES * y.size / 1e6
    cost = harness.Cost(ours[0, 0], np.median(ours[1:, 0]), harness.peak_megabytes())
    peers = run_particles(y, os.environ.get("PARTICLES_PYTHON", sys.executable)) | run_cuthbert(y)
    for name, theirs in peers.items():
        rates = millions / cost.warm, millions / np.median(theirs[1:, 0])
        error = np.hypot(ours[:, 1].std(), theirs[:, 1].std()) / np.sqrt(NUM_RUNS)
        z = abs(ours[:, 1].mean() - theirs[:, 1].mean()) / error
        harness.report_ratio("Million particle-steps a second", name, rates, cost, f"{z:.1f} s.e.")


if __name__ == "__main__":
    main()
