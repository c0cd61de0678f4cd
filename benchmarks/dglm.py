"""Smallest ESS per second of three count models against bssm and NUTS, on one core.

bssm gets the faster of delayed acceptance and importance sampling. The weights of the second are
left out of its ESS, which flatters it, so agreement is judged against the first.
"""

import harness

harness.use_one_core()

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import nuts

import jaxts
from jaxts.components import AR, Level, Regression, Seasonal, Trend
from jaxts.models import DGLM

NUM_CHAINS, NUM_WARMUP, NUM_DRAWS, BSSM_DRAWS, NUTS_DRAWS = 4, 500, 2500, 10_000, 1000
# From NumPyro's random start, the exponential of a trend overflows.
START = {"init_strategy": numpyro.infer.init_to_mean}


class Case(NamedTuple):
    """A model in jaxts and in NumPyro. Both list their quantities in the order of bssm's."""

    title: str
    table: np.ndarray
    model: DGLM
    keep_fn: Callable[..., list[np.ndarray]]
    nuts_model: Callable[[jax.Array], None]
    nuts_keep_fn: Callable[[dict[str, jax.Array]], jax.Array]


def normals(name: str, sd: float, count: int) -> jax.Array:
    """Independent normal unknowns of a NumPyro model."""
    return numpyro.sample(name, dist.Normal(0, sd).expand([count]))


def walk(name: str, scale: float, length: int) -> jax.Array:
    """A random walk from zero with a half-normal sd, not centred."""
    return (
        numpyro.sample(name, dist.HalfNormal(scale)) * normals(f"{name} steps", 1, length).cumsum()
    )


def van_drivers(folder: Path) -> Case:
    """Poisson counts with a level, fixed seasons and the seat-belt law."""
    table = jaxts.read_series(folder / "van_drivers_killed.csv").to_numpy()
    parts = Level(initial_variance=100) + Seasonal(12, seasonal_variance=0, initial_variance=100)

    def model(y: jax.Array) -> None:
        seasons, fixed = normals("seasons", 10, 11), normals("fixed", 10, 2)
        signal = jnp.resize(jnp.append(seasons, -seasons.sum()), y.size) + walk("level", 1, y.size)
        numpyro.sample(
            "y", dist.Poisson(jnp.exp(signal + fixed[0] + fixed[1] * table[:, 1])), obs=y
        )

    return Case(
        "van drivers",
        table,
        DGLM(parts + Regression(table[:, 1:], initial_variance=100)),
        lambda level_variance, x0_coefficient: [level_variance**0.5, x0_coefficient],
        model,
        lambda z: jnp.array([jnp.exp(z["level"]), z["fixed"][1]]),
    )


def simulated(folder: Path) -> Case:
    """Negative binomial counts with a trend and a covariate."""
    table = jaxts.read_series(folder / "simulated_bssm_negbin.csv", columns=["y", "x"]).to_numpy()
    parts = Trend(initial_variance=[100, 0.01]) + Regression(table[:, 1:], initial_variance=100)

    def model(y: jax.Array) -> None:
        slope = normals("first slope", 0.1, 1) + jnp.append(0, walk("slope", 0.1, y.size - 1))
        fixed, shape = normals("fixed", 10, 2), numpyro.sample("dispersion", dist.HalfNormal(10))
        signal = slope.cumsum() + walk("level", 1, y.size) + fixed[0] + fixed[1] * table[:, 1]
        numpyro.sample("y", dist.NegativeBinomial2(jnp.exp(signal), shape), obs=y)

    def keep(level_variance: np.ndarray, slope_variance: np.ndarray, **rest: np.ndarray) -> list:
        return [level_variance**0.5, slope_variance**0.5, *rest.values()]

    return Case(
        "simulated negative binomial",
        table,
        DGLM(parts, "negative-binomial", dispersion=dist.HalfNormal(10.0)),
        keep,
        model,
        lambda z: jnp.append(
            jnp.exp(jnp.array([z["level"], z["slope"], z["dispersion"]])), z["fixed"][1]
        ),
    )


def polio(folder: Path) -> Case:
    """Poisson counts with a line, two yearly harmonics and an AR(1)."""
    counts = jaxts.read_series(folder / "polio_us.csv").to_numpy()[:, 0]
    months = np.arange(len(counts))
    waves = [f(2 * np.pi * k * months / 12) for k in (1, 2) for f in (np.cos, np.sin)]
    design = np.column_stack([np.ones(len(counts)), (months - 72) / 100, *waves])

    def model(y: jax.Array) -> None:
        phi = numpyro.sample("phi", dist.Uniform(-1, 1))
        shocks = numpyro.sample("sd", dist.HalfNormal(1)) * normals("steps", 1, y.size)
        shocks = shocks.at[0].divide(jnp.sqrt(1 - phi**2))
        path = jax.lax.scan(lambda last, shock: (phi * last + shock,) * 2, 0.0, shocks)[1]
        numpyro.sample("y", dist.Poisson(jnp.exp(path + design @ normals("fixed", 10, 6))), obs=y)

    return Case(
        "polio",
        np.column_stack([counts, design[:, 1:]]),
        DGLM(AR(1, phi=dist.Uniform(-1, 1)) + Regression(design, initial_variance=100)),
        lambda phi, arma_variance, **rest: [phi, arma_variance**0.5, *rest.values()],
        model,
        lambda z: jnp.append(jnp.array([jnp.tanh(z["phi"] / 2), jnp.exp(z["sd"])]), z["fixed"]),
    )


def main() -> None:
    """Report both peers for each case, and the sweeps that an effective draw takes."""
    folder, version, ratios = harness.data_folder(__doc__), harness.r_version("bssm"), []
    jax.config.update("jax_enable_x64", True)
    numpyro.enable_validation(False)
    for name, case_fn in {"van": van_drivers, "simulated": simulated, "polio": polio}.items():
        case = case_fn(folder)
        y, title = case.table[:, 0], f"Counts, {case.title}"
        settings = {"num_chains": NUM_CHAINS, "num_warmup": NUM_WARMUP, "num_draws": NUM_DRAWS}
        runs, cost = harness.fit_runs(case.model, y, case.keep_fn, **settings)
        ess = np.mean([harness.smallest_ess(draws) for draws, _ in runs])
        print(f"{title}: {NUM_CHAINS * NUM_DRAWS / ess:.1f} sweeps for each effective draw")
        if version:
            exact, weighted = (
                [
                    harness.run_r("bssm_counts.R", case.table, BSSM_DRAWS, seed + 1, name, method)
                    for seed in harness.SEEDS
                ]
                for method in ("da", "is2")
            )
            rates = harness.speed(runs), max(map(harness.speed, (exact, weighted)))
            agreement = f"{harness.largest_z(runs, exact):.1f} s.e."
            ratios.append(harness.report_ratio(title, f"bssm {version}", rates, cost, agreement))
        theirs = nuts.runs(case.nuts_model, y, case.nuts_keep_fn, NUTS_DRAWS, NUM_DRAWS, **START)
        harness.report_samplers(title, "NUTS", (runs, cost), theirs)
    if version:
        harness.report_mean("Counts, geometric mean", f"bssm {version}", ratios)


if __name__ == "__main__":
    main()
