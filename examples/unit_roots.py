"""The size and power of a Bayesian test for a unit root, beside the augmented Dickey-Fuller test.

The Bayesian test rejects a unit root if the posterior probability of phi >= 1 is under a level.
Each data set is an ARMA(1, 1) with no drift, and both tests allow for a constant. The example needs
statsmodels.

Run: python examples/unit_roots.py [--replicates 200] [--length 100] [--out DIR]
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.tsa.stattools import adfuller

import jaxts
from jaxts.models import ARMA

LEVEL, PHI, THETA = 0.05, [0.7, 0.8, 0.9, 0.95, 1.0], 0.4

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--replicates", type=int, default=200)
parser.add_argument("--length", type=int, default=100)
parser.add_argument("--out", type=Path, default=Path("out/unit_roots"))
arguments = parser.parse_args()

study = jaxts.study(
    ARMA(1, 1, stationary=False),
    {"phi": PHI, "theta": THETA, "intercept": 0.0, "sigma2": 1.0},
    arguments.length,
    num_replicates=arguments.replicates,
    interval=1 - 2 * LEVEL,
)
phi = study.estimates.xs("phi[0]", level="parameter")
# How many posterior sds the estimate lies under 1, and the value that gives the level exactly.
distance = (1 - phi["mean"]) / phi["sd"]
critical = distance[phi["truth"] == 1].quantile(1 - LEVEL)
with warnings.catch_warnings(action="ignore", category=FutureWarning):  # Of its result's type.
    p_values = np.array([adfuller(y)[1] for y in study.data])
rejections = pd.DataFrame(
    {
        "Bayesian": phi["upper"] < 1,
        "Bayesian, at the same size": distance > critical,
        "Dickey-Fuller": p_values < LEVEL,
    }
).groupby(phi["truth"].rename("phi"))
rates, errors = rejections.mean(), rejections.sem()

print(f"The share of {arguments.replicates} data sets in which a unit root is rejected at {LEVEL}.")
print("At phi = 1 that is the size, and elsewhere the power.\n")
print(rates.map("{:.3f}".format) + errors.map(" ({:.3f})".format))

figure, panel = plt.subplots(figsize=(7, 4), layout="constrained")
for name in rates:
    panel.errorbar(rates.index, rates[name], 2 * errors[name], marker="o", capsize=2, label=name)
panel.axhline(LEVEL, color="0.25", linewidth=0.5)
panel.set(xlabel="true phi", ylabel="share rejected, with two standard errors")
panel.legend(frameon=False)
arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / "power.png")
