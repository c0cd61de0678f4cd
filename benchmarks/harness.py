"""What the benchmarks share: one core, the data, and R peers where they are installed."""

import argparse
import os
import platform
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
# A seed to one chain's draws, (draw, parameter), and the seconds that they took.
Sampler = Callable[[int], tuple[np.ndarray, float]]


def use_one_core() -> None:
    """Pin this process and its children. Call it before JAX sizes its thread pool."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def parser_with_data(description: str | None) -> argparse.ArgumentParser:
    """A parser with the folder of the real data."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of data files: see docs/benchmarks.md")
    return parser


def describe_machine() -> str:
    """The processor, any accelerator, and the versions that a figure depends on."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Children need the GPU too.
    import jax

    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpyro"))
    processor = f"{next(names, platform.machine())}, {len(os.sched_getaffinity(0))} core(s)"
    devices = f"{jax.device_count()} {jax.devices()[0].device_kind} device(s)"
    return f"{processor}, {devices}; Python {platform.python_version()}, {packages}"


def r_version(package: str) -> str | None:
    """The installed version of an R package. If there is none, says so and returns None."""
    if shutil.which("Rscript"):
        command = ["Rscript", "-e", f"cat(format(packageVersion('{package}')))"]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode == 0:
            return result.stdout
    print(f"The R package {package} is not installed, so it is left out.")
    return None


def run_r(script: str, y: np.ndarray, *arguments: object) -> tuple[np.ndarray, float]:
    """Run a script that reads a series, writes its draws, and prints its sampling time."""
    with tempfile.TemporaryDirectory() as folder:
        data, draws = Path(folder) / "y.txt", Path(folder) / "draws.txt"
        np.savetxt(data, y)
        command = ["Rscript", str(HERE / script), str(data), str(draws), *map(str, arguments)]
        seconds = float(subprocess.run(command, capture_output=True, check=True).stdout)
        return np.loadtxt(draws), seconds


def smallest_ess(draws: np.ndarray) -> float:
    """The smallest bulk ESS of one chain of shape (draw, parameter), by ArviZ for every sampler."""
    import arviz

    return min(float(arviz.ess(column[None], method="bulk")) for column in draws.T)


def speed(runs: list[tuple[np.ndarray, float]]) -> dict[str, float]:
    """The average seconds and smallest ESS of several runs, and their ratio."""
    ess = np.mean([smallest_ess(draws) for draws, _ in runs])
    seconds = np.mean([seconds for _, seconds in runs])
    return {"seconds": seconds, "ESS": ess, "ESS/s": ess / seconds}


def largest_z(
    first: list[tuple[np.ndarray, float]], second: list[tuple[np.ndarray, float]]
) -> float:
    """The largest difference between two samplers' posterior means, in standard errors."""
    import arviz

    chains = [np.stack([draws.T for draws, _ in runs], axis=1) for runs in (first, second)]
    return max(
        abs(a.mean() - b.mean()) / float(np.hypot(arviz.mcse(a), arviz.mcse(b)))
        for a, b in zip(*chains, strict=True)
    )
