"""Counts up to a billion, against plain sums and against the limit that they approach."""

import jax
import numpy as np
import pytest
from scipy import special, stats
from support.monte_carlo import MAX_Z, z_of_chains
from support.stationary import counts_log_likelihood, negative_binomial

import jaxts
from jaxts import models
from jaxts._registry import MODELS

pytestmark = pytest.mark.usefixtures("float64")
slow = pytest.mark.slow
SHAPE = np.array([np.nan, 1.05, 0.95, 1.3, np.nan, np.nan, 1.2, 0.75, 0.85, 1.0, np.nan])


def test_a_long_thinning_sum_equals_the_plain_sum():
    model, rng = models.DispersionAR(), np.random.default_rng(0)
    log_likelihood = jax.jit(model.log_likelihood)
    for _ in range(40):
        mu, shape = 10 ** rng.uniform([3.5, -1.5], [4.5, 6])
        rho = special.expit(4 * rng.normal())
        first = np.round(mu)
        second = np.round(first * np.exp(rng.normal() * 10 ** rng.uniform(-5, 0)))
        kept, old, new = np.arange(min(first, second) + 1), rho * shape, (1 - rho) * shape
        terms = stats.betabinom.logpmf(kept, first, old, new)
        terms += negative_binomial(new, shape / mu).logpmf(second - kept)
        expected = negative_binomial(shape, shape / mu).logpmf(first) + special.logsumexp(terms)
        found = log_likelihood({"mu": mu, "shape": shape, "rho": rho}, np.array([first, second]))
        assert found == pytest.approx(expected, abs=1e-6)


@slow
@pytest.mark.parametrize("mu", [1e4, 1e6, 1e9])
def test_poisson_thinning_and_its_gradient_at_any_size(mu, request):
    y = np.round(mu + mu**0.5 * np.array([1.0, -0.5]))

    def expected(rho):
        kept = np.round(rho * y[0]) + np.arange(-(reach := int(9 * mu**0.5)), reach)
        terms = stats.binom.logpmf(kept, y[0], rho) + stats.poisson.logpmf(
            y[1] - kept, mu - rho * mu
        )
        return stats.poisson.logpmf(y[0], mu) + special.logsumexp(terms)

    model = models.PoissonAR(mu=mu)
    value, gradient = jax.value_and_grad(model.log_likelihood)({"rho": 0.6}, y)
    assert value == pytest.approx(expected(0.6), abs=1e-4)
    if mu > 1e8:
        request.applymarker(pytest.mark.xfail(reason="Rounding puts an error of 0.1 in the slope."))
    assert gradient["rho"] == pytest.approx((expected(0.602) - expected(0.598)) / 0.004, abs=0.01)


@slow
def test_a_hidden_intensity_and_its_gradient_equal_the_plain_sum_at_any_size():
    model = models.PoissonGamma()
    value_and_grad = jax.jit(jax.value_and_grad(model.log_likelihood))
    for size in (1e4, 1e6, 1e9):
        y, params = np.round(size * SHAPE), {"nu": 20.0, "beta": 20 / size, "alpha": 50 / size}
        value, gradient = value_and_grad(params, y)
        assert value == pytest.approx(counts_log_likelihood(params, y), abs=1e-4)
        for name, x in params.items():
            low, high = (counts_log_likelihood(params | {name: x * k}, y) for k in (0.999, 1.001))
            assert x * gradient[name] == pytest.approx((high - low) / 0.002, abs=0.02)


@slow
@pytest.mark.parametrize(
    ("model", "y", "params"),
    [
        (models.PoissonGamma(), [0, 0, 3, 900, 2e5, np.nan, 40, 0], (0.2, 1e-5, 2e-4)),
        (models.PoissonGARCH(), np.round(1100 * SHAPE**0.4), (100.0, 0.1, 0.2)),
    ],
)
def test_an_outbreak_and_feedback_equal_the_plain_sum(model, y, params):
    y, params = np.array(y), dict(zip(model.parameters, params, strict=True))
    is_observation_driven = isinstance(model, models.PoissonGARCH)
    expected = counts_log_likelihood(params, y, 1.0, is_observation_driven, num_states=2000)
    assert model.log_likelihood(params, y) == pytest.approx(expected, abs=1e-5)


@slow
def test_a_billion_counts_have_the_posterior_of_their_intensities():
    y = np.round(1e9 * SHAPE)
    priors = {"nu": 20.0, "beta": 2e-8}
    alpha = jaxts.priors.ScaledBeta2(3.0, 3.0, 5e-8)
    fit = jaxts.fit(models.PoissonGamma(**priors, alpha=alpha), y, num_warmup=100, num_draws=400)
    logs = np.log(5e-8) + np.linspace(-6, 6, 61)
    limit = jax.vmap(lambda x: models.GammaAR(**priors).log_likelihood({"alpha": x}, y))
    weights = special.softmax(limit(np.exp(logs)) + alpha.log_prob(np.exp(logs)) + logs)
    assert abs(z_of_chains(np.log(fit.draws["alpha"]), weights @ logs)) < MAX_Z
    means = fit.state("mean")["mean"].to_numpy()
    np.testing.assert_allclose(means[~np.isnan(y)], y[~np.isnan(y)], rtol=1e-5)


def count_models():
    kinds = (getattr(models, entry.class_name) for entry in MODELS.values())
    plain = (kind() for kind in kinds if hasattr(kind, "marginal"))
    return [model for model in plain if model._value_kind() == "count"]


@pytest.mark.parametrize("model", count_models(), ids=lambda model: type(model).__name__)
def test_counts_that_rounding_would_spoil_are_refused(model):
    with pytest.raises(ValueError, match=r"row 1: 3e\+12 is too large a count.*GammaAR"):
        jaxts.fit(model, [5, 3e12, 2e12])
    with pytest.raises(ValueError, match=r"too large a count.*float64"):
        model.log_likelihood({}, np.array([5, 3e6], np.float32))


@pytest.mark.parametrize("model", count_models(), ids=lambda model: type(model).__name__)
def test_steps_beyond_a_model_are_warned_of(model):
    is_dispersed = type(model).__name__ in (
        "PoissonGamma",
        "ConjugateStateSpace",
        "DispersionAR",
        "IndependentPoissonGamma",
    )
    assert bool(model.check_series(1e6 * SHAPE)) != is_dispersed
    assert not model.check_series(np.random.default_rng(0).poisson(1e6, 20).astype(float))
