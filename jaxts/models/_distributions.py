"""NumPyro distributions that draw with ``jaxts.variates``, which is exact and faster in a scan."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy import special
from jax.typing import ArrayLike
from numpyro import distributions
from numpyro.distributions import Distribution

from jaxts import variates
from jaxts._types import Key
from jaxts.variates._special import log_poisson
from jaxts.variates._threefry import fold_in, open_uniform

Shape = tuple[int, ...]
_TINY_RATE = 1e-30


def keep_positive(values: Array) -> Array:
    """Clip draws away from zero and infinity, which a gamma draw of tiny shape can reach."""
    limits = jnp.finfo(values.dtype)
    return jnp.clip(values, limits.tiny * 1e4, limits.max / 1e4)


class _Drawn:
    """A mixin that replaces a distribution's sampler by ``_draw``, and skips its validation."""

    batch_shape: Shape

    def __init__(self, *parameters: ArrayLike) -> None:
        super().__init__(*parameters, validate_args=False)  # type: ignore[call-arg]

    def sample(self, key: Key, sample_shape: Shape = ()) -> Array:
        return self._draw(key, (*sample_shape, *self.batch_shape))

    def sample_with_intermediates(
        self, key: Key, sample_shape: Shape = ()
    ) -> tuple[Array, list[Array]]:
        return self.sample(key, sample_shape), []

    def _draw(self, key: Key, shape: Shape) -> Array:
        raise NotImplementedError


class Normal(_Drawn, distributions.Normal):
    """A normal distribution, given its mean and standard deviation."""

    def _draw(self, key: Key, shape: Shape) -> Array:
        noise = variates.normal(key, shape, jnp.result_type(self.loc, self.scale, float))
        return jnp.broadcast_to(self.loc, shape) + jnp.broadcast_to(self.scale, shape) * noise


class Gamma(_Drawn, distributions.Gamma):
    """A gamma distribution, given its shape and rate."""

    def log_prob(self, value: Array) -> Array:
        """Return the log-density."""
        if not _is_float32(value, self.rate):
            return super().log_prob(value)
        shape, rate, value = jnp.broadcast_arrays(self.concentration, self.rate, value)
        return _log_gamma_density(value, shape, rate)

    def _draw(self, key: Key, shape: Shape) -> Array:
        return keep_positive(variates.gamma(key, self.concentration, self.rate, shape))


class InverseGamma(_Drawn, distributions.InverseGamma):
    """An inverse-gamma distribution, given the shape and rate of its reciprocal."""

    def _draw(self, key: Key, shape: Shape) -> Array:
        return keep_positive(1 / variates.gamma(key, self.concentration, self.rate, shape))


class Beta(_Drawn, distributions.Beta):
    """A beta distribution, given its two shapes. Its draws lie strictly inside (0, 1)."""

    def _draw(self, key: Key, shape: Shape) -> Array:
        share = _beta(key, self.concentration1, self.concentration0, shape)
        return jnp.minimum(keep_positive(share), 1 - jnp.finfo(share.dtype).eps)


class Poisson(_Drawn, distributions.Poisson):
    """A Poisson distribution, given its mean."""

    def log_prob(self, value: Array) -> Array:
        """Return the log-probability."""
        if not _is_float32(value, self.rate):
            return super().log_prob(value)
        return log_poisson(*jnp.broadcast_arrays(value, jnp.maximum(self.rate, _TINY_RATE)))

    def _draw(self, key: Key, shape: Shape) -> Array:
        return variates.poisson(key, self.rate, shape)


class GammaPoisson(_Drawn, distributions.GammaPoisson):
    """A negative binomial distribution, given the shape and rate of its gamma mean."""

    def log_prob(self, value: Array) -> Array:
        """Return the log-probability."""
        if not _is_float32(value, self.rate):
            return super().log_prob(value)
        # By Bayes's theorem, at the posterior mean, where none of the three terms is large.
        shape, rate, value = jnp.broadcast_arrays(self.concentration, self.rate, value)
        mean = lax.stop_gradient((shape + value) / (rate + 1))
        joint = log_poisson(value, mean) + _log_gamma_density(mean, shape, rate)
        return joint - _log_gamma_density(mean, shape + value, rate + 1)

    def _draw(self, key: Key, shape: Shape) -> Array:
        mean = variates.gamma(fold_in(key, 0), self.concentration, self.rate, shape)
        return variates.poisson(fold_in(key, 1), mean)


