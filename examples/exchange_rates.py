"""From a file of exchange rates to their volatility and a 20-day forecast.

Run: python examples/exchange_rates.py [FILE] [--out DIR]
"""

import argparse
from pathlib import Path

import jaxts
from jaxts import models, transforms

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", default=Path(__file__).parent / "data" / "ecb_rates.csv")
parser.add_argument("--out", type=Path, default=Path("out/exchange_rates"))
arguments = parser.parse_args()

prices = jaxts.read_series(arguments.file)
returns = transforms.log_returns(prices, percent=True, demean=True)
fit = jaxts.fit(models.StochasticVolatility(), returns, original=prices)
print(fit)

forecast = fit.forecast(20)
falls = forecast.probability_below(0.97 * prices.ffill().iloc[-1], "original", cumulative=True)
print("\nProbability of closing 3% lower at least once in 20 days:")
print(falls.iloc[-1].round(3).to_string())

arguments.out.mkdir(parents=True, exist_ok=True)
fit.plot().savefig(arguments.out / "volatility.png")
forecast.plot().savefig(arguments.out / "forecast.png")
