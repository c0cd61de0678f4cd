"""A normal random-walk proposal that learns its size and shape from what is accepted.

This is robust adaptive Metropolis (Vihola, 2012). It fits the conditional law of the block that
it moves, where the covariance of the draws would fit the wider marginal one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class RandomWalk(NamedTuple):
    """A step is ``root @ noise``. The latest noise is kept for ``adapt``."""

    root: Array
    noise: Array

    @classmethod
    def with_scales(cls, scales: Array) -> "RandomWalk":
        """Independent steps of these standard deviations."""
        return cls(jnp.diag(scales), jnp.ones_like(scales))

    @property
    def step(self) -> Array:
        """The change that the noise proposes."""
        return jnp.sum(self.root * self.noise[None], axis=1)

    def adapt(self, acceptance_rate: Array, target: ArrayLike, iteration: Array) -> "RandomWalk":
        """Stretch the direction just tried if it was accepted too readily, and else shrink it."""
        gain = jnp.minimum(1, 2 * self.noise.size * (iteration + 1).astype(self.root.dtype) ** -0.6)
        stretch = jnp.exp(gain * (acceptance_rate - target) / 2) - 1
        change = jnp.outer(self.step, self.noise) / jnp.sum(self.noise**2)
        return self._replace(root=self.root + stretch * change)
