"""Regressors, residuals, outliers and breaks, from fit to file."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support.monte_carlo import MAX_Z, z_of_mean

import jaxts
from jaxts import filters
from jaxts.cli import main
from jaxts.components import AR, Level, Regression, Seasonal
from jaxts.models import DLM, RobustDLM

MONTHS = pd.date_range("2015-01-01", periods=66, freq="MS", name="date")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(66, 2)), MONTHS, ["price", "ads/day"])
SALES = pd.Series(
    5 + 0.1 * RNG.normal(size=66).cumsum() + 0.3 * RNG.normal(size=66) + X @ [2, -1], name="sales"
)
Y = SALES.iloc[1:60].copy()
Y.iloc[[10, -2, -1]] = np.nan


def known_model(regressors):
    return DLM(Level(level_variance=0.01) + Regression(regressors), observation_variance=0.09)


@pytest.fixture(scope="module")
def known_fit():
    return jaxts.fit(known_model(X), Y.drop(Y.index[10]), original=np.exp(Y.drop(Y.index[10])))


@pytest.fixture(scope="module")
def robust_fit():
    y = SALES - X @ [2, -1] + 5 * (np.arange(66) >= 40) + 6 * (np.arange(66) == 20)
    y.iloc[5] = np.nan
    return jaxts.fit(RobustDLM(Level()), y.rename("sales"))


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_states_and_forecasts_with_regressors_equal_the_smoother(known_fit):
    y = Y.reindex(MONTHS[1:]).to_numpy()
    system = known_model(X.iloc[1:]).state_space({}, len(y))
    smoothed = filters.smoother(system, y)
    coefficient = known_fit.state("ads_day_coefficient")
    assert np.ptp(coefficient["mean"]) < 1e-12
    assert abs(coefficient["mean"].iloc[0] - smoothed.mean[0, 2]) < MAX_Z * np.sqrt(
        smoothed.variance[0, 2] / 4000
    )
    paths = known_fit.forecast(6, regressors=X[["ads/day", "price"]]).paths
    F = np.asarray(system.observation_matrix[-6:, 0])
    mean = np.einsum("tp,tp->t", F, smoothed.mean[-6:])
    variance = np.einsum("tp,tpq,tq->t", F, smoothed.covariance[-6:], F) + 0.09
    assert np.abs(z_of_mean(paths["y"], mean)).max() < MAX_Z
    assert np.abs(z_of_mean((paths["y"] - mean) ** 2, variance)).max() < MAX_Z
    np.testing.assert_allclose(paths["signal"], paths["level"] + paths["regression"])
    np.testing.assert_allclose(paths["original"], np.exp(paths["y"]))
    np.testing.assert_array_equal(
        known_fit.forecast(6, regressors=X.iloc[60:].to_numpy()).paths["y"], paths["y"]
    )


def test_regressors_that_do_not_fit_are_refused(known_fit):
    for regressors, message in [
        (X.iloc[5:], "'price' at 2015-02-01: nan cannot be a regressor"),
        (X.to_numpy(), "66 rows, but there are 59"),
    ]:
        with pytest.raises(ValueError, match=message):
            jaxts.fit(known_model(regressors), Y)
    for regressors, message in [
        (None, "needs the future values of 'price'"),
        (X[["price"]], "no column 'ads/day'"),
        (X.iloc[:63], "'price' at 2020-04-01"),
        (np.ones((5, 2)), "5 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            known_fit.forecast(6, regressors=regressors)


def test_residuals(known_fit):
    smoothed, one_step = known_fit.residuals(), known_fit.residuals("one-step")
    pd.testing.assert_series_equal(
        smoothed, Y - known_fit.state("signal")["mean"], check_names=False, check_freq=False
    )
    assert list(np.flatnonzero(one_step.isna())) == [0, 1, 2, 10, 57, 58]
    assert abs(z_of_mean(one_step.dropna() ** 2, 1)) < MAX_Z
    assert known_fit.plot("residuals").axes[0].get_ylabel() == "residual"
    with pytest.raises(ValueError, match="Student-t errors"):
        known_fit.outliers()


def test_a_planted_outlier_and_break_are_found_and_marked(robust_fit):
    outliers, breaks = robust_fit.outliers(), robust_fit.breaks(max_weight=0.3)
    assert list(outliers) == ["component", "weight", "probability"]
    assert (outliers.index[0], len(outliers)) == (MONTHS[20], 65)
    assert (list(breaks.index), list(breaks["component"])) == ([MONTHS[40]], ["level"])
    assert min(outliers["probability"].iloc[0], breaks["probability"].iloc[0]) > 0.99
    assert outliers["weight"].is_monotonic_increasing
    data, level = robust_fit.plot().axes
    assert [panel.texts[0].get_text() for panel in (data, level)] == ["2016-09-01", "2018-05-01"]
    plt.close("all")


def test_robust_forecasts_have_heavy_tails(robust_fit):
    paths = robust_fit.forecast(6).paths
    errors = (paths["y"] - paths["signal"]) / np.sqrt(
        robust_fit.draws["observation_variance"]
    ).reshape(-1, 1)
    assert abs(z_of_mean(np.abs(errors.ravel()) > 2.776445, 0.05)) < MAX_Z


def test_fits_come_back_from_a_file(known_fit, robust_fit, tmp_path):
    known_fit.save(tmp_path / "known.nc")
    robust_fit.save(tmp_path / "robust.nc")
    forecasts = (
        fit.forecast(6, regressors=X).paths
        for fit in (known_fit, jaxts.load(tmp_path / "known.nc"))
    )
    np.testing.assert_equal(*forecasts)
    pd.testing.assert_frame_equal(jaxts.load(tmp_path / "robust.nc").breaks(), robust_fit.breaks())


@pytest.mark.slow
def test_vector_parameters_on_several_series(tmp_path):
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 3)), columns=list("abc"))
    fit = jaxts.fit(DLM(Seasonal(3, seasonal_variance=0) + AR(2), observation_variance=0), table)
    assert fit.draws["phi"].shape == (4, 1000, 3, 2)
    assert list(fit.summary().loc["b"].index) == ["phi[0]", "phi[1]", "arma_variance"]
    np.testing.assert_allclose(
        fit.summary().loc[("b", "phi[1]"), "mean"], fit.draws["phi"][..., 1, 1].mean()
    )
    assert np.abs(fit.residuals()).max(axis=None) < 1e-9
    assert [
        len(figure.axes) for figure in (fit.plot(), fit.plot(series="b"), fit.plot("trace"))
    ] == [3, 3, 9]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(jaxts.load(tmp_path / "fit.nc").summary(), fit.summary())
    plt.close("all")


def test_the_commands_choose_components_by_flags(robust_fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    robust_fit.y.to_csv("robust.csv")
    assert main(["fit", "robust-dlm", "robust.csv", "--out", "out"]) == 0
    assert "2018-05-01" in capsys.readouterr().out
    assert pd.read_csv("out/outliers.csv")["date"][0] == "2016-09-01"

    X.assign(sales=np.exp(SALES)).to_csv("sales.csv")
    flags = "--to 2019-12 --transform log --drift --fourier 12:1 --seasonal-variance 0"
    flags += " --covariate price --covariate ads/day"
    assert (
        main(f"fit dlm sales.csv {flags} --level-variance 0.01 --out out --overwrite".split()) == 0
    )
    assert not (tmp_path / "out" / "outliers.csv").exists()
    states = pd.read_csv("out/states.csv", index_col=[0, 1])
    assert {"drift", "seasonal"} < set(states.index.levels[0])
    assert abs(states.loc["price_coefficient", "mean"].iloc[0] - 2) < 0.2
    assert main(["forecast", "out", "--horizon", "6"]) == 2
    assert main(["forecast", "out", "--horizon", "6", "--regressors", "sales.csv"]) == 0
    assert "2020-06-01" in capsys.readouterr().out
    assert main(["fit", "dlm", "sales.csv", "--slope-variance", "0", "--out", "other"]) == 2
