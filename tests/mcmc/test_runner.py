from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from support.monte_carlo import MAX_Z, z_of_mean
from support.toy import NormalMean

import jaxts

KEY = jax.random.key(0)
Y = jnp.array([[1.0, -3.0], [2.0, jnp.nan], [0.5, -2.0]])
sample = partial(jaxts.sample, KEY, num_chains=3, num_warmup=7, num_draws=50)


def test_each_series_gets_its_own_posterior():
    draws = jaxts.sample(KEY, NormalMean(), Y).draws["mean"]
    assert draws.shape == (4, 1000, 2)
    for series in range(2):
        loc, scale = NormalMean().posterior(Y[:, series])
        standard = (np.ravel(draws[..., series]) - loc) / scale
        assert abs(z_of_mean(standard, 0)) < MAX_Z
        assert abs(z_of_mean(standard**2, 1)) < MAX_Z


def test_draws_depend_on_a_chains_place_and_not_on_its_company():
    model = NormalMean(laziness=0.5)
    both = sample(model, jnp.stack([Y[:, 0]] * 2, axis=1)).draws["mean"]
    alone = sample(model, Y[:, 0], num_chains=2).draws["mean"]
    np.testing.assert_allclose(both[:2, :, 0], alone, atol=1e-5)
    assert len(np.unique(both[:, 0])) == 6


def test_warm_up_and_thinning_select_from_one_stream():
    model = NormalMean(laziness=0.9)
    every = sample(model, Y, num_warmup=0, num_draws=157).draws["mean"]
    np.testing.assert_allclose(sample(model, Y, thin=3).draws["mean"], every[:, 9::3], atol=1e-5)


def test_running_summaries_equal_those_of_all_paths():
    kept = sample(NormalMean(), Y, keep_paths=True)
    paths = kept.states["trend"].paths
    assert paths.shape == (3, 50, 3, 2)
    np.testing.assert_array_equal(paths[:, :, 0], kept.draws["mean"])
    summary = sample(NormalMean(), Y, reservoir_size=21).states["trend"]
    np.testing.assert_allclose(summary.mean, paths.mean(axis=(0, 1)), rtol=1e-5)
    np.testing.assert_allclose(summary.sd, paths.std(axis=(0, 1), ddof=1), rtol=1e-4)
    np.testing.assert_array_equal(summary.paths, paths[:, np.r_[7:50:8, 49]])
    assert summary.quantile([0.1, 0.9]).shape == (2, 3, 2)


def test_memory_does_not_grow_with_sweeps_times_length():
    def bytes_needed(**settings):
        run = jax.jit(partial(jaxts.sample, model=NormalMean(), **settings))
        memory = run.lower(KEY, y=jnp.zeros(5000)).compile().memory_analysis()
        return memory.temp_size_in_bytes + memory.output_size_in_bytes

    assert bytes_needed(num_warmup=100_000, num_draws=10_000) < 1.1 * bytes_needed(num_draws=1000)


def test_sample_runs_under_jit_and_vmap_with_traced_priors():
    def posterior_mean(loc, y):
        return sample(NormalMean(dist.Normal(loc, 0.01)), y).draws["mean"].mean()

    means = jax.jit(jax.vmap(posterior_mean))(jnp.array([5.0, -5.0]), Y.T)
    np.testing.assert_allclose(means, [5, -5], atol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"num_chains": 0}, "num_chains"),
        ({"num_draws": 10.5}, "num_draws"),
        ({"num_warmup": -1}, "num_warmup"),
        ({"thin": True}, "thin"),
        ({"thin": 2**31}, "sweeps"),
        ({"method": "nuts"}, "no method 'nuts'.*auto"),
        ({"y": jnp.zeros((2, 2, 2))}, "shape"),
        ({"y": jnp.zeros(0)}, "shape"),
        ({"model": NormalMean}, "Expected a model"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        sample(**{"model": NormalMean(), "y": Y, **settings})
