"""Smallest ESS per second of nu, beta and alpha in the Poisson-gamma model, on one core.

Every sampler has the default priors and runs four chains in float64, with its warm-up timed. The
Gibbs samplers run longer, so that their ESS can be estimated.
"""

import time

import harness

harness.use_one_core()

import arviz
import numpy as np
import pandas as pd

import jaxts

NAMES = ("nu", "beta", "alpha")
NUM_CHAINS = 4


def run_jaxts(y: np.ndarray, **settings: object) -> tuple[np.ndarray, float, float]:
    """The whole of ``jaxts.fit``, which also draws and summarises the states."""
    start = time.perf_counter()
    jaxts.fit(jaxts.models.PoissonGamma(), y, progress=False, **settings)
    middle = time.perf_counter()
    fit = jaxts.fit(jaxts.models.PoissonGamma(), y, progress=False, **settings)
    seconds = time.perf_counter() - middle
    return np.stack([fit.draws[name] for name in NAMES], -1), seconds, middle - start - seconds


def main() -> None:
    """Print each sampler's speed and posterior medians."""
    parser = harness.parser_with_data(__doc__)
    parser.add_argument("--series", nargs="+", default=["polio_us"])
    arguments = parser.parse_args()
    print(harness.describe_machine())
    has_jags = harness.r_version("rjags")
    for series in arguments.series:
        y = jaxts.read_series(arguments.data / f"{series}.csv").to_numpy()[:, 0]
        results = {"auto": run_jaxts(y), "pitt-walker": run_jaxts(y, method="pitt-walker", thin=4)}
        if has_jags:
            runs = [harness.run_r("poisson_gamma.R", y, k, 1000, 20_000) for k in range(NUM_CHAINS)]
            results["JAGS"] = np.stack([run[0] for run in runs]), sum(run[1] for run in runs), 0.0
        rows = {}
        for name, (draws, seconds, compile_seconds) in results.items():
            ess = min(float(arviz.ess(draws[..., k])) for k in range(len(NAMES)))
            rows[name] = {"compile": compile_seconds, "seconds": seconds, "ESS": ess}
            rows[name] |= {"ESS/s": ess / seconds}
            rows[name] |= dict(zip(NAMES, np.median(draws, axis=(0, 1)), strict=True))
        table = pd.DataFrame(rows).T
        table.insert(4, "auto over it", table.loc["auto", "ESS/s"] / table["ESS/s"])
        print(f"\n{series}\n{table.to_string(float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    main()
