"""From forecasts of logs or log returns back to the units of the series that they came from."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxts.workflow._series import as_table, refuse

# Loose enough for values that passed through float32.
_TOLERANCE = 1e-3


class Link(NamedTuple):
    """``y = scale * x + offset``, where x is the log of the levels or their log return.

    For returns, ``last`` is the last known level and its age in rows; for logs it is None.
    """

    scale: float
    offset: float
    last: tuple[float, int] | None

    def levels(self, y_paths: np.ndarray, horizon: int) -> np.ndarray:
        """Turn paths of y, which may begin before the end of the data, into future levels."""
        logs = (y_paths - self.offset) / self.scale
        if self.last is None:
            return np.exp(logs[:, -horizon:])
        level, age = self.last
        return level * np.exp(np.cumsum(logs[:, -(horizon + age) :], axis=1)[:, -horizon:])


def align_original(original: Any, y: pd.DataFrame) -> pd.DataFrame:
    """The levels behind ``y`` on its dates, and on the one before if they have it."""
    table, _ = as_table(original)
    if not isinstance(original, pd.Series | pd.DataFrame):
        extra = len(table) - len(y)
        if (
            extra not in (0, 1)
            or table.shape[1] != y.shape[1]
            or not y.index.equals(pd.RangeIndex(len(y)))
        ):
            raise ValueError(
                "Pass original as a pandas object on the same dates as y. If both are arrays, it "
                "needs as many rows as y for logs, and one row more for returns."
            )
        table = pd.DataFrame(table.to_numpy(), pd.RangeIndex(-extra, len(y)), y.columns)
    elif table.shape[1] == y.shape[1] == 1:
        table = table.set_axis(y.columns, axis="columns")
    for name in y.columns.difference(table.columns, sort=False):
        raise ValueError(f"original has no series {name!r}. Pass the levels that y was made from.")
    rows = table.index.get_indexer(y.index)
    if rows[0] < 0 or np.any(np.diff(rows) != 1):
        raise ValueError(
            "original must have every date of y, and no others between them. "
            "Pass the levels that y was made from."
        )
    table = table.iloc[max(rows[0] - 1, 0) : rows[-1] + 1][y.columns]
    refuse(table, table.to_numpy() <= 0, "in original is not positive, so it has no logarithm.")
    for place in range(y.shape[1]):
        find_link(table.iloc[:, place], y.iloc[:, place])
    return table


def find_link(original: pd.Series, y: pd.Series) -> Link:
    """Recover how ``y`` was made from levels that end with it; ``ValueError`` if it was not."""
    is_observed, logs = y.notna().to_numpy(), np.log(original.to_numpy())
    values = y.to_numpy()[is_observed]
    last = original.dropna().iloc[-1], int(np.argmax(original.notna().to_numpy()[::-1]))
    for source, start in ((np.diff(logs, prepend=np.nan), last), (logs, None)):
        x = source[-len(y) :][is_observed]
        with np.errstate(invalid="ignore", divide="ignore"):
            scale = (x - x.mean()) @ (values - values.mean()) / np.sum((x - x.mean()) ** 2)
        offset = values.mean() - scale * x.mean()
        if np.max(np.abs(values - scale * x - offset)) <= _TOLERANCE * values.std():
            return Link(scale, offset, start)
    raise ValueError(
        f"Series {y.name!r} is not the log returns of original, nor its logs, even rescaled or "
        "demeaned. Pass the levels that it was made from, with one row more for returns."
    )
