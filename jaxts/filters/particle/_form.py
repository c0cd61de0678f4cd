"""What a particle filter needs to know of a model."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from jaxts._types import Key, Position, PyTree


class ParticleForm(NamedTuple):
    """A state-space model at fixed parameters, as functions of all the particles at once.

    The particles are an array, or a pytree of arrays, with one row for each particle. ``time``
    counts from zero, and the first particles belong to the first observation. Only the first three
    functions are required.

    Parameters
    ----------
    initial_fn
        ``(rng_key, num_particles)`` gives draws of the first state.
    transition_fn
        ``(rng_key, previous, time)`` gives a draw of the state at ``time`` for each previous
        particle.
    log_observation_fn
        ``(particles, value, time)`` gives the log-density of the observed value for each particle,
        ``(particle,)``.
    log_transition_fn
        ``(particle, previous, time)`` gives the log-density, up to a constant, of one particle
        given each previous one, ``(particle,)``. Backward sampling uses it. Without it, or where it
        is all NaN, a drawn path follows its ancestors.
    log_look_ahead_fn
        ``(previous, value, time)`` gives, for each previous particle, a guess at the log-density of
        the next observation. The auxiliary filter needs it.
    cdf_fn
        ``(particles, value, time)`` gives P(y < value) and P(y <= value) for each particle. Model
        checks need it.
    readout_fn
        ``(particles, time)`` gives a dict of the quantities to summarise. By default they are the
        particles themselves: under their own names if they are a dict, and otherwise under
        ``"state"``.
    position_fn
        ``(rng_key, path)`` gives the latent entries of a model's position, from a path of one
        particle for each time. The particle samplers need it.
    path_fn
        ``(position)`` gives the path that a position holds. The particle samplers need it too.

    Examples
    --------
    A random walk that is observed with standard normal noise:

    >>> import jax
    >>> from jaxts import filters
    >>> walk = filters.ParticleForm(
    ...     initial_fn=lambda key, count: jax.random.normal(key, (count,)),
    ...     transition_fn=lambda key, x, time: x + jax.random.normal(key, x.shape),
    ...     log_observation_fn=lambda x, value, time: jax.scipy.stats.norm.logpdf(value, x),
    ... )
    >>> walk.initial_fn(jax.random.key(0), 5).shape
    (5,)
    """

    initial_fn: Callable[[Key, int], PyTree]
    transition_fn: Callable[[Key, PyTree, Array], PyTree]
    log_observation_fn: Callable[[PyTree, Array, Array], Array]
    log_transition_fn: Callable[[PyTree, PyTree, Array], Array] | None = None
    log_look_ahead_fn: Callable[[PyTree, Array, Array], Array] | None = None
    cdf_fn: Callable[[PyTree, Array, Array], tuple[Array, Array]] | None = None
    readout_fn: Callable[[PyTree, Array], dict[str, Array]] | None = None
    position_fn: Callable[[Key, PyTree], Position] | None = None
    path_fn: Callable[[Position], PyTree] | None = None


def read_out(form: ParticleForm, particles: PyTree, time: Array) -> dict[str, Array]:
    """The quantities to summarise, by name."""
    if form.readout_fn is not None:
        return form.readout_fn(particles, time)
    return particles if isinstance(particles, dict) else {"state": particles}


def exact_form(mean: Array, variance: Array, filtered: dict[str, Array]) -> ParticleForm:
    """The form of a model whose normal one-step forecasts, and filtered means, are already known.

    A value whose forecast has infinite variance is taken as given.
    """
    is_given, sd = jnp.isinf(variance), jnp.sqrt(variance)

    def log_observation(particles: Array, value: Array, time: Array) -> Array:
        return particles + jnp.where(is_given[time], 0, norm.logpdf(value, mean[time], sd[time]))

    def cdf(particles: Array, value: Array, time: Array) -> tuple[Array, Array]:
        share = jnp.where(is_given[time], jnp.nan, norm.cdf(value, mean[time], sd[time]))
        return (particles + share,) * 2

    return ParticleForm(
        lambda _, count: jnp.zeros(count, mean.dtype),
        lambda _, particles, time: particles,
        log_observation,
        cdf_fn=cdf,
        readout_fn=lambda particles, time: {k: particles + x[time] for k, x in filtered.items()},
    )
