"""The families, exposures and trials of a DGLM, and what it refuses."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats
from support.monte_carlo import MAX_Z, z_of_chains, z_of_mean

import jaxts
from jaxts.cli import main
from jaxts.components import Level, Regression, Seasonal, Trend
from jaxts.models import DGLM, DLM, Family
from jaxts.models.dglm._families import FAMILIES

DATES = pd.date_range("2020-01-01", periods=24, freq="MS")
COUNTS = pd.Series(np.arange(24.0) ** 2 % 7 + 1, DATES, name="cases")
SCIPY = {
    "poisson": lambda mean, _: stats.poisson(9 * mean).logpmf,
    "negative-binomial": lambda mean, k: stats.nbinom(k, k / (k + 9 * mean)).logpmf,
    "binomial": lambda odds, _: stats.binom(9, odds / (1 + odds)).logpmf,
    "gamma": lambda mean, k: stats.gamma(k, scale=9 * mean / k).logpdf,
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_log_likelihood_is_that_of_scipy_less_a_term_in_the_data(name, float64):
    family, y = FAMILIES[name](), np.array([0.0 if name != "gamma" else 0.2, 1, 4, 9])

    @jax.jit
    def both(signal, dispersion):
        given = {"dispersion": dispersion}, jnp.full(4, signal)
        whole = family.distribution(*given, jnp.full(4, 9.0)).log_prob(y)
        return whole, family.log_likelihood(*given, y, jnp.full(4, 9.0))

    gaps = []
    for signal, dispersion in [(-7.0, 0.3), (0.4, 12.0), (3.0, 4000.0)]:
        expected = SCIPY[name](np.exp(signal), dispersion)(y)
        whole, part = both(signal, dispersion)
        np.testing.assert_allclose(whole, expected, rtol=1e-6)
        gaps.append(part - expected)
    np.testing.assert_allclose(gaps[1:], [gaps[0]] * 2, atol=1e-7)


def at(series, date, value):
    return series.mask(series.index == date, value)


ONES = pd.Series(1.0, DATES, name="people")
LAW = pd.DataFrame({"law": 1.0 * (DATES >= "2021-07")}, DATES)
REFUSED = [
    (DGLM(Level()), at(COUNTS, "2020-03", -1), "2020-03-01: -1 cannot occur.*whole numbers"),
    (DGLM(Level()), at(COUNTS, "2020-03", 0.5), "2020-03-01: 0.5 cannot occur"),
    (DGLM(Level(), "gamma"), at(COUNTS, "2020-03", 0), "2020-03-01: 0 cannot occur.*positive"),
    (DGLM(Level(), "binomial", trials=4), COUNTS, "2020-03-01: 5 is more successes"),
    (DGLM(Level(), exposure=at(ONES, "2020-04", 0)), COUNTS, "2020-04-01: 3 .*exposure is zero"),
    (DGLM(Level(), exposure=at(ONES, "2020-04", -2)), COUNTS, "'people' at 2020-04-01: -2 cannot"),
    (DGLM(Level(), exposure=at(ONES, "2020-04", np.nan)), COUNTS, "'people' at 2020-04-01"),
    (DGLM(Level(), "binomial", trials=9.5 * ONES), COUNTS, "2020-01-01: 9.5 .*number of trials"),
    (DGLM(Level()), 0 * COUNTS, "2020-01-01: 0 begins a series whose values are all zero"),
    (DGLM(Level(), "binomial"), ONES, "2020-01-01: 1 begins .* all successes"),
    (DGLM(Level() + Seasonal(12)), COUNTS * (DATES.month != 5), "2020-05-01: 0 is the first of 2"),
    (DGLM(Level() + Regression(LAW)), COUNTS * (1 - LAW["law"]), "2021-07-01: 0 is the first of 6"),
    (DGLM(Trend(), "binomial"), LAW["law"], "perfectly separated.*flat prior.*initial_variance"),
    (DGLM(Level() + Regression(ONES)), COUNTS, "cannot determine the states"),
    (DGLM(Level(), exposure=np.ones((24, 3))), COUNTS, "does not match the series"),
]


@pytest.mark.parametrize(("model", "y", "message"), REFUSED)
def test_bad_data_are_refused_with_the_date_and_the_cause(model, y, message):
    with pytest.raises(ValueError, match=message):
        jaxts.fit(model, y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "normal"}, "family must be one of 'poisson'"),
        ({"trials": 3}, "takes exposure=, and no trials"),
        ({"family": "binomial", "exposure": 3}, "takes trials=, and no exposure"),
        ({"family": "binomial", "trials": 2.5}, "whole number"),
        ({"exposure": 0}, "above zero"),
        ({"dispersion": 3.0}, "has no dispersion"),
        ({"family": "gamma", "dispersion": -1.0}, "dispersion is fixed at -1"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        DGLM(Level(), **arguments)


def test_each_series_has_its_own_exposure_in_the_fit_the_forecast_and_the_file(tmp_path):
    """With a constant level under a flat prior, the rate's posterior is a gamma distribution."""
    y = pd.DataFrame({"north": COUNTS, "none": 0.0, "south": at(3 * COUNTS, "2020-04", 0)})
    people = pd.DataFrame({"south": at(100 * ONES, "2020-04", 0), "none": 1, "north": 2 * ONES})
    with pytest.warns(jaxts.DataWarning, match="Not fitted. Series 'none'"):
        fit = jaxts.fit(
            DGLM(
                Level(level_variance=0) + Regression(LAW, initial_variance=1e-12), exposure=people
            ),
            y,
            skip_bad_series=True,
        )
    fit.save(tmp_path / "fit.nc")
    fit, future = (
        jaxts.load(tmp_path / "fit.nc"),
        {"south": [0, 500], "north": [7, 1], "law": [0, 0]},
    )
    paths = fit.forecast(2, regressors=future).paths["y"]
    assert (paths == np.round(paths)).all()
    assert not paths[:, 0, 1].any()
    for place, name in enumerate(fit.y):
        rate = y[name].sum() / people[name].sum()
        assert abs(z_of_chains(paths[:, 1, place].reshape(4, -1), future[name][1] * rate)) < MAX_Z
        mean, sd = fit.state("rate", series=name).iloc[0][["mean", "sd"]]
        assert abs(mean - rate) < MAX_Z * sd / 1000**0.5
    assert fit.residuals().abs().max(axis=None) < 15
    with pytest.raises(ValueError, match="'north' at 2022-02-01: -1 cannot be an exposure"):
        fit.forecast(2, regressors=future | {"north": [1, -1]})


