"""The one-to-one map of a structural model against dense linear algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxts.components import ARMA, Fourier, Regression, Seasonal, Trend
from jaxts.filters.kalman import _information, _structural
from jaxts.models.dlm._assembly import assemble

pytestmark = pytest.mark.usefixtures("float64")
LENGTH, RNG = 14, np.random.default_rng(0)
PARTS = {
    "few shocks": Trend(initial_mean=2.0, initial_variance=[np.inf, 0.3])
    + Seasonal(3, seasonal_variance=0)
    + ARMA(1, 1),
    "many shocks": Fourier(7, 2, initial_variance=2.0)
    + Regression(RNG.normal(size=(LENGTH, 2)), dynamic=True),
}


@pytest.mark.parametrize("name", PARTS)
def test_the_map_gives_the_conditioned_gaussian_and_inverts(name):
    params = {"phi": np.array([0.6]), "theta": np.array([0.3]), "arma_variance": 0.5}
    params |= dict.fromkeys(["level_variance", "slope_variance", "seasonal_variance"], 1.0)
    structure = assemble(PARTS[name], params | {"coefficient_variance": 1.0}, LENGTH, jnp.float64)
    size, count = structure.shock_loadings.shape
    sd = np.linspace(0.2, 0.5**0.5, count)
    precision, information = RNG.uniform(0.1, 9, LENGTH), RNG.normal(size=LENGTH)
    precision[[0, 6]] = information[[0, 6]] = 0
    noise = RNG.normal(size=size + LENGTH * count)

    @jax.jit
    def run():
        forward = _information.backward_filter(structure, sd, precision, information)

        def signal_of_unknowns(values):
            start = structure.initial_mean + forward.basis @ values[:size]
            shocks = values[size:].reshape(LENGTH, count) * sd[None]
            return _structural.signal(
                structure, _structural.follow_shocks(structure, start, shocks).state
            )

        def signal_of_noise(values):
            return _information.forward_sample(structure, forward, values)[1]

        path = _information.forward_sample(structure, forward, noise)[0]
        return (
            [(f(0 * noise), jax.jacfwd(f)(noise)) for f in (signal_of_unknowns, signal_of_noise)],
            _information.log_jacobian(forward),
            _information.signal_variance(structure, forward),
            _information.pull_back(structure, forward, information),
            _information.whiten(structure, forward, path.initial_state, path.shocks),
        )

    ((base, design), (mean, factor)), log_jacobian, variance, pulled, whitened = jax.device_get(
        run()
    )
    prior = np.append(np.isfinite(structure.initial_variance), np.ones(LENGTH * count))
    whole = np.diag(prior) + design.T @ (precision[:, None] * design)
    covariance = design @ np.linalg.solve(whole, design.T)
    np.testing.assert_allclose(mean, base + covariance @ (information - precision * base))
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-10)
    np.testing.assert_allclose(variance, np.diag(covariance))
    np.testing.assert_allclose(log_jacobian, -np.linalg.slogdet(whole)[1] / 2)
    np.testing.assert_allclose(pulled, information @ factor, atol=1e-10)
    np.testing.assert_allclose(factor @ whitened, factor @ noise, atol=1e-9)
