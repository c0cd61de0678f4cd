"""The effect of an intervention: what happened, less draws of what would have."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxts.diagnostics._statistics import statistics

KINDS = ("counterfactual", "pointwise", "cumulative", "relative")


@dataclass(frozen=True, eq=False)
class Effects:
    """The whole series, and draws of its last rows had nothing been done.

    A date on which the series is missing adds nothing to any total.
    """

    y: pd.Series
    paths: Float[np.ndarray, "path time"]

    @property
    def actual(self) -> pd.Series:
        """The series from the start of the intervention."""
        return self.y.iloc[-self.paths.shape[1] :]

    def draws(self, kind: str) -> Float[np.ndarray, "path time"]:
        """The draws of one of the ``KINDS`` at each date."""
        if kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(map(repr, KINDS))}, not {kind!r}.")
        pointwise = self.actual.to_numpy()[None] - self.paths
        if kind in KINDS[:2]:
            return self.paths if kind == "counterfactual" else pointwise
        total = np.nancumsum(pointwise, axis=1)
        if kind == "cumulative":
            return total
        with np.errstate(divide="ignore", invalid="ignore"):
            return total / np.nancumsum(np.where(np.isnan(pointwise), np.nan, self.paths), axis=1)

    def by_date(self, kind: str, quantiles: Sequence[float]) -> pd.DataFrame:
        """The mean, sd and quantiles of one of the ``KINDS`` at each date."""
        with np.errstate(invalid="ignore"):
            return pd.DataFrame(statistics(self.draws(kind), quantiles), self.actual.index)

    def summary(self, quantiles: Sequence[float]) -> pd.DataFrame:
        """The same for the average, the cumulative and the relative effect over all the dates."""
        total, relative = (self.draws(kind)[:, -1] for kind in KINDS[2:])
        draws = np.column_stack([total / self.actual.count(), total, relative])
        index = pd.Index(["average", *KINDS[2:]], name="effect")
        with np.errstate(invalid="ignore"):
            return pd.DataFrame(statistics(draws, quantiles), index)

    @property
    def has_sure_sign(self) -> bool:
        """Whether the counterfactual's total is surely positive, so that ratios make sense."""
        totals = self.paths[:, self.actual.notna()].sum(axis=1)
        return bool(np.quantile(totals, 0.001) > 0)
