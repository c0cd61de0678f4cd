"""Predictive paths, and what is read from them."""

import math
import numbers
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxts._arguments import check_count
from jaxts._backend._compile import top_level_jit
from jaxts._types import Position
from jaxts._warnings import ConvergenceWarning
from jaxts.core._containers import to_pandas, with_time_index
from jaxts.core._model import Model, for_series
from jaxts.data._covariates import (
    extend_regressors,
    future_periods,
    on_rows,
    read_future,
    refuse_absent,
)
from jaxts.data._inputs import check_seed, fitted_together, on_clock
from jaxts.data._messages import label_text, name_list
from jaxts.data._original import align_original, find_link
from jaxts.data._series_axis import SeriesAxis, SeriesChoice
from jaxts.data.time._spans import closed_with
from jaxts.diagnostics._statistics import DEFAULT_QUANTILES, statistics
from jaxts.results._record import FitRecord
from jaxts.variates._threefry import fold_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# No series has this number, so a forecast never reuses the noise of a fit with the same seed.
_FORECAST_STREAM = 2**32 - 1
_MAX_FORECAST_VALUES = 2**28

Threshold: TypeAlias = float | Mapping[Hashable, float] | pd.Series


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Paths drawn from the posterior predictive distribution of the next periods.

    ``Fit.forecast`` makes it. It holds several quantities: ``"y"`` is the fitted series,
    ``"original"`` is the series before its transforms if that was given, and the others are the
    model's states, such as ``"volatility"``.

    Attributes
    ----------
    index
        The future dates.
    paths
        The draws of each quantity.

    Examples
    --------
    >>> import jaxts, numpy as np
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> fit = jaxts.fit(jaxts.models.AR(), y)
    >>> forecast = fit.forecast(3)
    >>> forecast.paths["y"].shape
    (4000, 3)
    >>> list(forecast.summary())
    ['mean', 'sd', '2.5%', '50%', '97.5%']
    >>> forecast.probability_above(100.0).tolist()
    [0.0, 0.0, 0.0]
    """

    index: pd.Index
    _paths: dict[str, Float[np.ndarray, "path horizon series"]]
    _history: dict[str, pd.DataFrame]
    _axis: SeriesAxis

    @property
    def paths(self) -> dict[str, Float[np.ndarray, "path horizon *series"]]:
        """Each quantity's draws, by name, with shape ``(path, horizon[, series])``."""
        return {name: self._axis.array(x, 2) for name, x in self._paths.items()}

    def summary(
        self,
        name: str = "y",
        *,
        series: Hashable = None,
        quantiles: Sequence[float] = DEFAULT_QUANTILES,
    ) -> pd.DataFrame:
        """Summarise the predictive distribution of a quantity at each future date.

        Parameters
        ----------
        name
            The quantity.
        series
            The name of one series. By default all are included.
        quantiles
            The probabilities of the quantiles. The default gives the median and the ends of the
            central 95% prediction interval.

        Returns
        -------
        DataFrame
            A row for each future date, with the mean, sd and quantiles. With several series, the
            columns are (statistic, series).
        """
        columns = statistics(self._quantity(name), quantiles)
        return self._axis.statistics(columns, self.index, series)

    def probability_above(
        self,
        threshold: Threshold,
        name: str = "y",
        *,
        cumulative: bool = False,
        joint: str | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Estimate the probability that a quantity exceeds a threshold at each future date.

        Parameters
        ----------
        threshold
            A number, or a mapping from each series' name to one.
        name
            The quantity.
        cumulative
            Give the probability that it has done so at least once by each date.
        joint
            ``"any"`` gives the probability that at least one of the series does so, and ``"all"``
            that all do on the same date. Series that were fitted separately count as independent.

        Returns
        -------
        Series or DataFrame
            The probabilities: ``(horizon[, series])``, or ``(horizon,)`` if they are joint.
        """
        return self._share(self._quantity(name) > self._thresholds(threshold), cumulative, joint)

    def probability_below(
        self,
        threshold: Threshold,
        name: str = "y",
        *,
        cumulative: bool = False,
        joint: str | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Estimate the probability that a quantity is under a threshold at each future date.

        Parameters
        ----------
        threshold, name, cumulative, joint
            As in ``probability_above``.

        Returns
        -------
        Series or DataFrame
            The probabilities: ``(horizon[, series])``, or ``(horizon,)`` if they are joint.
        """
        return self._share(self._quantity(name) < self._thresholds(threshold), cumulative, joint)

    def plot(
        self, name: str | None = None, *, series: SeriesChoice = None, actual: object = None
    ) -> "Figure":
        """Draw the recent past, and then the median with its 50% and 95% prediction intervals.

        Parameters
        ----------
        name
            The quantity. The default is ``"original"`` if there is one, and otherwise ``"y"``.
        series
            The name of one series, or a list of names. By default the first 24 are drawn.
        actual
            Values that were held out, to draw over the forecast: a series or table that has some
            of its dates, or an array whose rows are its first dates.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        from jaxts.plots._figures import plot_forecast

        name = name or ("original" if "original" in self._paths else "y")
        paths, held_out = self._quantity(name), None if actual is None else self._on_dates(actual)
        return plot_forecast(paths, self.index, name, self._history[name], series, held_out)

    def __repr__(self) -> str:
        count = len(self._paths["y"])
        return f"Forecast of {name_list(self._paths)} from {count:,} paths\n{self.summary()}"

    def _quantity(self, name: str) -> np.ndarray:
        if name not in self._paths:
            raise ValueError(
                f"The forecast has no quantity {name!r}. Choose from {name_list(self._paths)}. "
                "For levels, named 'original', pass original=prices to fit or forecast."
            )
        return self._paths[name]

    def _on_dates(self, actual: object) -> Float[np.ndarray, "horizon series"]:
        names, given = self._axis.names, to_pandas(actual)
        if isinstance(given, pd.Series | pd.DataFrame):
            table = with_time_index(pd.DataFrame(given))
            if isinstance(table.index, pd.PeriodIndex) != isinstance(self.index, pd.PeriodIndex):
                raise ValueError(
                    "actual must be labelled as the data were: by periods or by dates."
                )
        else:
            rows = np.asarray(given, float)[: len(self.index)]
            table = pd.DataFrame(rows, self.index[: len(rows)])
        is_named = isinstance(given, pd.DataFrame) and table.shape[1] * len(names) > 1
        if not is_named and table.shape[1] == len(names):
            table.columns = names
        values = table[table.index.isin(self.index)].reindex(self.index, columns=names)
        if values.isna().all(axis=None):
            raise ValueError(
                f"actual has no value of {name_list(names)} on the forecast's dates, which begin "
                f"at {label_text(self.index[0])}."
            )
        return values.to_numpy(float)

    def _thresholds(self, threshold: Threshold) -> np.ndarray:
        names = self._axis.names
        if not isinstance(threshold, Mapping | pd.Series):
            threshold = dict.fromkeys(names, threshold)
        values = [threshold.get(name) for name in names]
        for name, value in zip(names, values, strict=True):
            if not isinstance(value, numbers.Real) or math.isnan(value):
                raise ValueError(
                    f"The threshold for series {name!r} must be a number, not {value}."
                )
        return np.array(values, dtype=float)

    def _share(
        self, has_passed: np.ndarray, cumulative: bool, joint: str | None
    ) -> pd.Series | pd.DataFrame:
        if joint not in (None, "any", "all"):
            raise ValueError(f"joint must be 'any', 'all' or None, not {joint!r}.")
        if joint is not None:
            has_passed = getattr(has_passed, joint)(axis=2, keepdims=True)
        events = np.logical_or.accumulate(has_passed, axis=1) if cumulative else has_passed
        columns = [joint] if joint else self._axis.names
        table = pd.DataFrame(events.mean(axis=0), self.index, columns)
        return table[joint] if joint else self._axis.columns(table)


def forecast_from(
    record: FitRecord,
    horizon: int,
    seed: int,
    num_paths: int | None,
    original: object,
    regressors: object,
    exchange: str | None = None,
) -> Forecast:
    """See ``Fit.forecast``."""
    posterior, y = record.posterior, record.posterior.y
    if num_paths is None:
        num_paths = record.settings["num_chains"] * record.settings["num_draws"]
    check_count("horizon", horizon, 1)
    check_count("num_paths", num_paths, 1)
    check_seed(seed)
    if int(num_paths) * int(horizon) * y.shape[1] > _MAX_FORECAST_VALUES:
        raise ValueError(
            f"{num_paths:,} paths of {horizon:,} periods for {y.shape[1]:,} series need too "
            "much memory. Lower num_paths or the horizon."
        )
    levels = posterior.original if original is None else align_original(original, y)
    per_draw = posterior.draws, posterior.origins
    table = read_future(record.model, regressors)
    calendar = posterior.calendar
    if exchange is not None:
        calendar = closed_with(calendar, exchange, y.index, horizon)
    future = future_periods(calendar, y.index, horizon, table)
    rows = future.after(y.index)
    model = extend_regressors(record.model, y.index, future, table)
    model = on_clock(model, posterior.calendar, rows)
    paths = simulate_futures(seed, model, per_draw, y, levels, future.is_shown, num_paths)
    if any(np.isnan(values).all(axis=0).any() for values in paths.values()):
        has_ended = y.bfill().isna().any(axis="columns").to_numpy()
        refuse_absent(
            model,
            rows,
            np.pad(has_ended, (0, len(future.periods))),
            "cannot be a regressor, since the forecast runs through that date from the last "
            "observation. Add a row for it to regressors= (--regressors).",
        )
    broken = [name for name, values in paths.items() if not np.isfinite(values).all()]
    if broken:
        message = f"Some forecast paths of {name_list(broken)} are not finite. Shorten the horizon."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    history = {
        name: pd.DataFrame(state["50%"], y.index, y.columns)
        for name, state in posterior.states.items()
    } | {"y": y, "original": y if levels is None else levels}
    return Forecast(future.shown, paths, history, posterior.axis)


def simulate_futures(
    seed: int,
    model: Model,
    per_draw: tuple[Mapping[str, np.ndarray], Mapping[str, np.ndarray]],
    y: pd.DataFrame,
    original: pd.DataFrame | None,
    is_shown: np.ndarray,
    num_paths: int,
) -> dict[str, np.ndarray]:
    """Paths of shape ``(path, horizon, series)``, from each draw's parameters and forecast origin.

    The model's regressors have the rows of ``y``, and then one for each period of ``is_shown``.
    """
    num_chains, num_draws = jax.tree.leaves(per_draw)[0].shape[:2]
    chosen = np.divmod(np.arange(num_paths) * (num_chains * num_draws) // num_paths, num_draws)
    futures = []
    for columns in fitted_together(model, y.shape[1]):
        params, origin = jax.tree.map(lambda x, at=columns: x[*chosen][:, at], per_draw)
        # A series that ends early is carried from its last observation through the gap.
        is_observed = y.notna().to_numpy()[:, columns].reshape(len(y), -1).any(axis=1)
        gap = int(np.argmax(is_observed[::-1]))
        places = np.atleast_1d(np.arange(y.shape[1])[columns])
        continued = on_rows(for_series(model, columns), slice(len(y) - gap, None))
        length = gap + len(is_shown)
        with jax.enable_x64(True):
            drawn = _simulate(np.uint64(seed), places[0], continued, params, origin, length)
        drawn = jax.device_get(drawn)
        for lane, place in enumerate(places):
            own = {name: x[..., lane] if model.is_multivariate else x for name, x in drawn.items()}
            futures.append({name: paths[:, gap:][:, is_shown] for name, paths in own.items()})
            if original is not None:
                # The levels do not move on a holiday.
                has_level = y.index.isin(original.index)
                link = find_link(original.iloc[:, place], y.iloc[has_level, place])
                moves = own["y"][:, np.append(has_level[len(y) - gap :], is_shown)]
                futures[-1]["original"] = link.levels(moves, is_shown.sum())
    names = sorted(futures[0], key=lambda name: (name != "y", name != "original"))
    return {name: np.stack([future[name] for future in futures], axis=2) for name in names}


def _simulate_series(
    seed: Array, series: Array, model: Model, params: Position, origin: Position, horizon: int
) -> dict[str, Array]:
    rng_key = fold_in(fold_in(jax.random.key(seed), _FORECAST_STREAM), series)

    def one_path(number: Array, params: Position, origin: Position) -> dict[str, Array]:
        return model.forecast(fold_in(rng_key, number), params, origin, horizon)

    return jax.vmap(one_path)(jnp.arange(len(jax.tree.leaves(params)[0])), params, origin)


_simulate = top_level_jit(_simulate_series, runs_briefly=True, static=("horizon",))
