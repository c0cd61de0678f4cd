"""Real data, against answers from other software."""

import numpy as np
import numpyro.distributions as dist
import pytest
from support.data import reference, shared_series
from support.monte_carlo import MAX_Z, z_of_chains

import jaxts
from jaxts import diagnostics, transforms
from jaxts.models import StochasticVolatility


def assert_agrees(draws, expected):
    assert abs(z_of_chains(draws, expected["mean"], expected["mcse"])) < MAX_Z
    # The reference gives no error for its sd. Its effective size implies one, at our kurtosis.
    ours = diagnostics.mcse_sd(draws)
    theirs = ours * expected["mcse"] / diagnostics.mcse_mean(draws)
    assert abs(draws.std() - expected["sd"]) < MAX_Z * np.hypot(ours, theirs)


def daily_returns(name):
    if name == "gbpusd_1981_1985":
        y = shared_series(name)["return_pct"]
        return y - y.mean()
    file, column = name.split()
    return transforms.log_returns(shared_series(file)[column], percent=True, demean=True)


def assert_matches_nuts(name, **settings):
    draws = jaxts.fit(StochasticVolatility(), daily_returns(name), **settings).draws
    draws["sigma"] = np.sqrt(draws["sigma2"])
    for parameter, expected in reference("volatility")[name].items():
        assert_agrees(draws[parameter], expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gbpusd_1981_1985", "ecb_exrates USD", "ecb_exrates TRY"])
def test_exchange_rates_match_nuts(name):
    assert_matches_nuts(name)


@pytest.mark.slow
def test_ffbs_matches_nuts():
    assert_matches_nuts("gbpusd_1981_1985", method="ffbs", num_warmup=5000, thin=60)


def assert_ozone_matches(entry, method, exchanged=False, **settings):
    daily = shared_series("ozone_mexico_city_daily").iloc[:1092]
    if exchanged:
        daily.loc["2008", ["NE", "NW"]] = daily.loc["2008", ["NW", "NE"]].to_numpy()
    y = transforms.log_returns(transforms.block_means(daily, 7))
    assert y.shape == (155, 5)
    model = StochasticVolatility(
        mu=dist.Normal(0, np.sqrt(10)),
        phi=dist.Normal(0, 1),
        sigma2=dist.InverseGamma(3, 3),
        start="mean",
    )
    fit = jaxts.fit(model, y, method=method, **settings)
    for place, region in enumerate(y):
        for name, expected in reference("ozone")[entry][region].items():
            assert_agrees(fit.draws[name][..., place], expected)
    return fit


@pytest.mark.slow
@pytest.mark.parametrize(("method", "thin"), [("auto", 3), ("ffbs", 10), ("single-site", 30)])
def test_ozone_matches_the_exact_posterior(method, thin):
    assert_ozone_matches("exact", method, thin=thin)


@pytest.mark.slow
def test_ozone_as_published_matches_the_papers_algorithm():
    with pytest.warns(jaxts.ConvergenceWarning, match="does not sample the posterior"):
        fit = assert_ozone_matches(
            "published_algorithm_exchanged", "as-published", exchanged=True, thin=20
        )
    assert "does not sample the posterior" in fit.warnings[0]


def assert_converges(prices, **settings):
    summary = jaxts.fit(
        StochasticVolatility(), transforms.log_returns(prices), **settings
    ).summary()
    assert summary["r_hat"].max() < 1.01
    assert summary[["ess_bulk", "ess_tail"]].min(axis=None) > 400


@pytest.mark.slow
def test_the_krone_converges_despite_its_zeros():
    assert_converges(shared_series("ecb_exrates")["DKK"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["ecb_exrates", "sp500_daily"])
def test_default_settings_converge(name, seed):
    assert_converges(shared_series(name), seed=seed)
