"""A dynamic linear model for the particle filters.

No particle can be drawn from a flat prior. Instead, an observation that reveals a new flat
direction moves every particle along it until the observation fits. That integrates the direction
out exactly, and gives every particle the same weight.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.stats import norm
from jaxtyping import Array, Bool, Float

from jaxts import variates
from jaxts._types import Key, Position, PyTree
from jaxts.filters._matrices import invert
from jaxts.filters.kalman import _structural
from jaxts.filters.kalman._forward import update
from jaxts.filters.particle._form import ParticleForm
from jaxts.models._shared import error_distribution
from jaxts.models.dlm._assembly import initial_covariance
from jaxts.models.dlm._problem import Problem
from jaxts.variates._threefry import fold_in


class _Reveals(NamedTuple):
    """What each observation reveals about the flat part of the initial state.

    Attributes
    ----------
    is_new
        Whether the observation determines a direction that no earlier one did.
    log_weight
        Its log-density if it does, which is the same for every particle.
    initial_gain, state_gain
        How far the initial and the current state move for each unit of its misfit.
    is_unknown
        Whether each reported quantity still depends on an undetermined direction.
    """

    is_new: Bool[Array, " time"]
    log_weight: Float[Array, " time"]
    initial_gain: Float[Array, "time state"]
    state_gain: Float[Array, "time state"]
    is_unknown: dict[str, Bool[Array, " time"]]


def bootstrap_form(problem: Problem, params: Position, readers: dict[str, Array]) -> ParticleForm:
    """Return the form in which a particle is a state, its last shocks and its initial state.

    Each of the ``readers``, ``(time, state)``, gives a quantity as a weighted sum of the states. It
    is NaN where that quantity depends on an absent covariate.
    """
    y, structure, scales = problem.y, problem.structure(params), problem.scales(params)
    G, R, loadings = structure.transition, structure.shock_loadings, _loadings(structure, y)
    distribution = error_distribution(params)
    reveals, roots = find_reveals(structure, readers, y), jnp.sqrt(scales)
    settled = jnp.max(jnp.where(reveals.is_new, jnp.arange(y.size), 0))
    inverse = invert(R) if R.shape[0] == R.shape[1] else None

    def transition(rng_key: Key, previous: Position, time: Array | int) -> Position:
        shape = (len(previous["state"]), scales.size)
        noise = variates.normal(fold_in(rng_key, 0), shape, y.dtype)
        errors = roots[None] * noise * distribution.draw_weights(fold_in(rng_key, 1), shape) ** -0.5
        state = previous["state"] @ G.T + errors[:, 1:] @ R.T
        misfit = jnp.where(reveals.is_new[time], y[time] - state @ loadings[time] - errors[:, 0], 0)
        return {
            "initial": previous["initial"] + jnp.outer(misfit, reveals.initial_gain[time]),
            "shocks": errors[:, 1:],
            "state": state + jnp.outer(misfit, reveals.state_gain[time]),
        }

    def initial(rng_key: Key, count: int) -> Position:
        noise = variates.normal(fold_in(rng_key, 2), (count, len(G)), y.dtype)
        start = jax.vmap(lambda one: _structural.draw_initial_state(structure, one))(noise)
        return transition(rng_key, {"initial": start, "state": start}, 0)

    def log_density(mean: Array, variance: Array, value: Array, time: Array) -> Array:
        usual = distribution.log_density((value - mean) ** 2 / variance) - jnp.log(variance) / 2
        return jnp.where(reveals.is_new[time], reveals.log_weight[time], usual)

    def log_look_ahead(previous: Position, value: Array, time: Array) -> Array:
        variance = scales[0] + (loadings[time] @ R) ** 2 @ scales[1:]
        return log_density(previous["state"] @ (loadings[time] @ G), variance, value, time)

    def log_transition(particle: Position, previous: Position, time: Array) -> Array:
        shocks = (particle["state"][None] - previous["state"] @ G.T) @ inverse.T  # type: ignore[union-attr]
        terms = distribution.log_density(shocks**2 / scales[None, 1:])
        return jnp.where(time > settled, terms.sum(axis=1), jnp.nan)

    def cdf(particles: Position, value: Array, time: Array) -> tuple[Array, Array]:
        share = distribution.cdf((value - particles["state"] @ loadings[time]) / roots[0])
        return (jnp.where(reveals.is_new[time], jnp.nan, share),) * 2

    def to_position(rng_key: Key, path: Position) -> Position:
        shocks, states = path["shocks"], path["state"]
        if inverse is not None:
            # Backward sampling gives a state a new parent, and so new shocks.
            implied = (states - jnp.roll(states, 1, axis=0) @ G.T) @ inverse.T
            shocks = jnp.where((jnp.arange(y.size) > settled)[:, None], implied, shocks)
        latent = _structural.follow_shocks(structure, path["initial"][settled], shocks)._asdict()
        return latent | problem.draw_weights(rng_key, params | latent)

    return ParticleForm(
        initial,
        transition,
        lambda at, value, time: log_density(at["state"] @ loadings[time], scales[0], value, time),
        None if inverse is None else log_transition,
        log_look_ahead,
        cdf,
        lambda at, time: read_paths(readers, reveals, at["state"], time),
        to_position,
        partial(particle_path, structure),
    )


def particle_path(structure: _structural.Structure, position: Position) -> Position:
    """A position's states as one particle at each time, for a conditional filter to keep."""
    # The parameters may have moved since the states were computed.
    path = _structural.follow_shocks(structure, position["initial_state"], position["shocks"])
    start = jnp.broadcast_to(path.initial_state, path.state.shape)
    return {"initial": start, "shocks": path.shocks, "state": path.state}


