"""A cold volatility study of 500 replicates, against a loop of stochvol on the same cores.

jaxts's time is that of the whole command. The loop would take most of an hour, so it runs on a few
data sets from the same model, one process on each core. Its sampling time is then scaled to 500
replicates, and to the ESS that jaxts reached: the median over replicates of the smallest bulk ESS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import harness
import jax
import numpy as np
import pandas as pd

import jaxts

TRUTH, LENGTH, NUM_REPLICATES = {"mu": -1.0, "phi": 0.95, "sigma2": 0.06}, 1000, 500
PEER_DRAWS = 20_000


def main() -> None:
    """Run the command in a new process, and then the peer."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-replicates", type=int, default=16)
    count, num_cores = parser.parse_args().peer_replicates, len(os.sched_getaffinity(0))
    print(harness.describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxts", "study", "sv", "--out", folder]
        command += [f"--truth={name}={value}" for name, value in TRUTH.items()]
        command += [f"--length={LENGTH}", f"--num-replicates={NUM_REPLICATES}"]
        start = time.perf_counter()
        subprocess.run(command, check=True, env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0"})
        seconds = time.perf_counter() - start
        table = pd.read_csv(Path(folder) / "estimates.csv")
    ess = table.groupby("replicate")["ess_bulk"].min().median()
    print(f"jaxts study: {seconds:.1f} s, ESS {ess:.0f}")
    if not harness.r_version("stochvol"):
        return
    model = jaxts.models.StochasticVolatility()
    data = [model.simulate(jax.random.key(seed), TRUTH, LENGTH)[0] for seed in range(count)]
    with ThreadPoolExecutor(num_cores) as pool:
        runs = list(
            pool.map(lambda y: harness.run_r("stochvol.R", y, PEER_DRAWS, 0, "svsample"), data)
        )
    peer_ess = np.median([harness.smallest_ess(draws) for draws, _ in runs])
    each = np.mean([seconds for _, seconds in runs])
    loop = each * ess / peer_ess * NUM_REPLICATES / num_cores
    print(f"stochvol: {each:.1f} s for an ESS of {peer_ess:.0f}, so {loop:.0f} s for the study")
    print(f"Ratio: {loop / seconds:.1f}")


if __name__ == "__main__":
    main()
