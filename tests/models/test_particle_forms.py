"""Stochastic volatility and dynamic linear models in the particle filter."""

import jax
import numpy as np
import pytest
from scipy import stats
from support.monte_carlo import MAX_Z, z_of_mean

import jaxts
from jaxts import components, filters, models

pytestmark = pytest.mark.usefixtures("float64")
Y = np.array([np.nan, 10.3, 11.9, np.nan, 11.2, 12.8, 12.1, 13.9, 13.0])
LATE = np.column_stack([1e4 * np.sin(np.arange(9.0)), np.arange(9) > 5])
COMPONENTS = {
    "trend": lambda: components.Trend(level_variance=0.3, slope_variance=0.05),
    "seasons and regression": lambda: (
        components.Level(level_variance=0.3)
        + components.Seasonal(2, seasonal_variance=0.1)
        + components.Regression(LATE)
    ),
    "proper": lambda: (
        components.Level(level_variance=0.3, initial_mean=10.0, initial_variance=2.0)
        + components.ARMA(1, 1, phi=0.5, theta=0.3, arma_variance=0.2)
    ),
}


def repeat(count, model, y, **options):
    keys = jax.random.split(jax.random.key(0), count)
    return jax.lax.map(lambda key: jaxts.particle_filter(key, model, {}, y, **options), keys)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("trend", "auxiliary"),
        pytest.param("seasons and regression", "bootstrap", marks=pytest.mark.slow),
        pytest.param("proper", "bootstrap", marks=pytest.mark.slow),
    ],
)
def test_a_dlm_agrees_with_the_kalman_filter(name, method):
    model = models.DLM(COMPONENTS[name](), observation_variance=0.8)
    runs = repeat(200, model, Y, num_particles=2000, method=method, num_paths=5)

    @jax.jit
    def exact(y):
        system = model.state_space({}, len(y))
        return model.log_likelihood({}, y), filters.smoother(system, y).mean[:, 0]

    log_likelihood, level = exact(Y)
    assert abs(z_of_mean(np.exp(runs.log_likelihood - log_likelihood), 1)) < MAX_Z
    assert np.abs(z_of_mean(runs.paths["level"].mean(axis=1), np.array(level))).max() < MAX_Z
    assert abs(z_of_mean(runs.mean["level"][:, -1], float(level[-1]))) < MAX_Z
    assert np.isnan(runs.mean["level"][0, 0]) == (name != "proper")


def grid_log_likelihood(first, transition, emissions):
    weights, total = first, 0.0
    for emission in emissions:
        weights = weights * np.nan_to_num(emission, nan=1)
        total, weights = total + np.log(weights.sum()), weights / weights.sum() @ transition
    return total


def test_stochastic_volatility_agrees_with_a_grid():
    y, (h, width) = Y - 12, np.linspace(-8, 8, 400, retstep=True)
    expected = grid_log_likelihood(
        stats.norm.pdf(h, 0.5, 1) * width,
        stats.norm.pdf(h[None], 0.5 + 0.8 * (h[:, None] - 0.5), 0.6) * width,
        stats.norm.pdf(y[:, None], 0, np.exp(h / 2)[None]),
    )
    model = models.StochasticVolatility(mu=0.5, phi=0.8, sigma2=0.36)
    runs = repeat(5000, model, y, num_particles=30, method="auxiliary")
    assert abs(z_of_mean(np.exp(runs.log_likelihood - expected), 1)) < MAX_Z


@pytest.mark.slow
def test_a_robust_dlm_agrees_with_a_grid():
    level, width = np.linspace(-30, 50, 1600, retstep=True)
    expected = grid_log_likelihood(
        np.full(level.size, width),
        stats.t.pdf(level[None] - level[:, None], 4, scale=0.5) * width,
        stats.t.pdf(Y[1:, None] - level[None], 4, scale=0.7),
    )
    model = models.RobustDLM(components.Level(level_variance=0.25), observation_variance=0.49)
    runs = repeat(2000, model, Y, num_particles=200)
    assert abs(z_of_mean(np.exp(runs.log_likelihood - expected), 1)) < MAX_Z


def test_exact_observations_are_refused():
    model = models.DLM(components.Level(level_variance=1.0), observation_variance=0)
    with pytest.raises(ValueError, match="no particle can fit"):
        jaxts.particle_filter(jax.random.key(0), model, {}, Y)
