"""Likelihood ratio tests, inside the parameter space and on its boundary."""

import numpy as np
import pytest
from scipy import stats
from support.data import shared_series
from support.monte_carlo import MAX_Z, z_of_mean

import jaxts
from jaxts import components, models
from jaxts.workflow._likelihood_ratio import _simulate_statistics

pytestmark = pytest.mark.filterwarnings("ignore:The likelihood has no clear maximum")
RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, 80))
COUNTS = RNG.poisson(3 * np.exp(0.12 * X)).astype(float)


def ratio_test(small, large, y, **options):
    estimates = (jaxts.maximum_likelihood(model, y, num_starts=3) for model in (small, large))
    return jaxts.likelihood_ratio_test(*estimates, **options)


@pytest.mark.slow
def test_a_covariate_has_the_deviance_of_a_poisson_regression_and_the_bootstrap_agrees():
    import statsmodels.api as sm

    pair = models.IndependentPoisson(), models.IndependentPoisson(covariates=X)
    glm = sm.GLM(COUNTS, sm.add_constant(X), sm.families.Poisson()).fit()
    test = ratio_test(*pair, COUNTS)
    assert test.statistic == pytest.approx(glm.null_deviance - glm.deviance, abs=1e-6)
    assert (test.df, test.num_on_boundary) == (1, 0)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))
    error = np.sqrt(test.p_value * (1 - test.p_value) / 999)
    assert (
        abs(ratio_test(*pair, COUNTS, num_simulations=999).p_value - test.p_value) < MAX_Z * error
    )


@pytest.mark.slow
def test_on_a_boundary_half_of_the_statistics_are_zero():
    y = np.random.default_rng(3).negative_binomial(25, 25 / 29, 400)
    pair = models.IndependentPoisson(), models.IndependentPoissonGamma()
    estimates = [jaxts.maximum_likelihood(model, y) for model in pair]
    test = jaxts.likelihood_ratio_test(*estimates)
    assert (test.df, test.num_on_boundary) == (1, 1)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    null = _simulate_statistics(*estimates, 300, 0)
    for level in (0.01, 1.0, 2.7):
        assert abs(z_of_mean(null > level, stats.chi2.sf(level, 1) / 2)) < MAX_Z
    assert null.max() < MAX_Z**2


@pytest.mark.slow
def test_a_variance_of_zero_is_on_the_boundary_and_other_starts_are_refused():
    y, level = shared_series("nile").iloc[:, 0], models.DLM(components.Level())
    test = ratio_test(level.with_priors(level_variance=0), level, y)
    assert (test.df, test.num_on_boundary) == (1, 1)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    with pytest.raises(ValueError, match="same diffuse states"):
        ratio_test(level, models.DLM(components.Trend()), y)


@pytest.mark.slow
def test_a_lag_is_inside_and_pairs_that_are_not_nested_are_refused():
    test = ratio_test(models.ARMA(1, 0), models.ARMA(1, 1), NOISE)
    assert (test.df, test.num_on_boundary) == (1, 0)
    with pytest.raises(ValueError, match="same first values"):
        ratio_test(models.AR(1), models.AR(2), NOISE)
    with pytest.raises(ValueError, match="smaller model first"):
        ratio_test(models.AR(2), models.AR(1), NOISE)
    with pytest.raises(ValueError, match="different data"):
        jaxts.likelihood_ratio_test(*(jaxts.maximum_likelihood(models.AR(), y) for y in (X, NOISE)))


def test_limits_follow_each_other_and_no_others():
    assert models.PoissonGamma().tends_to(models.IndependentPoisson())
    assert models.DispersionAR().tends_to(models.IndependentPoissonGamma())
    assert not models.DispersionAR(covariates=X).tends_to(models.IndependentPoissonGamma())
    assert not models.PoissonGamma().tends_to(models.PoissonAR())
