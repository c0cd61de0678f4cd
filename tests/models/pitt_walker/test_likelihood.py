"""The likelihoods, against sums and integrals written independently."""

import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, stats
from support.data import reference, shared_series
from support.monte_carlo import MAX_Z, z_of_mean
from support.stationary import CASES, counts_log_likelihood, gamma, mostly_slow, negative_binomial

import jaxts
from jaxts import models
from jaxts.models.pitt_walker import _quadrature

pytestmark = pytest.mark.usefixtures("float64")
COUNTS = np.array([np.nan, 0, 2, 7, np.nan, np.nan, 1, 0, 12, 3, np.nan])
KEPT = np.arange(400)


def integral(function, upper=np.inf):
    return integrate.quad(function, 0, upper, epsabs=0, epsrel=1e-10, limit=200)[0]


# The density of b after a, at the parameters of CASES.
TRANSITIONS = {
    "gaussian-ar": lambda a, b: stats.norm(-2 + 0.6 * (a + 2), 1.6).pdf(b),
    "poisson-ar": lambda a, b: stats.binom(a, 0.6).pmf(KEPT) @ stats.poisson(1.6).pmf(b - KEPT),
    "negative-binomial-ar": lambda a, b: (
        stats.betabinom(a, 1.5, 1).pmf(KEPT) @ negative_binomial(1, 2.5 / 4).pmf(b - KEPT)
    ),
    "thinned-gamma-ar": lambda a, b: integral(
        lambda x: stats.beta(1.5, 1, scale=a).pdf(x) * gamma(1, 2.5 / 4).pdf(b - x), min(a, b)
    ),
    "gamma-ar": lambda a, b: stats.poisson(2.5 * a).pmf(KEPT) @ gamma(3 + KEPT, 4).pdf(b),
    "inverse-gamma-ar": lambda a, b: integral(
        lambda x: stats.gamma.pdf(x, 8, scale=a) * stats.invgamma.pdf(b, 17, scale=5 + x)
    ),
    "student-arch": lambda a, b: stats.t(13, scale=np.sqrt((a**2 + 12 * 0.49) / 13)).pdf(b),
    "duration-arch": lambda a, b: stats.lomax(8, scale=3 + a).pdf(b),
    "poisson-arch": lambda a, b: negative_binomial(4.5 + a, 2.5).pmf(b),
    "gamma-arch": lambda a, b: stats.betaprime(6, 16, scale=4.5 + a).pdf(b),
    "normal-arch": lambda a, b: stats.norm(-1 + 0.4 * (a + 1), np.sqrt(0.84)).pdf(b),
    "binomial-arch": lambda a, b: stats.betabinom(8, 4.5 + a, 15.5 - a).pmf(b),
    "independent-poisson": lambda a, b: stats.poisson(4).pmf(b),
    "independent-poisson-gamma": lambda a, b: negative_binomial(3, 1.5).pmf(b),
}


@pytest.mark.parametrize("name", TRANSITIONS)
def test_an_observed_chain_equals_the_product_of_its_transitions(name):
    model, params, marginal = CASES[name][:3]
    y = np.array([2.0, 5.0, 1.0, 3.0])
    first = marginal.pmf(y[0]) if hasattr(marginal, "pmf") else marginal.pdf(y[0])
    expected = np.log([first, *map(TRANSITIONS[name], y[:-1], y[1:])]).sum()
    padded = np.pad(y, 1, constant_values=np.nan)
    assert jax.jit(model.log_likelihood)(params, padded) == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
def test_a_gap_is_summed_out_or_refused():
    y = np.array([2.0, np.nan, 5.0])
    model, params, marginal = CASES["poisson-ar"][:3]
    step = TRANSITIONS["poisson-ar"]
    expected = marginal.pmf(2) * sum(step(2, k) * step(k, 5) for k in range(40))
    assert model.log_likelihood(params, y) == pytest.approx(np.log(expected), abs=1e-9)
    model, params, marginal = CASES["gamma-ar"][:3]
    step = TRANSITIONS["gamma-ar"]
    expected = marginal.pdf(2) * integral(lambda x: step(2, x) * step(x, 5), 40)
    assert jax.jit(model.log_likelihood)(params, y) == pytest.approx(np.log(expected), abs=1e-7)
    with pytest.raises(ValueError, match=r"Row 1.*gap"):
        models.DurationARCH().log_likelihood({"alpha": 2.0, "beta": 1.0}, y)


@pytest.mark.parametrize(
    "model", [models.PoissonGamma(), pytest.param(models.PoissonGARCH(), marks=pytest.mark.slow)]
)
def test_the_lattice_equals_the_plain_sum_over_a_wide_range(model):
    rng = np.random.default_rng(0)
    for values in np.exp(rng.uniform([-3, -2, -5], [3.5, 2, 2], (12, 3))):
        params = dict(zip(("nu", "beta", "alpha"), values, strict=True))
        is_observation_driven = isinstance(model, models.PoissonGARCH)
        expected = counts_log_likelihood(params, COUNTS, 1.0, is_observation_driven)
        assert model.log_likelihood(params, COUNTS) == pytest.approx(expected, abs=1e-5), params


