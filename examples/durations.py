"""Durations between trades, under three stationary models.

FILE has a running number and positive durations, such as Tsay's for IBM. Without one, the example
runs on simulated data.

Run: python examples/durations.py [FILE] [--out DIR]
"""

import argparse
from pathlib import Path

import jax
import pandas as pd

import jaxts
from jaxts import models

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--out", type=Path, default=Path("out/durations"))
arguments = parser.parse_args()
if arguments.file:
    y = jaxts.read_series(arguments.file).iloc[:, 0]
else:
    values = models.DurationARCH().simulate(jax.random.key(0), {"alpha": 3.0, "beta": 6.0}, 500)[0]
    y = pd.Series(values.tolist(), name="simulated")
print(f"Data: {arguments.file or 'simulated from DurationARCH(alpha=3, beta=6)'}")

candidates = {
    "DurationARCH": models.DurationARCH(),
    "gamma ARCH": models.ConjugateARCH("gamma"),
    "GammaAR": models.GammaAR(),
}
fits = {name: jaxts.fit(model, y) for name, model in candidates.items()}
checks = {name: fit.check() for name, fit in fits.items()}
for fit in fits.values():
    print(f"\n{fit}")
print("\nOne-step predictions at the posterior means")
tests = pd.concat({name: check.summary() for name, check in checks.items()}).droplevel("series")
print(tests.round(3).to_string())
print("\nThe next three durations")
print(fits["DurationARCH"].forecast(3).summary().round(2))

arguments.out.mkdir(parents=True, exist_ok=True)
fits["DurationARCH"].plot().savefig(arguments.out / "mean.png")
checks["DurationARCH"].plot().savefig(arguments.out / "residuals.png")
