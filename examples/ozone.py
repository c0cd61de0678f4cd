"""The tables and figures of De Jesús Romo, Rodrigues and Tzintzun (2012), and the true posterior.

FILE has a date column and the daily maximum ozone, in ppm, of the regions NE, NW, CE, SE and
SW of Mexico City from 2008-01-01. Without one, the example runs on simulated data.

Run: python examples/ozone.py [FILE] [--exchange-2008] [--out DIR]
"""

import argparse
import warnings
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import jaxts
from jaxts import models, transforms

NUM_WEEKS, HORIZON = 156, 4
OZONE_STANDARD = 0.11
REGIONS = ["NE", "NW", "CE", "SE", "SW"]
MODEL = models.StochasticVolatility(
    mu=dist.Normal(0.0, 10**0.5),
    phi=dist.Normal(0.0, 1.0),
    sigma2=dist.InverseGamma(3.0, 3.0),
    start="mean",
)
PAPER_TABLE_1 = pd.DataFrame(
    [
        *[(-2.864, 0.174), (0.154, 0.150), (0.837, 0.281)],
        *[(-2.689, 0.182), (0.163, 0.152), (0.912, 0.328)],
        *[(-2.689, 0.167), (0.141, 0.151), (0.757, 0.255)],
        *[(-2.921, 0.173), (0.135, 0.143), (0.888, 0.292)],
        *[(-2.668, 0.171), (0.131, 0.150), (0.839, 0.287)],
    ],
    pd.MultiIndex.from_product([REGIONS, ["mu", "phi", "sigma2"]], names=["series", "parameter"]),
    ["mean", "sd"],
)
# One simulated path for each region, not a posterior mean.
PAPER_TABLE_2 = {
    "NE": [0.076, 0.095, 0.060, 0.053],
    "NW": [0.070, 0.091, 0.053, 0.047],
    "CE": [0.079, 0.099, 0.061, 0.054],
    "SE": [0.083, 0.103, 0.066, 0.058],
    "SW": [0.084, 0.108, 0.065, 0.057],
}


def simulated_days() -> pd.DataFrame:
    """Days whose weekly means follow the model, and end the fitted span at 0.08 ppm."""
    params = {"mu": -2.8, "phi": 0.55, "sigma2": 0.65}
    keys = jax.random.split(jax.random.key(0), len(REGIONS))
    returns = jax.vmap(lambda key: MODEL.simulate(key, params, NUM_WEEKS + HORIZON)[0])(keys)
    log_weeks = np.cumsum(np.asarray(returns, float).T, axis=0)
    days = np.repeat(0.08 * np.exp(log_weeks - log_weeks[NUM_WEEKS - 1]), 7, axis=0)
    return pd.DataFrame(days, pd.date_range("2008-01-01", periods=len(days), name="date"), REGIONS)


