"""A DGLM for the particle filters, and for checks and scores."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxts._types import Key, Position
from jaxts.filters.kalman import _quadrature, _structural
from jaxts.filters.particle._form import ParticleForm
from jaxts.models.dglm._observations import Observations
from jaxts.models.dlm._assembly import initial_covariance
from jaxts.models.dlm._particles import find_reveals, particle_path, read_paths
from jaxts.variates._normal import normal
from jaxts.variates._threefry import fold_in

# The filter stands in for a flat prior by one that can move the signal by about this much.
_VAGUE_SD = 20.0


class System(NamedTuple):
    """A model at fixed parameters, with one series.

    ``means_fn(signals, time)`` gives the mean and any rate. Each of the ``readers``,
    ``(time, state)``, gives a component's path as a weighted sum of the states.
    """

    params: Position
    structure: _structural.Structure
    shock_sd: Array
    data: Observations
    means_fn: Callable[[Array, Array], dict[str, Array]]
    readers: dict[str, Array]

    @property
    def loadings(self) -> Array:
        """F at each time."""
        shape = self.data.values.size, self.structure.initial_mean.size
        return jnp.broadcast_to(self.structure.loadings, shape)


def bootstrap_form(system: System) -> ParticleForm:
    """Return the form in which a particle is a state, its last shocks and its initial state."""
    params, structure, sd, data, means_fn, readers = system
    loadings = system.loadings

    def transition(rng_key: Key, previous: Position, time: Array | int) -> Position:
        shocks = sd[None] * normal(rng_key, (len(previous["state"]), sd.size), sd.dtype)
        state = structure.transition_fn(previous["state"].T) + structure.shock_loadings @ shocks.T
        return {"initial": previous["initial"], "shocks": shocks, "state": state.T}

    def initial(rng_key: Key, count: int) -> Position:
        noise = normal(fold_in(rng_key, 0), (count, loadings.shape[1]), sd.dtype)
        start = jax.vmap(lambda one: _structural.draw_initial_state(structure, one))(noise)
        return transition(fold_in(rng_key, 1), {"initial": start, "state": start}, 0)

    def readout(at: Position, time: Array) -> Position:
        paths = {name: at["state"] @ rows[time] for name, rows in readers.items()}
        return means_fn(paths["signal"], time) | paths

    def to_position(rng_key: Key, path: Position) -> Position:
        return _structural.follow_shocks(structure, path["initial"][0], path["shocks"])._asdict()

    return ParticleForm(
        initial,
        transition,
        lambda at, _, time: data.log_density(params, at["state"] @ loadings[time], time),
        cdf_fn=lambda at, _, time: data.cdf(params, at["state"] @ loadings[time], time),
        readout_fn=readout,
        position_fn=to_position,
        path_fn=partial(particle_path, structure),
    )


def quadrature_form(system: System) -> ParticleForm:
    """Return the form in which every particle is the same quadrature filter, so one is enough.

    An observation that first reveals a flat direction of the initial state is taken as given.
    """
    params, structure, sd, data, means_fn, readers = system
    loadings, guesses, columns = system.loadings, data.rough_signal, structure.shock_loadings
    noise = (columns * sd[None] ** 2) @ columns.T
    reveals = find_reveals(structure, readers, jnp.where(data.is_used, data.values, jnp.nan))

    def step(state: _quadrature.Mixture, time: Array) -> _quadrature.Update:
        predicted = _quadrature.predict(state, structure.transition_fn, noise)
        return _quadrature.update(
            predicted, loadings[time], lambda x: data.log_density(params, x, time), guesses[time]
        )

    def initial(rng_key: Key, count: int) -> _quadrature.Update:
        size = jnp.max(jnp.abs(loadings), axis=0)
        vague = jnp.isinf(structure.initial_variance) * _VAGUE_SD / jnp.where(size > 0, size, 1)
        covariance = initial_covariance(structure) + jnp.diag(vague**2)
        first = step(_quadrature.normal_start(structure.initial_mean, covariance), jnp.int32(0))
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), first)

    def cdf(at: _quadrature.Update, time: Array) -> tuple[Array, Array]:
        signals, chances = _quadrature.predictive_cells(at)
        chances = jnp.where(reveals.is_new[time], jnp.nan, chances)
        below, through = data.cdf(params, signals, time)
        return chances @ below, chances @ through

    def readout(at: _quadrature.Update, time: Array) -> Position:
        weights = at.filtered.weights
        paths = read_paths(readers, reveals, weights @ at.filtered.means, time)
        means = {name: weights @ x for name, x in means_fn(at.nodes, time).items()}
        return {name: x + 0 * paths["signal"] for name, x in means.items()} | paths

    def log_observation(at: _quadrature.Update, value: Array, time: Array) -> Array:
        return jnp.where(reveals.is_new[time] | ~data.is_used[time], 0, at.log_density)

    return ParticleForm(
        initial,
        lambda _, previous, time: jax.vmap(step, (0, None))(previous.filtered, time),
        log_observation,
        cdf_fn=lambda at, _, time: jax.vmap(cdf, (0, None))(at, time),
        readout_fn=jax.vmap(readout, (0, None)),
    )
