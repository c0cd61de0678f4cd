"""Smallest ESS per second of the Poisson-gamma model on polio against JAGS, on one core."""

import harness

harness.use_one_core()

import numpy as np

import jaxts

JAGS_WARMUP, JAGS_DRAWS = 1000, 20_000


def main() -> None:
    """The parameters are compared on the log scale."""
    y = jaxts.read_series(harness.data_folder(__doc__) / "polio_us.csv").to_numpy()[:, 0]
    if not harness.r_version("rjags"):
        return
    ours = harness.fit_runs(
        jaxts.models.PoissonGamma(), y, lambda **x: [np.log(x[k]) for k in ("nu", "beta", "alpha")]
    )
    runs = (harness.run_r("poisson_gamma.R", y, k, JAGS_WARMUP, JAGS_DRAWS) for k in harness.SEEDS)
    harness.report_samplers("Poisson-gamma, polio", "JAGS", ours, [(np.log(x), t) for x, t in runs])


if __name__ == "__main__":
    main()
