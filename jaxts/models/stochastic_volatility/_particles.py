"""Stochastic volatility for the particle filters."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from jaxts import variates
from jaxts.filters._ar1 import AR1
from jaxts.filters._particle_form import ParticleForm
from jaxts.models.stochastic_volatility._densities import PATH, Returns


def volatility_form(mu: Array, law: AR1, returns: Returns) -> ParticleForm:
    """A particle is a log-variance."""

    def expected(previous: Array) -> Array:
        return mu + law.coefficient * (previous - mu)

    def noise(rng_key: Array, count: int, variance: Array) -> Array:
        return jnp.sqrt(variance) * variates.normal(rng_key, (count,), mu.dtype)

    def log_observation(path: Array, value: Array, time: Array) -> Array:
        return -(path + jnp.exp(returns.log_square[time] - path) + math.log(2 * math.pi)) / 2

    return ParticleForm(
        lambda key, count: mu + noise(key, count, law.initial_variance),
        lambda key, previous, _: expected(previous) + noise(key, previous.size, law.variance),
        log_observation,
        lambda state, previous, _: -((state - expected(previous)) ** 2) / (2 * law.variance),
        lambda previous, value, time: log_observation(expected(previous), value, time),
        lambda path, value, _: (ndtr(value * jnp.exp(-path / 2)),) * 2,
        lambda path, _: {"volatility": jnp.exp(path / 2), PATH: path},
        lambda _, path: {PATH: path},
        lambda position: position[PATH],
    )
