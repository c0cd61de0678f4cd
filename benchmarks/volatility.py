"""Smallest ESS per second of stochastic volatility samplers, on one core.

Each runs one float64 chain: 500 warm-up sweeps, which are timed, and 10,000 draws.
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

NUM_WARMUP, NUM_DRAWS = 500, 10_000


def load_series(folder: Path) -> dict[str, np.ndarray]:
    """Demeaned log returns in percent."""
    pound = jaxts.read_series(folder / "gbpusd_1981_1985.csv").iloc[:, 0]
    rates = jaxts.read_series(folder / "ecb_exrates.csv", columns=["USD", "TRY", "CHF"])
    returns = jaxts.transforms.log_returns(rates, percent=True, demean=True)
    series = {"GBP/USD": pound - pound.mean()} | {f"EUR/{name}": returns[name] for name in returns}
    return {name: y.to_numpy() for name, y in series.items()}


def jaxts_sampler(y: np.ndarray, **options: object) -> tuple[Sampler, float]:
    """The whole of ``jaxts.fit``, with its checks, path summaries and diagnostics."""

    def run(seed: int) -> tuple[np.ndarray, float]:
        model, start = jaxts.models.StochasticVolatility(**options), time.perf_counter()
        fit = jaxts.fit(
            model,
            y,
            seed=seed,
            num_chains=1,
            num_warmup=NUM_WARMUP,
            num_draws=NUM_DRAWS,
            progress=False,
        )
        seconds = time.perf_counter() - start
        mu, phi, sigma2, *others = (draws[0] for draws in fit.draws.values())
        return np.column_stack([mu, phi, np.sqrt(sigma2), *others]), seconds

    jax.clear_caches()
    return run, run(0)[1] - run(0)[1]


def nuts_model(y: jax.Array) -> None:
    """The same model and priors, non-centred."""
    mu = numpyro.sample("mu", dist.Normal(0, 100))
    phi = 2 * numpyro.sample("persistence", dist.Beta(5, 1.5)) - 1
    sigma = numpyro.sample("sigma", dist.HalfNormal(1))
    shocks = sigma * numpyro.sample("noise", dist.Normal().expand(y.shape))
    shocks = shocks.at[0].divide(jnp.sqrt(1 - phi**2))
    _, path = jax.lax.scan(lambda last, shock: (phi * last + shock,) * 2, 0.0, shocks)
    numpyro.sample("y", dist.Normal(0, jnp.exp((mu + path) / 2)), obs=y)


def nuts_sampler(y: np.ndarray) -> tuple[Sampler, float]:
    """NUTS, keeping only the parameters."""

    def keep(z: dict[str, jax.Array]) -> jax.Array:
        return jnp.array([z["mu"], jnp.tanh(z["persistence"] / 2), jnp.exp(z["sigma"])])

    return nuts.sampler(nuts_model, y, keep, NUM_WARMUP, NUM_DRAWS)


def stochvol_sampler(y: np.ndarray) -> tuple[Sampler, float]:
    """``svsample`` at its defaults."""
    return (lambda seed: harness.run_r("stochvol.R", y, NUM_DRAWS, seed, "svsample")), 0.0


def measure(sampler: Sampler, num_seeds: int) -> dict[str, float]:
    """Average the runs of several seeds."""
    runs = [sampler(seed) for seed in range(num_seeds)]
    means = np.concatenate([draws for draws, _ in runs]).mean(axis=0)
    return harness.speed(runs) | {"phi": means[1], "sigma": means[2]}


def main() -> None:
    """Print each sampler's figures, then the ratios to the better peer."""
    parser = harness.parser_with_data(__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="runs of jaxts and of stochvol")
    parser.add_argument("--nuts-seeds", type=int, default=1, help="runs of NUTS, at minutes each")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print(harness.describe_machine())
    samplers = {"jaxts": (jaxts_sampler, arguments.seeds)}
    if version := harness.r_version("stochvol"):
        samplers[f"stochvol {version}"] = stochvol_sampler, arguments.seeds
    if arguments.nuts_seeds:
        samplers["NUTS"] = nuts_sampler, arguments.nuts_seeds

    rows = {}
    for series, y in load_series(arguments.data).items():
        for name, (build, num_seeds) in samplers.items():
            sampler, compile_seconds = build(y)
            rows[series, name] = {"n": len(y), "compile": compile_seconds} | measure(
                sampler, num_seeds
            )
    table = pd.DataFrame(rows).T
    print(table.round(3).to_string())
    speeds = table["ESS/s"].unstack()
    ratios = speeds["jaxts"] / speeds.drop(columns="jaxts").max(axis="columns")
    print(f"\njaxts over the better peer:\n{ratios.round(1).to_string()}")
    print(f"Geometric mean: {np.exp(np.log(ratios).mean()):.1f}")


if __name__ == "__main__":
    main()
