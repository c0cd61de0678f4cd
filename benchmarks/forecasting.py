"""The accuracy of ``Structural`` on three whole collections, and its time on M3 beside R's ets.

Both sides use every core. The time of jaxts includes compilation, the fit and the forecasts. That
of ets is for point forecasts alone.
"""

import os
import subprocess
import warnings
from pathlib import Path

import harness
import numpy as np
import pandas as pd

import jaxts

NUM_WARMUP, NUM_PATHS = 30, 2000
# The file, its period, and the draws kept from the one chain of each series.
COLLECTIONS = {
    "M3 monthly": ("m3_monthly", 12, 200),
    "Tourism monthly": ("tourism_monthly", 12, 200),
    "Tourism quarterly": ("tourism_quarterly", 4, 500),
}


def read(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The past and the future, with a column for each series and one origin for them all."""
    rows = pd.read_csv(path)
    origin = rows["t"].where(rows["part"] == "train").groupby(rows["series"]).transform("max")
    table = rows.assign(t=rows["t"] - origin).pivot(index="t", columns="series", values="value")
    return table.loc[:0].reset_index(drop=True), table.loc[1:]


def forecast(past: pd.DataFrame, period: int, horizon: int, num_draws: int) -> np.ndarray:
    """The 5%, 50% and 95% quantiles, ``(3, horizon, series)``."""
    with warnings.catch_warnings(action="ignore"):  # Chains this short always warn.
        fit = jaxts.fit(
            jaxts.models.Structural(period),
            past,
            progress=False,
            num_chains=1,
            num_warmup=NUM_WARMUP,
            num_draws=num_draws,
        )
    table = fit.forecast(horizon, num_paths=NUM_PATHS).summary(quantiles=(0.05, 0.5, 0.95))
    return np.stack([table[level].to_numpy() for level in ("5%", "50%", "95%")])


def main() -> None:
    """Report each collection. Only on the first is ets run."""
    folder = harness.data_folder(__doc__)
    for number, (name, (file, period, draws)) in enumerate(COLLECTIONS.items()):
        past, future = read(folder / f"{file}.csv.gz")
        (low, median, high), seconds = harness.timed(forecast, past, period, len(future), draws)
        mase = ((future - median).abs().mean() / past.diff(period).abs().mean()).mean()
        coverage, theirs = ((future >= low) & (future <= high)).mean(axis=None), ["", ""]
        if not number and harness.r_version("forecast"):
            arguments = [harness.HERE / "ets.R", folder / f"{file}.csv.gz", period]
            command = ["Rscript", *map(str, [*arguments, len(os.sched_getaffinity(0))])]
            output = subprocess.run(command, capture_output=True, check=True).stdout.split()
            theirs = [f"{float(output[0]):.0f}", f"{float(output[1]):.3f}"]
        harness.report(
            "forecasting",
            collection=name,
            series=f"{past.shape[1]:,}",
            draws=draws,
            mase=f"{mase:.3f}",
            coverage=f"{coverage:.1%}",
            seconds=seconds,
            ets_mase=theirs[1],
            ets_seconds=theirs[0],
        )


if __name__ == "__main__":
    main()
