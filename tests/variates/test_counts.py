import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats
from support.monte_carlo import MAX_Z, z_of_mean

from jaxts import variates
from jaxts.variates._special import log_gamma_excess, log_poisson, log_poisson_products

pytestmark = pytest.mark.usefixtures("float64")
SIZE = 200_000
DRAW = {
    name: jax.jit(lambda *given, name=name: getattr(variates, name)(jax.random.key(0), *given))
    for name in ("poisson", "binomial", "bessel")
}


def bessel_distribution(concentration, rate):
    k = np.arange(int(10 * np.sqrt(rate)) + 60)
    logs = k * np.log(rate) - special.gammaln(k + 1) - special.gammaln(concentration + k)
    return stats.rv_discrete(values=(k, special.softmax(logs)))


DISTRIBUTIONS = {"poisson": stats.poisson, "binomial": stats.binom, "bessel": bessel_distribution}
CASES = [
    *(("poisson", (rate,)) for rate in (0.02, 1.0, 9.5, 36.9, 37.0, 412.3, 1e5)),
    *(("binomial", pair) for pair in [(1, 0.3), (12, 0.9), (74, 0.5), (900, 0.97), (1e5, 0.2)]),
    *(("bessel", pair) for pair in [(0.05, 0.3), (2.8, 40), (0.4, 1500), (300, 2e4), (5, 1e6)]),
]


@pytest.mark.parametrize("dtype", [pytest.param(np.float32, marks=pytest.mark.slow), np.float64])
@pytest.mark.parametrize(("name", "parameters"), CASES)
def test_the_cdf_is_right_across_the_range(name, parameters, dtype):
    draws = np.asarray(DRAW[name](*(np.full(SIZE, x, dtype) for x in parameters)))
    assert draws.dtype == dtype
    assert np.array_equal(draws, np.round(draws))
    distribution = DISTRIBUTIONS[name](*parameters)
    points = np.unique(distribution.ppf([0.001, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.999]))
    points = points[distribution.cdf(points) < 0.9999]
    assert np.abs(z_of_mean(draws[:, None] <= points[None], distribution.cdf(points))).max() < MAX_Z


@pytest.mark.parametrize("rate", [1e8, 1e13])
def test_a_huge_rate_keeps_its_variance_and_its_last_digit(rate):
    draws = np.asarray(DRAW["poisson"](np.full(SIZE, rate)))
    assert abs(z_of_mean(draws - rate, 0)) < MAX_Z
    assert abs(z_of_mean((draws - rate) ** 2, rate)) < MAX_Z
    assert abs(z_of_mean(draws % 2, 0.5)) < MAX_Z


@pytest.mark.slow
def test_invalid_elements_are_nan_and_leave_the_others_alone():
    key, nan = jax.random.key(0), np.nan
    drawn = variates.poisson(key, np.array([0, np.inf, nan, -1, 500]))
    np.testing.assert_array_equal(drawn[:4], [0, nan, nan, nan])
    assert 380 < drawn[4] < 620
    drawn = variates.binomial(key, np.array([5, 5, 0, 2.5, -1, 5]), np.array([0, 1, *[0.5] * 3, 2]))
    np.testing.assert_array_equal(drawn, [0, 5, 0, nan, nan, nan])
    drawn = variates.bessel(key, np.array([1, 0, 1, 1.0]), np.array([0, 1, -1, np.inf]))
    np.testing.assert_array_equal(drawn, [0, nan, nan, nan])


def test_the_bessel_sum_equals_scipys():
    shape, rate = np.meshgrid([0.01, 0.7, 3, 29, 33, 200], [0.5, 30, 210, 240, 1e4, 1e9])
    root = 2 * np.sqrt(rate)
    with np.errstate(divide="ignore"):
        expected = np.log(special.ive(shape - 1, root)) + root - (shape - 1) * np.log(root / 2)
    is_known = np.isfinite(expected)
    half = jnp.asarray(root / 2)
    found = np.asarray(log_poisson_products(half, half, jnp.asarray(shape - 1)))
    found = found + root - (shape - 1) * np.log(root / 2)
    np.testing.assert_allclose(found[is_known], expected[is_known], rtol=1e-10, atol=1e-10)


def test_float32_keeps_the_densities_of_large_counts():
    rate, deviation = np.meshgrid([0.01, 3.0, 40.0, 1e4, 5e4], [-3.0, 0.0, 0.5, 4.0])
    count = np.maximum(np.round(rate + deviation * np.sqrt(rate)), 0)
    for function, given in [
        (log_poisson, (count, rate)),
        (log_poisson_products, (rate, count + 50, rate * 0 + 49.5)),
    ]:
        single, double = (
            function(*jnp.asarray(np.float32(given), x)) for x in ("float32", "float64")
        )
        assert single.dtype == np.float32
        np.testing.assert_allclose(single, double, atol=5e-4)
    np.testing.assert_allclose(
        log_poisson(jnp.asarray(count), rate), stats.poisson.logpmf(count, rate), atol=1e-9
    )


@pytest.mark.parametrize("start", [0.3, 9.0, 11.0, 1e14])
def test_the_gamma_excess_equals_a_sum_of_logs(start):
    expected = np.log1p(np.arange(25) / start).sum()
    np.testing.assert_allclose(log_gamma_excess(jnp.array(start), 25.0), expected, atol=1e-12)
