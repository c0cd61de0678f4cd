"""Which volatility model predicts best? Three stochastic ones against three of Pitt and Walker's.

FILE has a date column and returns in percent, such as those of GBP/USD. Without one, the example
takes the last returns of the yen against the euro from the sample data.

The two Pitt-Walker models with a hidden variance take minutes each.

Run: python examples/volatility_models.py [FILE] [--length N] [--out DIR]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import jaxts
from jaxts import models

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--length", type=int, default=300, help="how many of the last returns to use")
parser.add_argument("--out", type=Path, default=Path("out/volatility_models"))
arguments = parser.parse_args()
if arguments.file:
    y = jaxts.read_series(arguments.file).iloc[:, 0]
else:
    prices = jaxts.read_series(Path(__file__).parent / "data" / "ecb_rates.csv")["JPY"]
    y = jaxts.transforms.log_returns(prices, percent=True)
y = y.iloc[-arguments.length :]  # Not demeaned, since the mean would come from the future.

# The samplers of the last two give a nearly independent draw at each of their slow sweeps.
short = {"num_warmup": 30, "num_draws": 120}
candidates = {
    "plain": (models.StochasticVolatility(), {}),
    "t errors": (models.StochasticVolatility(errors="student"), {}),
    "leverage": (models.StochasticVolatility(leverage=True), {}),
    "StudentARCH": (models.StudentARCH(), {}),
    "StudentGARCH": (models.StudentGARCH(), short),
    "InverseGammaVolatility": (models.InverseGammaVolatility(), short),
}
scores = {
    name: jaxts.leave_future_out(model, y, min_length=len(y) // 2, **lengths)
    for name, (model, lengths) in candidates.items()
}
print("Each return of the second half, predicted from the earlier ones alone")
print(jaxts.compare(scores).round(2).to_string())

figure, (above, below) = plt.subplots(
    2, figsize=(9, 6), sharex=True, height_ratios=(1, 2), layout="constrained"
)
plain = scores["plain"].log_densities
above.plot(y[plain.index], color="0.25", linewidth=0.6)
above.set_ylabel("return")
for name, own in scores.items():
    below.plot((own.log_densities - plain).cumsum(), linewidth=1, label=name)
below.set_ylabel("log score so far, less that of the plain model")
below.legend(frameon=False, fontsize="small")
arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / "scores.png")
