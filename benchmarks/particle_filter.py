"""Particle-steps per second of the bootstrap filter, on one core, in float64.

The model is stochastic volatility on GBP/USD, with 1,000 particles and systematic resampling when
the ESS falls under half. Each filter returns its likelihood; jaxts also returns filtered moments.
"""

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
import pandas as pd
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
    """Print each filter's speed, and its log-likelihoods to show that they agree."""
    parser = harness.parser_with_data(__doc__)
    parser.add_argument("--particles-python", default=sys.executable, help="one with particles")
    arguments = parser.parse_args()
    y = jaxts.read_series(arguments.data / "gbpusd_1981_1985.csv").to_numpy()[:, 0]
    y = y - y.mean()
    jax.config.update("jax_enable_x64", True)
    print(harness.describe_machine())
    model, params = jaxts.models.StochasticVolatility(), {"mu": MU, "phi": PHI, "sigma2": SIGMA**2}

    def log_likelihood(key: jax.Array) -> jax.Array:
        run = jaxts.particle_filter(key, model, params, y, num_particles=NUM_PARTICLES)
        return run.log_likelihood

    results = {"jaxts": time_runs(log_likelihood)}
    results |= run_particles(y, arguments.particles_python) | run_cuthbert(y)
    rows = {
        name: {
            "compile": runs[0, 0] - np.median(runs[1:, 0]),
            "million steps/s": NUM_PARTICLES * y.size / np.median(runs[1:, 0]) / 1e6,
            "log-likelihood": runs[:, 1].mean(),
            "its sd": runs[:, 1].std(),
        }
        for name, runs in results.items()
    }
    table = pd.DataFrame(rows).T
    speeds = table["million steps/s"]
    table.insert(2, "jaxts over it", speeds["jaxts"] / speeds)
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