@pytest.mark.slow
@pytest.mark.parametrize("kind", [models.InverseGammaVolatility, models.StudentGARCH])
def test_a_samplers_single_pass_is_right_over_a_wide_range_and_at_any_scale(kind):
    model, y = kind(), (COUNTS - 3) / 4
    single_pass = jax.jit(lambda params, y: _quadrature.single_pass(model._for(params, y), y)[0])
    for nu, alpha, scale in itertools.product((2.0, 12.0, 150.0), (0.1, 4.0, 100.0), (1, 1e-4)):
        params = {"nu": nu, "beta": 0.7, "alpha": alpha}
        found = single_pass(params | {"beta": 0.7 * scale}, y * scale) + 7 * np.log(scale)
        assert found == pytest.approx(float(model.log_likelihood(params, y)), abs=1e-4), params


@pytest.mark.slow
def test_a_short_series_has_a_likelihood_beyond_the_largest_lattice():
    model, y = models.PoissonGamma(), np.array([1.0, 0.0, 2.0, np.nan, 1.0])
    params = {"nu": 0.05, "beta": 0.001, "alpha": 60.0}
    chain = model._for(params, y)
    assert not _quadrature._choose_size(chain, y, 0)[2]
    expected = counts_log_likelihood(params, y, num_states=1500)
    assert float(_quadrature.single_pass(chain, y)[0]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_regressors_scale_the_mean_and_the_gradient_is_right():
    covariates, exposure = np.cos(np.arange(11.0)), np.linspace(0.2, 5, 11)
    model = models.PoissonGamma(covariates=covariates, exposure=exposure)
    params = {"nu": 2.0, "beta": 1.5, "alpha": 3.0, "coefficients": np.array([0.7])}

    def expected(at):
        return counts_log_likelihood(at, COUNTS, exposure * np.exp(at["coefficients"] * covariates))

    value, gradient = jax.value_and_grad(model.log_likelihood)(params, COUNTS)
    assert value == pytest.approx(expected(params), abs=1e-6)
    for name, x in params.items():
        slope = (expected(params | {name: x + 1e-5}) - expected(params | {name: x - 1e-5})) / 2e-5
        assert gradient[name].sum() == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize(
    "name", ["polio_us", "polio_us_at_paper_values", *mostly_slow(["earthquakes", "asthma_daily"])]
)
def test_the_reference_likelihoods(name):
    answer = reference("poisson_gamma")[name]
    y = shared_series(name.removesuffix("_at_paper_values")).to_numpy()[:, 0]
    value = models.PoissonGamma().log_likelihood(answer, y)
    assert value == pytest.approx(answer["loglik"], abs=1e-4)


@pytest.mark.slow
def test_counts_in_the_thousands_are_right_or_refused():
    y = np.array([2100, 1900, 2600, np.nan, 3050, 2400, 1500, 1700, 1650, 2000, 2050])
    model, params = models.PoissonGamma(), {"nu": 20.0, "beta": 0.01, "alpha": 0.05}
    expected = counts_log_likelihood(params, y, num_states=500)
    assert model.log_likelihood(params, y) == pytest.approx(expected, abs=1e-5)
    with pytest.raises(ValueError, match="cannot be computed accurately"):
        model.log_likelihood({"nu": 1.0, "beta": 1e-4, "alpha": 1e7}, y)


@pytest.mark.slow
def test_the_normal_garch_is_a_gaussian_arma():
    model, params = CASES["normal-garch"][:2]
    y = COUNTS / 4
    lags = np.abs(np.subtract.outer(*[np.flatnonzero(~np.isnan(y))] * 2))
    distribution = stats.multivariate_normal(
        -np.ones(len(lags)), np.where(lags, 0.4 * 0.7 ** (lags - 1), 1)
    )
    assert model.log_likelihood(params, y) == pytest.approx(
        distribution.logpdf(y[~np.isnan(y)]), abs=1e-6
    )


@pytest.mark.parametrize("name", mostly_slow(CASES, "gaussian-ar"))
@pytest.mark.parametrize("method", ["bootstrap", "auxiliary"])
def test_the_particle_likelihood_is_unbiased(name, method):
    model, params = CASES[name][:2]
    y = np.array(model.simulate(jax.random.key(0), params, 11)[0])
    y[[0, 4] if "garch" in name or name in ("poisson-gamma", "inverse-gamma-sv") else 0] = np.nan

    def estimate(key):
        return jaxts.particle_filter(key, model, params, y, num_particles=60, method=method)

    estimates = jax.lax.map(estimate, jax.random.split(jax.random.key(1), 4000)).log_likelihood
    ratios = np.exp(estimates - model.log_likelihood(params, y))
    assert np.allclose(ratios, 1, atol=1e-6) or abs(z_of_mean(ratios, 1)) < MAX_Z


@pytest.mark.slow
def test_the_particle_likelihood_is_unbiased_on_polio():
    answer, y = reference("poisson_gamma")["polio_us"], shared_series("polio_us").to_numpy()[:, 0]
    params = {name: answer[name] for name in ("nu", "beta", "alpha")}
    estimates = jax.lax.map(
        lambda key: jaxts.particle_filter(key, models.PoissonGamma(), params, y).log_likelihood,
        jax.random.split(jax.random.key(0), 400),
    )
    assert abs(z_of_mean(np.exp(estimates - answer["loglik"]), 1)) < MAX_Z


@pytest.mark.parametrize(("value", "text"), [(-1, "-1"), (2.5, "2.5"), (np.inf, "inf")])
def test_what_is_no_count_is_refused(value, text):
    with pytest.raises(ValueError, match=f"Row 1: {text}"):
        models.PoissonGamma().log_likelihood(CASES["poisson-gamma"].params, np.array([1, value]))
