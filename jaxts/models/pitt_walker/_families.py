"""Exponential families with their conjugate distributions.

A variable z of a given ``size`` has the density ``base(z) exp(z eta - size M)``, where the natural
parameter eta and the cumulant M are functions of the state. The size of a sum of such variables is
the sum of their sizes.

The state is mapped to the real line by a ``coordinate``, whose conjugate distribution has the
density ``exp(total eta - weight M) / normaliser``. Conditioning on a variable therefore adds its
value to ``total`` and its size to ``weight``. An observation enters through its ``statistic``,
which is such a variable.
"""

import abc
import math
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, xlogy
from numpyro import distributions
from numpyro.distributions import Distribution

from jaxts import priors
from jaxts._types import Scalar
from jaxts.core._node import Node
from jaxts.models import _distributions


@dataclass(frozen=True, eq=False, repr=False)
class Family(Node, abc.ABC):
    """An exponential family. By default its state is positive, with the log as its coordinate."""

    spare_weight: ClassVar[int] = 0
    """The state has the mean ``total / (weight - spare_weight)``."""

    state_name: ClassVar[str] = "mean"

    def statistic(self, y: Array, size: Array) -> Array:
        """Return what an observation adds to the total."""
        return y

    def coordinate(self, state: Array) -> tuple[Array, Array]:
        """Return the coordinate of a state, and the log of its derivative in the state."""
        return jnp.log(state), -jnp.log(state)

    def readout(self, state: Array, size: Array) -> Array:
        """Return the quantity that a fit reports for a state, under ``state_name``."""
        return size * state

    def observation(self, state: Array, size: Array) -> Distribution:
        """Return the distribution of an observation given the state."""
        return self.variable(state, size)

    def log_observation_base(self, y: Array, size: Array) -> Array:
        """Return the part of an observation's log-density that does not depend on the state."""
        return self.log_base(y, size)

    def has_variance(self, weight: Array) -> Array | bool:
        """Return whether the statistic has a finite marginal variance."""
        return True

    def scaled(self, size: Array, factor: Array) -> tuple["Family", Array]:
        """Return the family and the size of an observation whose mean has this factor."""
        return self, size * factor

    @abc.abstractmethod
    def natural(self, coordinate: Array) -> tuple[Array, Array]:
        """Return the natural parameter eta and the cumulant M at a coordinate."""

    @abc.abstractmethod
    def log_base(self, z: Array, size: Array) -> Array:
        """Return the part of a variable's log-density that does not depend on the state."""

    @abc.abstractmethod
    def log_normaliser(self, total: Array, weight: Array) -> Array:
        """Return the log of the normalising constant of the conjugate distribution."""

    @abc.abstractmethod
    def variable(self, state: Array, size: Array) -> Distribution:
        """Return the distribution of a variable given the state."""

    @abc.abstractmethod
    def conjugate(self, total: Array, weight: Array) -> Distribution:
        """Return the conjugate distribution of the state."""

    @abc.abstractmethod
    def marginal(self, total: Array, weight: Array, size: Array) -> Distribution:
        """Return the distribution of an observation with the state integrated out."""


@dataclass(frozen=True, eq=False, repr=False)
class PoissonFamily(Family):
    """Counts with the mean ``size * state``, and a gamma state."""

    def natural(self, coordinate: Array) -> tuple[Array, Array]:
        """Return the log of the state as eta, and the state as M."""
        return coordinate, jnp.exp(coordinate)

    def log_base(self, z: Array, size: Array) -> Array:
        """Return the log of ``size**z / z!``."""
        return z * jnp.log(size) - gammaln(z + 1)

    def log_normaliser(self, total: Array, weight: Array) -> Array:
        """Return the log of the gamma distribution's normalising constant."""
        return gammaln(total) - total * jnp.log(weight)

    def variable(self, state: Array, size: Array) -> Distribution:
        """Return a Poisson distribution."""
        return _distributions.Poisson(size * state)

    def conjugate(self, total: Array, weight: Array) -> Distribution:
        """Return a gamma distribution, with the total as its shape and the weight as its rate."""
        return _distributions.Gamma(total, weight)

    def marginal(self, total: Array, weight: Array, size: Array) -> Distribution:
        """Return a negative binomial distribution."""
        return _distributions.GammaPoisson(total, weight / size)


