"""Breaks in Puerto Rico's prices, activity and employment, after Fúquene and others (2015).

FILE has a date column and the monthly columns cpi, eai (the economic activity index) and
nonfarm_nsa (employment, not seasonally adjusted). It is used up to 2012, where the paper ends.
Without one, the example runs on simulated data.

Run: python examples/puerto_rico.py [FILE] [--out DIR]
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxts
from jaxts.components import Seasonal, Trend
from jaxts.models import RobustDLM

# The paper gives employment four seasons. These data are monthly, so it has twelve here.
MODELS = {
    "cpi": RobustDLM(Trend()),
    "eai": RobustDLM(Trend()),
    "nonfarm_nsa": RobustDLM(Trend() + Seasonal(12)),
}


def simulated_logs() -> pd.DataFrame:
    """Each series from its model, with a fall of 3% in July 2009."""
    params = {
        "observation_variance": 1e-7,
        "level_variance": 1e-5,
        "slope_variance": 5e-8,
        "seasonal_variance": 4e-8,
    }
    months = pd.date_range("1999-07", "2012-12", freq="MS")
    columns = {
        name: np.asarray(model.simulate(jax.random.key(seed), params, len(months))[0], float)
        for seed, (name, model) in enumerate(MODELS.items())
    }
    return pd.DataFrame(columns, months).sub(0.03 * (months >= "2009-07"), axis="index")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--out", type=Path, default=Path("out/puerto_rico"))
arguments = parser.parse_args()
if arguments.file:
    logs = jaxts.transforms.log(jaxts.read_series(arguments.file, columns=list(MODELS))[:"2012-12"])
else:
    logs = simulated_logs()

print(f"Data: {arguments.file or 'simulated, with a fall in July 2009'}")
arguments.out.mkdir(parents=True, exist_ok=True)
for name, model in MODELS.items():
    fit = jaxts.fit(model, logs[name])
    print(f"\nLog {name}\n{fit}\nOutliers and breaks with weight under 0.5:")
    print(pd.concat([fit.outliers(max_weight=0.5), fit.breaks(max_weight=0.5)]).round(3))
    fit.plot().savefig(arguments.out / f"{name}.png")
    fit.plot("weights").savefig(arguments.out / f"{name}_weights.png")
