"""Read a delimited text file of series."""

import codecs
import csv
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxts.workflow._series import name_list

_MISSING = {"", ".", "na", "n/a", "n/e", "nan", "null", "#n/a"}
_TIME_NAMES = {
    "date",
    "datetime",
    "time",
    "timestamp",
    "year",
    "day",
    "week",
    "month",
    "period",
    "t",
    "index",
    "",
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_DATE_LIKE = re.compile(r"\d{4}[-/]\d|\d{1,2}[-/.]\w{1,9}[-/.]\d")


def read_series(
    path: str | os.PathLike[str], *, columns: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Read a CSV file with a header, time in the first column, and a column for each series.

    Times are year-first dates, or whole numbers that count up by one or stand under a heading
    such as ``year`` or ``t``. With no such column the rows are numbered. Fields are separated by
    commas, semicolons or tabs, and numbers have a decimal point. Whatever cannot be read for
    certain is refused.

    Parameters
    ----------
    path
        The file, in UTF-8, or UTF-16 with a byte-order mark.
    columns
        The series to read; by default all. Others may hold anything.

    Returns
    -------
    DataFrame
        Float columns on a sorted time index, with NaN where a cell is empty, ``.``, ``NA``,
        ``N/A``, ``N/E``, ``NaN`` or ``null``.
    """
    cells = _read_cells(path)
    first = cells.iloc[:, 0]
    has_time = str(first.name).lower() in _TIME_NAMES or bool(_DATE_LIKE.match(first.iloc[0]))
    has_time |= cells.shape[1] > 1 and _is_running_number(first)
    index = _parse_times(path, first) if has_time else pd.RangeIndex(len(cells))
    cells = cells.iloc[:, int(has_time) :]
    names = (
        [columns]
        if isinstance(columns, str)
        else list(dict.fromkeys(cells if columns is None else columns))
    )
    if not names:
        raise ValueError(f"{path} has no column of values after the time.")
    for name in names:
        count = list(cells.columns).count(name)
        if count != 1:
            found = f"{count} columns named" if count else "no column"
            raise ValueError(
                f"{path} has {found} {name!r}. Its series are {name_list(cells.columns)}."
            )
    table = pd.DataFrame({name: _parse_numbers(path, cells[name]) for name in names}, index)
    return table.sort_index()


def _read_cells(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The text of each cell, under the header's names and indexed by line number."""
    raw = Path(path).expanduser().read_bytes()
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
        header_line = next((line for line in text.splitlines() if line.strip()), "")
        unquoted = re.sub(r'"[^"]*"', "", header_line)
        delimiter = next((mark for mark in "\t;" if mark in unquoted), ",")
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        rows = {}
        for row in reader:
            rows[reader.line_num] = [cell.strip() for cell in row]
    except (UnicodeDecodeError, csv.Error) as error:
        raise ValueError(f"{path} is not UTF-8 text. Save it as CSV in UTF-8.") from error
    filled = [line for line, row in rows.items() if any(row)]
    if len(filled) < 2:
        raise ValueError(f"{path} has no data. It needs a header and rows of values.")
    header = rows[filled[0]]
    if _DATE_LIKE.match(header[0]) or _NUMBER.fullmatch(header[0]):
        raise ValueError(
            f"{path}, line {filled[0]}: this is data, not a header. Add a line of column names."
        )
    # In a file of one column, an empty line is a missing value.
    lines = (
        filled[1:] if len(header) > 1 else [line for line in rows if filled[0] < line <= filled[-1]]
    )
    width = max(place for place, name in enumerate(header) if name) + 1
    for line in lines:
        row = rows[line] = rows[line] or [""]
        if len(row) < width or any(row[width:]):
            raise ValueError(
                f"{path}, line {line}: {len(row)} fields, but the header on line {filled[0]} has "
                f"{width}. Remove titles and notes, and use a decimal point."
            )
    return pd.DataFrame([rows[line][:width] for line in lines], lines, header[:width], dtype=object)


def _is_running_number(cells: pd.Series) -> bool:
    is_long = len(cells) >= 10  # A short series may count up by chance.
    is_whole = is_long and cells.str.fullmatch(r"\d{1,7}").all()
    return bool(is_whole and np.all(np.diff(cells.astype(np.int64)) == 1))


def _parse_times(path: str | os.PathLike[str], cells: pd.Series) -> pd.Index:
    if cells.str.fullmatch(r"-?\d{1,7}").all():
        times = cells.astype(np.int64)
    else:
        try:
            times = pd.to_datetime(cells, format="ISO8601", errors="coerce")
        except ValueError:  # The offsets differ, as they do across daylight saving.
            times = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
        is_dated = cells.str.match(r"\d{4}[-/]\d|\d{8}$|\d{4}\.\d\d?\.\d")
        _refuse(
            path,
            cells,
            times.isna() | ~is_dated,
            "is not a date with the year first. Write dates as 2024-01-31.",
        )
    _refuse(path, cells, times.duplicated(), "occurs a second time. Keep one row for each time.")
    return pd.Index(times, name=cells.name or None)


def _parse_numbers(path: str | os.PathLike[str], cells: pd.Series) -> np.ndarray:
    is_missing = cells.str.lower().isin(_MISSING)
    is_number = cells.map(_NUMBER.fullmatch).notna()
    _refuse(
        path,
        cells,
        ~(is_missing | is_number),
        "is not a number. Use a decimal point and no thousands separator, leave the cell empty "
        "if the value is missing, or choose other columns.",
    )
    return np.array([float(cell) for cell in cells.mask(is_missing, "nan")])


def _refuse(
    path: str | os.PathLike[str], cells: pd.Series, is_bad: pd.Series, complaint: str
) -> None:
    if is_bad.any():
        line = is_bad.idxmax()
        raise ValueError(
            f"{path}, line {line}, column {cells.name!r}: {cells[line]!r:.60} {complaint}"
        )