@dataclass(frozen=True, eq=False, repr=False)
class GammaFamily(Family):
    """Gamma variables of shape ``size``, whose scale is an inverse-gamma state."""

    spare_weight: ClassVar[int] = 1

    def has_variance(self, weight: Array) -> Array:
        """The variance is finite only if that of the inverse-gamma state is."""
        return weight > 2

    def scaled(self, size: Array, factor: Array) -> tuple[Family, Array]:
        """The factor multiplies the observation itself, and leaves its shape alone."""
        return ScaledGammaFamily(factor), size

    def natural(self, coordinate: Array) -> tuple[Array, Array]:
        """Return minus the reciprocal of the state as eta, and the log of the state as M."""
        return -jnp.exp(-coordinate), coordinate

    def log_base(self, z: Array, size: Array) -> Array:
        """Return the log of ``z**(size - 1) / Gamma(size)``."""
        return xlogy(size - 1, z) - gammaln(size)

    def log_normaliser(self, total: Array, weight: Array) -> Array:
        """Return the log of the inverse-gamma distribution's normalising constant."""
        return gammaln(weight) - weight * jnp.log(total)

    def variable(self, state: Array, size: Array) -> Distribution:
        """Return a gamma distribution."""
        return _distributions.Gamma(size, 1 / state)

    def conjugate(self, total: Array, weight: Array) -> Distribution:
        """Return an inverse-gamma distribution, whose shape is the weight and scale the total."""
        return _distributions.InverseGamma(weight, total)

    def marginal(self, total: Array, weight: Array, size: Array) -> Distribution:
        """Return a scaled beta distribution of the second kind."""
        return priors.ScaledBeta2(size, weight, total, validate_args=False)


@dataclass(frozen=True, eq=False, repr=False)
class ScaledGammaFamily(GammaFamily):
    """Observations that are such gamma variables times a factor: one, or one for each time."""

    factor: Array

    def statistic(self, y: Array, size: Array) -> Array:
        """Return the observation without its factor."""
        return y / self.factor

    def readout(self, state: Array, size: Array) -> Array:
        """Return the mean of the observation."""
        return self.factor * size * state

    def observation(self, state: Array, size: Array) -> Distribution:
        """Return a gamma distribution."""
        return self.variable(self.factor * state, size)

    def log_observation_base(self, y: Array, size: Array) -> Array:
        """Return the log-base of the statistic, plus the log-Jacobian of the change to it."""
        return self.log_base(y / self.factor, size) - jnp.log(self.factor)

    def marginal(self, total: Array, weight: Array, size: Array) -> Distribution:
        """Return a scaled beta distribution of the second kind."""
        return super().marginal(self.factor * total, weight, size)


@dataclass(frozen=True, eq=False, repr=False)
class VarianceFamily(GammaFamily):
    """Normal returns whose variance is the state. Half a square is gamma, of size one half."""

    state_name: ClassVar[str] = "volatility"

    def statistic(self, y: Array, size: Array) -> Array:
        """Return half the square of the observation."""
        return y**2 / 2

    def readout(self, state: Array, size: Array) -> Array:
        """Return the standard deviation."""
        return jnp.sqrt(state)

    def observation(self, state: Array, size: Array) -> Distribution:
        """Return a normal distribution with mean zero."""
        return _distributions.Normal(0.0, jnp.sqrt(state))

    def log_observation_base(self, y: Array, size: Array) -> Array:
        """Return the constant of a normal log-density."""
        return jnp.full_like(y, -math.log(2 * math.pi) / 2)

    def marginal(self, total: Array, weight: Array, size: Array) -> Distribution:
        """Return a scaled Student-t distribution."""
        scale = jnp.sqrt(total / weight)
        return distributions.StudentT(2 * weight, 0.0, scale, validate_args=False)


