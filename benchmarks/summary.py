"""R-hat, bulk and tail ESS and both Monte Carlo errors of 1,000 parameters, on one core."""

import time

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
    """Print both times, and the largest relative difference of the results."""
    print(harness.describe_machine())
    draws = np.random.default_rng(0).normal(size=SHAPE)
    for step in range(1, SHAPE[1]):
        draws[:, step] += np.linspace(0, 0.9, SHAPE[2]) * draws[:, step - 1]
    seconds, results = {}, {}
    for name, run in (("jaxts", convergence), (f"ArviZ {arviz.__version__}", run_arviz)):
        times = []
        for _ in range(3):
            start = time.perf_counter()
            results[name] = run(draws)
            times.append(time.perf_counter() - start)
        seconds[name] = min(times[1:])
        print(f"{name}: {seconds[name]:.2f} s, and {times[0] - seconds[name]:.2f} s more at first")
    (ours, theirs), (fast, slow) = results.values(), seconds.values()
    gap = max(np.abs(ours[name] / theirs[name] - 1).max() for name in theirs)
    print(f"Ratio {slow / fast:.1f}; largest relative difference {gap:.1e}")


if __name__ == "__main__":
    main()
