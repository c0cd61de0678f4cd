"""The classical diagnostics, against R's coda 0.19-4 and statsmodels."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from statsmodels.tsa import stattools
from support.chains import KINDS, example_chains

from jaxts import diagnostics

CODA = json.loads((Path(__file__).parent / "fixtures" / "coda.json").read_text())


def as_coda_has_it(name, draws):
    if name == "raftery_lewis":
        result = diagnostics.raftery_lewis(draws)
        rounded = np.vectorize(lambda x: float(f"{x:.3g}"))(result.dependence)
        return np.stack(result._replace(dependence=rounded), axis=1)
    if name == "heidelberger_welch":
        result = diagnostics.heidelberger_welch(draws)
        is_precise = np.where(result.is_stationary, result.is_precise, np.nan)
        result = result._replace(num_discarded=result.num_discarded + 1, is_precise=is_precise)
        return np.stack(result, axis=1)
    if name == "hpd":
        return diagnostics.hpd(draws, 0.9)
    return getattr(diagnostics, name.replace("multi", "gelman_rubin_multi"))(draws)


@pytest.mark.parametrize(
    "case",
    [case if "4003" in case else pytest.param(case, marks=pytest.mark.slow) for case in CODA],
)
def test_equal_to_coda(case):
    name, length = case.split()
    found = np.ravel(as_coda_has_it(name, example_chains(int(length))))
    np.testing.assert_allclose(
        found, np.array(CODA[case], float), rtol=1e-6, atol=1e-6 * ("heid" in name)
    )


def test_a_wild_start_is_discarded_where_coda_would_pass_it():
    draws = example_chains(4003)
    draws[:, :200] += 1000
    assert not np.any(diagnostics.heidelberger_welch(draws).num_discarded[:, 0] < 200)


def test_scale_changes_nothing_and_a_constant_gives_nan():
    draws = example_chains(4003)
    scaled = np.where(np.array(KINDS) == "apart", 0.1, 1e-9 * draws)
    for function in (diagnostics.geweke, diagnostics.ess_spectral, diagnostics.gelman_rubin):
        found, expected = np.array(function(scaled)), np.array(function(draws))
        np.testing.assert_allclose(found[..., :-1], expected[..., :-1], rtol=1e-6)
        assert np.isnan(found[..., -1]).all()


def test_correlations_equal_those_of_statsmodels():
    draws = example_chains(300)
    chain = draws[2, :, 1]
    np.testing.assert_allclose(
        diagnostics.autocorrelation(draws, 9)[2, :, 1], stattools.acf(chain, nlags=9)
    )
    found = diagnostics.partial_autocorrelation(draws, 9)[2, :, 1]
    np.testing.assert_allclose(found, stattools.pacf(chain, 9, "ywm"))


def test_running_means_and_their_bands():
    draws = example_chains(50)
    means = draws.cumsum(axis=1) / np.arange(1, 51)[None, :, None]
    np.testing.assert_allclose(diagnostics.running_mean(draws), means)
    bands = diagnostics.running_mean(draws, (0.1, 0.9))
    np.testing.assert_allclose(bands, np.quantile(means, (0.1, 0.9), axis=0))


def test_nested_rhat_sees_a_start_that_is_remembered():
    rng = np.random.default_rng(0)
    mixed = rng.normal(size=(8, 128, 3))
    draws = np.stack([mixed, mixed + np.linspace(-1, 1, 8)[:, None, None]], -1).reshape(1024, 3, 2)
    found = diagnostics.rhat_nested(draws, 8)
    assert found[0] < 1.01
    assert found[1] == pytest.approx(
        np.sqrt(1 + np.linspace(-1, 1, 8).var(ddof=1) / (4 / 3)), rel=0.02
    )


@pytest.mark.slow
def test_under_jit_in_float32_with_several_batch_axes():
    draws = example_chains(4003)[..., :4].reshape(3, -1, 2, 2)
    for function in (
        diagnostics.geweke,
        diagnostics.gelman_rubin,
        diagnostics.gelman_rubin_multivariate,
    ):
        found = jax.jit(function)(draws.astype(np.float32))
        np.testing.assert_allclose(found, function(draws), rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: diagnostics.gelman_rubin(x[:1]), "at least 2 chains"),
        (lambda x: diagnostics.raftery_lewis(x), "at least 3,746 draws"),
        (lambda x: diagnostics.geweke(x, 0.6, 0.5), "overlap"),
        (lambda x: diagnostics.geweke(x[0, :, 0]), r"draws\[None\]"),
        (lambda x: diagnostics.hpd(x, 95), "between 0 and 1"),
        (lambda x: diagnostics.rhat_nested(np.tile(x, (3, 1, 1)), 2), "equal superchains"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(example_chains(50))
