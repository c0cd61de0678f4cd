"""Smallest ESS per second of stochastic volatility against stochvol and NUTS, on one core."""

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

NUM_DRAWS, NUTS_DRAWS = 10_000, 1500


def load_series(folder: Path) -> dict[str, np.ndarray]:
    """Demeaned log returns in percent."""
    pound = jaxts.read_series(folder / "gbpusd_1981_1985.csv").iloc[:, 0]
    rates = jaxts.read_series(folder / "ecb_exrates.csv", columns=["USD", "TRY", "CHF"])
    returns = jaxts.transforms.log_returns(rates, percent=True, demean=True)
    series = {"GBP/USD": pound - pound.mean()} | {f"EUR/{name}": returns[name] for name in returns}
    return {name: y.to_numpy() for name, y in series.items()}


def keep(mu: np.ndarray, phi: np.ndarray, sigma2: np.ndarray, **rest: np.ndarray) -> list:
    """The draws that are compared: mu, phi, sigma, and any other parameter."""
    return [mu, phi, np.sqrt(sigma2), *rest.values()]


def jaxts_runs(y: np.ndarray, **options: object) -> tuple[list[harness.Run], harness.Cost]:
    """One chain for each seed."""
    model = jaxts.models.StochasticVolatility(**options)
    return harness.fit_runs(model, y, keep, num_chains=1, num_draws=NUM_DRAWS)


def stochvol_runs(y: np.ndarray, sampler: str) -> list[harness.Run]:
    """The same from one of stochvol's samplers, at its defaults."""
    return [harness.run_r("stochvol.R", y, NUM_DRAWS, seed, sampler) for seed in harness.SEEDS]


def nuts_model(y: jax.Array) -> None:
    """The same model and priors, non-centred."""
    mu = numpyro.sample("mu", dist.Normal(0, 100))
    phi = 2 * numpyro.sample("persistence", dist.Beta(5, 1.5)) - 1
    sigma = numpyro.sample("sigma", dist.HalfNormal(1))
    shocks = sigma * numpyro.sample("noise", dist.Normal().expand(y.shape))
    shocks = shocks.at[0].divide(jnp.sqrt(1 - phi**2))
    _, path = jax.lax.scan(lambda last, shock: (phi * last + shock,) * 2, 0.0, shocks)
    numpyro.sample("y", dist.Normal(0, jnp.exp((mu + path) / 2)), obs=y)


def keep_of_nuts(z: dict[str, jax.Array]) -> jax.Array:
    """The same three parameters."""
    return jnp.array([z["mu"], jnp.tanh(z["persistence"] / 2), jnp.exp(z["sigma"])])


def main() -> None:
    """Report each series against each peer, and the mean ratio to the better one."""
    series = load_series(harness.data_folder(__doc__))
    jax.config.update("jax_enable_x64", True)
    ours, version = (
        {name: jaxts_runs(y) for name, y in series.items()},
        harness.r_version("stochvol"),
    )
    ratios = []
    for name, y in series.items():
        peers = {f"stochvol {version}": stochvol_runs(y, "svsample")} if version else {}
        peers["NUTS"] = nuts.runs(nuts_model, y, keep_of_nuts, NUTS_DRAWS, NUM_DRAWS)
        case = f"Volatility, {name}"
        ratios.append(
            min(harness.report_samplers(case, k, ours[name], x) for k, x in peers.items())
        )
    harness.report_mean("Volatility, geometric mean", "The better one", ratios)


if __name__ == "__main__":
    main()
