"""Smallest ESS per second with t errors and with leverage, against stochvol on one core."""

import harness
import volatility

import jaxts

MODELS = {
    "t errors": ("svtsample", {"errors": "student"}),
    "Leverage": ("svlsample", {"leverage": True}),
}


def main() -> None:
    """Report each model on three series."""
    folder = harness.data_folder(__doc__)
    if not harness.r_version("stochvol"):
        return
    series = {k: y for k, y in volatility.load_series(folder).items() if k.endswith("USD")}
    index = jaxts.read_series(folder / "sp500_daily.csv").iloc[-3001:, 0]
    series["S&P 500"] = jaxts.transforms.log_returns(index.to_numpy(), percent=True, demean=True)
    for label, (peer, options) in MODELS.items():
        for name, y in series.items():
            runs = volatility.jaxts_runs(y, **options), volatility.stochvol_runs(y, peer)
            harness.report_samplers(f"{label}, {name}", peer, *runs)


if __name__ == "__main__":
    main()
