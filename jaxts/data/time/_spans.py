"""What the dates of a series imply: its seasonal periods, its rows' days, and its closed days."""

import dataclasses
import datetime
import math

import numpy as np
import pandas as pd

from jaxts.core._events import events_of
from jaxts.data.time._calendar import Calendar
from jaxts.data.time._grids import DAYS_IN_YEAR, FixedStep

# A second or third cycle counts only if the data show it this many times.
_MIN_CYCLES = 1.5
_YEARS, _PARTS = (1500, 2200), (2, 4, 12, 52)
_MONTH = DAYS_IN_YEAR / 12


def natural_periods(index: pd.Index) -> tuple[float, ...]:
    """The number of rows in a day, a week and a year, where that is two or more."""
    calendar = Calendar.of_labels(index)
    grid, code = calendar.grid, calendar.code
    if grid is None or not calendar.is_regular:
        return ()
    lengths = [grid.periods_in(days) for days in (1, 7, DAYS_IN_YEAR)]
    if isinstance(grid, FixedStep) and grid.unit is None:
        lengths = [code.parts / grid.step] if code and code.parts else _parts_of_year(index, grid)
    lengths = [round(x) if math.isclose(x, round(x)) else round(x, 4) for x in lengths if x > 1.99]
    count = 1 + grid.steps(calendar.times(index)).sum()
    return tuple(dict.fromkeys(lengths[:1] + [x for x in lengths if count >= _MIN_CYCLES * x]))


def row_days(calendar: Calendar, index: pd.Index) -> tuple[np.ndarray, np.ndarray] | None:
    """The first and last day of each row, by the local clock; None if the labels are no dates.

    A week starts at its label if that is a Monday, and otherwise ends there. Months end at their
    label if that is late in a month, and otherwise start in its month.
    """
    if isinstance(index, pd.PeriodIndex):
        return _as_days(index.start_time), _as_days(index.end_time)
    times = Calendar(None, calendar.code).times(index)
    if not isinstance(times, pd.DatetimeIndex):
        return None
    days = _as_days(times)
    step = int(np.median(np.diff(days).astype(int))) if len(days) > 1 else 1
    count = round(step / _MONTH)
    if step < 7:
        return days, days
    if not count or abs(step - count * _MONTH) > 2.5 or step == 28:
        first = days if times[0].weekday() == 0 else days - (step - 1)
        return first, first + (step - 1)
    months = days.astype("M8[M]") - (count - 1) * int(times[0].day > 24)
    return months.astype("M8[D]"), (months + count).astype("M8[D]") - 1


def closed_with(calendar: Calendar, exchange: str, index: pd.Index, horizon: int) -> Calendar:
    """The calendar of trading days, with an exchange's holidays from the end of the data on."""
    if not isinstance(exchange, str) or not calendar.has_holidays:
        raise ValueError(
            "exchange takes a code, such as 'NYSE', and needs data on trading days: weekdays, with "
            "no rows for weekends."
        )
    year = calendar.times(index[-1:])[0].year
    assert calendar.grid is not None
    span = 1.2 * horizon / calendar.grid.periods_in(DAYS_IN_YEAR)
    events = events_of(exchange, range(year, min(year + 2 + int(span), datetime.MAXYEAR)))
    return dataclasses.replace(calendar, holidays=[*calendar.holidays, *(x for _, x in events)])


def _parts_of_year(index: pd.Index, grid: FixedStep) -> list[float]:
    """The period of labels that are years with fractions, such as 1990.25."""
    are_years = index.dtype.kind == "f" and _YEARS[0] < index[0] < _YEARS[1]
    return [x for x in _PARTS if are_years and math.isclose(x * grid.step, 1, rel_tol=0.01)]


def _as_days(times: pd.DatetimeIndex) -> np.ndarray:
    return times.to_numpy().astype("M8[D]")
