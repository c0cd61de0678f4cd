"""Each component, through the fast filter, against the dense Gaussian and statsmodels."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
import statsmodels.api as sm
from support.dense import dense_posterior, z_of_draws
from support.monte_carlo import MAX_Z

from jaxts import filters
from jaxts.components import (
    AR,
    ARMA,
    MA,
    Custom,
    Drift,
    Fourier,
    Level,
    Regression,
    Seasonal,
    Trend,
)
from jaxts.core._coordinates import complete
from jaxts.core._describe import describe
from jaxts.core._polynomial import LagCoefficients
from jaxts.models import DLM
from jaxts.storage._expressions import parse_expression

pytestmark = pytest.mark.usefixtures("float64")
RNG = np.random.default_rng(0)
X = RNG.normal(size=(30, 2)) * [1, 1000]
Y = 50 + RNG.normal(size=30).cumsum()
Y[[0, 7, 8, 9, 29]] = np.nan
KEY = jax.random.key(0)
MODELS = {
    "structural": lambda: DLM(Trend() + Seasonal(4)),
    "polynomial and waves": lambda: DLM(
        Trend(2, level_variance=0) + Fourier(4, 2) + Fourier(7.5, 1)
    ),
    "regression": lambda: DLM(
        Drift() + Regression(X, dynamic=True) + Regression(X[:, 0] ** 2, name="static")
    ),
    "fixed patterns": lambda: DLM(
        Seasonal(3, seasonal_variance=0, initial_mean=[1, -2], initial_variance=[4, 0])
        + Trend()
        + Fourier(7.5, 1, seasonal_variance=0)
        + Regression(X[:, 0])
    ),
    "exact arma": lambda: DLM(Level(level_variance=0) + ARMA(2, 2), observation_variance=0),
    "exact smooth trend": lambda: DLM(Trend(level_variance=0), observation_variance=0),
    "proper": lambda: DLM(
        Trend(initial_mean=[48, 1], initial_variance=[100, 0])
        + Custom([1, -1], [[0.5, 1], [0, -0.9]], [[1, 2], [2, 4]], initial_variance=0.01)
        + AR(1)
    ),
}


def some_params(model):
    rng = np.random.default_rng(1)
    params = {
        name: rng.uniform(0.1, 0.4, one.shape)
        for name, one in model.parameters.items()
        if not one.is_fixed
    }
    return params | (
        {"coefficient_variance": np.array([0.1, 1e-7])} if "coefficient_variance" in params else {}
    )


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_and_draws_equal_the_dense_gaussian(name):
    model = MODELS[name]()
    params = some_params(model)

    @jax.jit
    def run(model):
        draws = jax.vmap(model.draw_states, (0, None, None))(jax.random.split(KEY, 5000), params, Y)
        return model.state_space(params, len(Y)), model.log_likelihood(params, Y), draws

    system, log_likelihood, draws = run(model)
    # The dense formula cannot invert a first observation that has no noise of its own.
    system = system._replace(observation_covariance=system.observation_covariance + 1e-13)
    expected, mean, covariance = dense_posterior(jax.device_get(system), Y)
    np.testing.assert_allclose(log_likelihood, expected, rtol=1e-7)
    times = np.zeros(mean.shape, bool)
    times[[0, 8, 9, 29]] = True
    chosen = times.ravel()
    z = z_of_draws(np.asarray(draws)[:, times], mean[times], covariance[np.ix_(chosen, chosen)])
    assert np.abs(z).max() < MAX_Z
    assert describe(parse_expression(describe(model))) == describe(model)


@pytest.mark.slow
def test_structural_models_equal_those_of_statsmodels():
    peer = sm.tsa.UnobservedComponents(
        Y,
        "lltrend",
        seasonal=3,
        freq_seasonal=[{"period": 7.5, "harmonics": 2}],
        autoregressive=1,
        use_exact_diffuse=True,
    ).smooth([0.5, 0.2, 0.01, 0.1, 0.05, 0.3, 0.6])
    model = DLM(
        Trend(level_variance=0.2, slope_variance=0.01)
        + Seasonal(3, seasonal_variance=0.1)
        + Fourier(7.5, 2, seasonal_variance=0.05)
        + AR(1, phi=0.6, arma_variance=0.3),
        observation_variance=0.5,
    )
    # statsmodels counts the normal constant for each of the 8 diffuse states too.
    np.testing.assert_allclose(
        model.log_likelihood({}, Y), peer.llf_obs.sum() + 4 * np.log(2 * np.pi)
    )
    smoothed = filters.smoother(model.state_space({}, len(Y)), Y).mean
    paths = model.states(complete(model.parameters, {}, float) | {"state": smoothed}, Y)
    np.testing.assert_allclose(paths["level"], peer.level.smoothed, rtol=1e-6)
    np.testing.assert_allclose(
        paths["period_7.5_seasonal"], peer.freq_seasonal[0].smoothed, atol=1e-6
    )
    np.testing.assert_allclose(paths["period_3_seasonal"], peer.seasonal.smoothed, atol=1e-6)


@pytest.mark.parametrize(
    ("component", "order", "values"),
    [
        (lambda: ARMA(2, 1, phi=[1.2, -0.5], theta=0.4), (2, 0, 1), [1.2, -0.5, 0.4]),
        (lambda: MA(2, theta=[0.9, 0.3]), (0, 0, 2), [0.9, 0.3]),
    ],
)
def test_arma_equals_that_of_statsmodels(component, order, values):
    expected = sm.tsa.SARIMAX(Y - 50, order=order).loglike([*values, 2.0])
    model = DLM(component(), observation_variance=0)
    np.testing.assert_allclose(
        jax.jit(model.log_likelihood)({"arma_variance": 2.0}, Y - 50), expected
    )


@pytest.mark.slow
def test_the_likelihood_has_the_right_gradient():
    model = MODELS["exact arma"]()
    params = some_params(model)
    along = jax.jit(lambda step: model.log_likelihood(jax.tree.map(lambda x: x + step, params), Y))
    np.testing.assert_allclose(jax.grad(along)(0.0), (along(1e-6) - along(-1e-6)) / 2e-6, rtol=1e-6)


@pytest.mark.slow
def test_slow_waves_keep_an_exact_diffuse_start():
    """Their first few values are nearly collinear, which defeats filters that use only those."""
    y = 1e4 + np.sin(np.arange(200) / 30) + np.random.default_rng(0).normal(size=200)
    model = DLM(
        Level(level_variance=0.01) + Fourier(365.25, 2, seasonal_variance=0),
        observation_variance=1.0,
    )
    system = model.state_space({}, 200)
    expected = dense_posterior(jax.device_get(system), y)[0]
    np.testing.assert_allclose(model.log_likelihood({}, y), expected, rtol=1e-8)
    np.testing.assert_allclose(filters.kalman_filter(system, y).log_likelihood, expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("period", "harmonics"), [(4, 2), (7, 2)])
def test_waves_convert_to_the_effects_that_follow(period, harmonics):
    waves = Fourier(period, harmonics, seasonal_variance=0, initial_variance=1.0)
    model = DLM(Level(level_variance=0) + waves, observation_variance=1.0)
    _, position = model.simulate(KEY, {}, period)
    effects = waves.seasonal_effects(model.split_state(position["state"][0])[1])
    np.testing.assert_allclose(effects, model.states(position, None)["seasonal"])
    np.testing.assert_allclose(effects.sum(), 0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_lag_coefficients_cover_their_region(sign):
    parameter, coordinates = (
        LagCoefficients(dist.Normal(), shape=(4,), sign=sign),
        jnp.array([1.5, -0.7, 0.3, 2.0]),
    )
    value, log_slopes = parameter.from_real(coordinates)
    assert np.abs(np.roots([1, *(-sign * value)])).max() < 1
    np.testing.assert_allclose(parameter.to_real(value), coordinates)
    jacobian = jax.jacobian(lambda u: parameter.from_real(u)[0])(coordinates)
    np.testing.assert_allclose(log_slopes.sum(), np.linalg.slogdet(jacobian)[1])
    assert parameter.log_prior(sign * jnp.array([0.6, 0.5, 0, 0])) == -np.inf


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Seasonal(1), "at least 2"),
        (lambda: Seasonal(52.18), "Fourier takes any other"),
        (lambda: Seasonal(10**6), "limit is 500"),
        (lambda: Fourier(7, 4), "at least 8"),
        (lambda: Trend(0), "degree"),
        (lambda: Trend(curvature_variance=1.0), "degree=2"),
        (lambda: Level(level_variance=-1.0), "level_variance is fixed at -1"),
        (lambda: Trend(initial_mean=[1, 2, 3]), "one number, or 2"),
        (lambda: Level(initial_variance=-1), "cannot be"),
        (lambda: AR(2, phi=[0.6, 0.5]), "stationary region"),
        (lambda: AR(2, phi=[0.1, 0.1, 0.1]), "one number, or 2"),
        (lambda: Regression([["a"]]), "must be numbers"),
        (lambda: Custom([1, 0], np.eye(3), np.eye(2)), r"transition_matrix.*\(2, 2\)"),
        (lambda: Custom([1, 0], np.eye(2), [[1, 2], [2, 1]]), "semi-definite"),
        (lambda: DLM(Level() + Drift()), "include a level"),
        (lambda: DLM(Level), "Expected components"),
        (lambda: DLM(Level(level_variance=0), observation_variance=0), "no noise"),
        (lambda: DLM(Level()).with_priors(slope_variance=1.0), "no parameter 'slope_variance'"),
        (lambda: DLM(Level()).sample_prior(KEY), "follows the data"),
        (
            lambda: DLM(Level()).log_likelihood({"level_variance": 1.0}, Y),
            "no 'observation_variance'",
        ),
    ],
)
def test_bad_components_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_jacobian_of_lag_coefficients_does_not_depend_on_the_size_of_a_batch(float64):
    lags = AR(2).parameters["phi"]
    log_jacobians = jax.jit(jax.vmap(lambda coordinate: lags.from_real(coordinate)[1].sum()))
    coordinates = np.random.default_rng(0).normal(size=(3000, 2))
    np.testing.assert_allclose(log_jacobians(coordinates)[:3], log_jacobians(coordinates[:3]))
