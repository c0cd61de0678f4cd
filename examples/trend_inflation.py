"""Trend inflation and its changing volatility, in the model of Stock and Watson (2007).

FILE has a date column and a column named inflation, in percent. Without one, the example runs on
simulated data.

Run: python examples/trend_inflation.py [FILE] [--out DIR]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import jaxts
from jaxts.components import Level
from jaxts.models import VolatilityDLM

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--out", type=Path, default=Path("out/trend_inflation"))
arguments = parser.parse_args()
if arguments.file:
    y = jaxts.read_series(arguments.file)["inflation"]
else:
    dates = pd.date_range("1960", periods=160, freq="QS")
    shocks, errors = np.random.default_rng(0).normal(size=(2, len(dates)))
    trend = 3 + np.cumsum(np.where(dates.year // 10 == 197, 0.9, 0.15) * shocks)
    y = pd.Series(trend + 0.4 * errors, dates, name="simulated")

fit = jaxts.fit(VolatilityDLM(Level(), volatility_phi=1), y)
print(f"Data: {arguments.file or 'simulated, with large shocks to the trend in the 1970s'}\n")
print(fit)

names = ["level", "level_volatility", "observation_volatility"]
medians = pd.DataFrame({name: fit.state(name)["50%"] for name in names})
print("\nThe posterior medians, averaged over each decade")
print(medians.groupby(medians.index.year // 10 * 10).mean().round(2))

arguments.out.mkdir(parents=True, exist_ok=True)
fit.plot().savefig(arguments.out / "components.png")
