"""Holidays and other dated events."""

import dataclasses
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxts._arguments import check_count
from jaxts.components._regression import Regression
from jaxts.core._containers import Table
from jaxts.core._events import Events, events_of, read_events, with_window
from jaxts.core._parameters import Prior
from jaxts.core._regressors import CalendarTable

_NO_COLUMNS = ("holiday",)


@dataclass(frozen=True, eq=False, repr=False)
class Holidays(Regression):
    """An effect for each holiday or event, and for each day of a window around it.

    It is a regression on columns that ``fit`` and ``forecast`` make from the dates, so a forecast
    needs no table of them. The whole effect is the state ``holidays``, and each coefficient has a
    row in the summary. A row that spans several days has the number of such days in it.

    Parameters
    ----------
    calendar
        The code of a country, such as ``"US"``; of a part of one, such as ``"DE-BY"``; or of an
        exchange, such as ``"NYSE"``, as the ``holidays`` package knows them. Or else your own
        events: a list of dates, a dict from each name to its dates, or a table with a column of
        dates and one of names. Events of one name share an effect. Include the future ones.
    before, after
        The number of days before and after each event that also have effects of their own. A table
        may give each event's own, in the columns ``lower_window`` and ``upper_window``.
    initial_mean, initial_variance
        The normal prior of each effect. By default its variance is learnt, so that rare holidays
        are shrunk towards zero.
    name
        A prefix for the names of the states and parameters, to tell two components apart.
    select, inclusion
        As in ``Regression``.
    columns
        The names of the effects. By default ``fit`` takes all that occur in the data.

    Examples
    --------
    >>> from jaxts import components, models
    >>> list(models.DLM(components.Level() + components.Holidays("US", after=1)).parameters)
    ['observation_variance', 'level_variance', 'initial_holiday_variance']
    """

    calendar: Any
    _: KW_ONLY
    before: int = 0
    after: int = 0
    initial_variance: Any = None
    covariates: Table = field(init=False)
    dynamic: bool = field(init=False, default=False)
    coefficient_variance: Prior = field(init=False, default=None)
    scale: Any = field(init=False, default=1.0)

    static_fields: ClassVar = (*Regression.static_fields, "calendar", "before", "after")
    _start_name: ClassVar = "holiday"

    def __post_init__(self) -> None:
        check_count("before", self.before, 0)
        check_count("after", self.after, 0)
        self._set("calendar", read_events(self.calendar))
        self._set("columns", None if self.columns is None else tuple(self.columns))
        self._set("covariates", np.zeros((1, self.size)))
        super().__post_init__()

    @property
    def size(self) -> int:
        """There is a state for each effect."""
        return len(self._column_names)

    @property
    def regressors(self) -> CalendarTable:
        """The number of each event in each row."""
        return CalendarTable(self.covariates, self._column_names)

    def with_regressors(self, table: Table) -> Self:
        """The component with other such numbers."""
        return self._with(covariates=table)

    def with_priors(self, **priors: Prior) -> Self:
        """Return a copy with other priors, which keeps its table."""
        return super().with_priors(**priors).with_regressors(self.covariates)

    def on_days(self, first: np.ndarray, last: np.ndarray) -> Self:
        """Return the component with a row for each of some spans of days.

        Parameters
        ----------
        first, last
            The first and the last day of each row, as NumPy dates.

        Returns
        -------
        Holidays
            A copy with those rows. If it had no ``columns``, it takes the events in these days.
        """
        years = np.array([first.min(), last.max()]).astype("M8[Y]").astype(int) + 1970
        events = events_of(self.calendar, range(years[0] - 1, years[1] + 2))
        counts = _count(with_window(events, self.before, self.after), first, last)
        part = self
        if self.columns is None:
            seen = [name for name, column in counts.items() if column.any()]
            part = dataclasses.replace(self, columns=seen or _NO_COLUMNS)
        columns = [counts.get(name, np.zeros(len(first))) for name in part.columns]
        return part.with_regressors(np.column_stack(columns))

    def readouts(self, state: Array) -> dict[str, Array]:
        """Report the whole effect."""
        return {"holidays": jnp.sum(jnp.asarray(self.covariates, state.dtype) * state, axis=1)}

    @property
    def _column_names(self) -> tuple[str, ...]:
        return self.columns or _NO_COLUMNS

    def _read_tables(self) -> None:
        """The calendar supplies the table."""


def _count(events: Events, first: np.ndarray, last: np.ndarray) -> dict[str, np.ndarray]:
    """For each name, how many of its days lie in each span."""
    days: dict[str, set[str]] = {}
    for name, day in events:
        days.setdefault(name, set()).add(day)
    ordered = {name: np.array(sorted(own), "M8[D]") for name, own in days.items()}
    return {
        name: 1.0 * (np.searchsorted(own, last, "right") - np.searchsorted(own, first))
        for name, own in ordered.items()
    }