class Binomial(_Drawn, distributions.BinomialProbs):
    """A binomial distribution, given the probability of success and the number of trials."""

    def cdf(self, value: Array) -> Array:
        """Return the probability of at most this many successes."""
        failures = self.total_count - value
        inside = special.betainc(jnp.maximum(failures, 1), value + 1, 1 - self.probs)
        return jnp.where(failures > 0, inside, 1)

    def _draw(self, key: Key, shape: Shape) -> Array:
        return variates.binomial(key, self.total_count, self.probs, shape)


class BetaBinomial(_Drawn, distributions.BetaBinomial):
    """A beta-binomial distribution, given the two beta shapes and the number of trials."""

    def _draw(self, key: Key, shape: Shape) -> Array:
        chance = _beta(fold_in(key, 0), self.concentration1, self.concentration0, shape)
        return variates.binomial(fold_in(key, 1), self.total_count, chance, shape)


class Share(NamedTuple):
    """The distribution of ``whole`` times a beta variable."""

    whole: Array
    distribution: Beta

    def sample(self, key: Key) -> Array:
        """Draw once for each element of ``whole``."""
        return self.whole * self.distribution.sample(key, jnp.shape(self.whole))

    def log_prob(self, value: Array) -> Array:
        """Return the log-density of the product."""
        return self.distribution.log_prob(value / self.whole) - jnp.log(self.whole)


class Shifted(NamedTuple):
    """The distribution of ``start`` plus an independent draw from another distribution."""

    start: Array
    distribution: Distribution

    @property
    def is_discrete(self) -> bool:
        """Whether the values are counts."""
        return bool(self.distribution.is_discrete)

    def sample(self, key: Key) -> Array:
        """Draw once for each element of ``start``."""
        return self.start + self.distribution.sample(key, jnp.shape(self.start))

    def log_prob(self, value: Array) -> Array:
        """Return the log-density of the sum."""
        return self._inside(self.distribution.log_prob, value - self.start, -jnp.inf)

    def cdf(self, value: Array) -> Array:
        """Return the probability of at most this value."""
        return self._inside(self.distribution.cdf, value - self.start, 0)

    def _inside(self, function: Callable[[Array], Array], rest: Array, outside: float) -> Array:
        is_inside = self.distribution.support(rest)
        return jnp.where(is_inside, function(jnp.where(is_inside, rest, 1)), outside)


class Scaled(NamedTuple):
    """The distribution of a ``factor`` times a continuous variable."""

    factor: Array
    distribution: Distribution
    is_discrete: bool = False

    def sample(self, key: Key, *sample_shape: Shape) -> Array:
        """Draw as the variable's own distribution does."""
        return self.factor * self.distribution.sample(key, *sample_shape)

    def log_prob(self, value: Array) -> Array:
        """Return the log-density of the product."""
        return self.distribution.log_prob(value / self.factor) - jnp.log(self.factor)

    def cdf(self, value: Array) -> Array:
        """Return the probability of at most this value."""
        return self.distribution.cdf(value / self.factor)


def bracket(distribution: Distribution, value: Array) -> tuple[Array, Array]:
    """Return ``P(Y < value)`` and ``P(Y <= value)``, which differ only for counts."""
    through = distribution.cdf(value)
    if not distribution.is_discrete:
        return through, through
    return jnp.where(value > 0, distribution.cdf(jnp.maximum(value - 1, 0)), 0), through


def _is_float32(value: ArrayLike, parameter: ArrayLike) -> bool:
    """If so, the usual formulas would lose the density of a count in the thousands to rounding."""
    return jnp.result_type(value, parameter, float) == jnp.float32


def _log_gamma_density(value: Array, shape: Array, rate: Array) -> Array:
    return log_poisson(shape, rate * value) + jnp.log(shape / value)


def _beta(key: Key, first: ArrayLike, second: ArrayLike, shape: Shape) -> Array:
    """Draw a beta variable from two gamma variables, in logs since both can underflow."""
    shapes = jnp.stack([jnp.broadcast_to(first, shape), jnp.broadcast_to(second, shape)])
    boosted = variates.gamma(fold_in(key, 0), shapes + 1)
    uniforms = open_uniform(fold_in(key, 1), shapes.size, boosted.dtype).reshape(shapes.shape)
    logs = jnp.log(boosted) + jnp.log(uniforms) / shapes
    return jax.nn.sigmoid(logs[0] - logs[1])
