"""Time and peak memory of stochastic volatility as the series, chains, length and cores grow.

Each case is one ``jaxts.fit`` in a new process, on simulated returns. Its time has the checks,
summaries and diagnostics, but not the sampler's compilation, which is shown apart.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings

import harness
import numpy as np

# Series, chains, length and cores; then the case that it is ten times, or that has one core.
CASES = {
    "100 series": ((100, 4, 1000, 2), None),
    "1,000 series": ((1000, 4, 1000, 2), "100 series"),
    "410 chains": ((1, 410, 1000, 2), None),
    "4,096 chains": ((1, 4096, 1000, 2), "410 chains"),
    "n = 1,000": ((10, 4, 1000, 2), None),
    "n = 10,000": ((10, 4, 10_000, 2), "n = 1,000"),
    "one core": ((100, 4, 1000, 1), "100 series"),
}


def run_case(sizes: list[int], num_warmup: int, num_draws: int) -> dict[str, float]:
    """Fit in this process."""
    num_series, num_chains, length, num_cores = sizes
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:num_cores])
    import jaxts
    from jaxts.workflow import _execution

    rng, path = np.random.default_rng(0), np.zeros((length + 100, num_series))
    for row in range(1, len(path)):
        path[row] = 0.95 * path[row - 1] + 0.25 * rng.normal(size=num_series)
    y = np.exp(path[100:] / 2) * rng.normal(size=(length, num_series))
    compiled, set_up = [], _execution._GroupRunner.__init__

    def timed_set_up(*given: object) -> None:
        set_up(*given)
        compiled.append(time.perf_counter())

    _execution._GroupRunner.__init__ = timed_set_up
    warnings.simplefilter("ignore", jaxts.ConvergenceWarning)
    model, start = jaxts.models.StochasticVolatility(), time.perf_counter()
    lengths = {"num_chains": num_chains, "num_warmup": num_warmup, "num_draws": num_draws}
    summary = jaxts.fit(model, y, progress=False, **lengths).summary()
    return {
        "seconds": time.perf_counter() - compiled[0],
        "compile": compiled[0] - start,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        "median ESS": summary["ess_bulk"].median(),
        "median R-hat": summary["r_hat"].median(),
    }


def main() -> None:
    """Print each case, and its time over that of the case that it is compared with."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--num-warmup", type=int, default=100)
    parser.add_argument("--num-draws", type=int, default=250)
    parser.add_argument("--sizes", type=int, nargs=4, help="run this one case, in this process")
    arguments = parser.parse_args()
    if arguments.sizes:
        print(json.dumps(run_case(arguments.sizes, arguments.num_warmup, arguments.num_draws)))
        return
    print(harness.describe_machine())
    results = {}
    for name, (sizes, base) in CASES.items():
        command = [sys.executable, *sys.argv, "--sizes", *map(str, sizes)]
        results[name] = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        figures = ", ".join(f"{label} {value:.4g}" for label, value in results[name].items())
        ratio = base and results[name]["seconds"] / results[base]["seconds"]
        print(f"{name}: {figures}" + (f"; {ratio:.2f} times {base}" if base else ""), flush=True)


if __name__ == "__main__":
    main()
