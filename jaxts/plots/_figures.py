"""Plots of states, traces and forecasts. Each returns a Matplotlib figure."""

from collections.abc import Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from jaxts.workflow._calendar import is_ordered
from jaxts.workflow._forecast import Forecast
from jaxts.workflow._result import Fit
from jaxts.workflow._series import series_position

_MAX_SERIES = 24
_MAX_CHAINS = 8
_INK, _BLUE = "0.25", "#1f5fa8"
_BANDS = (("2.5%", "97.5%", "95% interval", 0.18), ("25%", "75%", "50% interval", 0.35))


def plot_state(fit: Fit, name: str, series: Any) -> Figure:
    """A state's median and bands: under the data for one series, else a panel for each."""
    y = fit._posterior.y
    names, note = _choose(y.columns, series)
    tables = [fit.state(name, series=label) for label in names]
    times = _positions(y.index)
    if len(names) == 1:
        figure, (above, below) = plt.subplots(
            2, figsize=(9, 5), sharex=True, height_ratios=(2, 3), layout="constrained"
        )
        above.plot(
            times, y.iloc[:, series_position(y.columns, names[0])], color=_INK, linewidth=0.5
        )
        above.set_ylabel("data")
        _style(above, names[0])
        panels = [below]
    else:
        figure, panels = _grid(len(names), note)
    for panel, table, label in zip(panels, tables, names, strict=True):
        _draw_bands(panel, times, table)
        _style(panel, label if len(names) > 1 else "", times)
        panel.set_ylabel(name.replace("_", " "))
    panels[0].legend(frameon=False, fontsize="small")
    return figure


def plot_forecast(forecast: Forecast, name: str, history: pd.DataFrame, series: Any) -> Figure:
    """Fan charts that follow the recent past."""
    names, note = _choose(history.columns, series)
    future = _positions(forecast.index)
    recent = slice(-max(3 * len(future), 30), None)
    past = _positions(history.index)[recent]
    figure, panels = _grid(len(names), note)
    for panel, label in zip(panels, names, strict=True):
        values = history.iloc[recent, series_position(history.columns, label)]
        panel.plot(past, values, color=_INK, linewidth=0.9, label="past")
        _draw_bands(
            panel,
            future,
            forecast.summary(name, series=label, quantiles=(0.025, 0.25, 0.5, 0.75, 0.975)),
        )
        _style(panel, label, past)
        panel.set_ylabel({"y": "data", "original": "level"}.get(name, name.replace("_", " ")))
    panels[0].legend(frameon=False, fontsize="small")
    return figure


def plot_trace(fit: Fit, series: Any) -> Figure:
    """Each chain's draws: beside their histograms for one series, else a row for each."""
    columns, draws = fit._posterior.y.columns, fit._posterior.draws
    names, note = _choose(columns, series)
    shown = [
        name for name, parameter in fit.model.parameters.items() if not parameter.is_fixed
    ] or list(draws)
    is_one = len(names) == 1
    shape = (len(shown), 2) if is_one else (len(names), len(shown))
    figure, axes = plt.subplots(
        *shape,
        figsize=(9, 0.6 + 1.6 * shape[0]),
        width_ratios=(4, 1) if is_one else None,
        sharey="row" if is_one else "none",
        squeeze=False,
        layout="constrained",
    )
    for row, label in enumerate(names):
        for place, name in enumerate(shown):
            chains = draws[name][:_MAX_CHAINS, :, series_position(columns, label)]
            panel = axes[place, 0] if is_one else axes[row, place]
            panel.plot(chains.T, linewidth=0.4, alpha=0.7)
            _style(panel, f"{label}: {name}")
            if is_one:
                finite = [chain[np.isfinite(chain)] for chain in chains]
                bins = np.histogram_bin_edges(np.concatenate(finite), 40).tolist()
                axes[place, 1].hist(finite, bins, histtype="step", orientation="horizontal")
                axes[place, 1].set_axis_off()
    for panel in axes[-1]:
        panel.set_xlabel("draw")
    if fit.settings["num_chains"] > _MAX_CHAINS:
        note += f" The first {_MAX_CHAINS} chains."
    if note:
        figure.suptitle(note, fontsize="medium")
    return figure


def _choose(columns: pd.Index, series: Any) -> tuple[list[Hashable], str]:
    names = list(columns) if series is None else series if isinstance(series, list) else [series]
    if not names:
        raise ValueError("series is an empty list. Name at least one series.")
    for name in names:
        series_position(columns, name)
    note = f"The first {_MAX_SERIES} of {len(names)} series." if len(names) > _MAX_SERIES else ""
    return names[:_MAX_SERIES], note


def _grid(count: int, note: str) -> tuple[Figure, list[Axes]]:
    num_columns = 1 if count <= 3 else 2 if count <= 10 else 3
    num_rows = -(-count // num_columns)
    size = (7 + 2 * num_columns, max(4, 2.1 * num_rows))
    figure = plt.figure(figsize=size, layout="constrained")
    if note:
        figure.suptitle(note, fontsize="medium")
    return figure, [figure.add_subplot(num_rows, num_columns, place + 1) for place in range(count)]


def _positions(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().to_numpy()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy()
    return index.to_numpy(float) if is_ordered(index) else np.arange(len(index))


def _draw_bands(panel: Axes, times: np.ndarray, table: pd.DataFrame) -> None:
    # A band needs two dates, so a one-step forecast is drawn as bars.
    is_point = len(times) == 1
    for lower, upper, label, alpha in _BANDS:
        draw: Any = panel.vlines if is_point else panel.fill_between
        draw(
            times,
            table[lower],
            table[upper],
            color=_BLUE,
            alpha=alpha,
            linewidth=8 * is_point,
            label=label,
        )
    panel.plot(
        times, table["50%"], "o" if is_point else "-", color=_BLUE, linewidth=0.9, label="median"
    )


def _style(panel: Axes, title: object, times: np.ndarray | None = None) -> None:
    # A series' name comes from a file, and a dollar sign in it is not mathematics.
    panel.set_title(str(title), loc="left", fontsize="medium", parse_math=False)
    panel.spines[["top", "right"]].set_visible(False)
    if times is not None and times.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=8)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
