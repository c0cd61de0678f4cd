"""The transport sampler of the hidden models: its density, when it is chosen, and its posterior."""

import jax
import numpy as np
import pytest
from support.monte_carlo import MAX_Z

import jaxts
from jaxts import models
from jaxts.models.pitt_walker import _gamma_integral


def test_the_interpolated_integral_and_its_slope_are_those_of_quadrature(float64):
    decays = np.exp(np.linspace(-12, 12, 200))

    @jax.jit
    def both(size, weight):
        table = _gamma_integral.tabulate(size[None], weight)

        def logs(decay):
            exact = _gamma_integral.by_quadrature(*jax.numpy.broadcast_arrays(size, weight, decay))
            fast = _gamma_integral.by_interpolation(size, weight, decay, table, decay < 0)
            return exact - table.log_gamma[0], fast

        return jax.jvp(logs, (decays,), (decays,))

    for size in (0.05, 0.5, 3.0, 80.0, 5000.0):
        for excess in (1.0, 4.0, 50.0):
            values, slopes = both(np.float64(size), np.float64(size + excess))
            np.testing.assert_allclose(*values, rtol=0, atol=1e-7)
            np.testing.assert_allclose(*slopes, rtol=0, atol=1e-4)


def test_only_persistent_series_and_large_counts_leave_the_lattice():
    rng, waves = np.random.default_rng(0), np.exp(np.sin(np.arange(600) / 30))[:, None]
    noise, counts = rng.standard_t(4, (600, 1)), rng.poisson(3 * waves).astype(float)
    for model, y, is_persistent in [
        (models.StudentGARCH(), noise * waves, True),
        (models.StudentGARCH(), noise, False),
        (models.StudentGARCH(), (noise * waves)[:150], False),
        (models.PoissonGamma(), counts, True),
        (models.PoissonGamma(), rng.permutation(counts), False),
        (models.PoissonGamma(), 1000 * rng.permutation(counts), True),
        (models.PoissonGamma(), np.zeros((600, 1)), False),
    ]:
        assert model.precompute(y)._needs_transport == is_persistent


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (models.StudentGARCH(), {"nu": 6.0, "beta": 1.0, "alpha": 12.0}),
        (models.PoissonGamma(), {"nu": 4.0, "beta": 1.0, "alpha": 6.0}),
    ],
    ids=["returns", "counts"],
)
def test_transport_and_the_lattice_agree(model, params):
    with jax.enable_x64(True):
        y = np.array(jax.jit(lambda key: model.simulate(key, params, 120)[0])(jax.random.key(0)))
    y[[0, 50, 51]] = np.nan
    first = jaxts.fit(model, y, method="lattice", num_warmup=200, num_draws=500).summary()
    second = jaxts.fit(model, y, method="transport", num_draws=2000).summary()
    z = (first["mean"] - second["mean"]) / np.hypot(first["mcse_mean"], second["mcse_mean"])
    assert z[list(params)].abs().max() < MAX_Z
