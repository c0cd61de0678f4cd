import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support.toy import NormalMean

import jaxts


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_main_plot_shows_the_data_and_the_volatility(one_fit):
    above, below = one_fit.plot().axes
    np.testing.assert_array_equal(above.lines[0].get_ydata(), one_fit.y)
    np.testing.assert_array_equal(below.lines[0].get_ydata(), one_fit.state("volatility")["50%"])


def test_traces_show_each_chain_of_the_chosen_series(many_fit):
    phi_panel = many_fit.plot("trace", series="USD").axes[2]
    np.testing.assert_array_equal(
        [line.get_ydata() for line in phi_panel.lines], many_fit.draws["phi"][..., 1]
    )
    assert len(many_fit.plot("trace").axes) == 9


def test_the_forecast_plot_prefers_levels(many_fit, prices):
    forecast = many_fit.forecast(6)
    past, median = forecast.plot(series=["JPY", "GBP"]).axes[0].lines
    assert past.get_ydata()[-1] == prices["JPY"].iloc[-1]
    np.testing.assert_array_equal(
        median.get_ydata(), forecast.summary("original", series="JPY")["50%"]
    )
    with pytest.raises(ValueError, match="no series 'CHF'"):
        forecast.plot(series="CHF")


def test_names_stay_text_and_periods_plot():
    months = pd.period_range("2020-01", periods=12, freq="M")
    fit = jaxts.fit(NormalMean(), pd.Series(np.arange(12.0), months, name=r"US$ per \oops$"))
    for figure in (fit.plot(), fit.plot("trace"), fit.forecast(1).plot()):
        figure.canvas.draw()
        assert figure.axes[0].get_title("left").startswith(r"US$ per \oops$")


def test_held_out_values_are_drawn_on_their_own_dates(many_fit):
    forecast = many_fit.forecast(3)
    actual = pd.DataFrame({"USD": [9.0, 1.1], "CHF": 0.0}, forecast.index[[2, 0]])
    dots = forecast.plot(series="USD", actual=actual).axes[0].lines[-1]
    np.testing.assert_array_equal(dots.get_ydata(), [1.1, np.nan, 9.0])
    with pytest.raises(ValueError, match="no value of"):
        forecast.plot(actual=actual.shift(-50, "D"))


@pytest.mark.filterwarnings("ignore::jaxts.ConvergenceWarning")
def test_weights_one_step_forecasts_and_the_spectrum(one_fit):
    y = np.random.default_rng(0).normal(size=400)
    y[50] = 12.0
    model = jaxts.models.AR(1, False, phi=0.5, sigma2=2.0, errors="student", df=4.0)
    fit = jaxts.fit(model, y, num_warmup=5, num_draws=50)
    stems = fit.plot("weights").axes[0].collections[0].get_segments()
    assert stems[50][1, 1] == fit.outliers().loc[50, "weight"] < 0.2
    np.testing.assert_allclose(fit.plot("one-step").axes[0].lines[1].get_ydata()[1:], y[:-1] / 2)
    # Both spectra integrate to the variance, which for the errors is 2 * 4 / (4 - 2).
    density = fit.dynamics().spectral_density()["mean"]
    assert 2 * np.trapezoid(density, density.index) == pytest.approx(4 / (1 - 0.5**2))
    periodogram, _ = fit.plot("spectrum").axes[0].lines
    assert periodogram.get_ydata().mean() == pytest.approx(y.var(), rel=0.1)
    with pytest.raises(ValueError, match="no weights"):
        one_fit.plot("weights")
