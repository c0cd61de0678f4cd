"""Geweke's joint-distribution test of the DGLM in each family, and proof that it catches errors."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from support.monte_carlo import MAX_Z, joint_distribution_z, position_after, with_products

from jaxts import mcmc
from jaxts.components import ARMA, Fourier, Level, Regression, Seasonal, Trend
from jaxts.filters.kalman import _information
from jaxts.mcmc import _proposal
from jaxts.models import DGLM
from jaxts.models.dglm import _families

pytestmark = [pytest.mark.usefixtures("float64"), pytest.mark.slow]
LENGTH = 8
X = np.random.default_rng(0).normal(size=(LENGTH, 2))
SIZES = np.array([1.0, 3, 0, 2, 5, 1, 4, 2])
VARIANCE, SMALL = dist.Gamma(3.0, 15.0), dist.LogNormal(-4.0, 0.7)


def level():
    return Level(level_variance=VARIANCE, initial_mean=0.5, initial_variance=0.5)


def structural():
    trend = Trend(level_variance=VARIANCE, slope_variance=SMALL, initial_variance=[1.0, 0.0])
    return trend + Seasonal(3, seasonal_variance=0, initial_variance=0.3)


def vectors():
    moving = Regression(X, coefficient_variance=SMALL, initial_variance=0.3)
    return moving + ARMA(1, 1, phi=dist.Uniform(-0.8, 0.8), arma_variance=VARIANCE)


def waves():
    return level() + Fourier(5.5, 2, seasonal_variance=SMALL, initial_variance=0.2)


MODELS = {
    "poisson": lambda: DGLM(level(), exposure=SIZES),
    "poisson with waves": lambda: DGLM(waves()),
    "negative-binomial": lambda: DGLM(
        structural(), "negative-binomial", dispersion=dist.Gamma(4.0, 1.0)
    ),
    "binomial": lambda: DGLM(vectors(), "binomial", trials=SIZES),
    "yes or no": lambda: DGLM(level(), "binomial"),
    "gamma": lambda: DGLM(level(), "gamma", exposure=2.5, dispersion=dist.LogNormal(1.0, 0.6)),
}


def geweke(name, method="auto", num_replicates=6000):
    """Each replicate makes sweeps from an exact draw, so it must end at one."""
    model = MODELS[name]()

    def draw_joint(key):
        prior_key, key = jax.random.split(key)
        y, position = model.simulate(key, model.sample_prior(prior_key), LENGTH)
        y = y.at[jnp.array([0, 5])].set(jnp.nan)
        return y, position | {"y": y}

    def move(key, position, y):
        init, step = model.kernel(y) if method == "auto" else mcmc.particle_gibbs(model, y, 4)
        state = init({name: x for name, x in position.items() if name != "y"}, key)
        return position_after(3, step, key, state) | {"y": y}

    def statistics(at, y):
        values = {name: jnp.sum(at[name]) for name in model.parameters}
        values = {k: jnp.arcsinh(30 * x if "variance" in k else x) for k, x in values.items()}
        signal = model.states(at, y)["signal"]
        values |= {f"signal {time}": signal[time] for time in (0, 2, 4, 7)}
        values |= {"start": at["initial_state"].sum(), "shock": at["shocks"][3, -1]}
        values["shock sizes"] = jnp.log(jnp.mean(at["shocks"] ** 2))
        return with_products(values, jnp.arcsinh(y[4]))

    z, moved = joint_distribution_z(
        draw_joint, lambda key, at: at["y"], move, statistics, num_replicates, 1
    )
    assert min(moved.values()) > 0.1, f"a sampler that hardly moves would pass: {moved}"
    return max(map(abs, z.values())), z


@pytest.fixture(autouse=True)
def rough_tuning(monkeypatch):
    """Any tuning must leave the posterior alone, and a poor one is the harder test."""
    monkeypatch.setattr(_proposal, "_MAX_ROUNDS", 2)


@pytest.mark.parametrize(
    ("name", "method"), [*((name, "auto") for name in MODELS), ("poisson", "particle-gibbs")]
)
def test_the_prior_comes_back(name, method):
    worst, z = geweke(name, method)
    assert worst < MAX_Z, z


def test_a_lost_jacobian_is_caught(monkeypatch):
    monkeypatch.setattr(_information, "log_jacobian", lambda forward: 0 * forward.scale.sum())
    assert geweke("poisson")[0] > 2 * MAX_Z


def test_a_lost_constant_of_the_negative_binomial_is_caught(monkeypatch):
    monkeypatch.setattr(_families, "log_gamma_excess", lambda start, step: 0 * step)
    assert geweke("negative-binomial")[0] > 2 * MAX_Z
