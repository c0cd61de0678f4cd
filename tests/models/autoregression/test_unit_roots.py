"""The ARMA model that need not be stationary."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from support.data import shared_series
from support.monte_carlo import MAX_Z, joint_distribution_z, position_after, with_products

import jaxts
from jaxts.mcmc import _proposal
from jaxts.models import ARMA
from jaxts.models.autoregression._arma_starts import GivenStart


def test_the_likelihood_is_that_of_a_dense_gaussian(float64):
    phi, theta, y = [1.3, -0.2], 0.5, np.array([np.nan, 1.0, 2, 2.5, np.nan, 5, 7, np.nan])
    # The four values after the two given ones solve lags @ y = constant + moving-average errors.
    lags = np.eye(4) - phi[0] * np.eye(4, k=-1) - phi[1] * np.eye(4, k=-2)
    constant = 0.3 + np.array([phi[0] * 2 + phi[1] * 1, phi[1] * 2, 0, 0])
    errors = np.linalg.solve(lags, np.eye(4, 5, k=1) + theta * np.eye(4, 5))[[0, 2, 3]]
    dense = stats.multivariate_normal(
        np.linalg.solve(lags, constant)[[0, 2, 3]], 2 * errors @ errors.T
    )
    params = {"phi": np.array(phi), "theta": theta, "intercept": 0.3, "sigma2": 2.0}
    found = jax.jit(ARMA(2, 1, stationary=False).log_likelihood)(params, y)
    assert found == pytest.approx(dense.logpdf([2.5, 5, 7]), abs=1e-9)


def largest_z():
    priors = {"phi": dist.Normal(0.9, 0.2), "theta": dist.Normal(0.3, 0.3)}
    model = ARMA(stationary=False, intercept=dist.Normal(), sigma2=dist.LogNormal(0, 0.5), **priors)

    def draw_joint(key):
        y, position = model.simulate(key, model.sample_prior(jax.random.fold_in(key, 9)), 7)
        return y.at[3].set(jnp.nan), position | {"y": y.at[3].set(jnp.nan)}

    def move(key, position, y):
        init, step = model.kernel(y)
        return position_after(2, step, key, init(position))

    def statistics(at, y):
        values = {name: jnp.arcsinh(at[name].sum()) for name in model.parameters}
        values |= {"gap": at["state"][3, 0] - y[2], "last error": at["state"][-1, 1]}
        return with_products(values, jnp.arcsinh(jnp.nanmean(y)))

    z, moved = joint_distribution_z(draw_joint, lambda _, at: at["y"], move, statistics, 4000, 1)
    assert min(moved.values()) > 0.1
    return max(map(abs, z.values()))


@pytest.mark.slow
@pytest.mark.parametrize("is_wrong", [False, True])
def test_the_prior_comes_back_only_with_the_right_likelihood(is_wrong, float64, monkeypatch):
    monkeypatch.setattr(_proposal, "_MAX_ROUNDS", 2)  # Any proposal must be exact.
    exact = GivenStart.log_likelihood
    if is_wrong:
        monkeypatch.setattr(
            GivenStart,
            "log_likelihood",
            lambda self, at, y: exact(self, at | {"sigma2": 2 * at["sigma2"]}, y),
        )
    assert largest_z() > 2 * MAX_Z if is_wrong else largest_z() < MAX_Z


@pytest.mark.slow
def test_brazils_growth_is_explosive_and_the_nile_is_not(tmp_path):
    data = [shared_series(name).iloc[:, 0] for name in ("brazil_gdp_annual_maddison", "nile")]
    brazil, nile = (jaxts.fit(ARMA(stationary=False), y) for y in data)
    assert brazil.warnings == nile.warnings == []
    assert (
        brazil.dynamics().explosive_probability > 0.9 > 0.2 > nile.dynamics().explosive_probability
    )
    brazil.save(tmp_path / "fit.nc")
    assert "cannot be checked" not in jaxts.load(tmp_path / "fit.nc").report()
    assert brazil.posterior_predictive(5).draws[:, 0] == pytest.approx(data[0].iloc[0])


@pytest.mark.parametrize(
    "options",
    [{"intercept": 0.0}, {"stationary": False, "mu": 0.0}, {"stationary": False, "ar_order": 0}],
)
def test_options_that_contradict_each_other_are_refused(options):
    with pytest.raises(ValueError, match="stationary"):
        ARMA(**options)
