"""The rule by which warm-up steers the size of a move towards a target acceptance rate."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxts.mcmc._sharing import pooled, speed_up

_MAX_GAIN = 0.5


def step_factor(
    acceptance_rate: Array, target: ArrayLike, iteration: Array, speed: ArrayLike = 1.0
) -> Array:
    """The factor by which to multiply a step size, after a move with this acceptance rate.

    This is a Robbins-Monro step on the log of the size, with a gain that decays. Unlike dual
    averaging it has no state, and needs no step of its own at the end of warm-up.
    """
    gain = jnp.minimum(speed * speed_up() * (iteration + 5.0) ** -0.65, _MAX_GAIN)
    return jnp.exp(gain * (pooled(acceptance_rate) - target)).astype(acceptance_rate.dtype)
