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
