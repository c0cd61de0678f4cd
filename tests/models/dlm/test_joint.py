"""Geweke's joint-distribution test of each DLM sampler, and proof that it catches errors."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from support.monte_carlo import MAX_Z, joint_distribution_z

from jaxts import priors
from jaxts.components import ARMA, Level, Regression, Seasonal, Trend
from jaxts.core import _coordinates
from jaxts.core._coordinates import free_names
from jaxts.filters.kalman import _structural
from jaxts.filters.spectral import _embedding, _regression
from jaxts.mcmc import _proposal
from jaxts.models import DLM, RobustDLM
from jaxts.models.dlm import _differences, _mode_jumps, _shifts, _spectral

pytestmark = pytest.mark.usefixtures("float64")
LENGTH = 9
X = np.random.default_rng(0).normal(size=(LENGTH, 2))


def level():
    return Level(level_variance=priors.ScaledBeta2(3.0, 4.0, 0.5), initial_variance=2.0)


def structural():
    trend = Trend(
        level_variance=dist.Gamma(2.0, 4.0),
        slope_variance=dist.InverseGamma(3.0, 0.3),
        initial_mean=1.0,
        initial_variance=[9, 0.1],
    )
    return trend + Seasonal(3, seasonal_variance=dist.LogNormal(-1.0, 0.7), initial_variance=1.0)


def fixed_season():
    return Seasonal(3, seasonal_variance=0, initial_variance=[1.0, 3.0]) + level()


def vectors():
    moving = Regression(
        X, coefficient_variance=dist.Gamma(2.0, np.array([3.0, 9.0])), initial_variance=1.0
    )
    return moving + ARMA(2, 1, phi=dist.Normal(0.2, 0.4), arma_variance=dist.Gamma(3.0, 5.0))


def noise():
    return dist.InverseGamma(3.0, 2.0)


MODELS = {
    "level": lambda: DLM(level(), observation_variance=noise()),
    "structural": lambda: DLM(structural(), observation_variance=noise()),
    "vectors": lambda: DLM(vectors(), observation_variance=noise()),
    "fixed season": lambda: DLM(fixed_season(), observation_variance=noise()),
    "robust fixed season": lambda: RobustDLM(fixed_season(), df=4, observation_variance=noise()),
    "robust level": lambda: RobustDLM(level(), df=2.5, observation_variance=noise()),
    "robust structural": lambda: RobustDLM(
        structural(), df=dist.Gamma(8.0, 2.0), observation_variance=noise()
    ),
    "robust vectors": lambda: RobustDLM(
        vectors(), df=3, observation_variance=priors.ScaledBeta2(2.0, 3.0, 1.0)
    ),
}


def geweke(model, method, num_replicates=4000, num_rounds=6, missing=(0, 5)):
    def signal(position):
        return model.states(position, jnp.zeros(LENGTH))["signal"]

    def error_scales(position):
        return jnp.sqrt(
            position["observation_variance"] / position.get("weights", jnp.ones((LENGTH, 1)))[:, 0]
        )

    def redraw_data(key, position):
        y = signal(position) + error_scales(position) * jax.random.normal(key, (LENGTH,))
        return y.at[jnp.array(missing)].set(jnp.nan)

    def draw_joint(key):
        prior_key, key = jax.random.split(key)
        return model.simulate(key, model.sample_prior(prior_key), LENGTH)

    def move(key, position, y):
        init, step = model.kernel(y, method)
        state = init(position)
        if hasattr(state, "proposal"):
            state = state._replace(
                proposal=state.proposal._replace(loc=state.proposal.loc + 0.3, acceptance_rate=0.65)
            )
        if hasattr(state, "tuning"):
            bent = _proposal.bend_towards(state.tuning.proposal, -0.6 + state.tuning.proposal.loc)
            state = state._replace(tuning=state.tuning._replace(proposal=bent))
        return step(key, state)[0].position

    def statistics(at, y):
        values = {
            f"{name} {k}": x
            for name in free_names(model.parameters)
            for k, x in enumerate(jnp.ravel(at[name]))
        }
        values |= {f"shock {time}": at["shocks"][time, 0] for time in (0, 3, 5, 8)}
        values |= {"residual": ((y - signal(at)) / error_scales(at))[4]}
        values = {name: jnp.arcsinh(value) for name, value in values.items()}
        values |= {f"{name} squared": value**2 for name, value in values.items()}
        values["shock memory"] = jnp.mean(jnp.arcsinh(at["shocks"][1:, 0] * at["shocks"][:-1, 0]))
        values["shock sizes"] = jnp.mean(jnp.arcsinh(at["shocks"] ** 2))
        if "weights" in at:
            values |= {f"weights {k}": x for k, x in enumerate(jnp.log(at["weights"]).mean(axis=0))}
        return values

    z, moved = joint_distribution_z(
        draw_joint, redraw_data, move, statistics, num_replicates, num_rounds
    )
    assert min(moved.values()) > 0.5, f"a sampler that hardly moves would pass: {moved}"
    return max(map(abs, z.values())), z


def test_the_prior_comes_back():
    worst, z = geweke(MODELS["level"](), "auto")
    assert worst < MAX_Z, z


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", ["auto", "ffbs"])
def test_the_prior_comes_back_in_a_long_run(name, method, monkeypatch):
    # Any proposal must leave the posterior alone, and fitting it to the end would take hours.
    monkeypatch.setattr(_proposal, "_MAX_ROUNDS", 2)
    worst, z = geweke(
        MODELS[name](), method, num_replicates=20_000 if name.endswith("level") else 5000
    )
    assert worst < MAX_Z, z


def lose_a_prior(monkeypatch):
    exact = _coordinates.constrain
    monkeypatch.setattr(_coordinates, "constrain", lambda *given: (exact(*given)[0], 0.0))


def shrink_the_noise(monkeypatch):
    exact = _structural.normal
    monkeypatch.setattr(_structural, "normal", lambda *given: 0.9 * exact(*given))


def flatter_shifts(monkeypatch):
    exact = _shifts.acceptance_probability
    monkeypatch.setattr(_shifts, "acceptance_probability", lambda log_ratio: exact(log_ratio / 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "damage"),
    [
        ("level", "ffbs", shrink_the_noise),
        ("level", "auto", lose_a_prior),
        ("robust level", "ffbs", shrink_the_noise),
        ("robust level", "auto", flatter_shifts),
    ],
)
def test_a_wrong_step_is_caught(name, method, damage, monkeypatch):
    damage(monkeypatch)
    assert geweke(MODELS[name](), method)[0] > 2 * MAX_Z


@pytest.mark.slow
@pytest.mark.parametrize("is_damaged", [False, True])
def test_the_prior_comes_back_in_the_frequency_domain(is_damaged, monkeypatch):
    """Under a flat prior the initial state wanders, but the parameters and the shocks may not."""
    monkeypatch.setattr(_proposal, "_MAX_ROUNDS", 2)
    monkeypatch.setattr(_spectral, "_spectral_cost", lambda _: 0)
    monkeypatch.setattr(_embedding, "_MIN_LAGGED_STATES", 2)
    if is_damaged:
        exact = _regression.normal
        monkeypatch.setattr(_regression, "normal", lambda *given: 0.9 * exact(*given))
    parts = Level(level_variance=dist.Gamma(2.0, 4.0)) + Regression(X, initial_variance=1.0)
    parts += Seasonal(3, seasonal_variance=dist.LogNormal(-1.0, 0.7))
    model = DLM(parts, observation_variance=noise()).precompute(np.ones((LENGTH, 1)))
    assert model._embedding is not None
    worst, z = geweke(model, "auto")
    assert worst > 2 * MAX_Z if is_damaged else worst < MAX_Z, z


@pytest.mark.slow
@pytest.mark.parametrize("kind", [DLM, RobustDLM])
@pytest.mark.parametrize("is_damaged", [False, True])
def test_the_prior_comes_back_with_the_likelihood_of_differences(kind, is_damaged, monkeypatch):
    monkeypatch.setattr(_proposal, "_MAX_ROUNDS", 2)
    if is_damaged:
        exact = _differences.lag_products
        monkeypatch.setattr(_differences, "lag_products", lambda taps: 2 * exact(taps))
    parts = Level(level_variance=dist.Gamma(2.0, 4.0))
    parts += Seasonal(3, seasonal_variance=dist.LogNormal(-1.0, 0.7))
    model = kind(parts, observation_variance=noise()).precompute(np.ones((LENGTH, 1)))
    assert model._taps is not None
    worst, z = geweke(model, "auto", missing=(0,))
    assert worst > 2 * MAX_Z if is_damaged else worst < MAX_Z, z


@pytest.mark.slow
@pytest.mark.parametrize("is_damaged", [False, True])
def test_jumps_between_modes_by_themselves(is_damaged, monkeypatch):
    if is_damaged:
        exact = _mode_jumps._propose_variances
        monkeypatch.setattr(_mode_jumps, "_propose_variances", lambda *x: (exact(*x)[0], 0.0))
    wide = dist.LogNormal(-1.0, 3.0)
    part = Level(level_variance=wide, initial_variance=2.0)
    model = RobustDLM(part, df=2.5, observation_variance=wide)

    def draw_joint(key):
        prior_key, key = jax.random.split(key)
        y, position = model.simulate(key, model.sample_prior(prior_key), LENGTH)
        y = y.at[5].set(jnp.nan)
        return y, position | {"y": y}

    def move(key, position, y):
        return position | _mode_jumps.jump_between_modes(key, model._problem(y), position)

    def statistics(at, y):
        logs = {name: jnp.log(at[name]) for name in free_names(model.parameters)}
        logs |= {f"weight {k}": x for k, x in enumerate(jnp.log(at["weights"][4]))}
        logs["ratio"] = logs["level_variance"] - logs["observation_variance"]
        logs["fit"] = model._problem(y).log_likelihood(at, at["weights"])
        return logs | {f"{name} squared": value**2 for name, value in logs.items()}

    z, moved = joint_distribution_z(
        draw_joint, lambda key, at: at["y"], move, statistics, 40_000, 1
    )
    # The fit varies mostly between data sets, so it says little about how far a chain moves.
    assert min(x for name, x in moved.items() if "fit" not in name) > 0.3, moved
    worst = max(map(abs, z.values()))
    assert worst > 2 * MAX_Z if is_damaged else worst < MAX_Z, z


def test_log_joint_is_the_stated_model():
    model = MODELS["robust level"]()
    y, at = model.simulate(
        jax.random.key(0), {"observation_variance": 0.7, "level_variance": 0.2}, LENGTH
    )
    expected = (
        stats.invgamma.logpdf(0.7, 3, scale=2)
        + stats.betaprime.logpdf(0.2, 3, 4, scale=0.5)
        + stats.norm.logpdf(at["initial_state"][0], scale=2**0.5)
        + stats.t.logpdf(
            np.diff(np.r_[at["initial_state"], at["state"][:, 0]]), 2.5, scale=0.2**0.5
        ).sum()
        + stats.t.logpdf(y - at["state"][:, 0], 2.5, scale=0.7**0.5)[1:].sum()
    )
    np.testing.assert_allclose(model.log_joint(at, y.at[0].set(jnp.nan)), expected)
