"""The likelihood from differences against the Kalman filter, and the ridge between variances."""

import jax
import numpy as np
import pytest

from jaxts.components import ARMA, Fourier, Level, Regression, Seasonal, Trend
from jaxts.models import DLM, RobustDLM
from jaxts.models.dlm._innovations import log_innovation_variance

pytestmark = pytest.mark.usefixtures("float64")
LENGTH = 60


@pytest.mark.parametrize(
    "model",
    [
        RobustDLM(Trend() + Seasonal(12)),
        pytest.param(DLM(Trend() + Seasonal(4), observation_variance=0), marks=pytest.mark.slow),
        pytest.param(RobustDLM(Level() + Fourier(7.3, 2)), marks=pytest.mark.slow),
        pytest.param(
            DLM(Trend(level_variance=0) + Seasonal(5, seasonal_variance=0)), marks=pytest.mark.slow
        ),
    ],
)
def test_it_differs_from_the_kalman_filter_by_a_constant(model):
    rng = np.random.default_rng(0)
    y = 1e5 + rng.normal(size=LENGTH).cumsum()
    y[:3] = y[-7:] = np.nan
    problem = model.precompute(y[:, None])._problem(y)
    assert problem.taps is not None
    weights = rng.gamma(1, size=problem.is_real.shape) if "df" in model.parameters else None

    def gap(params):
        return problem.likelihood_given(weights)(params) - problem.log_likelihood(params, weights)

    params = {name: np.exp(4 * rng.normal(size=5)) for name in model.parameters}
    assert np.ptp(jax.jit(lambda: jax.lax.map(gap, params))()) < 1e-5


@pytest.mark.parametrize(
    ("parts", "length", "gap"),
    [
        (Trend() + Seasonal(12), LENGTH, 30),
        (Trend() + Seasonal(4), 50_000, None),
        (Level() + Fourier(365.25, 3), 2000, None),
        (Level(initial_variance=1.0) + Seasonal(4), LENGTH, None),
        (Level() + Seasonal(4) + ARMA(1, 0), LENGTH, None),
        (Level() + Seasonal(4) + Regression(np.arange(LENGTH)[:, None] ** 2), LENGTH, None),
    ],
)
def test_the_kalman_filter_is_kept_where_differences_would_be_wrong(parts, length, gap):
    y = np.where(np.arange(length) == gap, np.nan, 1.0)[:, None]
    assert RobustDLM(parts).precompute(y)._taps is None


def test_the_innovation_variance_of_a_local_level():
    model = DLM(Level()).precompute(np.ones((LENGTH, 1)))
    log_scale = log_innovation_variance(model._problem(np.arange(9.0)), model._gains)
    for ratio in (0.05, 1.0, 30.0):
        exact = 2 * (1 + (ratio + np.sqrt(ratio**2 + 4 * ratio)) / 2)
        np.testing.assert_allclose(np.exp(log_scale(np.log([2, 2 * ratio]))), exact, rtol=0.02)
