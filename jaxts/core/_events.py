"""Named days, such as holidays: from the ``holidays`` package, or from a user's own table."""

import datetime
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from jaxts.core._containers import to_pandas

# Pairs of a name and a day, which is written as 2024-12-25.
Events: TypeAlias = tuple[tuple[str, str], ...]
_UNNAMED = "event"
_WINDOW_COLUMNS = ("lower_window", "upper_window")


def read_events(given: Any) -> str | Events:
    """Check the code of a calendar, or turn a table, a dict or a list of dates into events."""
    if isinstance(given, str):
        events_of(given, [])
        return given
    given = to_pandas(given)
    try:
        events = tuple((str(name), _as_day(day)) for name, day in _pairs(given))
    except (TypeError, ValueError) as error:
        raise ValueError(
            "Holidays takes a code such as 'US', a list of dates, a dict from names to dates, or a "
            f"table with a column of dates and one of names. {error}"
        ) from error
    if not events:
        raise ValueError("Holidays was given no dates. For a country, give its code, such as 'US'.")
    return events


def events_of(calendar: str | Events, years: Iterable[int]) -> Events:
    """The events of a country, a part of one or an exchange in these years; or those given."""
    if not isinstance(calendar, str):
        return calendar
    import holidays

    code, _, part = calendar.partition("-")
    is_exchange = code in holidays.list_supported_financial()
    find_fn = holidays.financial_holidays if is_exchange else holidays.country_holidays
    try:
        # The language would otherwise follow the machine's, and the names with it.
        found = find_fn(code, subdiv=part or None, years=list(years), language="en_US")
    except NotImplementedError as error:
        raise ValueError(
            f"The holidays package has no calendar {calendar!r}. Give the code of a country, such "
            "as 'US'; of a part of one, such as 'DE-BY'; or of an exchange, such as 'NYSE'."
        ) from error
    return tuple((name, str(day)) for day in sorted(found) for name in found.get_list(day))


def with_window(events: Iterable[tuple[str, Any]], before: int, after: int) -> Events:
    """Add the days around each event, under names such as ``Christmas Day+1``."""
    return tuple(
        (f"{name}{offset:+d}" if offset else name, str(np.datetime64(_as_day(day)) + offset))
        for name, day in events
        for offset in range(-before, after + 1)
    )


def _pairs(given: Any) -> Iterable[tuple[Any, Any]]:
    if hasattr(given, "iloc"):
        return _pairs_of_table(given)
    if not isinstance(given, Mapping):
        return ((_UNNAMED, x) if np.ndim(x) == 0 else tuple(x) for x in given)
    if all(map(_is_day, given)):
        return ((name, day) for day, name in given.items())
    return ((name, day) for name, x in given.items() for day in ([x] if _is_day(x) else x))


def _pairs_of_table(table: Any) -> Iterable[tuple[Any, Any]]:
    table = table.to_frame() if table.ndim == 1 else table
    table = table.reset_index(drop=table.index.dtype.kind in "iu")
    others = [name for name in table if name not in _WINDOW_COLUMNS]
    dated = [name for name in others if all(map(_is_day, table[name]))]
    named = [name for name in others if name not in dated and table[name].dtype.kind not in "iuf"]
    if len(dated) != 1 or len(named) > 1:
        raise ValueError(f"Its columns are {others}, and {len(dated)} of them hold only dates.")
    for row in table.to_dict("records"):
        before, after = (abs(int(np.nan_to_num(row.get(name, 0)))) for name in _WINDOW_COLUMNS)
        event = row[named[0]] if named else _UNNAMED, row[dated[0]]
        yield from with_window([event], before, after)


def _is_day(value: object) -> bool:
    try:
        return bool(_as_day(value))
    except ValueError:
        return False


def _as_day(value: object) -> str:
    try:
        return datetime.date.fromisoformat(str(value)[:10].ljust(10)).isoformat()
    except ValueError:
        raise ValueError(f"{value!r} is no date such as '2024-12-25'.") from None
