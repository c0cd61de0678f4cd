"""The conjugate model, and an autoregression written as a regression."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from support.monte_carlo import MAX_Z, joint_distribution_z, with_products, z_of_mean

import jaxts
from jaxts import filters, models
from jaxts.components import AR, Level, Regression, Seasonal, Trend
from jaxts.models.dlm import _conjugate

Y = np.random.default_rng(0).normal(size=24).cumsum() + np.tile([2, 0, -2], 8)
PRIOR = dist.InverseGamma(3.0, 4.5)


@pytest.mark.slow
def test_it_is_the_conjugate_filter_with_discount_factors(float64):
    parts = Trend(initial_variance=5.0) + Seasonal(3, initial_variance=2.0)
    fit = jaxts.fit(models.ConjugateDLM(parts, discount=[0.8, 0.95], observation_variance=PRIOR), Y)
    plain = models.DLM(parts)
    system = plain.state_space(
        dict.fromkeys(plain.parameters, 0.0) | {"observation_variance": 1}, 24
    )
    system = system._replace(diffuse=None)
    run = filters.conjugate_filter(
        system, Y, prior_df=6.0, prior_variance=1.5, discount=[0.8, 0.95], block_sizes=[2, 2]
    )
    precisions = 1 / fit.draws["observation_variance"].ravel()
    assert abs(z_of_mean(precisions, 1 / run.variance[-1])) < MAX_Z
    df, loc, scale = map(np.asarray, filters.conjugate_forecast(system, run, 4))
    errors = (fit.forecast(4).paths["y"] - loc) / scale
    assert np.abs(z_of_mean(errors, 0)).max() < MAX_Z
    assert np.abs(z_of_mean(errors**2, df / (df - 2))).max() < MAX_Z


@pytest.mark.slow
def test_lags_as_covariates_give_the_least_squares_autoregression():
    y = pd.Series(Y)
    lags = pd.concat({f"lag{k}": y.shift(k) for k in (1, 2)}, axis="columns").dropna()
    fit = jaxts.fit(models.ConjugateDLM(Regression(lags), observation_variance=PRIOR), y[2:])
    best, (squares,) = np.linalg.lstsq(lags, Y[2:])[:2]
    for name, expected in zip(lags, best, strict=True):
        row = fit.state(f"{name}_coefficient").iloc[-1]
        assert abs(row["mean"] - expected) < MAX_Z * row["sd"] / np.sqrt(4000)
    # Two flat coefficients use up two of the 22 values.
    precisions = 1 / fit.draws["observation_variance"].ravel()
    assert abs(z_of_mean(precisions, (3 + 20 / 2) / (4.5 + squares / 2))) < MAX_Z


def largest_z():
    parts = Level(initial_variance=2.0) + AR(1, phi=0.5, arma_variance=0.3)
    model = models.ConjugateDLM(parts, discount=0.7, observation_variance=PRIOR)

    def draw_joint(key):
        y, position = model.simulate(key, model.sample_prior(jax.random.fold_in(key, 9)), 6)
        return y.at[3].set(jnp.nan), position | {"y": y.at[3].set(jnp.nan)}

    def move(key, position, y):
        init, step = model.kernel(y)
        return step(key, init(position))[0].position

    def statistics(at, y):
        values = {"variance": jnp.log(at["observation_variance"]), "gap": at["state"][3, 0]}
        values |= {"step": at["state"][1, 0] - at["state"][0, 0], "cycle": at["state"][5, 1]}
        return with_products(values, jnp.nanmean(y))

    z = joint_distribution_z(draw_joint, lambda _, at: at["y"], move, statistics, 20_000, 1)[0]
    return max(map(abs, z.values()))


@pytest.mark.slow
def test_the_prior_comes_back_unless_a_value_is_left_uncounted(float64, monkeypatch):
    assert largest_z() < MAX_Z
    exact = _conjugate.draw_conjugate_variance
    monkeypatch.setattr(
        _conjugate, "draw_conjugate_variance", lambda *x: exact(*x[:3], x[3] - 1, x[4])
    )
    assert largest_z() > 2 * MAX_Z


@pytest.mark.parametrize(
    ("parts", "options", "complaint"),
    [
        (Level(), {"discount": 1.2}, "discount takes a number"),
        (Level(), {"discount": [0.9, 0.9]}, "each of the 1 components"),
        (Level(), {"observation_variance": dist.HalfNormal()}, "takes an InverseGamma"),
        (Level(level_variance=PRIOR), {}, "cannot learn level_variance"),
        (Level() + AR(1), {}, "cannot learn phi"),
    ],
)
def test_what_is_not_conjugate_is_refused(parts, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        models.ConjugateDLM(parts, **options)
