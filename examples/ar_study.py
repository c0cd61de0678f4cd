"""Füchsl's study: Gibbs and Metropolis-Hastings on an AR(1), under four error distributions.

Each series has 100 values with phi = 0.8, and is fitted with normal errors and a normal-gamma
prior, whose posterior is known. One call runs 1,000 chains on each of the four.

Run: python examples/ar_study.py [--out DIR]
"""

import argparse
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import stats

import jaxts
from jaxts import diagnostics
from jaxts.models import AR

ERRORS = {
    "N(0, 1)": AR(1, False, sigma2=1.0),
    "N(0, 5)": AR(1, False, sigma2=5.0),
    "t(1)": AR(1, False, sigma2=1.0, errors="student", df=1.0),
    "t(3)": AR(1, False, sigma2=1.0, errors="student", df=3.0),
}
METHODS = {"metropolis-hastings": "#c8372d", "auto": "#1f5fa8"}
NAMES = {"metropolis-hastings": "Metropolis-Hastings", "auto": "Gibbs"}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("out/ar_study"))
arguments = parser.parse_args()

with jax.enable_x64(True):
    keys = jax.random.split(jax.random.key(0), 5)
    series = [
        distribution.simulate(keys[k], {"phi": 0.8}, 100)[0]
        for k, distribution in enumerate(ERRORS.values())
    ]
    y = np.column_stack(series)
    model = AR(
        1, False, prior="conjugate", phi=dist.Normal(0.0, 2.0), sigma2=dist.InverseGamma(1.0, 1.0)
    )
    exact = []
    for column in y.T:
        candidates = jax.jit(model.conjugate_posterior)(column).marginals
        phi, sigma2 = candidates["phi"], candidates["sigma2"]
        exact.append(
            {
                "phi": stats.t(phi.df.item(), phi.loc.item(), phi.scale.item()),
                "tau": stats.gamma(sigma2.concentration.item(), scale=1 / sigma2.rate.item()),
            }
        )
    runs = {
        method: jax.device_get(jaxts.sample(keys[4], model, y, num_chains=1000, method=method))
        for method in METHODS
    }

rows = {}
figure, axes = plt.subplots(4, 2, figsize=(10, 10), sharex=True, layout="constrained")
for method, run in runs.items():
    draws = {"phi": run.draws["phi"][..., 0], "tau": 1 / run.draws["sigma2"]}
    for (name, values), panels in zip(draws.items(), axes.T, strict=True):
        bands = diagnostics.running_mean(values, (0.1, 0.5, 0.9))
        counts = np.arange(1, values.shape[1] + 1)
        for place, (title, panel) in enumerate(zip(ERRORS, panels, strict=True)):
            mean, variance = exact[place][name].stats()
            chains = values[..., place]
            rows[name, title, NAMES[method]] = {
                "mean": chains.mean(),
                "its se": chains.mean(axis=1).std(ddof=1) / np.sqrt(len(chains)),
                "exact mean": mean,
                "variance": chains.var(),
                "exact variance": variance,
            }
            low, middle, high = bands[..., place]
            panel.fill_between(counts, low, high, color=METHODS[method], alpha=0.3, linewidth=0)
            panel.plot(counts, middle, color=METHODS[method], linewidth=0.9, label=NAMES[method])
            panel.axhline(mean, color="0.2", linewidth=0.5)
            panel.set_title(f"{name}, errors {title}", loc="left", fontsize="medium")
            panel.set(xscale="log", xlabel="draws" if place == 3 else "")

print("Simulated data. The posterior of phi, and of the precision tau\n")
print(pd.DataFrame(rows).T.sort_index().to_string(float_format="{:.4g}".format))
rates = runs["metropolis-hastings"].info["parameters"].acceptance_rate.mean(axis=(0, 1))
print(f"\nMetropolis-Hastings accepted\n{pd.Series(rates, ERRORS).round(3).to_string()}")
axes[0, 0].legend(frameon=False, fontsize="small")
figure.suptitle("Running means of 1,000 chains: median, 10% and 90%", fontsize="medium")
arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / "running_means.png")

for name in ("phi", "tau"):
    figure, axes = plt.subplots(4, 2, figsize=(9, 10), layout="constrained")
    levels = np.linspace(0.005, 0.995, 100)
    for place, (title, (left, right)) in enumerate(zip(ERRORS, axes, strict=True)):
        quantiles = exact[place][name].ppf(levels)
        for method, run in runs.items():
            last = {"phi": run.draws["phi"][:, -1, :, 0], "tau": 1 / run.draws["sigma2"][:, -1]}
            values, style = last[name][:, place], {"color": METHODS[method], "label": NAMES[method]}
            left.hist(
                values, np.linspace(*quantiles[[0, -1]], 31), density=True, histtype="step", **style
            )
            right.plot(quantiles, np.quantile(values, levels), ".", markersize=3, **style)
        left.plot(quantiles, exact[place][name].pdf(quantiles), color="0.2", linewidth=0.8)
        right.plot(quantiles, quantiles, color="0.2", linewidth=0.5)
        left.set_title(f"{name}, errors {title}", loc="left", fontsize="medium")
        right.set(xlabel="exact quantile", ylabel="quantile of the draws")
    axes[0, 1].legend(frameon=False, fontsize="small")
    figure.suptitle(
        "The last draws of the 1,000 chains, and the exact posterior", fontsize="medium"
    )
    figure.savefig(arguments.out / f"{name}.png")