def mixture_form(
    problem: Problem,
    params: Position,
    readers: dict[str, Array],
    weights_fn: Callable[[Key, int, Array | None], Array] | None = None,
) -> ParticleForm:
    """A particle is a Kalman filter with its own weights, so one is enough for normal errors.

    If the weights depend on earlier ones, ``weights_fn(rng_key, count, previous)`` draws them.
    """
    y, structure, scales = problem.y, problem.structure(params), problem.scales(params)
    R, advance = structure.shock_loadings, structure.transition_fn
    loadings, reveals = _loadings(structure, y), find_reveals(structure, readers, y)

    def filter_step(
        mean: Array, covariance: Array, variances: Array, time: Array | int
    ) -> Position:
        def choose_gain(gain: Array) -> Array:
            gain = jnp.where(reveals.is_new[time], reveals.state_gain[time][:, None], gain)
            return jnp.where(jnp.isnan(y[time]), 0, gain)

        F, mean = loadings[time], advance(mean[:, None])[:, 0]
        spread = advance(advance(covariance).T) + (R * variances[None, 1:]) @ R.T
        value = jnp.nan_to_num(y[time])[None]
        new = update(mean, spread, F[None], variances[:1, None], value, choose_gain)
        sd = new.innovation_root[0, 0]
        return {"mean": new.means, "covariance": new.covariance, "forecast": F @ mean, "sd": sd}

    def transition(rng_key: Key, previous: Position, time: Array | int) -> Position:
        shape = (len(previous["mean"]), scales.size)
        if weights_fn is None:
            weights, kept = error_distribution(params).draw_weights(rng_key, shape), {}
        else:
            weights = weights_fn(rng_key, shape[0], previous.get("weights"))
            kept = {"weights": weights}
        variances = jnp.broadcast_to(scales, shape) / weights
        step = jax.vmap(filter_step, (0, 0, 0, None))
        return step(previous["mean"], previous["covariance"], variances, time) | kept

    def initial(rng_key: Key, count: int) -> Position:
        start = {"mean": structure.initial_mean, "covariance": initial_covariance(structure)}
        start = {name: jnp.broadcast_to(x, (count, *x.shape)) for name, x in start.items()}
        return transition(rng_key, start, 0)

    def log_observation(at: Position, value: Array, time: Array) -> Array:
        usual = norm.logpdf(value, at["forecast"], at["sd"])
        return jnp.where(reveals.is_new[time], reveals.log_weight[time], usual)

    def cdf(at: Position, value: Array, time: Array) -> tuple[Array, Array]:
        share = norm.cdf(value, at["forecast"], at["sd"])
        return (jnp.where(reveals.is_new[time], jnp.nan, share),) * 2

    def to_position(rng_key: Key, path: Position) -> Position:
        return {"weights": path["weights"]} | problem.draw_path(rng_key, params, path["weights"])

    def to_path(position: Position) -> Position:
        def step(carry: tuple[Array, Array], time: Array) -> tuple[PyTree, Position]:
            new = filter_step(*carry, scales / position["weights"][time], time)
            return (new["mean"], new["covariance"]), new

        start = structure.initial_mean, initial_covariance(structure)
        return lax.scan(step, start, jnp.arange(y.size))[1] | {"weights": position["weights"]}

    form = ParticleForm(
        initial,
        transition,
        log_observation,
        cdf_fn=cdf,
        readout_fn=lambda at, time: read_paths(readers, reveals, at["mean"], time),
    )
    return form if weights_fn is None else form._replace(position_fn=to_position, path_fn=to_path)


