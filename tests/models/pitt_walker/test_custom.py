"""A user's own process, whose sampler knows nothing but its three distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from support.monte_carlo import MAX_Z, joint_distribution_z, position_after, with_products

import jaxts
from jaxts import models
from jaxts.mcmc import _proposal
from jaxts.models.pitt_walker import _ensemble_sampler

PRIORS = {name: dist.LogNormal(0.7, 0.5) for name in ("nu", "beta", "alpha")}


def gamma_process(nu, beta, alpha):
    return models.StationaryProcess(
        dist.Gamma(nu, beta),
        lambda y: dist.Poisson(alpha * y),
        lambda x: dist.Gamma(nu + x, beta + alpha),
    )


def normal_process(nu, beta, alpha):
    return models.StationaryProcess(
        dist.Normal(nu, beta**-0.5),
        lambda y: dist.Normal(y, alpha**-0.5),
        lambda x: dist.Normal((beta * nu + alpha * x) / (beta + alpha), (beta + alpha) ** -0.5),
    )


def largest_z(monkeypatch):
    monkeypatch.setattr(_proposal, "_MAX_ROUNDS", 1)  # Any tuning must be exact.
    monkeypatch.setattr(_ensemble_sampler, "NUM_NODES", 3)
    monkeypatch.setattr(_ensemble_sampler, "_NUM_RANGE_DRAWS", 3)
    monkeypatch.setattr(_ensemble_sampler, "_TUNING_ROUNDS", 1)
    model = models.CustomProcess(normal_process, PRIORS)

    def draw_joint(key):
        y, position = model.simulate(key, model.sample_prior(jax.random.fold_in(key, 9)), 7)
        y = y.at[jnp.array([0, 3, 4])].set(jnp.nan)
        return y, position | {"y": y}

    def move(key, position, y):
        init, step = model.kernel(y)
        return position_after(4, step, key, init(position))

    def statistics(at, y):
        values = {name: jnp.log(at[name]) for name in PRIORS}
        values |= {"gap": at["filled"][3], "link": at["auxiliary"][4] - at["filled"][4]}
        return with_products(values, jnp.nanmean(y))

    z, moved = joint_distribution_z(draw_joint, lambda _, at: at["y"], move, statistics, 10_000, 1)
    assert min(moved.values()) > 0.1
    return max(map(abs, z.values()))


@pytest.mark.slow
def test_the_prior_comes_back(float64, monkeypatch):
    assert largest_z(monkeypatch) < MAX_Z


@pytest.mark.slow
def test_a_grid_that_misses_the_current_variable_is_caught(float64, monkeypatch):
    exact = _ensemble_sampler._grid
    monkeypatch.setattr(_ensemble_sampler, "_grid", lambda *given: exact(*given[:3], given[2][0]))
    assert largest_z(monkeypatch) > 2 * MAX_Z


@pytest.mark.slow
def test_it_has_the_posterior_of_the_model_with_a_closed_form(tmp_path):
    truth = {"nu": 3.0, "beta": 1.0, "alpha": 4.0}
    y = np.array(models.GammaAR().simulate(jax.random.key(0), truth, 100)[0], float)
    y[[0, 20, 21, 60, -1]] = np.nan
    model = models.CustomProcess(gamma_process, PRIORS)
    jaxts.fit(model, y).save(tmp_path / "fit.nc")
    own, exact = (
        jaxts.load(tmp_path / "fit.nc", model=model),
        jaxts.fit(models.GammaAR(**PRIORS), y),
    )
    assert own.warnings == []
    first, second = own.summary(), exact.summary().loc[list(PRIORS)]
    for column in ("mean", "sd"):
        errors = np.hypot(first[f"mcse_{column}"], second[f"mcse_{column}"])
        assert ((first[column] - second[column]).abs() < MAX_Z * errors).all()
    assert np.isfinite(own.forecast(3).summary()).all(axis=None)
    assert "cannot be checked" not in own.report()


def test_bad_processes_and_values_are_named():
    def inconsistent(**params):
        return normal_process(**params)._replace(marginal=dist.Normal(0.0, 9.0))

    assert "mismatch" in models.CustomProcess(inconsistent, PRIORS).check_series(np.ones(3))[0]
    with pytest.raises(ValueError, match="-1 is outside the support"):
        jaxts.fit(models.CustomProcess(gamma_process, PRIORS), [1.0, -1.0, 2.0])
    with pytest.raises(ValueError, match="must return a StationaryProcess"):
        jaxts.fit(models.CustomProcess(lambda a: a, {"a": dist.Normal()}), [1.0, -1.0, 2.0])
