"""Smallest ESS per second of the four variances of log UK gas, on one core."""

import harness

harness.use_one_core()

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import nuts

import jaxts
from jaxts.components import Seasonal, Trend

NUM_DRAWS, NUTS_DRAWS = 2500, 1000
SHAPE, RATE = 1.0, 1e-4
MODEL = jaxts.models.DLM(Trend(initial_variance=1e7) + Seasonal(4, initial_variance=1e7))
MODEL = MODEL.with_priors(**dict.fromkeys(MODEL.parameters, dist.InverseGamma(SHAPE, RATE)))


def nuts_model(y: jax.Array) -> None:
    """The priors, with jaxts's Kalman likelihood as a factor."""
    params = {name: numpyro.sample(name, one.prior) for name, one in MODEL.parameters.items()}
    numpyro.factor("y", MODEL.log_likelihood(params, y))


def main() -> None:
    """Report both peers. The variances are compared on the log scale."""
    y = np.log(jaxts.read_series(harness.data_folder(__doc__) / "ukgas.csv").to_numpy()[:, 0])
    jax.config.update("jax_enable_x64", True)
    case = "Trend and seasons, UK gas"
    ours = harness.fit_runs(
        MODEL, y, lambda **x: list(map(np.log, x.values())), num_draws=NUM_DRAWS
    )
    if version := harness.r_version("dlm"):
        runs = (harness.run_r("dlm.R", y, NUM_DRAWS, seed, SHAPE, RATE) for seed in harness.SEEDS)
        harness.report_samplers(case, f"dlm {version}", ours, [(np.log(x), t) for x, t in runs])
    theirs = nuts.runs(
        nuts_model, y, lambda z: jnp.array([z[k] for k in MODEL.parameters]), NUTS_DRAWS, NUM_DRAWS
    )
    harness.report_samplers(case, "NUTS", ours, theirs)


if __name__ == "__main__":
    main()
