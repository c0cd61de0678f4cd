"""The recursions that accelerators get give the sequential answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.registered import REGISTERED, VARIANTS, simulated

from jaxts import components, models
from jaxts._backend._platform import form, lanes
from jaxts.filters import _parallel
from jaxts.filters.banded import _ar1

pytestmark = pytest.mark.usefixtures("float64")
RNG = np.random.default_rng(0)


def assert_same_both_ways(monkeypatch, function, *arguments, tolerance=1e-8):
    results = []
    for choice in "01":
        monkeypatch.setenv("JAXTS_PARALLEL_IN_TIME", choice)
        results.append(jax.tree.leaves(jax.jit(lambda *given: function(*given))(*arguments)))
    for sequential, parallel in zip(*results, strict=True):
        np.testing.assert_allclose(parallel, sequential, rtol=tolerance, atol=tolerance)


def test_an_accelerator_gets_no_loop_over_a_long_series(monkeypatch):
    def program(length):
        prior, ones = _ar1.AR1(0.9, 0.1, 1.0), jnp.ones(length)
        return str(jax.make_jaxpr(lambda: _ar1.forward_filter(prior, ones, ones))())

    assert "scan" in program(100)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert "scan" not in program(100)
    assert "scan" in program(10)
    monkeypatch.setenv("JAXTS_PARALLEL_IN_TIME", "0")
    assert not _parallel.is_parallel(100)


@pytest.mark.parametrize(
    ("count", "length", "num_states", "is_parallel"),
    [
        (16, 1000, 1, True),
        (16_384, 1000, 1, True),
        (2**15, 1000, 1, False),
        (16, 10, 1, False),
        (4, 1000, 13, True),
        (16, 1000, 13, False),
        (1, 1000, 53, False),
    ],
)
def test_the_choice_follows_the_lanes_the_length_and_the_states(
    count, length, num_states, is_parallel
):
    with form(wide=True), lanes(count):
        assert _parallel.is_parallel(length, num_states) == is_parallel


def test_ar1_paths(monkeypatch):
    def everything(prior, precision, noise):
        stacked = _ar1.forward_filter(prior, precision, noise)
        one = jax.tree.map(lambda x: x[0], prior)
        plain = _ar1.forward_filter(one, precision[0], noise[0])
        varying = one._replace(coefficient=jnp.tanh(noise[1]), variance=0.1 + precision[1])
        return (
            _ar1.backward_sample(stacked, noise),
            _ar1.backward_sample(plain, noise[1]),
            _ar1.pull_back(plain, noise[1]),
            _ar1.varying_forward_filter(varying, noise[0], precision[0], noise[1]),
        )

    prior = _ar1.AR1(np.array([0.999, 0.0]), np.array([1e-3, 2.0]), np.array([0.5, 2.0]))
    precision = RNG.exponential(size=(2, 11)) * (RNG.random((2, 11)) < 0.7)
    assert_same_both_ways(monkeypatch, everything, prior, precision, RNG.normal(size=(2, 11)))


@pytest.mark.slow
def test_a_long_path_in_float32(monkeypatch):
    prior = _ar1.AR1(*np.float32([0.999, 1e-3, 0.5]))
    given = RNG.exponential(size=(2, 10_000)).astype(np.float32)
    assert_same_both_ways(monkeypatch, _ar1.forward_filter, prior, *given, tolerance=1e-4)


@pytest.mark.slow
def test_a_dlm_with_a_large_mean_and_gaps(monkeypatch):
    parts = components.Trend() + components.Seasonal(4) + components.Regression(RNG.normal(size=37))
    model, y = models.DLM(parts), 1e6 + RNG.normal(size=37).cumsum()
    y[[0, 9, 10, 11, 36]] = np.nan
    params = dict(zip(model.parameters, [0.5, 0.2, 1e-3, 0.05], strict=True))

    def both(y):
        return model.log_likelihood(params, y), model.draw_states(jax.random.key(0), params, y)

    assert_same_both_ways(monkeypatch, both, y, tolerance=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["sv with t errors, leverage and a mean", "correlated-sv", "robust-dlm"]
)
def test_whole_sweeps(monkeypatch, name):
    model, key = (REGISTERED | VARIANTS)[name], jax.random.key(0)

    def sweep(y):
        init, step = model.kernel(y)
        return step(key, init(model.initial_position(key, y), key))[0].position

    assert_same_both_ways(monkeypatch, sweep, simulated(name, 9)[1], tolerance=1e-5)
