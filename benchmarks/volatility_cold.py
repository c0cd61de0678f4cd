"""Time and peak memory of a cold ``jaxts fit sv`` on EUR/USD, beside stochvol, on one core.

The command's time includes imports, compilation, plots and saving, but no report. stochvol's is
its sampling alone, scaled to an ESS of 1,000.
"""

import csv
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness
import numpy as np

TARGET_ESS = 1000
STOCHVOL_DRAWS = 100_000


def main() -> None:
    """Run the command in a new process, then stochvol."""
    file = harness.parser_with_data(__doc__).parse_args().data / "ecb_exrates.csv"
    harness.use_one_core()
    print(harness.describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxts", "fit", "sv", str(file), "--column", "USD"]
        command += [
            "--transform",
            "log-returns",
            "--percent",
            "--demean",
            "--quiet",
            "--no-report",
            "--out",
            folder,
        ]
        start = time.perf_counter()
        subprocess.run(command, check=True, env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0"})
        seconds = time.perf_counter() - start
        summary = csv.DictReader((Path(folder) / "summary.csv").read_text().splitlines())
        ess = min(float(row["ess_bulk"]) for row in summary)
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6
    print(f"jaxts fit sv: {seconds:.1f} s, smallest ESS {ess:.0f}, peak {megabytes:.0f} MB")

    if version := harness.r_version("stochvol"):
        prices = [float(row["USD"]) for row in csv.DictReader(file.read_text().splitlines())]
        y = 100 * np.diff(np.log(prices))
        draws, peer_seconds = harness.run_r(
            "stochvol.R", y - y.mean(), STOCHVOL_DRAWS, 0, "svsample"
        )
        peer_ess = harness.smallest_ess(draws)
        to_target = peer_seconds * TARGET_ESS / peer_ess
        print(f"stochvol {version}: {peer_seconds:.1f} s, smallest ESS {peer_ess:.0f}")
        print(f"It needs {to_target:.1f} s for {TARGET_ESS}; jaxts took {seconds / to_target:.0%}.")


if __name__ == "__main__":
    main()
