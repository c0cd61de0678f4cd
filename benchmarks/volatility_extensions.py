"""Smallest ESS per second with t errors and with leverage, against stochvol on one core.

The method is that of volatility.py, and the priors are the same on both sides.
"""

import harness
import pandas as pd
import volatility

import jaxts

MODELS = {"svtsample": {"errors": "student"}, "svlsample": {"leverage": True}}


def main() -> None:
    """Print each pair's figures, their ratio, and how far their posterior means differ."""
    parser = harness.parser_with_data(__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="runs of each sampler")
    arguments = parser.parse_args()
    print(harness.describe_machine())
    has_peer, seeds = harness.r_version("stochvol"), range(arguments.seeds)
    series = volatility.load_series(arguments.data)
    index = jaxts.read_series(arguments.data / "sp500_daily.csv").iloc[-3001:, 0]
    series["S&P 500"] = jaxts.transforms.log_returns(index.to_numpy(), percent=True, demean=True)
    for peer, options in MODELS.items():
        for name in ("GBP/USD", "EUR/USD", "S&P 500"):
            sampler, compile_seconds = volatility.jaxts_sampler(series[name], **options)
            runs = {"jaxts": [sampler(seed) for seed in seeds]}
            if has_peer:
                given = "stochvol.R", series[name], volatility.NUM_DRAWS
                runs[peer] = [harness.run_r(*given, seed, peer) for seed in seeds]
            table = pd.DataFrame({label: harness.speed(own) for label, own in runs.items()}).T
            print(f"\n{name}, {options}, compiled in {compile_seconds:.1f} s\n{table.round(2)}")
            if has_peer:
                print(f"Ratio: {table['ESS/s'].iloc[0] / table['ESS/s'].iloc[1]:.1f}")
                print(f"Largest difference of means: {harness.largest_z(*runs.values()):.1f} s.e.")


if __name__ == "__main__":
    main()
