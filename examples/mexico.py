"""Outliers and breaks in Mexican inflation, beside Table 1 of Fúquene, Álvarez and Pericchi (2015).

FILE has a date column and monthly inflation in percent from February 1969. Without one, the
example runs on simulated data.

Run: python examples/mexico.py [FILE] [--out DIR]
"""

import argparse
from pathlib import Path

import jax
import pandas as pd

import jaxts
from jaxts.components import Level
from jaxts.models import RobustDLM

PAPER_TABLE_1 = {
    "1973-07": 0.812,
    "1973-12": 0.181,
    "1974-01": 0.242,
    "1974-11": 0.300,
    "1976-10": 0.112,
    "1976-11": 0.308,
    "1979-01": 0.140,
    "1980-01": 0.082,
    "1982-08": 0.021,
    "1982-12": 0.027,
    "1983-01": 0.026,
}
prior = jaxts.priors.ScaledBeta2(1, 1, 1e-4)
model = RobustDLM(Level(level_variance=prior), df=4, observation_variance=prior)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--out", type=Path, default=Path("out/mexico"))
arguments = parser.parse_args()
if arguments.file:
    y = jaxts.read_series(arguments.file).iloc[:, 0][:"1983-12"]
else:
    values = model.simulate(
        jax.random.key(0), {"observation_variance": 0.17, "level_variance": 0.03}, 179
    )[0]
    y = pd.Series(
        values.tolist(), pd.date_range("1969-02", periods=179, freq="MS"), name="simulated"
    )
    y["1982-01":] += 4

fit = jaxts.fit(model, y)
print(f"Data: {arguments.file or 'simulated, with a shift in January 1982'}\n")
print(fit)

outliers = fit.outliers().drop(columns="component")
if arguments.file:
    outliers["paper"] = pd.Series(PAPER_TABLE_1).rename(pd.Timestamp)
    outliers = outliers[outliers["paper"].notna() | (outliers["weight"] < 0.5)]
else:
    outliers = outliers[outliers["weight"] < 0.5]
print("\nOutliers: the posterior mean weight, and the probability of an error beyond three scales")
print(outliers.sort_index().round(3).to_string(na_rep=""))
print("\nBreaks")
print(fit.breaks(max_weight=0.5).round(3))

arguments.out.mkdir(parents=True, exist_ok=True)
fit.plot().savefig(arguments.out / "components.png")
fit.plot("weights").savefig(arguments.out / "weights.png")
