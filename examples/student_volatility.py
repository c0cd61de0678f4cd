"""The three volatility models whose returns are marginally Student-t.

FILE has a date column and returns in percent, such as those of GBP/USD. Without one, the example
takes the last 500 returns of the pound against the euro from the sample data.

The models with a hidden variance take several minutes each.

Run: python examples/student_volatility.py [FILE] [--out DIR]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import jaxts
from jaxts import models

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--out", type=Path, default=Path("out/student_volatility"))
arguments = parser.parse_args()
if arguments.file:
    y = jaxts.read_series(arguments.file).iloc[:, 0]
else:
    prices = jaxts.read_series(Path(__file__).parent / "data" / "ecb_rates.csv")["GBP"]
    y = jaxts.transforms.log_returns(prices, percent=True).iloc[-500:]
y = y - y.mean()

figure, axes = plt.subplots(3, figsize=(9, 7), sharex=True, sharey=True, layout="constrained")
tests = {}
kinds = (models.StudentARCH, models.StudentGARCH, models.InverseGammaVolatility)
for kind, panel in zip(kinds, axes, strict=True):
    fit = jaxts.fit(kind(), y, num_warmup=100, num_draws=350)
    print(f"{fit}\n")
    tests[kind.__name__] = fit.check().summary()
    volatility = fit.state("volatility")
    panel.plot(y.abs(), ".", color="0.6", markersize=2, label="absolute return")
    panel.fill_between(volatility.index, volatility["5%"], volatility["95%"], alpha=0.25)
    panel.plot(volatility["50%"], linewidth=0.9, label="volatility, with its 90% interval")
    panel.set_title(kind.__name__, loc="left", fontsize="medium")
axes[0].legend(frameon=False, fontsize="small")
print("One-step predictions at the posterior means")
print(pd.concat(tests).droplevel("series").round(3).to_string())

arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / "volatility.png")