@dataclass(frozen=True, eq=False, repr=False)
class NormalFamily(Family):
    """Normal observations of precision ``size``, whose mean is the centre plus a normal state."""

    centre: Scalar

    def statistic(self, y: Array, size: Array) -> Array:
        """Return the deviation from the centre, times the precision."""
        return size * (y - self.centre)

    def coordinate(self, state: Array) -> tuple[Array, Array]:
        """The state is its own coordinate."""
        return state, jnp.zeros_like(state)

    def readout(self, state: Array, size: Array) -> Array:
        """Return the mean of the observation."""
        return self.centre + state

    def observation(self, state: Array, size: Array) -> Distribution:
        """Return a normal distribution with the precision ``size``."""
        return _distributions.Normal(self.centre + state, size**-0.5)

    def log_observation_base(self, y: Array, size: Array) -> Array:
        """Return the log-base of the statistic, plus the log-Jacobian of the change to it."""
        return self.log_base(self.statistic(y, size), size) + jnp.log(size)

    def natural(self, coordinate: Array) -> tuple[Array, Array]:
        """Return the state as eta, and half its square as M."""
        return coordinate, coordinate**2 / 2

    def log_base(self, z: Array, size: Array) -> Array:
        """Return the normal log-density of z when the state is zero."""
        return -(z**2 / size + jnp.log(2 * math.pi * size)) / 2

    def log_normaliser(self, total: Array, weight: Array) -> Array:
        """Return the log of the normal distribution's normalising constant."""
        return (total**2 / weight + jnp.log(2 * math.pi / weight)) / 2

    def variable(self, state: Array, size: Array) -> Distribution:
        """Return a normal distribution with the variance ``size``."""
        return _distributions.Normal(size * state, jnp.sqrt(size))

    def conjugate(self, total: Array, weight: Array) -> Distribution:
        """Return a normal distribution with the weight as its precision."""
        return _distributions.Normal(total / weight, weight**-0.5)

    def marginal(self, total: Array, weight: Array, size: Array) -> Distribution:
        """Return a normal distribution, with the variances of state and noise added."""
        return _distributions.Normal(self.centre + total / weight, jnp.sqrt(1 / size + 1 / weight))


@dataclass(frozen=True, eq=False, repr=False)
class BinomialFamily(Family):
    """Successes in ``size`` trials, whose probability is a beta state."""

    def coordinate(self, state: Array) -> tuple[Array, Array]:
        """The coordinate is the log-odds."""
        return jnp.log(state) - jnp.log1p(-state), -jnp.log(state) - jnp.log1p(-state)

    def natural(self, coordinate: Array) -> tuple[Array, Array]:
        """Return the log-odds as eta, and ``-log(1 - state)`` as M."""
        return coordinate, jax.nn.softplus(coordinate)

    def log_base(self, z: Array, size: Array) -> Array:
        """Return the log of the binomial coefficient."""
        return gammaln(size + 1) - gammaln(z + 1) - gammaln(size - z + 1)

    def log_normaliser(self, total: Array, weight: Array) -> Array:
        """Return the log of the beta distribution's normalising constant."""
        return gammaln(total) + gammaln(weight - total) - gammaln(weight)

    def variable(self, state: Array, size: Array) -> Distribution:
        """Return a binomial distribution."""
        return _distributions.Binomial(state, size)

    def conjugate(self, total: Array, weight: Array) -> Distribution:
        """Return a beta distribution, with the total as its successes out of the weight."""
        return _distributions.Beta(total, weight - total)

    def marginal(self, total: Array, weight: Array, size: Array) -> Distribution:
        """Return a beta-binomial distribution."""
        return _distributions.BetaBinomial(total, weight - total, size)
