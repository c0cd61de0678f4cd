"""Smallest ESS per second of the four variances of log UK gas, on one core, in float64.

The model is a trend and four seasons, with dlm's default start, N(0, 1e7), and the same
inverse-gamma priors for every sampler. Each runs four chains, whose 500 warm-up sweeps are timed.
"""

import time

import harness

harness.use_one_core()

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import nuts
import pandas as pd

import jaxts
from jaxts.components import Seasonal, Trend

NUM_CHAINS, NUM_WARMUP, NUM_DRAWS = 4, 500, 2500
SHAPE, RATE = 1.0, 1e-4
MODEL = jaxts.models.DLM(Trend(initial_variance=1e7) + Seasonal(4, initial_variance=1e7))
MODEL = MODEL.with_priors(**dict.fromkeys(MODEL.parameters, dist.InverseGamma(SHAPE, RATE)))


def run_jaxts(y: np.ndarray) -> tuple[np.ndarray, float]:
    """The whole of ``jaxts.fit``, which also draws and summarises the states."""
    start = time.perf_counter()
    fit = jaxts.fit(
        MODEL, y, num_chains=NUM_CHAINS, num_warmup=NUM_WARMUP, num_draws=NUM_DRAWS, progress=False
    )
    return np.stack(list(fit.draws.values()), axis=-1), time.perf_counter() - start


def nuts_model(y: jax.Array) -> None:
    """The priors, with jaxts's Kalman likelihood as a factor."""
    params = {name: numpyro.sample(name, one.prior) for name, one in MODEL.parameters.items()}
    numpyro.factor("y", MODEL.log_likelihood(params, y))


def run_chains(sampler: harness.Sampler) -> tuple[np.ndarray, float]:
    """One chain after another."""
    draws, seconds = zip(*map(sampler, range(NUM_CHAINS)), strict=True)
    return np.stack(draws), sum(seconds)


def main() -> None:
    """Print each sampler's speed and posterior medians."""
    folder = harness.parser_with_data(__doc__).parse_args().data
    y = np.log(jaxts.read_series(folder / "ukgas.csv").to_numpy()[:, 0])
    jax.config.update("jax_enable_x64", True)
    print(harness.describe_machine())
    cold, (draws, seconds) = run_jaxts(y)[1], run_jaxts(y)
    results = {"jaxts": (draws, seconds, cold - seconds)}
    sampler, compile_seconds = nuts.sampler(
        nuts_model,
        y,
        lambda z: jnp.exp(jnp.array([z[name] for name in MODEL.parameters])),
        NUM_WARMUP,
        NUM_DRAWS,
    )
    results["NUTS"] = (*run_chains(sampler), compile_seconds)
    if version := harness.r_version("dlm"):
        peer = run_chains(lambda seed: harness.run_r("dlm.R", y, NUM_DRAWS, seed, SHAPE, RATE))
        results[f"dlm {version}"] = (*peer, 0.0)

    rows = {}
    for name, (draws, seconds, compile_seconds) in results.items():
        ess = min(float(arviz.ess(draws[..., k])) for k in range(draws.shape[-1]))
        medians = dict(zip(MODEL.parameters, np.median(draws, axis=(0, 1)), strict=True))
        rows[name] = {
            "compile": compile_seconds,
            "seconds": seconds,
            "ESS": ess,
            "ESS/s": ess / seconds,
        } | medians
    table = pd.DataFrame(rows).T
    table.insert(4, "jaxts over it", table.loc["jaxts", "ESS/s"] / table["ESS/s"])
    print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
