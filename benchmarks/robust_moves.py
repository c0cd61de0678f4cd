"""What each move of the robust sampler is worth on Mexican inflation, 1969 to 1983, on one core."""

import warnings
from functools import partial
from unittest import mock

import harness

harness.use_one_core()

import jax
import numpy as np
import pandas as pd

import jaxts
from jaxts.models.dlm import _robust_sampler

PRIOR = jaxts.priors.ScaledBeta2(1, 1, 1e-4)
MODEL = jaxts.models.RobustDLM(
    jaxts.components.Level(level_variance=PRIOR), observation_variance=PRIOR
)
NUM_CHAINS, NUM_DRAWS = 4, 2000
# Each move, and a stand-in that leaves the position alone.
LEFT_OUT = {
    "scales with the states integrated out": (
        "move_parameters",
        lambda *given: ({}, 0 * given[-1].acceptance_rates + 0.4),
    ),
    "shifts": ("shift_runs", lambda *_, **__: {}),
}


def measure(y: pd.Series, method: str = "auto", thin: int = 1) -> dict[str, float]:
    """Sweeps per effective draw of the worst scale and the worst weight, and the speed."""
    jax.clear_caches()
    run = partial(
        jaxts.fit, MODEL, y, method=method, thin=thin, num_draws=NUM_DRAWS, keep_paths=True
    )
    cold, (fit, seconds) = harness.timed(run, progress=False)[1], harness.timed(run, progress=False)
    weights = np.concatenate(
        [fit.paths[name] for name in ("observation_weight", "level_weight")], axis=-1
    )
    # A rare visit to another mode shows in the ESS of the mean, and hardly in that of the ranks.
    of_mean = weights.var(axis=(0, 1)) / jaxts.diagnostics.mcse_mean(weights) ** 2
    ess = np.array(
        [
            fit.summary()["ess_bulk"].min(),
            min(of_mean.min(), jaxts.diagnostics.ess_bulk(weights).min()),
        ]
    )
    sweeps = NUM_CHAINS * NUM_DRAWS * thin / ess
    return {
        "sweeps/ESS, scales": sweeps[0],
        "weights": sweeps[1],
        "smallest ESS/s": ess.min() / seconds,
        "compile": cold - seconds,
        "December 1982": fit.outliers().loc["1982-12-01", "weight"],
    }


def main() -> None:
    """The default sampler, the same with one move left out, and the paper's."""
    folder = harness.data_folder(__doc__)
    y = jaxts.read_series(folder / "mexico_inflation_monthly.csv")[:"1983-12"].iloc[:, 0]
    warnings.simplefilter("ignore", jaxts.ConvergenceWarning)
    harness.report("robust_moves", sampler="Default", **measure(y))
    for label, (name, stand_in) in LEFT_OUT.items():
        with mock.patch.object(_robust_sampler, name, stand_in):
            harness.report("robust_moves", sampler=f"No {label}", **measure(y))
    harness.report("robust_moves", sampler="The paper's, thinned by 30", **measure(y, "ffbs", 30))


if __name__ == "__main__":
    main()
