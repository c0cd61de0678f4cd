"""Seconds from the start of a new process to its end, at default settings, on all cores."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import harness

SAMPLE = harness.HERE.parent / "examples" / "data" / "ecb_rates.csv"
# The file; its series and the model in Python; and the same as flags.
CASES = {
    "Volatility, EUR/USD": (
        SAMPLE,
        "models.StochasticVolatility(), transforms.log_returns(y['USD'])",
        "sv --column USD --transform log-returns",
    ),
    "DLM, CO2": (
        "co2_mauna_loa.csv",
        "models.DLM(components.Trend() + components.Seasonal(12, seasonal_variance=0)), y",
        "dlm --trend --seasonal 12 --seasonal-variance 0",
    ),
    "Robust DLM, Mexico": (
        "mexico_inflation_monthly.csv",
        "models.RobustDLM(components.Level()), y[:'1983-12']",
        "robust-dlm --to 1983-12",
    ),
    "AR(1), temperatures": ("gtemp.csv", "models.AR(), y", "ar"),
    "Poisson-gamma, polio": ("polio_us.csv", "models.PoissonGamma(), y", "poisson-gamma"),
}


def seconds(*arguments: object, cache: str = "") -> float:
    """Of one run of Python."""
    command, variables = [sys.executable, *map(str, arguments)], {"JAXTS_CACHE_DIR": cache}
    return harness.timed(subprocess.run, command, check=True, env=os.environ | variables)[1]


def measure(file: Path, call: str, flags: str) -> dict[str, float]:
    """The fit in Python; then the command with an empty cache, again, and with one more row."""
    script = "from jaxts import components, fit, models, read_series, transforms\n"
    script += f"y = read_series({str(file)!r})\nfit({call}, progress=False)"
    with tempfile.TemporaryDirectory() as folder:
        lines, shorter = file.read_text().splitlines(keepends=True), Path(folder) / "shorter.csv"
        shorter.write_text(lines[0] + "".join(lines[2:]))
        model, *rest = flags.split()

        def run(source: Path) -> float:
            options = [*rest, "--quiet", "--overwrite", "--out", f"{folder}/out"]
            return seconds("-m", "jaxts", "fit", model, source, *options, cache=f"{folder}/cache")

        return {
            "python": seconds("-c", script),
            "cold": run(shorter),
            "repeated": run(shorter),
            "longer": run(file),
            "forecast": min(
                seconds(
                    "-m", "jaxts", "forecast", f"{folder}/out", "--quiet", cache=f"{folder}/cache"
                )
                for _ in range(2)
            ),
        }


if __name__ == "__main__":
    data = harness.data_folder(__doc__)
    # An install leaves bytecode behind. A checkout may have none, and be forbidden to write it.
    compileall.compile_dir(harness.HERE.parent / "jaxts", quiet=1)
    for name, (file, call, flags) in CASES.items():
        harness.report("waiting", case=name, **measure(data / file, call, flags))
    print(f"Importing JAX and NumPyro: {seconds('-c', 'import numpyro'):.1f} s.")
