"""Backtests of ``Structural`` with holidays on two daily series, beside Prophet at its defaults."""

import importlib.util
import logging
import warnings

import harness
import numpy as np
import pandas as pd

import jaxts

WINDOW, STEP, HORIZON, NUM_WINDOWS = 1096, 180, 60, 6
SETTINGS = {"num_chains": 1, "num_warmup": 100, "num_draws": 100}
FILES = {"US births": "us_births_daily", "Peyton Manning": "peyton_manning"}


def prophet(y: pd.Series, rows: pd.DataFrame) -> pd.DataFrame:
    """Its forecasts from the same windows, with the same holidays, in the rows' order."""
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    futures = []
    for origin, own in rows.groupby(level="origin"):
        past = y[origin - pd.Timedelta(days=WINDOW - 1) : origin]
        model = Prophet(interval_width=0.9).add_country_holidays("US")
        model.fit(pd.DataFrame({"ds": past.index, "y": past.to_numpy()}))
        futures.append(model.predict(pd.DataFrame({"ds": own["time"].to_numpy()})))
    table = pd.concat(futures).set_axis(rows.index)
    return rows.assign(median=table["yhat"], lower=table["yhat_lower"], upper=table["yhat_upper"])


def report(series: str, method: str, rows: pd.DataFrame, seconds: float | str) -> None:
    """Report the accuracy of some forecasts."""
    rows = rows[rows["actual"].notna()]
    coverage = rows["actual"].between(rows["lower"], rows["upper"]).mean()
    harness.report(
        "daily",
        series=series,
        forecaster=method,
        mase=f"{((rows['actual'] - rows['median']).abs() / rows['scale']).mean():.2f}",
        coverage=f"{coverage:.0%}" if rows["lower"].notna().any() else "",
        seconds=seconds,
    )


def main() -> None:
    """Each series' last windows of three years forecast the next 60 days."""
    folder, has_prophet = harness.data_folder(__doc__), importlib.util.find_spec("prophet")
    if not has_prophet:
        print("Prophet is not installed, so it is left out.")
    for name, file in FILES.items():
        y = jaxts.read_series(folder / f"{file}.csv").iloc[:, 0].asfreq("D")
        y = y.iloc[-(WINDOW + (NUM_WINDOWS - 1) * STEP + HORIZON) :]
        options = {"window": WINDOW, "step": STEP, "horizon": HORIZON, "progress": False}
        with warnings.catch_warnings(action="ignore"):
            model = jaxts.models.Structural(holidays="US")
            result, seconds = harness.timed(jaxts.backtest, model, y, **options, **SETTINGS)
            rows = result.forecasts
            report(name, "jaxts", rows, seconds)
            if has_prophet:
                report(name, "Prophet", *harness.timed(prophet, y, rows))
        report(name, "Seasonal naive", rows.assign(median=rows["naive"], lower=np.nan), "")


if __name__ == "__main__":
    main()
