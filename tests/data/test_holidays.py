"""Holidays and events on the rows of the data and of a forecast."""

import datetime

import numpy as np
import pandas as pd
import pytest
from support.monte_carlo import MAX_Z, z_of_mean

import jaxts
from jaxts.components import Holidays, Level
from jaxts.data._inputs import on_calendar
from jaxts.data.time._calendar import Calendar
from jaxts.data.time._spans import closed_with
from jaxts.models import DLM

DAYS = pd.date_range("2023-12-01", "2024-04-30")


def placed(part, index):
    y = pd.Series(np.sin(np.arange(len(index))), index)
    values, columns, _ = on_calendar(DLM(Level() + part), y).model.regressors[0]
    table = pd.DataFrame(values, index.astype(str), columns)
    return {name: column[column > 0].to_dict() for name, column in table.items()}


def test_a_country_has_a_column_for_each_day_of_each_window_that_occurs():
    found = placed(Holidays("DE-BY", before=1), DAYS)
    assert found["Good Friday"] == {"2024-03-29": 1}
    assert found["Epiphany-1"] == {"2024-01-05": 1}
    assert found["Labor Day-1"] == {"2024-04-30": 1}
    assert "Labor Day" not in found


@pytest.mark.parametrize(
    "given",
    [
        {"sale": ["2024-01-02", "2024-03-04"]},
        {datetime.date(2024, 1, 2): "sale", pd.Timestamp("2024-03-04 09:00"): "sale"},
        pd.Series("sale", pd.to_datetime(["2024-01-02", "2024-03-04"])),
        pd.DataFrame({"holiday": "sale", "ds": ["2024-01-02", "2024-03-04", "2024-03-04"]}),
    ],
)
def test_events_of_ones_own(given):
    assert placed(Holidays(given), DAYS) == {"sale": {"2024-01-02": 1, "2024-03-04": 1}}


def test_a_table_may_give_each_event_its_window():
    table = pd.DataFrame({"ds": ["2024-01-02"], "lower_window": -1, "upper_window": 0})
    assert placed(Holidays(table), DAYS) == {
        "event-1": {"2024-01-01": 1},
        "event": {"2024-01-02": 1},
    }


@pytest.mark.parametrize(
    ("freq", "label"),
    [
        ("MS", "2024-03-01"),
        ("ME", "2024-03-31"),
        ("QE", "2024-03-31"),
        ("W-MON", "2024-03-25"),
        ("W-SAT", "2024-03-30"),
    ],
)
def test_a_longer_row_counts_its_days(freq, label):
    part = Holidays(["2024-03-26", "2024-03-29"])
    assert placed(part, pd.date_range("2023-06", "2025", freq=freq)) == {"event": {label: 2}}


def test_hours_follow_the_local_day():
    hours = pd.date_range("2024-12-24", periods=72, freq="h", tz="America/New_York")
    assert list(placed(Holidays("US"), hours)["Christmas Day"]) == list(hours[24:48].astype(str))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Holidays("Atlantis"), "no calendar 'Atlantis'"),
        (lambda: Holidays(["soon"]), "'soon' is no date"),
        (lambda: Holidays([]), "no dates"),
        (lambda: Holidays("US", before=-1), "before"),
        (lambda: placed(Holidays("US"), pd.RangeIndex(9)), "need dated data"),
        (lambda: closed_with(Calendar.of(DAYS), "NYSE", DAYS, 3), "needs data on trading days"),
    ],
)
def test_bad_calendars_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.slow
def test_a_saved_fit_knows_future_holidays_and_skips_those_of_an_exchange(tmp_path):
    days = pd.bdate_range("2021-01-04", "2023-11-20")
    is_eve = days.isin(pd.to_datetime(["2021-11-24", "2022-11-23"]))
    y = pd.Series(np.random.default_rng(0).normal(size=len(days)) + 30 * is_eve, days)
    jaxts.fit(DLM(Level() + Holidays("US", before=1)), y).save(tmp_path / "fit.nc")
    fit = jaxts.load(tmp_path / "fit.nc")
    future = fit.forecast(3, exchange="NYSE")
    assert list(future.index.day) == [21, 22, 24]
    assert list(fit.forecast(3).index.day) == [21, 22, 23]
    effect = fit.summary().loc["Thanksgiving Day-1_coefficient"]
    assert abs(effect["mean"] - 30) < MAX_Z * effect["sd"]
    assert abs(z_of_mean(np.diff(future.paths["y"])[:, 0], effect["mean"])) < MAX_Z
