"""The effect of an intervention: coverage, no leak from after the start, and published cases."""

import numpy as np
import pandas as pd
import pytest
from support.data import shared_series
from support.monte_carlo import MAX_Z

import jaxts
from jaxts.cli import main
from jaxts.components import Level, Regression, Seasonal
from jaxts.models import AR, DGLM, DLM

slow = pytest.mark.slow
YEARS = pd.date_range("1960", periods=48, freq="YS", name="date")
BRIEF = {"num_chains": 2, "num_warmup": 100, "num_draws": 300}


def simulate(seed, effect=4.0):
    rng = np.random.default_rng(seed)
    controls = pd.DataFrame(50 + rng.normal(size=(48, 3)).cumsum(axis=0), YEARS, list("abc"))
    noise = 0.2 * rng.normal(size=48).cumsum() + 0.5 * rng.normal(size=48)
    return (1.2 * controls["a"] + noise + effect * (YEARS.year >= 2000)).rename("y"), controls


@slow
@pytest.mark.filterwarnings("ignore::jaxts.ConvergenceWarning")
def test_the_intervals_cover():
    count, covered = 200, []
    for seed in range(count):
        impact = jaxts.causal_impact(*simulate(seed), "2000", placebos=False, seed=seed, **BRIEF)
        rows = impact.summary().loc["average"], impact.effects().iloc[-1]
        covered.append([row["2.5%"] < 4 < row["97.5%"] for row in rows])
    print("coverage", np.mean(covered, axis=0))
    assert np.abs(np.mean(covered, axis=0) - 0.95).max() < MAX_Z * (0.95 * 0.05 / count) ** 0.5


@slow
@pytest.mark.filterwarnings("ignore::jaxts.ConvergenceWarning")
@pytest.mark.parametrize("has_controls", [True, False])
def test_no_value_after_the_start_reaches_a_fit(has_controls):
    y, controls = simulate(0)
    other = y.mask(YEARS.year >= 2000, -1e6 * y)
    first, second = (
        jaxts.causal_impact(x, controls if has_controls else None, start=2000, **BRIEF)
        for x in (y, other)
    )
    assert first.fit.y.index[-1].year == 1999
    pd.testing.assert_frame_equal(first.effects("counterfactual"), second.effects("counterfactual"))
    pd.testing.assert_frame_equal(first.placebos, second.placebos)


@slow
def test_the_totals_skip_gaps_and_placebos_warn_of_a_spillover_and_an_early_start(tmp_path):
    y, controls = simulate(1)
    y["2003"], controls["c"] = np.nan, controls["c"] + 30 * (YEARS.year >= 2000)
    with pytest.warns(jaxts.DataWarning) as caught:
        impact = jaxts.causal_impact(y + 9 * (YEARS.year >= 1994), controls, "2000", end="2006")
    assert "an effect from '1994-01-01'" in str(caught[0].message)
    assert "on the controls 'c'" in str(caught[1].message)
    table, expected = impact.summary(), impact.effects("counterfactual")["mean"].drop("2003-01-01")
    assert list(table.index) == ["average", "cumulative", "relative"]
    assert list(table) == ["mean", "sd", "2.5%", "50%", "97.5%"]
    total = (y + 9 - expected).sum()
    assert table["mean"].iloc[:2].tolist() == pytest.approx([total / 6, total])
    median, actual = table.loc["cumulative", "50%"], total + expected.sum()
    assert table.loc["relative", "50%"] == pytest.approx(median / (actual - median), rel=1e-4)
    assert len(impact.plot().axes) == 3
    page = impact.report(tmp_path / "impact.html")
    assert "did not affect the controls" in page
    assert "A placebo check failed" in page


@slow
@pytest.mark.filterwarnings("ignore:A placebo check failed")
@pytest.mark.parametrize(
    ("file", "start", "published"), [("prop99", 1989, -26), ("german_reunification", 1990, -1555)]
)
def test_synthetic_controls_lie_within_the_interval(file, start, published):
    table = shared_series(file)
    impact = jaxts.causal_impact(table.iloc[:, 0], table.iloc[:, 1:], start, placebos=False)
    row = impact.effects().iloc[-1] if file == "prop99" else impact.summary().loc["average"]
    print(file, row)
    assert row["2.5%"] < published < row["97.5%"] < 0


@slow
@pytest.mark.parametrize(("column", "published"), [("drivers", -23), ("front", -30), ("rear", 3)])
def test_the_seat_belt_law_has_the_effects_of_harvey_and_durbin(column, published):
    table = shared_series("seatbelts")
    model = DGLM(Level() + Seasonal(12, seasonal_variance=0), "negative-binomial")
    controls = np.log(table[["kms", "PetrolPrice"]])
    impact = jaxts.causal_impact(table[column], controls, "1983-02", model=model, placebos=False)
    row = 100 * impact.summary().loc["relative"]
    print(column, row)
    assert row["2.5%"] < published < row["97.5%"]


@slow
def test_the_command_takes_a_model_of_counts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    counts = np.random.default_rng(0).poisson(np.where(YEARS.year < 2000, 20, 10))
    pd.Series(counts, YEARS, name="cases").to_csv("cases.csv")
    assert main(["impact", "cases.csv", "--start", "2000", "--model", "DGLM(Level())"]) == 0
    assert "Chance alone is unlikely" in capsys.readouterr().out
    row = pd.read_csv("cases-impact/impact.csv", index_col=0).loc["relative"]
    assert abs(row["mean"] + 0.5) < MAX_Z * row["sd"]
    assert (tmp_path / "cases-impact" / "report.html").exists()


Y, CONTROLS = simulate(0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": None}, "Give start="),
        ({"start": "2020"}, "within the data, which run from 1960-01-01 to 2007-01-01"),
        ({"start": "whenever"}, "within the data"),
        ({"start": "1961"}, "at least 3 values before it"),
        ({"end": "1990"}, "one from it on"),
        ({"y": CONTROLS}, "the one treated series"),
        ({"y": CONTROLS["a"]}, "both the treated series and a control"),
        ({"controls": CONTROLS[:"2004"]}, "'a' at 2005-01-01"),
        ({"model": AR()}, "cannot be added to AR"),
        ({"model": DLM(Level() + Regression(CONTROLS[:"1999"])), "controls": None}, "2000-01-01"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jaxts.causal_impact(**{"y": Y, "controls": CONTROLS, "start": "2000"} | arguments)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", "Treated: 'a'. Controls: 'b', 'c'."),
        ("--column b", "Treated: 'b'. Controls: 'a', 'c'."),
        ("--control c", "Treated: 'a'. Controls: 'c'."),
        ("--column c --control a", "Treated: 'c'. Controls: 'a'."),
        ("--no-controls", "Treated: 'a'. Controls: none."),
        ("--control d", "has no column 'd'"),
    ],
)
def test_the_command_chooses_its_columns(flags, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CONTROLS.to_csv("states.csv")
    # A start beyond the data ends the command before it fits.
    assert main(["impact", "states.csv", "--start", "2020", *flags.split()]) == 2
    assert expected in "".join(capsys.readouterr())
