"""Prepare series for fitting.

Each function takes a pandas Series or DataFrame, or an array with time first, and returns the
same kind. A date absent from a regular index counts as a missing value.
"""

from typing import Any

import numpy as np
import pandas as pd

from jaxts.mcmc._chain import check_count
from jaxts.workflow._series import as_table, refuse

__all__ = ["block_means", "log", "log_returns"]


def log(data: Any) -> Any:
    """Return the natural logarithm, or ``ValueError`` that names a value that has none."""
    table, is_single = _positive_table(data)
    return _like(data, table.apply(np.log), is_single)


def log_returns(prices: Any, *, percent: bool = False, demean: bool = False) -> Any:
    """Return ``log(prices[t] / prices[t-1])``, labelled t; one row shorter than the input.

    A missing price makes both returns that touch it missing, so every return spans one period.

    Parameters
    ----------
    prices
        Positive values.
    percent
        Multiply by 100.
    demean
        Subtract each series' mean return.

    Examples
    --------
    >>> log_returns([100.0, 110.0, 99.0], percent=True).round(2)
    array([  9.53, -10.54])
    """
    table, is_single = _positive_table(prices)
    if len(table) < 2:
        raise ValueError("A return needs two prices, but there is only one row.")
    returns = (table / table.shift()).iloc[1:].apply(np.log) * (100 if percent else 1)
    return _like(prices, returns - returns.mean() if demean else returns, is_single)


def block_means(data: Any, size: int, *, min_count: int = 1) -> Any:
    """Average each run of ``size`` periods, from the first on; 7 turns days into weeks.

    A block takes the label of its first period. A last block that is too short is dropped.

    Parameters
    ----------
    data
        The series.
    size
        Periods in a block.
    min_count
        A block with fewer observed values is missing.

    Examples
    --------
    >>> block_means([1.0, 3.0, float("nan"), 7.0, 9.0], 2)
    array([2., 7.])
    """
    check_count("size", size, 1)
    check_count("min_count", min_count, 1)
    table, is_single = as_table(data)
    if not min_count <= size <= len(table):
        raise ValueError(
            f"A block of {size} must be no longer than the data ({len(table)} rows), and no "
            f"shorter than min_count ({min_count})."
        )
    whole = table.iloc[: len(table) // size * size]
    blocks = whole.groupby(np.arange(len(whole)) // size)
    means = blocks.mean().where(blocks.count() >= min_count).set_axis(whole.index[::size])
    return _like(data, means, is_single)


def _positive_table(data: Any) -> tuple[pd.DataFrame, bool]:
    table, is_single = as_table(data)
    refuse(
        table,
        table.to_numpy() <= 0,
        "is not positive, so it has no logarithm. If it stands for a missing value, make it NaN; "
        "if the data are logs or returns already, leave them as they are.",
    )
    return table, is_single


def _like(original: Any, table: pd.DataFrame, is_single: bool) -> Any:
    if isinstance(original, pd.DataFrame):
        return table.set_axis(original.columns, axis="columns")
    if isinstance(original, pd.Series):
        return table.iloc[:, 0].rename(original.name)
    return table.to_numpy(copy=True)[:, 0] if is_single else table.to_numpy(copy=True)
