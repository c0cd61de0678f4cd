"""Take monthly CO2 apart into trend and season, and forecast 36 months, as Füchsl's thesis does.

FILE has a date column and the monthly concentration in ppm, such as Mauna Loa's for 1959 to
1997. Without one, the example runs on simulated data.

Run: python examples/co2.py [FILE] [--out DIR]
"""

import argparse
from pathlib import Path

import jax
import pandas as pd

import jaxts
from jaxts.components import Seasonal, Trend
from jaxts.models import DLM, ConjugateDLM


def simulated_months() -> pd.Series:
    """Thirty-nine years from the model, near the estimates for Mauna Loa."""
    seasons = [-1.0, -2.1, -3.2, -3.0, -1.2, 0.8, 2.3, 3.0, 2.5, 1.4, 0.6]
    trend = Trend(initial_mean=[315, 0.1], level_variance=0.047, slope_variance=4e-6)
    source = DLM(
        trend + Seasonal(12, initial_mean=seasons, seasonal_variance=0), observation_variance=0.021
    )
    values = source.simulate(jax.random.key(0), {}, 468)[0].tolist()
    return pd.Series(values, pd.date_range("1959-01", periods=468, freq="MS"), name="simulated CO2")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--out", type=Path, default=Path("out/co2"))
arguments = parser.parse_args()
y = jaxts.read_series(arguments.file).iloc[:, 0] if arguments.file else simulated_months()

model = DLM(Trend() + Seasonal(12, seasonal_variance=0))
print(f"Data: {arguments.file or 'simulated'}\n")
print(jaxts.maximum_likelihood(model, y), end="\n\n")
fit = jaxts.fit(model, y)
print(fit)
forecast = fit.forecast(36)
print("\nForecast, every sixth month:")
print(forecast.summary().iloc[5::6].round(2))

arguments.out.mkdir(parents=True, exist_ok=True)
fit.plot().savefig(arguments.out / "components.png")
forecast.plot().savefig(arguments.out / "forecast.png")
fit.plot("spectrum").savefig(arguments.out / "spectrum.png")
figure = fit.plot("one-step")
figure.axes[0].set(xlim=y.index[[0, 47]], ylim=(y.iloc[:48].min() - 2, y.iloc[:48].max() + 2))
figure.savefig(arguments.out / "one_step.png")

# With discount factors there is no variance to estimate but that of the noise.
earlier = jaxts.fit(ConjugateDLM(Trend() + Seasonal(12), discount=[0.9, 0.99]), y.iloc[:-36])
earlier.forecast(36).plot(actual=y).savefig(arguments.out / "held_out.png")
