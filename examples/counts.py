"""Table 1 and Figures 2 to 5 of Pitt and Walker, for any series of counts.

FILE has a date column and the counts. Without one, the example runs on 313 values simulated at
the paper's estimates; its own data, homicides in Cape Town, are not available.

Run: python examples/counts.py [FILE] [--out DIR]
"""

import argparse
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxts
from jaxts import models

PAPER_ESTIMATES = {"nu": 2.7769, "beta": 1.004, "alpha": 6.1773}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?")
parser.add_argument("--out", type=Path, default=Path("out/counts"))
arguments = parser.parse_args()
model = models.PoissonGamma()
if arguments.file:
    y = jaxts.read_series(arguments.file).iloc[:, 0]
else:
    y = pd.Series(model.simulate(jax.random.key(0), PAPER_ESTIMATES, 313)[0], name="simulated")
print(f"Data: {arguments.file or f'simulated at {PAPER_ESTIMATES}'}")
print(f"{y.count()} counts, mean {y.mean():.3f}, variance {y.var():.3f}")

rows, estimates = {}, []
for title, baseline in [
    ("Poisson", models.IndependentPoisson()),
    ("Poisson-gamma", models.IndependentPoissonGamma()),
]:
    estimate = jaxts.maximum_likelihood(baseline, y)
    estimates.append(estimate)
    table = estimate.covariance.copy()
    table.insert(0, "ML", estimate.params)
    rows[title] = table, estimate.log_likelihood, estimate.check()

fit = jaxts.fit(model, y)
draws = pd.DataFrame({name: fit.draws[name].ravel() for name in model.parameters})
table = draws.cov()
table.insert(0, "mean", draws.mean())
with jax.enable_x64(True):
    log_likelihood = float(model.log_likelihood(dict(draws.mean()), np.asarray(fit.y)))
rows["Stationary Poisson-gamma"] = table, log_likelihood, fit.check()

figure, axes = plt.subplots(3, 3, figsize=(11, 8), width_ratios=(5, 3, 2.2), layout="constrained")
for (title, (table, log_likelihood, check)), panels in zip(rows.items(), axes, strict=True):
    tests = check.summary().iloc[0]
    print(f"\n{title}: estimates and their covariance")
    print(table.rename_axis(index=None, columns=None).round(4))
    print(
        f"log L {log_likelihood:.2f}   GOF chi2({tests.chi_square_df:.0f}) {tests.chi_square:.2f} "
        f"(p {tests.chi_square_p:.3f})   Q chi2({tests.portmanteau_df:.0f}) "
        f"{tests.portmanteau:.2f} (p {tests.portmanteau_p:.3f})"
    )
    check.plot(axes=panels)
    panels[0].set_title(f"{y.name}: {title}", loc="left", fontsize="medium", parse_math=False)
print(f"\nPoisson against Poisson-gamma\n{jaxts.likelihood_ratio_test(*estimates)}\n\n{fit}")

arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / "residuals.png")
fit.plot("filtered").savefig(arguments.out / "filtered.png")
fit.plot("trace").savefig(arguments.out / "posterior.png")
