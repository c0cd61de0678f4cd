"""The three case studies of Bouyamourn, Bowerman and Nguyen (2018): one AR(1) for any series.

Each FILE has a date column and one series. The paper has the yearly
changes of global temperature (stationary), the monthly changes of Brazil's GDP (a moving average)
and Brazil's yearly GDP (explosive). Without its file, a case is simulated near their estimates.

Run: python examples/ar_cases.py [--stationary FILE] [--moving-average FILE] [--explosive FILE]
"""

import argparse
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxts
from jaxts.models import AR, ARMA

# The true phi, theta, intercept and sigma2 of each simulated series, and its length.
CASES = {
    "stationary": (-0.3, 0.0, 0.007, 0.011, 129),
    "moving_average": (0.0, -0.2, 0.25, 8.5, 215),
    "explosive": (1.035, 0.0, 6.3, 1050.0, 91),
}

parser = argparse.ArgumentParser(description=__doc__)
for case in CASES:
    parser.add_argument(f"--{case.replace('_', '-')}", metavar="FILE")
parser.add_argument("--differences", action="store_true", help="difference the first two files")
parser.add_argument("--out", type=Path, default=Path("out/ar_cases"))
arguments = parser.parse_args()

series, source = {}, ARMA(1, 1, stationary=False)
for number, (case, (*truth, length)) in enumerate(CASES.items()):
    if file := getattr(arguments, case):
        y = jaxts.read_series(file).iloc[:, 0]
        values = y.diff()[1:] if arguments.differences and case != "explosive" else y
    else:
        params = dict(zip(source.parameters, truth, strict=True))
        values = source.simulate(jax.random.key(number), params, 215)[0][:length]
    series[case] = pd.Series(np.asarray(values, float))
    print(f"{case}: {file or 'simulated'}")
table = pd.DataFrame(series)

# The paper's model has no intercept, and learns the mean and the variance of the prior of phi.
fit = jaxts.fit(AR(1, intercept=False, prior="hierarchical"), table)
print(f"\nTables 1 to 3\n{fit.summary()[['2.5%', '50%', '97.5%']].round(3)}")
print(f"\n{fit.diagnose()[['geweke_z', 'gelman_upper']].round(2)}")
print(f"\nThe probability of a unit or explosive root\n{fit.dynamics().explosive_probability}")

figure, axes = plt.subplots(3, 2, figsize=(10, 7), width_ratios=(2, 1), layout="constrained")
for place, (case, (left, right)) in enumerate(zip(CASES, axes, strict=True)):
    y = series[case].dropna()
    left.plot(y, color="0.25", linewidth=0.8)
    left.set_title(case.replace("_", " "), loc="left", fontsize="medium")
    right.hist(fit.draws["phi"][:, :, place].ravel(), 40, density=True, color="#1f5fa8", alpha=0.6)
    right.axvline(np.polyfit(y[:-1], y[1:], 1)[0], color="#c8372d")
    right.set_title("phi, and least squares with a constant", loc="left", fontsize="medium")
arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / "cases.png")
for name in ("running-mean", "autocorrelation"):
    fit.plot(name).savefig(arguments.out / f"{name}.png")
