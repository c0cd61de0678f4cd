"""Smallest ESS per second of correlated volatility against NumPyro's NUTS, on one core.

Each runs one float64 chain: 500 warm-up sweeps, which are timed, and 5,000 draws.
Compilation is timed apart.
"""

import time
from pathlib import Path

import harness

harness.use_one_core()

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import nuts
import pandas as pd
from harness import Sampler

import jaxts
from jaxts import transforms

NUM_WARMUP, NUM_DRAWS = 500, 5000


def load_tables(folder: Path) -> dict[str, np.ndarray]:
    """The ozone paper's 155 weekly log returns, and 1,000 daily returns of four currencies."""
    days = jaxts.read_series(folder / "ozone_mexico_city_daily.csv")
    rates = jaxts.read_series(folder / "ecb_exrates.csv", columns=["USD", "JPY", "GBP", "CAD"])
    return {
        "ozone": transforms.log_returns(transforms.block_means(days, 7).iloc[:156]).to_numpy(),
        "currencies": transforms.log_returns(rates[-1001:], percent=True, demean=True).to_numpy(),
    }


def jaxts_sampler(y: np.ndarray) -> tuple[Sampler, float]:
    """The whole of ``jaxts.fit``, with its checks, path summaries and diagnostics."""

    def run(seed: int) -> tuple[np.ndarray, float]:
        model, start = jaxts.models.CorrelatedVolatility(), time.perf_counter()
        lengths = {"num_chains": 1, "num_warmup": NUM_WARMUP, "num_draws": NUM_DRAWS}
        fit = jaxts.fit(model, y, seed=seed, progress=False, **lengths)
        seconds = time.perf_counter() - start
        mu, phi, sigma2, correlation = (draws[0] for draws in fit.draws.values())
        below = correlation[:, *np.tril_indices(y.shape[1], -1)]
        return np.hstack([mu, phi, np.sqrt(sigma2), below]), seconds

    return run, run(0)[1] - run(0)[1]


def nuts_model(y: jax.Array) -> None:
    """The same model and priors, non-centred, with one triangular solve for all the times."""
    count = y.shape[1]
    mu = numpyro.sample("mu", dist.Normal(0, 100).expand([count]))
    phi = 2 * numpyro.sample("persistence", dist.Beta(5, 1.5).expand([count])) - 1
    sigma = numpyro.sample("sigma", dist.HalfNormal(1).expand([count]))
    root = numpyro.sample("root", dist.LKJCholesky(count, 1.0))
    shocks = sigma * numpyro.sample("noise", dist.Normal().expand(y.shape))
    shocks = shocks.at[0].divide(jnp.sqrt(1 - phi**2))
    _, path = jax.lax.scan(lambda last, shock: (phi * last + shock,) * 2, 0 * mu, shocks)
    white = jax.scipy.linalg.solve_triangular(root, (y * jnp.exp(-(mu + path) / 2)).T, lower=True)
    log_scale = jnp.sum(mu + path) / 2 + len(y) * jnp.log(jnp.diag(root)).sum()
    numpyro.factor("y", -jnp.sum(white**2) / 2 - log_scale)


def nuts_sampler(y: np.ndarray) -> tuple[Sampler, float]:
    """NUTS, keeping only the parameters."""

    def keep(z: dict[str, jax.Array]) -> jax.Array:
        root = dist.transforms.CorrCholeskyTransform()(z["root"])
        below = (root @ root.T)[np.tril_indices(y.shape[1], -1)]
        return jnp.hstack([z["mu"], jnp.tanh(z["persistence"] / 2), jnp.exp(z["sigma"]), below])

    return nuts.sampler(nuts_model, y, keep, NUM_WARMUP, NUM_DRAWS)


def main() -> None:
    """Print each sampler's figures, their ratio, and how far their posterior means differ."""
    parser = harness.parser_with_data(__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="runs of each sampler")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print(harness.describe_machine())
    for name, y in load_tables(arguments.data).items():
        rows, runs = {}, {}
        for label, build in {"jaxts": jaxts_sampler, "NUTS": nuts_sampler}.items():
            sampler, compile_seconds = build(y)
            runs[label] = [sampler(seed) for seed in range(arguments.seeds)]
            rows[label] = {"compile": compile_seconds} | harness.speed(runs[label])
        print(f"\n{name}, {y.shape}\n{pd.DataFrame(rows).T.round(2)}")
        print(f"Ratio: {rows['jaxts']['ESS/s'] / rows['NUTS']['ESS/s']:.1f}")
        print(f"Largest difference of means: {harness.largest_z(*runs.values()):.1f} s.e.")


if __name__ == "__main__":
    main()
