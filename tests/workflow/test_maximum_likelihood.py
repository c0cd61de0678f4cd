import numpy as np
import pytest
import statsmodels.api as sm

import jaxts
from jaxts.components import AR, ARMA, Level
from jaxts.models import DLM, StochasticVolatility

NOISE = np.random.default_rng(0).normal(size=(2, 200))


def test_estimates_and_standard_errors_equal_those_of_statsmodels():
    y = sm.tsa.ArmaProcess([1, -1.1, 0.4], [1, 0.5]).generate_sample(
        200, distrvs=lambda size: 2 * NOISE[0]
    )
    y[50:55] = np.nan
    estimate = jaxts.maximum_likelihood(DLM(ARMA(2, 1), observation_variance=0), y)
    peer = sm.tsa.SARIMAX(y, order=(2, 0, 1)).fit(
        disp=False, cov_type="approx", pgtol=1e-10, factr=10
    )
    summary = estimate.summary()
    assert list(summary.index) == ["phi[0]", "phi[1]", "theta[0]", "arma_variance"]
    np.testing.assert_allclose(estimate.log_likelihood, peer.llf, rtol=1e-9)
    np.testing.assert_allclose(summary["estimate"], peer.params, rtol=1e-3)
    np.testing.assert_allclose(summary["se"], peer.bse, rtol=1e-3)
    assert all(parameter.is_fixed for parameter in estimate.model.parameters.values())


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_a_variance_may_be_estimated_at_zero_at_any_scale(scale):
    y = scale * np.diff(NOISE[0])
    summary = jaxts.maximum_likelihood(DLM(Level()), y).summary()
    variance = np.var(y, ddof=1)
    np.testing.assert_allclose(summary["estimate"], [variance, 0], rtol=1e-6)
    np.testing.assert_allclose(summary["se"], [variance * np.sqrt(2 / 198), np.nan], rtol=1e-5)


def test_a_ridge_is_reported():
    with pytest.warns(jaxts.ConvergenceWarning, match="no clear maximum"):
        estimate = jaxts.maximum_likelihood(DLM(AR(1, phi=0.0)), NOISE[0])
    assert not estimate.converged


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (StochasticVolatility(), NOISE[0], "no exact likelihood"),
        (DLM(Level()), NOISE.T, "one series"),
        (DLM(Level(level_variance=1), observation_variance=1), NOISE[0], "a free parameter"),
    ],
)
def test_what_cannot_be_maximised_is_refused(model, y, message):
    with pytest.raises(ValueError, match=message):
        jaxts.maximum_likelihood(model, y)
