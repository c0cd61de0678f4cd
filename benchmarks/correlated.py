"""Smallest ESS per second of correlated volatility against NumPyro's NUTS, on one core."""

from pathlib import Path

import harness

harness.use_one_core()

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import nuts

import jaxts
from jaxts import transforms

NUM_DRAWS, NUTS_DRAWS = 5000, 1500


def load_tables(folder: Path) -> dict[str, np.ndarray]:
    """The ozone paper's 155 weekly log returns, and 1,000 daily returns of four currencies."""
    days = jaxts.read_series(folder / "ozone_mexico_city_daily.csv")
    rates = jaxts.read_series(folder / "ecb_exrates.csv", columns=["USD", "JPY", "GBP", "CAD"])
    return {
        "ozone": transforms.log_returns(transforms.block_means(days, 7).iloc[:156]).to_numpy(),
        "currencies": transforms.log_returns(rates[-1001:], percent=True, demean=True).to_numpy(),
    }


def keep(mu: np.ndarray, phi: np.ndarray, sigma2: np.ndarray, correlation: np.ndarray) -> list:
    """Every parameter, with sigma for its square."""
    return [mu, phi, np.sqrt(sigma2), correlation[:, :, *np.tril_indices(mu.shape[2], -1)]]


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


def keep_of_nuts(z: dict[str, jax.Array]) -> jax.Array:
    """The same parameters."""
    root = dist.transforms.CorrCholeskyTransform()(z["root"])
    below = (root @ root.T)[np.tril_indices(len(root), -1)]
    return jnp.hstack([z["mu"], jnp.tanh(z["persistence"] / 2), jnp.exp(z["sigma"]), below])


def main() -> None:
    """Report each table."""
    tables, model = load_tables(harness.data_folder(__doc__)), jaxts.models.CorrelatedVolatility()
    jax.config.update("jax_enable_x64", True)
    settings = {"num_chains": 1, "num_draws": NUM_DRAWS}
    ours = {name: harness.fit_runs(model, y, keep, **settings) for name, y in tables.items()}
    for name, y in tables.items():
        theirs = nuts.runs(nuts_model, y, keep_of_nuts, NUTS_DRAWS, NUM_DRAWS)
        harness.report_samplers(f"Correlated volatility, {name}", "NUTS", ours[name], theirs)


if __name__ == "__main__":
    main()
