"""One series, arranged so that a family's likelihood can be computed at every time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxts._types import Position, TimeVector
from jaxts.models._distributions import bracket
from jaxts.models._shared import carried_forward
from jaxts.models.dglm._families import Family


class Observations(NamedTuple):
    """Values and their sizes, which are copied from a neighbour wherever they are not used.

    A value is not used if it is missing, or if it has no exposure or no trials.
    """

    family: Family
    values: TimeVector
    sizes: TimeVector
    is_used: Array

    @classmethod
    def of(cls, family: Family, y: TimeVector, sizes: TimeVector) -> "Observations":
        """Arrange a series in which NaN means missing."""
        is_used = ~jnp.isnan(y) & (sizes > 0)
        filled = (jnp.where(is_used.any(), carried_forward(x, is_used), 1) for x in (y, sizes))
        return cls(family, next(filled), next(filled), is_used)

    @property
    def rough_signal(self) -> TimeVector:
        """A guess of the signal from each value alone."""
        return self.family.rough_signal(self.values, self.sizes)

    def log_terms(self, params: Position, signal: TimeVector) -> TimeVector:
        """Each value's log-likelihood, less a constant; zero where it is not used."""
        # In a long gap the signal may go so far that the likelihood would overflow.
        signal = jnp.where(self.is_used, signal, self.rough_signal)
        terms = self.family.log_likelihood(params, signal, self.values, self.sizes)
        return jnp.where(self.is_used, terms, 0)

    def log_density(self, params: Position, signals: Array, time: Array) -> Array:
        """The whole log-density of the value at one time, for each of several signals."""
        y, size = self.values[time], self.sizes[time]
        rough = self.family.rough_signal(y, size)
        log_fn = jax.vmap(self.family.log_likelihood, (None, 0, None, None))
        constant = self.family.distribution(params, rough, size).log_prob(y)
        constant -= self.family.log_likelihood(params, rough, y, size)
        terms = log_fn(params, signals, y, size) + constant
        return jnp.where(self.is_used[time], jnp.where(jnp.isnan(terms), -jnp.inf, terms), 0)

    def cdf(self, params: Position, signals: Array, time: Array) -> tuple[Array, Array]:
        """P(Y < y) and P(Y <= y) of the value at one time, for each of several signals."""
        y, size = (jnp.broadcast_to(x[time], signals.shape) for x in (self.values, self.sizes))
        below, through = bracket(self.family.distribution(params, signals, size), y)
        is_used = self.is_used[time]
        return jnp.where(is_used, below, jnp.nan), jnp.where(is_used, through, jnp.nan)
