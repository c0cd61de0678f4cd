"""A parameter whose elements are each 0 or 1."""

from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy
from jax.typing import ArrayLike
from numpyro.distributions import BernoulliLogits, BernoulliProbs

from jaxts._types import Key
from jaxts.core._parameters import Parameter


class Indicators(Parameter):
    """Independent Bernoulli variables, which have no unconstrained scale."""

    def check(self, name: str) -> None:
        """Raise ``ValueError`` unless the prior is Bernoulli, or is ones and zeros."""
        is_bernoulli = isinstance(self.prior, BernoulliProbs | BernoulliLogits)
        values = self.prior.probs if is_bernoulli else self.prior
        if isinstance(values, jax.core.Tracer):
            return
        if is_bernoulli or self.is_fixed:
            given = np.asarray(values, float)
            is_valid = (given >= 0) & (given <= 1) & (is_bernoulli | (given % 1 == 0))
            if is_valid.all() and given.shape in ((), self.shape):
                return
        raise ValueError(
            f"{name} takes a prior such as Bernoulli(0.1), with one probability or {self.size}; "
            "or ones and zeros that fix it."
        )

    def log_prior(self, value: ArrayLike) -> Array:
        """The log-probability."""
        return jnp.sum(xlogy(value, self.prior.probs) + xlogy(1 - value, 1 - self.prior.probs))

    def sample(self, rng_key: Key) -> Array:
        """Draw ones and zeros, as floats."""
        if self.is_fixed:
            return super().sample(rng_key)
        return 1.0 * jax.random.bernoulli(rng_key, self.prior.probs, self.shape)

    def from_real(self, coordinate: Array) -> NoReturn:
        """Raise ``ValueError``."""
        raise ValueError("Only the default sampler of fit can select covariates.")

    to_real = from_real
