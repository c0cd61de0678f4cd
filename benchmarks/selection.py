"""Smallest ESS per second of a spike-and-slab regression on initial claims, against bsts.

Each side has its own default priors, so the posteriors differ. That of jaxts is the smallest over
the variances and the coefficients, and that of bsts over its standard deviations alone.
"""

import harness

harness.use_one_core()

import jaxts
from jaxts.components import Regression, Seasonal, Trend

BSTS_SWEEPS = 2500


def main() -> None:
    """One run of bsts is enough, and takes minutes."""
    folder, version = harness.data_folder(__doc__), harness.r_version("bsts")
    if not version:
        return
    table = jaxts.read_series(folder / "initial_claims.csv").to_numpy()
    model = jaxts.models.DLM(Trend() + Seasonal(52) + Regression(table[:, 1:], select=True))
    runs, cost = harness.fit_runs(model, table[:, 0], lambda inclusion, **x: list(x.values()))
    rates = harness.speed(runs), harness.speed([harness.run_r("bsts.R", table, BSTS_SWEEPS, 1)])
    case = "Trend, 52 seasons and 10 selected covariates"
    harness.report_ratio(case, f"bsts {version}", rates, cost, "other priors")


if __name__ == "__main__":
    main()
