"""Covariates and exposure: in every model, and where they are far from zero or absent."""

import jax
import numpy as np
import pandas as pd
import pytest
from support import stationary
from support.monte_carlo import MAX_Z, z_of_mean
from support.stationary import counts_log_likelihood, mostly_slow

import jaxts
from jaxts import models
from jaxts.core._describe import describe

YEARS = np.arange(1995, 2025)
YEAR = pd.Series(YEARS, YEARS, dtype=float, name="year")
CASES = pd.Series(np.random.default_rng(2).poisson(10 * np.exp(0.05 * (YEARS - 2010))), YEARS)
PARAMS = {"nu": 20.0, "beta": 2.0, "alpha": 3.0, "coefficients": np.array([0.05])}


@pytest.mark.slow
def test_the_centre_is_taken_from_the_covariates(float64):
    model = models.PoissonGamma(covariates=YEAR, centre=2010)
    expected = counts_log_likelihood(PARAMS, CASES.to_numpy(), np.exp(0.05 * (YEARS - 2010)))
    assert model.log_likelihood(PARAMS, CASES.to_numpy()) == pytest.approx(expected, abs=1e-5)


def test_only_distant_covariates_are_centred_and_a_given_beta_keeps_its_meaning():
    table = pd.DataFrame({"year": YEAR, "open": YEAR > 1995, "time": YEAR - 1994}, dtype=float)
    model = models.PoissonGamma(covariates=table)
    assert "centre" not in describe(model)  # A checkpoint knows its model by this text.
    np.testing.assert_array_equal(model.centred().centre, [2009.5, 0, 0])
    assert not model.centred().check_series(CASES.to_numpy())
    given = model.with_priors(beta=2.0).centred()
    assert given.centre is None
    (warning,) = given.check_series(CASES.to_numpy())
    assert "beta will describe the series where year is zero" in warning
    assert "centre=[2009.5, 0.0, 0.0]" in warning
    chosen = models.PoissonGamma(covariates=table, beta=2.0, centre=0).centred()
    assert not chosen.centre.any()
    assert not chosen.check_series(CASES.to_numpy())


@pytest.mark.parametrize("centre", [np.nan, [1, 2], "mean"])
def test_a_bad_centre_is_refused(centre):
    with pytest.raises(ValueError, match="centre takes a number"):
        models.PoissonGamma(covariates=YEAR, centre=centre)


@pytest.mark.parametrize("name", ["covariates", "exposure"])
def test_an_absent_regressor_gives_no_mean_and_no_likelihood(name):
    model = models.PoissonGamma(**{name: np.array([1.0, np.nan, 2.0])})
    states = model.states(PARAMS | {"latent": np.ones(3)}, jax.numpy.array([1, np.nan, 2]))
    assert np.isnan(states["mean"]).tolist() == [False, True, False]
    with pytest.raises(ValueError, match="Row 1: 4 has no value of"):
        model.log_likelihood(PARAMS, np.array([1, 4, 2]))


@pytest.mark.slow
def test_the_year_and_a_collinear_population_give_the_fit_of_centred_ones(tmp_path):
    years = np.arange(1995, 2028)
    people = 5e6 + 4e4 * (years - 1995) + 2e3 * np.sin(years)
    table = pd.DataFrame({"year": years, "people": people}, years, dtype=float)
    cases = CASES.mask(CASES.index.isin([2001, 2024]))
    table.loc[[2001, 2024], "year"] = np.nan
    fits, forecasts = [], []
    for given in (table, table - table.loc[:2024].mean()):
        fit = jaxts.fit(models.PoissonGamma(covariates=given, nu=50), cases, num_draws=600)
        fit.save(tmp_path / "fit.nc")
        forecast = jaxts.load(tmp_path / "fit.nc").forecast(3, regressors=given.loc[2025:])
        fits.append(fit)
        forecasts.append(forecast.paths["y"].reshape(4, -1, 3))
    first, second = (fit.summary().drop("nu") for fit in fits)
    errors = np.hypot(first["mcse_mean"], second["mcse_mean"])
    assert np.all(np.abs(first["mean"] - second["mean"]) < MAX_Z * errors)
    growth = fits[0].draws["coefficients"] @ np.array([1, 4e4])
    assert abs(growth.mean() - 0.05) < MAX_Z * growth.std() < 0.05
    for paths in forecasts:
        assert np.median(paths) == pytest.approx(10 * np.exp(0.05 * 16), rel=0.3)
    assert fits[0].state("mean")["mean"].isna().equals(cases.isna())
    assert fits[0].state("intensity").notna().all(axis=None)


