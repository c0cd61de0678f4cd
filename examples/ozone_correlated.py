"""The regions' weekly ozone changes, described together and one by one.

FILE has a date column and the daily maximum ozone, in ppm, of the regions NE, NW, CE, SE and
SW of Mexico City. Without one, the example runs on simulated data.

Run: python examples/ozone_correlated.py [FILE] [--out DIR]
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxts
from jaxts import models, transforms

REGIONS, NUM_WEEKS, OZONE_STANDARD = ["NE", "NW", "CE", "SE", "SW"], 156, 0.11


def simulated_weeks() -> pd.DataFrame:
    """Weekly means whose log returns correlate at 0.9, and that end at 0.08 ppm."""
    params = {"mu": -2.8, "phi": 0.6, "sigma2": 0.05, "correlation": 0.9 + 0.1 * np.eye(5)}
    returns = models.CorrelatedVolatility().simulate(jax.random.key(0), params, NUM_WEEKS)[0]
    logs = np.cumsum(np.asarray(returns, float), axis=0)
    weeks = pd.date_range("2008-01-01", periods=NUM_WEEKS, freq="7D")
    return pd.DataFrame(0.08 * np.exp(logs - logs[-1]), weeks, REGIONS)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--out", type=Path, default=Path("out/ozone_correlated"))
arguments = parser.parse_args()
if arguments.file:
    days = jaxts.read_series(arguments.file, columns=REGIONS)
    weeks = transforms.block_means(days, 7).iloc[:NUM_WEEKS]
else:
    weeks = simulated_weeks()
y = transforms.log_returns(weeks)
fits = {
    "independent": jaxts.fit(models.StochasticVolatility(), y, original=weeks),
    "correlated": jaxts.fit(models.CorrelatedVolatility(), y, original=weeks),
}

print(f"Data: {arguments.file or 'simulated'}\n\nPosterior mean of the correlations")
print(pd.DataFrame(fits["correlated"].draws["correlation"].mean((0, 1)), REGIONS, REGIONS).round(2))
print("\nEach week of the second half, predicted from the earlier ones alone")
print(jaxts.compare(fits, min_length=NUM_WEEKS // 2).round(1).to_string())
print(f"\nProbability that any region, and that all, exceed {OZONE_STANDARD} ppm")
forecasts = {name: fit.forecast(4) for name, fit in fits.items()}
chances = {
    (joint, name): forecast.probability_above(OZONE_STANDARD, "original", joint=joint)
    for joint in ("any", "all")
    for name, forecast in forecasts.items()
}
print(pd.DataFrame(chances).round(3))

arguments.out.mkdir(parents=True, exist_ok=True)
fits["correlated"].plot().savefig(arguments.out / "volatility.png")
fits["independent"].posterior_predictive().plot().savefig(arguments.out / "independent.png")
