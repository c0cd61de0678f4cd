"""A cold volatility study of 500 replicates, against a loop of stochvol on the same cores."""

import os
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import harness
import jax
import numpy as np
import pandas as pd

import jaxts

TRUTH, LENGTH, NUM_REPLICATES = {"mu": -1.0, "phi": 0.95, "sigma2": 0.06}, 1000, 500
PEER_REPLICATES, PEER_DRAWS = 16, 20_000


def main() -> None:
    """Run the command in a new process, and then the peer."""
    if not (version := harness.r_version("stochvol")):
        return
    num_cores = len(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxts", "study", "sv", "--out", folder]
        command += [f"--truth={name}={value}" for name, value in TRUTH.items()]
        command += [f"--length={LENGTH}", f"--num-replicates={NUM_REPLICATES}"]
        seconds = harness.timed(subprocess.run, command, check=True)[1]
        table = pd.read_csv(Path(folder) / "estimates.csv")
    ess = table.groupby("replicate")["ess_bulk"].min().median()
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6
    model = jaxts.models.StochasticVolatility()
    data = [model.simulate(jax.random.key(k), TRUTH, LENGTH)[0] for k in range(PEER_REPLICATES)]
    with ThreadPoolExecutor(num_cores) as pool:
        runs = list(
            pool.map(lambda y: harness.run_r("stochvol.R", y, PEER_DRAWS, 0, "svsample"), data)
        )
    peer_ess = np.median([harness.smallest_ess(draws) for draws, _ in runs])
    each = np.mean([seconds for _, seconds in runs])
    rates = ess * NUM_REPLICATES / seconds, peer_ess * num_cores / each
    loop = seconds * rates[0] / rates[1]
    print(f"Median ESS {ess:.0f}, which the loop would reach in {loop:.0f} s.")
    cost = harness.Cost(seconds, "", megabytes)
    harness.report_ratio("Study of 500 replicates, cold", f"stochvol {version}", rates, cost, "")


if __name__ == "__main__":
    main()
