"""R-hat, bulk and tail ESS and both Monte Carlo errors of 1,000 parameters, on one core."""

import harness

harness.use_one_core()

import arviz
import numpy as np
import xarray as xr

from jaxts.diagnostics._convergence import convergence

SHAPE = (4, 1000, 1000)


def run_arviz(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The five functions behind ``arviz.summary``."""
    data = xr.Dataset({"x": (("chain", "draw", "place"), draws)})
    results = {
        "r_hat": arviz.rhat(data),
        "ess_bulk": arviz.ess(data, method="bulk"),
        "ess_tail": arviz.ess(data, method="tail", prob=(0.05, 0.95)),
        "mcse_mean": arviz.mcse(data, method="mean"),
        "mcse_sd": arviz.mcse(data, method="sd"),
    }
    return {name: result["x"].to_numpy() for name, result in results.items()}


def main() -> None:
    """Report the ratio, and the largest relative difference of the results."""
    draws = np.random.default_rng(0).normal(size=SHAPE)
    for step in range(1, SHAPE[1]):
        draws[:, step] += np.linspace(0, 0.9, SHAPE[2]) * draws[:, step - 1]
    runs, cost = harness.repeat(lambda _: convergence(draws))
    peer_runs, peer_cost = harness.repeat(lambda _: run_arviz(draws))
    gap = max(np.abs(runs[0][0][k] / theirs - 1).max() for k, theirs in peer_runs[0][0].items())
    rates, peer = (SHAPE[2] / cost.warm, SHAPE[2] / peer_cost.warm), f"ArviZ {arviz.__version__}"
    harness.report_ratio("Parameters diagnosed a second", peer, rates, cost, f"within {gap:.0e}")


if __name__ == "__main__":
    main()
