"""A DLM with stochastic volatility: the joint test, NUTS, and the workflow."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats
from support.data import shared_series
from support.monte_carlo import (
    MAX_Z,
    joint_distribution_z,
    position_after,
    with_products,
    z_of_chains,
    z_of_mean,
)

import jaxts
from jaxts import diagnostics, mcmc
from jaxts.components import Level, Seasonal, Trend
from jaxts.filters.banded import _ar1
from jaxts.mcmc import _proposal
from jaxts.models import VolatilityDLM

pytestmark = pytest.mark.usefixtures("float64")
LENGTH, VARIANCE = 8, dist.Gamma(3.0, 3.0)
LEVEL = Level(level_variance=VARIANCE, initial_variance=2.0)
PRIORS = {"observation_variance": VARIANCE, "volatility_sigma2": dist.Gamma(2.0, 3.0)}
MODELS = {
    "both": VolatilityDLM(LEVEL, volatility_phi=dist.Beta(3.0, 2.0), **PRIORS),
    "walk": VolatilityDLM(
        LEVEL + Seasonal(3, seasonal_variance=VARIANCE, initial_variance=1.0),
        errors="level",
        volatility_phi=1,
        **PRIORS,
    ),
}


def geweke(model, method="auto"):
    def draw_joint(key):
        prior_key, key = jax.random.split(key)
        y, position = model.simulate(key, model.sample_prior(prior_key), LENGTH)
        return y.at[5].set(jnp.nan), position | {"y": y.at[5].set(jnp.nan)}

    def move(key, position, y):
        init, step = model.kernel(y) if method == "auto" else mcmc.particle_gibbs(model, y, 4)
        state = init({name: x for name, x in position.items() if name != "y"}, key)
        return position_after(2, step, key, state) | {"y": y}

    def statistics(at, y):
        values = {name: jnp.log(at[name]).sum() for name in model.parameters}
        logs = jnp.log(at["weights"]).sum(axis=1)
        values |= {f"weights {time}": logs[time] for time in (0, 3, 5)}
        values["weight steps"] = jnp.log(jnp.mean(jnp.diff(logs) ** 2))
        values["shock"] = jnp.arcsinh(at["shocks"][3, 0] ** 2 * at["weights"][3, 1])
        return with_products(values, jnp.arcsinh((y[3] - y[2]) ** 2))

    z, moved = joint_distribution_z(draw_joint, lambda key, at: at["y"], move, statistics, 5000, 1)
    assert min(moved.values()) > 0.1, f"a sampler that hardly moves would pass: {moved}"
    return max(map(abs, z.values())), z


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method"), [("both", "auto"), ("walk", "auto"), ("both", "particle-gibbs")]
)
def test_the_prior_comes_back(name, method, monkeypatch):
    monkeypatch.setattr(_proposal, "_MAX_ROUNDS", 2)
    worst, z = geweke(MODELS[name], method)
    assert worst < MAX_Z, z


@pytest.mark.slow
def test_a_lost_jacobian_is_caught(monkeypatch):
    monkeypatch.setattr(_proposal, "_MAX_ROUNDS", 2)
    monkeypatch.setattr(_ar1, "log_jacobian", lambda backward: 0 * backward.scale.sum())
    assert geweke(MODELS["both"])[0] > 2 * MAX_Z


def test_log_joint_is_the_stated_model():
    params = {"observation_variance": 0.7, "level_variance": 0.2}
    params |= {"volatility_phi": np.array([0.5, 0.8]), "volatility_sigma2": np.array([0.3, 0.1])}
    model = MODELS["both"].with_priors(**params)
    y, at = jax.jit(lambda key: model.simulate(key, {}, LENGTH))(jax.random.key(0))
    h = -np.log(at["weights"])
    phi, sd = params["volatility_phi"], params["volatility_sigma2"] ** 0.5
    errors = np.column_stack([y - at["state"][:, 0], at["shocks"]])
    expected = (
        stats.norm.logpdf(at["initial_state"][0], scale=2**0.5)
        + stats.norm.logpdf(h[0], scale=sd / np.sqrt(1 - phi**2)).sum()
        + stats.norm.logpdf(h[1:], phi * h[:-1], sd).sum()
        + stats.norm.logpdf(errors, scale=np.sqrt(np.exp(h) * [0.7, 0.2])).sum()
    )
    np.testing.assert_allclose(jax.jit(model.log_joint)(at, y), expected)


def test_a_forecast_goes_on_from_the_last_volatility():
    params = {"observation_variance": 1.0, "level_variance": 4.0, "volatility_phi": 0.5}
    params |= {"volatility_sigma2": 0.2}
    origin = {"state": jnp.zeros(1), "weights": jnp.exp(-jnp.array([0.0, 3.0]))}
    forecast = jax.vmap(lambda key: MODELS["both"].forecast(key, params, origin, 2))
    paths = jax.jit(forecast)(jax.random.split(jax.random.key(0), 2000))
    assert np.abs(z_of_mean(np.log(paths["level_volatility"] ** 2 / 4), [1.5, 0.75])).max() < MAX_Z


@pytest.mark.parametrize("errors", ["slope", (), ("level", "level")])
def test_errors_must_be_the_models_own(errors):
    with pytest.raises(ValueError, match=r"errors must name .*\['observation', 'level'\]"):
        VolatilityDLM(Level(), errors=errors)
    assert VolatilityDLM(Trend(), errors="slope").errors == ("slope",)


@pytest.mark.slow
def test_nuts_agrees_on_changes_in_us_prices():
    y = shared_series("us_macro_quarterly")["inflation"].diff().to_numpy()[70:130]
    prior, length = dist.LogNormal(-3.0, 1.0), len(y)
    model = VolatilityDLM(
        Level(level_variance=prior, initial_variance=1.0),
        observation_variance=prior,
        volatility_phi=1,
    )
    fit = jaxts.fit(model, y, keep_paths=True)
    assert fit.warnings == []

    def dense():
        variances = numpyro.sample("variances", prior.expand([2]))
        sd = numpyro.sample("sd", dist.HalfNormal(0.5).expand([2]))
        steps = numpyro.sample("steps", dist.Normal().expand([length, 2]))
        paths = numpyro.deterministic("paths", variances * jnp.exp(sd * steps.cumsum(axis=0)))
        total = 1 + paths[:, 1].cumsum()
        covariance = jnp.minimum(total[:, None], total[None]) + jnp.diag(paths[:, 0])
        numpyro.sample(
            "y", dist.MultivariateNormal(jnp.zeros(length), covariance, validate_args=False), obs=y
        )

    nuts = numpyro.infer.MCMC(
        numpyro.infer.NUTS(dense, init_strategy=numpyro.infer.init_to_median),
        num_warmup=500,
        num_samples=2000,
        progress_bar=False,
    )
    with jax.numpy_rank_promotion("allow"):
        nuts.run(jax.random.key(0))
    theirs = jax.device_get(nuts.get_samples())
    for column, name in enumerate(model.errors):
        for ours, other in [
            (fit.draws[f"{name}_variance"], theirs["variances"][:, column]),
            (fit.draws["volatility_sigma2"][..., column], theirs["sd"][:, column] ** 2),
            (fit.paths[f"{name}_volatility"][..., 20] ** 2, theirs["paths"][:, 20, column]),
        ]:
            error = diagnostics.mcse_mean(np.log(other)[None])
            assert abs(z_of_chains(np.log(ours), np.log(other).mean(), error)) < MAX_Z, name
