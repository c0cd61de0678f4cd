"""From forecasts of log returns back to the units of the series that they came from."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxts.workflow._series import as_table, refuse

# Loose enough for returns that passed through float32.
_TOLERANCE = 1e-3


class Link(NamedTuple):
    """``y = scale * log return + offset``, and the last known level, ``age`` rows old."""

    scale: float
    offset: float
    level: float
    age: int

    def levels(self, y_paths: np.ndarray, horizon: int) -> np.ndarray:
        """Compound paths of y, which may begin before the end of the data, into future levels."""
        returns = (y_paths[:, -(horizon + self.age) :] - self.offset) / self.scale
        return self.level * np.exp(np.cumsum(returns, axis=1)[:, -horizon:])


def align_original(original: Any, y: pd.DataFrame) -> pd.DataFrame:
    """The levels behind ``y``, up to its last date; ``ValueError`` if they are not its source."""
    table, _ = as_table(original)
    if not isinstance(original, pd.Series | pd.DataFrame):
        if table.shape != (len(y) + 1, y.shape[1]) or not y.index.equals(pd.RangeIndex(len(y))):
            raise ValueError(
                "Pass original as a pandas object on the same dates as y. If both are arrays, it "
                f"needs one row more than y: {len(y) + 1}."
            )
        table = pd.DataFrame(table.to_numpy(), pd.RangeIndex(-1, len(y)), y.columns)
    elif table.shape[1] == y.shape[1] == 1:
        table = table.set_axis(y.columns, axis="columns")
    for name in y.columns.difference(table.columns, sort=False):
        raise ValueError(f"original has no series {name!r}. Pass the levels that y was made from.")
    rows = table.index.get_indexer(y.index)
    if rows[0] < 1 or np.any(np.diff(rows) != 1):
        raise ValueError(
            "original must have every date of y, no others between them, and one before. "
            "Pass the levels that y was made from."
        )
    table = table.iloc[rows[0] - 1 : rows[-1] + 1][y.columns]
    refuse(table, table.to_numpy() <= 0, "in original is not positive, so it has no log return.")
    for place in range(y.shape[1]):
        find_link(table.iloc[:, place], y.iloc[:, place])
    return table


def find_link(original: pd.Series, y: pd.Series) -> Link:
    """Recover how ``y`` was scaled and centred, from levels that are one row longer."""
    is_observed = y.notna().to_numpy()
    returns, values = np.diff(np.log(original.to_numpy()))[is_observed], y.to_numpy()[is_observed]
    centred = returns - returns.mean()
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = centred @ values / (centred @ centred)
    offset = values.mean() - scale * returns.mean()
    if not np.max(np.abs(values - scale * returns - offset)) <= _TOLERANCE * values.std():
        raise ValueError(
            f"Series {y.name!r} is not the log returns of original, even rescaled or demeaned. "
            "Pass the levels that it was made from, or leave original out."
        )
    known = original.dropna()
    return Link(scale, offset, known.iloc[-1], int(np.argmax(original.notna().to_numpy()[::-1])))
