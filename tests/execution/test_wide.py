"""Runs in the wide form, whose paths pass to the host in pieces; and tuning that chains share."""

from functools import partial

import numpy as np
import pytest
from support.data import shared_series
from support.monte_carlo import MAX_Z, z_of_chains, z_of_mean
from support.toy import NormalMean

import jaxts
from jaxts import components, models
from jaxts.execution import _devices

Y = np.random.default_rng(0).normal(size=(12, 3))
pytestmark = pytest.mark.filterwarnings("ignore::jaxts.ConvergenceWarning")


@pytest.mark.parametrize(
    "settings", [{"num_draws": 803, "thin": 2}, {"num_draws": 37, "keep_paths": True}]
)
def test_a_broken_wide_run_keeps_what_the_other_form_keeps(settings, pieces, tmp_path, monkeypatch):
    """This model's sweep is the same in both forms, so only the running of it differs."""
    fit = partial(jaxts.fit, NormalMean(laziness=0.5), Y, num_warmup=13, **settings)
    expected = fit()
    monkeypatch.setenv("JAXTS_WIDE", "1")
    pieces.stop_at = next(pieces.calls) + 4
    with pytest.raises(KeyboardInterrupt):
        fit(checkpoint=tmp_path / "run")
    found = fit(checkpoint=tmp_path / "run")
    np.testing.assert_allclose(found.draws["mean"], expected.draws["mean"], rtol=1e-9)
    np.testing.assert_allclose(found.state("trend"), expected.state("trend"), rtol=1e-9)
    with pytest.raises(ValueError, match="dtype='float64', not 'float32'"):
        fit(checkpoint=tmp_path / "run", dtype="float32")


def test_groups_are_even():
    assert _devices.Layout(1, 2, 400).evened(1000) == _devices.Layout(1, 2, 250)


def test_chains_that_cannot_run_together_cannot_share():
    with pytest.raises(ValueError, match="share their tuning run together"):
        jaxts.fit(
            NormalMean(), np.tile(Y[:, 0], 500), num_chains=64, num_draws=50, keep_paths=True,
            share_tuning=True, max_memory="1GB",
        )  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("form", "01")
@pytest.mark.parametrize(
    ("model", "file"),
    [
        (models.StochasticVolatility(), "gbpusd_1981_1985"),
        (models.DLM(components.Trend()), "nile"),
        (models.RobustDLM(components.Level()), "nile"),
    ],
)
def test_many_short_chains_share_their_tuning_and_agree_with_long_ones(
    model, file, form, monkeypatch
):
    y = shared_series(file).iloc[:200, 0]
    long = jaxts.fit(model, y, num_draws=4000, seed=1)
    monkeypatch.setenv("JAXTS_WIDE", form)
    fit = jaxts.fit(
        model, y, num_chains=1024, num_superchains=8, share_tuning=True, num_warmup=50, num_draws=4
    )
    assert fit.warnings == []
    # Only shared tuning gives every chain the same factor of its proposal.
    matrices = [x[0] for x in fit._posterior.ends if x.ndim == 4 and x.shape[2] == x.shape[3] > 1]
    assert matrices
    assert all(np.array_equal(x[0], x[-1]) and x[0, 1, 0] != 0 for x in matrices)
    for name in (name for name, one in model.parameters.items() if not one.is_fixed):
        means = fit.draws[name].mean(axis=1)
        error = means.mean() / z_of_mean(means, 0)
        assert abs(z_of_chains(long.draws[name], means.mean(), error)) < MAX_Z, name