def _loadings(structure: _structural.Structure, y: Array) -> Array:
    return jnp.broadcast_to(structure.loadings, (y.size, structure.initial_mean.size))


def read_paths(
    readers: dict[str, Array], reveals: _Reveals, states: Array, time: Array
) -> Position:
    """Each reported quantity at one time, or NaN while the data do not yet determine it."""
    return {
        name: jnp.where(reveals.is_unknown[name][time], jnp.nan, states @ rows[time])
        for name, rows in readers.items()
    }


def find_reveals(structure: _structural.Structure, readers: dict[str, Array], y: Array) -> _Reveals:
    """Apply Gram-Schmidt to the observations' loadings on the flat part of the initial state."""
    is_flat = jnp.isinf(structure.initial_variance)
    loadings = _loadings(structure, y)
    size = jnp.max(jnp.abs(loadings), axis=0)
    units = 1 / jnp.where(size > 0, size, 1)  # So that no regressor is lost beside a larger one.
    tolerance = float(jnp.finfo(y.dtype).eps) ** 1.2

    def step(carry: tuple[Array, Array], inputs: PyTree) -> tuple[tuple[Array, Array], _Reveals]:
        (effect, unsettled), (F, rows, is_observed) = carry, inputs
        effect = structure.transition_fn(effect)

        def unexplained(row: Array) -> tuple[Array, Array]:
            whole = row @ effect
            rest = unsettled @ (unsettled @ whole)
            return rest, rest @ rest > tolerance * (whole @ whole)

        rest, is_new = unexplained(F)
        is_new &= is_observed
        square = jnp.where(is_new, rest @ rest, 1)
        gain = jnp.where(is_new, rest / square, 0)
        unsettled -= jnp.outer(gain, rest)
        is_unknown = {name: unexplained(row)[1] for name, row in rows.items()}
        reveals = _Reveals(is_new, -jnp.log(square) / 2, units * gain, effect @ gain, is_unknown)
        return (effect, unsettled), reveals

    start = jnp.diag(is_flat * units), jnp.diag(is_flat.astype(y.dtype))
    reveals = lax.scan(step, start, (loadings, readers, ~jnp.isnan(y)))[1]
    log_unit = jnp.sum(is_flat * jnp.log(units)) / jnp.maximum(is_flat.sum(), 1).astype(y.dtype)
    return reveals._replace(log_weight=reveals.log_weight + log_unit)