@pytest.mark.slow
def test_a_series_of_zeros_is_fitted_under_a_proper_prior():
    fit = jaxts.fit(DGLM(Level(initial_variance=25.0)), 0 * COUNTS)
    assert fit.warnings == []
    assert fit.state("mean")["50%"].max() < 0.02


@dataclasses.dataclass(frozen=True)
class LogNormal(Family):
    sd: dist.Distribution | float
    domains = {"sd": (0, math.inf)}  # noqa: RUF012

    def distribution(self, params, signal, size):
        return dist.LogNormal(signal + jnp.log(size), params["sd"])

    def rough_signal(self, y, size):
        return jnp.log(y / size)


@pytest.mark.slow
def test_a_family_of_ones_own_gives_the_posterior_of_the_same_gaussian_model():
    y, prior = np.exp(np.sin(np.arange(24) / 3)) * COUNTS, dist.Gamma(0.5, 0.5)
    parts = Level(level_variance=prior) + Regression(LAW)
    fit = jaxts.fit(DGLM(parts, LogNormal(dist.HalfNormal(1.0))), y)
    exact = jaxts.fit(DLM(parts, observation_variance=prior), np.log(y), num_draws=4000).summary()
    for name, draws in (fit.draws | {"observation_variance": fit.draws["sd"] ** 2}).items():
        if name != "sd":
            assert abs(z_of_chains(draws, *exact.loc[name, ["mean", "mcse_mean"]])) < MAX_Z, name
    assert fit.check().pit.notna().sum() == 22
    with pytest.raises(ValueError, match="2020-03-01: -1 cannot occur in the family LogNormal"):
        jaxts.fit(fit.model, at(y, "2020-03", -1))


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("family", FAMILIES)
def test_the_transforms_of_a_true_model_are_uniform(family):
    parts = Level(level_variance=0.01, initial_variance=1.0)
    parts += Seasonal(4, seasonal_variance=0, initial_variance=0.2)
    model = DGLM(parts, family, **{"trials" if family == "binomial" else "exposure": 6})
    model = model.with_priors(**{"dispersion": 3.0} if "dispersion" in model.parameters else {})
    keys = jax.random.split(jax.random.key(0), 30)
    y = np.array(jax.vmap(lambda key: model.simulate(key, {}, 100)[0])(keys).T)
    with pytest.warns(jaxts.ConvergenceWarning):
        residuals = jaxts.fit(model, y, num_warmup=1, num_draws=1).check().residuals.to_numpy()
    assert abs(z_of_mean(residuals.ravel(), 0)) < MAX_Z
    assert abs(z_of_mean(residuals.ravel() ** 2, 1)) < MAX_Z
    assert abs(z_of_mean((residuals[4:] * residuals[:-4]).ravel(), 0)) < MAX_Z


@pytest.mark.slow
def test_the_command_fits_successes_and_forecasts_with_future_trials(tmp_path):
    table = pd.DataFrame({"sales": COUNTS, "visits": 20}).rename_axis("date")
    table.to_csv(tmp_path / "shop.csv")
    table.shift(24, freq="MS").to_csv(tmp_path / "next.csv")
    flags = ["--family", "binomial", "--trials", "visits", "--out", str(tmp_path / "out")]
    assert main(["fit", "dglm", str(tmp_path / "shop.csv"), *flags]) == 0
    future = ["--regressors", str(tmp_path / "next.csv"), "--horizon", "3", *flags[-2:]]
    assert main(["forecast", str(tmp_path / "out"), *future]) == 0
    assert pd.read_csv(tmp_path / "out" / "forecast.csv")["97.5%"].between(3, 20).all()
