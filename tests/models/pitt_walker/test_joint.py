"""Geweke's joint-distribution test of each sampler, and proof that it catches errors."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
import pytest
from support.monte_carlo import MAX_Z, joint_distribution_z, position_after, with_products
from support.stationary import CASES

from jaxts import mcmc, models, variates
from jaxts.mcmc import _mode_proposal, _proposal
from jaxts.models.pitt_walker import _adaptive_quadrature, _observed_chain, _quadrature, _signals
from jaxts.models.pitt_walker._hidden import HiddenModel

pytestmark = pytest.mark.usefixtures("float64")
LENGTH, MISSING = 7, (0, 3, 4)
HIDDEN = [name for name, case in CASES.items() if isinstance(case.model, HiddenModel)]
LARGE = {
    "large poisson-gamma": (models.PoissonGamma(), {"nu": 3.0, "beta": 1e-6, "alpha": 3e-6}),
    "large poisson-garch": (models.PoissonGARCH(), {"nu": 3e5, "beta": 1.0, "alpha": 1.0}),
}
# One model for each way in which regressors enter, the hidden ones first.
REGRESSIONS = [
    f"regression in {name}"
    for name in (
        *("poisson-gamma", "poisson-garch", "gamma-garch"),
        *("poisson-ar", "negative-binomial-ar", "gamma-ar", "poisson-arch", "duration-arch"),
    )
]
slow = pytest.mark.slow


def with_priors(name):
    if name.startswith("regression in "):
        model, params = CASES[name.removeprefix("regression in ")][:2]
        model = dataclasses.replace(
            type(model)(*[model.family] if "family" in model.static_fields else []),
            covariates=jnp.cos(jnp.arange(LENGTH)),
            exposure=jnp.linspace(0.5, 2, LENGTH),
            coefficients=dist.Normal(0.3, 0.5),
        )
    elif name == "moments":
        model, params = models.PoissonGamma(rho=0.5), {"mu": 2.0, "sigma2": 1.3, "rho": 0.6}
    elif name in LARGE:
        model, params = LARGE[name]
    else:
        model, params = CASES[name][:2]

    def prior(key, value):
        if key == "rho":
            return dist.Beta(4.0, 3.0)
        return dist.Normal(value, 1.0) if value < 0 else dist.LogNormal(math.log(value), 0.4)

    return model.with_priors(**{key: prior(key, value) for key, value in params.items()})


def geweke(name, method, num_replicates=3000, num_sweeps=2):
    """Each replicate makes sweeps from an exact draw, so it must end at one."""
    model = with_priors(name)

    def draw_joint(key):
        prior_key, key = jax.random.split(key)
        y, position = model.simulate(key, model.sample_prior(prior_key), LENGTH)
        y = y.at[jnp.array(MISSING)].set(jnp.nan)
        return y, position | {"y": y}

    def move(key, position, y):
        general = {"pmmh": mcmc.pmmh, "particle-gibbs": mcmc.particle_gibbs}
        init, step = general[method](model, y, 3) if method in general else model.kernel(y, method)
        state = init({name: value for name, value in position.items() if name != "y"}, key)
        return position_after(num_sweeps, step, key, state) | {"y": y}

    def statistics(at, y):
        values = {name: jnp.arcsinh(jnp.sum(at[name])) for name in model.parameters}
        level = jnp.arcsinh(jnp.nanmean(jnp.abs(y)))
        for path in {"latent", "filled"} & set(at):
            path_values = jnp.arcsinh(at[path])
            if name in LARGE:  # The data fix the path's level, so only its shape can move.
                path_values -= path_values.mean()
            values |= {f"{path} {time}": path_values[time] for time in (0, 3, 4)}
            values[f"{path} steps"] = jnp.abs(jnp.diff(path_values))[2:5].sum()
        return with_products(values, level)

    z, moved = joint_distribution_z(
        draw_joint, lambda key, at: at["y"], move, statistics, num_replicates, 1
    )
    assert min(moved.values()) > 0.1, f"a sampler that hardly moves would pass: {moved}"
    return max(map(abs, z.values())), z


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(pytest.param(name, "auto", marks=slow) for name in CASES),
        *(pytest.param(name, "pitt-walker", marks=slow) for name in HIDDEN),
        *(pytest.param(name, "transport", marks=slow) for name in [*HIDDEN, *REGRESSIONS[:3]]),
        *(pytest.param(name, "auto", marks=slow) for name in LARGE),
        *(pytest.param(name, "lattice", marks=slow) for name in [*REGRESSIONS[:3], "moments"]),
        *(pytest.param(name, "auto", marks=slow) for name in REGRESSIONS[3:]),
        *(pytest.param(name, "pitt-walker", marks=slow) for name in REGRESSIONS[:2]),
        pytest.param("poisson-garch", "particle-gibbs", marks=slow),
    ],
)
def test_the_prior_comes_back(name, method, monkeypatch):
    if name not in LARGE:
        monkeypatch.setattr(_proposal, "_MAX_ROUNDS", 2)  # Any sites and proposal must be exact.
    worst, z = geweke(name, method)
    assert worst < MAX_Z, z


@slow
def test_a_gap_filled_without_the_value_after_it_is_caught(monkeypatch):
    monkeypatch.setattr(_observed_chain, "open_uniform", lambda key, size, dtype: jnp.zeros(size))
    assert geweke("gaussian-ar", "auto")[0] > 2 * MAX_Z


@slow
def test_a_jump_without_its_jacobian_is_caught(monkeypatch):
    exact = models.GaussianAR._jump_fn
    monkeypatch.setattr(
        models.GaussianAR, "_jump_fn", lambda *given: lambda *at: (exact(*given)(*at)[0], 0.0)
    )
    monkeypatch.setattr(_proposal, "_MAX_ROUNDS", 1)  # Any proposal must be exact.
    assert geweke("gaussian-ar", "auto", num_replicates=50_000, num_sweeps=4)[0] > 2 * MAX_Z


@slow
def test_a_likelihood_of_shifted_counts_is_caught(monkeypatch):
    exact = _quadrature.single_pass

    def wrong(chain, y, *drawing):
        return exact(chain, y + 1)[0], exact(chain, y, *drawing)[1]

    monkeypatch.setattr(_quadrature, "single_pass", wrong)
    assert geweke("poisson-gamma", "auto")[0] > 2 * MAX_Z


@slow
def test_a_signal_without_its_jacobian_is_caught(monkeypatch):
    monkeypatch.setattr(_signals._Log, "log_slope", lambda _, signal: 0 * signal)
    assert geweke("student-garch", "transport")[0] > 2 * MAX_Z


@slow
def test_large_counts_drawn_from_flattened_weights_are_caught(monkeypatch):
    exact = _adaptive_quadrature.choose
    monkeypatch.setattr(_adaptive_quadrature, "choose", lambda u, weights: exact(u, weights**0.1))
    _quadrature.single_pass.clear_cache()
    try:
        assert geweke("large poisson-gamma", "auto")[0] > 2 * MAX_Z
    finally:
        _quadrature.single_pass.clear_cache()


@slow
def test_a_poisson_in_place_of_the_bessel_distribution_is_caught(monkeypatch):
    monkeypatch.setattr(variates, "bessel", lambda key, _, rate: variates.poisson(key, rate**0.5))
    assert geweke("poisson-gamma", "pitt-walker")[0] > 2 * MAX_Z


@slow
def test_a_proposal_at_the_mode_that_is_always_accepted_is_caught(monkeypatch):
    exact = _mode_proposal.accept_or_reject
    monkeypatch.setattr(_mode_proposal, "accept_or_reject", lambda u, _, *two: exact(u, 0.0, *two))
    assert geweke("normal-garch", "pitt-walker", num_replicates=30_000)[0] > 2 * MAX_Z


@pytest.mark.parametrize(
    "model",
    [models.ConjugateGARCH(), models.ConjugateGARCH("normal"), models.ConjugateARCH("gamma")],
)
def test_a_jump_through_the_funnel_is_reversible_and_has_its_jacobian(model):
    jump = model._jump_fn(jnp.array([1.0, 2.0, jnp.nan, 4.0, 1.0, 6.0]))
    start = jnp.linspace(0.7, -0.4, len(model.parameters))

    @jax.jit
    def there_and_back(normal):
        end, log_jacobian = jump(start, normal, 0.5)
        slopes = jax.jacobian(lambda at: jump(at, normal, 0.5)[0])(start)
        return end, jump(end, -normal, 0.5)[0], log_jacobian, jnp.linalg.slogdet(slopes)[1]

    end, back, log_jacobian, expected = there_and_back(-0.8)
    assert abs(end[0] - start[0]) > 0.01
    assert jnp.abs(back - start).max() < 1e-12
    assert abs(log_jacobian - expected) < 1e-12
