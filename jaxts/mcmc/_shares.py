"""Coordinates for variances whose sum the data determine, but not the share of each.

In their logs the posterior is an L-shaped ridge. It is nearly straight in the log of the sum and
the log of each variance over the sum of those before it. The map has a Jacobian of 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.nn import softplus


class Shares(NamedTuple):
    """The places of those log-variances among the coordinates. With none, nothing changes."""

    places: tuple[int, ...] = ()

    def from_logs(self, coordinates: Array) -> Array:
        """Put the log of the sum in the first place, and a log-ratio in each of the others."""
        for place in self.places[1:]:
            total, own = coordinates[self.places[0]], coordinates[place]
            coordinates = self._with(coordinates, place, jnp.logaddexp(total, own), own - total)
        return coordinates

    def to_logs(self, coordinates: Array) -> Array:
        """The inverse."""
        for place in self.places[:0:-1]:
            rest = coordinates[self.places[0]] - softplus(coordinates[place])
            coordinates = self._with(coordinates, place, rest, rest + coordinates[place])
        return coordinates

    def _with(self, coordinates: Array, place: int, first: Array, own: Array) -> Array:
        places = jnp.arange(coordinates.size)
        return jnp.where(
            places == self.places[0], first, jnp.where(places == place, own, coordinates)
        )
