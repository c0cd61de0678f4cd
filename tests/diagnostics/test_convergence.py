import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter

from jaxts import diagnostics
from jaxts.diagnostics._convergence import convergence


def chains_of_every_kind(num_chains, num_draws):
    noise = np.random.default_rng(0).normal(size=(num_chains, num_draws))
    kinds = [
        noise,
        lfilter([1], [1, -0.97], noise),
        lfilter([1], [1, 0.7], noise),
        noise + np.arange(num_chains)[:, None],
        noise * (1 + np.arange(num_chains))[:, None],
        noise + np.linspace(0, 3, num_draws),
        np.exp(3 * noise),
        np.round(4 * noise),
    ]
    return np.stack(kinds, axis=-1)


@pytest.mark.parametrize("shape", [(4, 1000), (3, 101), (2, 12)])
def test_equal_to_arviz(shape):
    draws = chains_of_every_kind(*shape)
    ours = convergence(draws)
    for kind in range(draws.shape[-1]):
        x = draws[..., kind]
        theirs = {
            "r_hat": arviz.rhat(x),
            "ess_bulk": arviz.ess(x, method="bulk"),
            "ess_tail": arviz.ess(x, method="tail", prob=(0.05, 0.95)),
            "mcse_mean": arviz.mcse(x, method="mean"),
            "mcse_sd": arviz.mcse(x, method="sd"),
        }
        for name, expected in theirs.items():
            np.testing.assert_allclose(
                ours[name][kind], expected, rtol=1e-8, err_msg=f"{name} {kind}"
            )


def test_public_functions_keep_trailing_axes_and_work_under_jit():
    draws = chains_of_every_kind(4, 1000)
    expected = convergence(draws)
    for name, function in {
        "r_hat": diagnostics.rhat,
        "ess_bulk": diagnostics.ess_bulk,
        "ess_tail": diagnostics.ess_tail,
        "mcse_mean": diagnostics.mcse_mean,
        "mcse_sd": diagnostics.mcse_sd,
    }.items():
        found = jax.jit(function)(jnp.asarray(draws.reshape(4, 1000, 2, 4), jnp.float32))
        np.testing.assert_allclose(found, expected[name].reshape(2, 4), rtol=2e-3)


@pytest.mark.parametrize("scale", [1e-9, 1e-200, 1e200])
def test_scale_does_not_matter(scale):
    draws = chains_of_every_kind(4, 1000)[..., :7]
    plain, scaled = convergence(draws), convergence(draws * scale)
    for name in plain:
        unit = scale if name.startswith("mcse") else 1
        # Rounding may break the tie between the two draws beside the median.
        np.testing.assert_allclose(
            scaled[name] / unit, plain[name], rtol=1e-4 if name == "r_hat" else 1e-9
        )


def test_what_cannot_be_computed_is_nan():
    draws = chains_of_every_kind(4, 1000)
    draws[..., 0], draws[0, 0, 1], draws[0, 0, 2] = 0.1, np.nan, np.inf
    for values in convergence(draws).values():
        np.testing.assert_array_equal(np.isnan(values), np.arange(8) < 3)
    assert np.isnan(diagnostics.rhat(np.arange(6.0).reshape(2, 3)))


def test_one_chain_is_judged_by_its_halves():
    draws = chains_of_every_kind(1, 1000)
    measures = convergence(draws)
    assert measures["r_hat"][0] < 1.01
    assert measures["r_hat"][5] > 1.2
    np.testing.assert_allclose(measures["ess_bulk"][1], arviz.ess(draws[..., 1]))


def test_a_vector_is_refused():
    with pytest.raises(ValueError, match=r"\(chain, draw"):
        diagnostics.rhat(np.zeros(10))