def table_1(weeks: pd.DataFrame, exact: jaxts.Fit, has_paper_data: bool) -> pd.DataFrame:
    """The paper's estimates, its algorithm run again, and the posterior of its model."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not sample the posterior")
        published = jaxts.fit(MODEL, transforms.log_returns(weeks), method="as-published", thin=20)
    columns = {
        "paper": PAPER_TABLE_1 if has_paper_data else None,
        "its algorithm": published.summary()[["mean", "sd"]],
        "true posterior": exact.summary()[["mean", "sd", "2.5%", "97.5%"]],
    }
    return pd.concat(columns, axis="columns")


def table_2(forecast: jaxts.Forecast, observed: pd.DataFrame, has_paper_data: bool) -> pd.DataFrame:
    """Four weeks ahead, with what was then observed."""
    above = forecast.probability_above(OZONE_STANDARD, "original")
    tables = {}
    for region in REGIONS:
        table = forecast.summary("original", series=region)[["50%", "2.5%", "97.5%"]]
        if has_paper_data:
            table.insert(0, "paper", PAPER_TABLE_2[region])
        table.insert(0, "observed", observed[region])
        tables[region] = table.assign(**{f"P(> {OZONE_STANDARD})": above[region]})
    return pd.concat(tables, names=["region"])


def region_panels(table: pd.DataFrame, quantity: str) -> plt.Figure:
    """A line for each region, in a panel of its own."""
    figure, panels = plt.subplots(len(REGIONS), figsize=(9, 9), sharex=True, layout="constrained")
    for panel, region in zip(panels, REGIONS, strict=True):
        panel.plot(table[region], color="0.25", linewidth=0.6, label="observed")
        panel.set_title(f"{region}: {quantity}", loc="left", fontsize="medium")
    return figure


def levels_figure(ozone: pd.DataFrame, quantity: str) -> plt.Figure:
    """Figure 1 or 2: the ozone, against the Mexican standard."""
    figure = region_panels(ozone, f"{quantity} in ppm")
    for panel in figure.axes:
        panel.axhline(OZONE_STANDARD, color="#c8372d", linewidth=0.8)
    return figure


def returns_figure(fit: jaxts.Fit, forecast: jaxts.Forecast, weeks: pd.DataFrame) -> plt.Figure:
    """Figures 3 to 5: the returns, with what the volatility implies of them, and the forecast."""
    returns = transforms.log_returns(weeks.iloc[: NUM_WEEKS + HORIZON])
    figure, rng = region_panels(returns, "log return"), np.random.default_rng(0)
    for place, (panel, region) in enumerate(zip(figure.axes, REGIONS, strict=True)):
        sd = fit.state("volatility", series=region)["mean"]
        future = forecast.summary(series=region)
        path = np.append(rng.normal(0, sd), forecast.paths["y"][0, :, place])
        blue = {"color": "#1f5fa8", "linewidth": 0.6}
        panel.plot(sd.index.append(future.index), path, "--", label="one simulated path", **blue)
        panel.fill_between(sd.index, -2 * sd, 2 * sd, alpha=0.15, label="two volatilities", **blue)
        bounds = future.index, future["2.5%"], future["97.5%"]
        panel.fill_between(*bounds, color="#c8372d", alpha=0.25, label="95% prediction interval")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def main() -> None:
    """Fit the five regions in one call, print both tables, and draw the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    parser.add_argument(
        "--exchange-2008",
        action="store_true",
        help="exchange NE and NW in 2008, as the paper's data seem to",
    )
    parser.add_argument("--out", type=Path, default=Path("out/ozone"))
    arguments = parser.parse_args()
    has_paper_data = arguments.file is not None
    days = (
        jaxts.read_series(arguments.file, columns=REGIONS) if has_paper_data else simulated_days()
    )
    if arguments.exchange_2008:
        days.loc["2008", ["NE", "NW"]] = days.loc["2008", ["NW", "NE"]].to_numpy()

    all_weeks = transforms.block_means(days, 7)
    weeks = all_weeks.iloc[:NUM_WEEKS]
    exact = jaxts.fit(MODEL, transforms.log_returns(weeks), original=weeks, thin=3)
    forecast = exact.forecast(HORIZON)

    print(f"Data: {arguments.file or 'simulated at mu = -2.8, phi = 0.55, sigma2 = 0.65'}")
    print("\nTable 1. The paper's algorithm omits a factor, and so understates phi.")
    print(table_1(weeks, exact, has_paper_data).round(3).to_string())
    print("\nTable 2. Weekly mean ozone in ppm, by each week's first day.")
    if has_paper_data:
        print("The paper's weeks start on 1 January; these follow the last fitted week directly.")
    print(table_2(forecast, all_weeks, has_paper_data).round(3).to_string())

    arguments.out.mkdir(parents=True, exist_ok=True)
    exact.plot().savefig(arguments.out / "volatility.png")
    forecast.plot(actual=all_weeks).savefig(arguments.out / "forecast.png")
    levels_figure(days.iloc[: 7 * NUM_WEEKS], "daily maximum").savefig(arguments.out / "days.png")
    levels_figure(weeks, "weekly mean").savefig(arguments.out / "weeks.png")
    returns_figure(exact, forecast, all_weeks).savefig(arguments.out / "returns.png")


if __name__ == "__main__":
    main()
