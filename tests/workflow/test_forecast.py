import numpy as np
import pandas as pd
import pytest
from support.monte_carlo import MAX_Z, z_of_mean
from support.toy import NormalMean

import jaxts
from jaxts import transforms


def test_forecast_is_on_future_trading_days_and_repeats(one_fit):
    forecast = one_fit.forecast(6)
    assert list(forecast.summary().index) == list(pd.bdate_range("2025-01-01", periods=6))
    assert {name: paths.shape for name, paths in forecast.paths.items()} == dict.fromkeys(
        ["y", "original", "volatility", "log_variance"], (4000, 6)
    )
    np.testing.assert_array_equal(forecast.paths["y"], one_fit.forecast(6).paths["y"])
    assert not np.any(forecast.paths["y"] == one_fit.forecast(6, seed=1).paths["y"])


def test_each_path_continues_its_own_draw_through_any_final_gap(many_fit):
    future = many_fit.forecast(1).paths["log_variance"][:, 0]
    mu, phi, sigma2 = (draws.reshape(-1, 3) for draws in many_fit.draws.values())
    origin = many_fit._posterior.origins["log_variance"].reshape(-1, 3)
    last_observed = many_fit.state("log_variance")["mean"].to_numpy()[[-1, -1, -6], [0, 1, 2]]
    np.testing.assert_allclose(origin.mean(axis=0), last_observed)
    decay = phi ** np.array([1, 1, 6])
    standard = (future - mu - decay * (origin - mu)) / np.sqrt(
        sigma2 * (1 - decay**2) / (1 - phi**2)
    )
    assert np.abs(z_of_mean(standard, 0)).max() < MAX_Z
    assert np.abs(z_of_mean(standard**2, 1)).max() < MAX_Z


def test_levels_undo_the_percent_and_the_demeaning(one_fit, prices):
    paths, log_prices = one_fit.forecast(6).paths, np.log(prices["JPY"])
    returns = paths["y"] / 100 + log_prices.diff().mean()
    np.testing.assert_allclose(
        np.log(paths["original"]), log_prices.iloc[-1] + returns.cumsum(axis=1)
    )


def test_levels_start_from_the_last_known_one_and_never_from_later_ones():
    prices = pd.Series(np.exp(np.random.default_rng(0).normal(size=16).cumsum()))
    prices.iloc[[9, 11, 12]] = np.nan
    fit = jaxts.fit(NormalMean(), transforms.log_returns(prices).iloc[:12])
    forecast = fit.forecast(1, original=prices)
    assert list(forecast.index) == [13]
    change, mean = np.log(forecast.paths["original"][:, 0] / prices[10]), fit.draws["mean"].ravel()
    assert abs(z_of_mean((change - 3 * mean) ** 2, 3)) < MAX_Z


def test_arrays_need_one_more_level_than_returns():
    prices = np.exp(np.random.default_rng(0).normal(size=13).cumsum())
    fit = jaxts.fit(NormalMean(), transforms.log_returns(prices), original=prices)
    paths = fit.forecast(1, num_paths=10).paths
    np.testing.assert_allclose(paths["original"], prices[-1] * np.exp(paths["y"]))
    with pytest.raises(ValueError, match="one row more"):
        fit.forecast(1, original=prices[1:])


def test_levels_of_another_series_are_refused(one_fit, prices):
    with pytest.raises(ValueError, match="not the log returns of original"):
        one_fit.forecast(1, original=prices["USD"])
    with pytest.raises(ValueError, match="every date of y"):
        one_fit.forecast(1, original=prices["JPY"].iloc[:-1])


def test_threshold_probabilities_count_paths(many_fit):
    forecast = many_fit.forecast(6)
    levels = forecast.paths["original"]
    thresholds = {"GBP": 0.84, "JPY": 165, "USD": 1.05}
    above = forecast.probability_above(thresholds, "original")
    np.testing.assert_allclose(above["USD"], (levels[..., 1] > 1.05).mean(axis=0))
    np.testing.assert_allclose(above + forecast.probability_below(thresholds, "original"), 1)
    ever = forecast.probability_above(thresholds, "original", cumulative=True)
    assert ever["JPY"].iloc[-1] == (levels[..., 0].max(axis=1) > 165).mean()
    with pytest.raises(ValueError, match="'USD' must be a number"):
        forecast.probability_above({"JPY": 1})


def test_bad_requests_are_refused(one_fit):
    for horizon in (0, 1.5, 10**7):
        with pytest.raises(ValueError, match="horizon"):
            one_fit.forecast(horizon)
    with pytest.raises(ValueError, match="no quantity 'price'"):
        one_fit.forecast(6).summary("price")
    with pytest.raises(ValueError, match="between 0 and 1"):
        one_fit.forecast(6).summary(quantiles=[5, 95])