X, EXPOSURE = np.array([0.5, -1.0, 1.5, 0.0]), np.array([1.0, 3.0, 0.4, 2.0])
FACTORS = EXPOSURE * np.exp(0.4 * X)
WITH_REGRESSORS = [
    name
    for name, case in stationary.CASES.items()
    if case.marginal.support()[0] == 0 and name != "binomial-arch"
]


def with_regressors(name, rows=slice(None)):
    model, params = stationary.CASES[name][:2]
    family = [model.family] if "family" in model.static_fields else []
    model = type(model)(*family, covariates=X[rows], exposure=EXPOSURE[rows])
    return model, params | {"coefficients": np.array([0.4])}


@pytest.mark.parametrize("name", mostly_slow(WITH_REGRESSORS, "independent-poisson"))
def test_regressors_multiply_the_mean_and_a_forecast_continues_the_series(name, float64):
    model, params = with_regressors(name)
    past, future = (with_regressors(name, rows)[0] for rows in (slice(2), slice(2, None)))

    def draw(key):
        y, position = past.simulate(key, params, 2)
        origin = past.origin(position, y, 1)
        later = future.forecast(jax.random.fold_in(key, 77), params, origin, 2)["y"]
        return model.simulate(jax.random.fold_in(key, 78), params, 4)[0], y[1], later

    keys = jax.random.split(jax.random.key(0), 20_000)
    whole, last, later = map(np.asarray, jax.jit(jax.vmap(draw))(keys))
    means = stationary.CASES[name].marginal.mean() * FACTORS
    assert np.abs(z_of_mean(whole, means)).max() < MAX_Z
    assert np.abs(z_of_mean(later, means[2:])).max() < MAX_Z
    products = (
        np.arcsinh(last) * np.arcsinh(later[:, 0]),
        np.arcsinh(whole[:, 1:3]).prod(axis=1),
    )
    assert abs(z_of_mean(np.subtract(*products), 0)) < MAX_Z


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_REGRESSORS)
def test_the_likelihood_with_regressors_is_that_of_the_particle_filter(name, float64):
    model, params = with_regressors(name)
    y = np.array([2.0, 5.0, 1.0, 6.0])

    def estimate(key):
        return jaxts.particle_filter(key, model, params, y, num_particles=100).log_likelihood

    estimates = jax.jit(jax.vmap(estimate))(jax.random.split(jax.random.key(0), 400))
    ratios = np.exp(estimates - model.log_likelihood(params, y))
    assert abs(ratios.mean() - 1) < 1e-9 + MAX_Z * ratios.std() / 20


@pytest.mark.slow
def test_the_poisson_garch_with_an_exposure_equals_the_plain_sum(float64):
    model, params = with_regressors("poisson-garch")
    for y in np.array([[2, 5, 0, 6], [2, np.nan, 1, 6], [np.nan, 4, 1, np.nan]]):
        expected = counts_log_likelihood(params, y, FACTORS, is_observation_driven=True)
        assert model.log_likelihood(params, y) == pytest.approx(expected, abs=1e-5)


def test_a_family_that_no_factor_suits_refuses_regressors():
    with pytest.raises(ValueError, match="normal family has no covariates"):
        models.ConjugateStateSpace("normal", covariates=X)


def test_priors_go_on_the_moments_or_on_the_others():
    model, moments = models.PoissonGamma(rho=0.6), {"mu": 2.0, "sigma2": 4 / 3, "rho": 0.6}
    assert list(model.parameters) == list(moments)
    assert model.derived(moments) == pytest.approx({"nu": 3.0, "beta": 1.5, "alpha": 2.25})
    assert model.marginal(moments).variance == pytest.approx(2 + 4 / 3)
    with pytest.raises(ValueError, match="or else for mu, sigma2 and rho"):
        models.GammaAR(nu=2.0, rho=0.5)
