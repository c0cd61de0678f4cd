"""The distributions of an observation given the signal."""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, LogNormal

from jaxts._types import Position
from jaxts.core._node import Node
from jaxts.core._parameters import Prior
from jaxts.models import _distributions
from jaxts.variates._special import fast_log, log_gamma_excess, log_poisson

Faults = list[tuple[np.ndarray, str]]
REMEDY = "Correct it, mark it missing with NaN, or choose another family."


class Family(Node, abc.ABC):
    """The base class of a ``DGLM``'s families: how an observation depends on the signal.

    A subclass is a frozen dataclass that defines ``distribution`` and ``rough_signal``. Each name
    in ``domains`` is a parameter, and the field of that name holds its prior or its fixed value.

    Notes
    -----
    Every method works on each element of its arrays, which all have one shape. ``size`` is the
    model's exposure or number of trials, or 1 if it has neither. The sampler is exact for any
    log-likelihood that is smooth in the signal, and is fastest for one that is concave.

    Examples
    --------
    Positive values whose logarithms are normal:

    >>> import dataclasses, math
    >>> import jax.numpy as jnp
    >>> import numpyro.distributions as dist
    >>> from jaxts import components, models
    >>> @dataclasses.dataclass(frozen=True)
    ... class LogNormal(models.Family):
    ...     sd: dist.Distribution | float
    ...     domains = {"sd": (0, math.inf)}
    ...
    ...     def distribution(self, params, signal, size):
    ...         return dist.LogNormal(signal + jnp.log(size), params["sd"])
    ...
    ...     def rough_signal(self, y, size):
    ...         return jnp.log(y / size)
    >>> list(models.DGLM(components.Level(), LogNormal(dist.HalfNormal(1.0))).parameters)
    ['level_variance', 'sd']
    """

    domains: ClassVar[dict[str, tuple[float, float]]] = {}
    """The open interval ``(lower, upper)`` of each of the family's own parameters, by name."""

    @abc.abstractmethod
    def distribution(self, params: Position, signal: Array, size: Array) -> Distribution:
        """Give the distribution of each observation.

        Parameters
        ----------
        params
            The model's parameters, which include the family's own.
        signal, size
            The sum of the components, and the exposure or the number of trials.

        Returns
        -------
        Distribution
            A NumPyro distribution with a ``mean``. Checks also need its ``cdf``.
        """

    @abc.abstractmethod
    def rough_signal(self, y: Array, size: Array) -> Array:
        """Guess the signal from each observation alone, as a start for the sampler.

        Parameters
        ----------
        y, size
            The observations, and their exposures or numbers of trials.

        Returns
        -------
        Array
            A finite value for each observation that can occur.
        """

    def log_likelihood(self, params: Position, signal: Array, y: Array, size: Array) -> Array:
        """Compute each observation's log-density, less any term in the data alone.

        The sampler calls only this. Override it if there is a faster or more accurate form.

        Parameters
        ----------
        params, signal, size
            As in ``distribution``.
        y
            The observations.

        Returns
        -------
        Array
            A value for each observation.
        """
        return self.distribution(params, signal, size).log_prob(y)

    def check_values(self, y: np.ndarray, size: np.ndarray) -> Faults:
        """Find the values that cannot occur; by default, those with no finite ``rough_signal``.

        Parameters
        ----------
        y, size
            The observations, with NaN where they are missing, and their sizes.

        Returns
        -------
        list of (ndarray, str)
            As in ``Model.check_values``.
        """
        is_bad = ~np.isfinite(self.rough_signal(jnp.asarray(y), jnp.asarray(size))) & ~np.isnan(y)
        return [(is_bad, f"cannot occur in the family {type(self).__name__}. {REMEDY}")]

    def extremes(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Mark the values that an infinite signal would fit best, such as a count of zero.

        Under a flat prior they can make the posterior improper, and ``fit`` then refuses them.

        Parameters
        ----------
        y, size
            As in ``check_values``.

        Returns
        -------
        ndarray
            -1 where that signal is minus infinity, 1 where it is plus infinity, and otherwise 0.
            By default all are 0.
        """
        return np.zeros(y.shape)


class Named(Family):
    """A built-in family, which a model's expression shows by its name."""

    name: ClassVar[str]

    def _expression(self, write: Callable[[object], str]) -> str:
        return repr(self.name)


class _Counts(Named):
    def rough_signal(self, y: Array, size: Array) -> Array:
        return jnp.log((y + 0.5) / size)

    def check_values(self, y: np.ndarray, size: np.ndarray) -> Faults:
        needs = f"the {self.name} family needs counts: whole numbers from 0 up"
        return [((y < 0) | (y > np.floor(y)), f"cannot occur, as {needs}. {REMEDY}")]

    def extremes(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return -1.0 * (y == 0)


# Each log-likelihood below is measured from its value at the rough signal. Its terms are then of
# the size of the misfit, and not of the count, so float32 serves for large counts.


@dataclass(frozen=True, eq=False, repr=False)
class Poisson(_Counts):
    """Counts with the mean ``size * exp(signal)``."""

    name = "poisson"

    def distribution(self, params: Position, signal: Array, size: Array) -> Distribution:
        """A Poisson distribution."""
        return _distributions.Poisson(size * jnp.exp(signal))

    def log_likelihood(self, params: Position, signal: Array, y: Array, size: Array) -> Array:
        """The log-probability, less its value at the rough signal."""
        misfit = signal - self.rough_signal(y, size)
        return y * misfit - (y + 0.5) * _expm1(misfit)


def default_dispersion() -> Distribution:
    """A prior whose central 95% runs from 0.07 to 1,300."""
    return LogNormal(math.log(10), 2.5)


@dataclass(frozen=True, eq=False, repr=False)
class NegativeBinomial(_Counts):
    """Counts with that mean, and the variance ``mean + mean**2 / dispersion``."""

    dispersion: Prior = field(default_factory=default_dispersion)

    name = "negative-binomial"
    domains: ClassVar = {"dispersion": (0.0, math.inf)}

    def distribution(self, params: Position, signal: Array, size: Array) -> Distribution:
        """A Poisson distribution with a gamma mean."""
        shape = jnp.broadcast_to(params["dispersion"], signal.shape)
        return _distributions.GammaPoisson(shape, shape / (size * jnp.exp(signal)))

    def log_likelihood(self, params: Position, signal: Array, y: Array, size: Array) -> Array:
        """The log-probability, less that of a Poisson distribution at the rough signal."""
        shape, rough = params["dispersion"], y + 0.5
        misfit = signal - self.rough_signal(y, size)
        change = y * misfit - (y + shape) * _log1p(rough / (rough + shape) * _expm1(misfit))
        at_rough = log_gamma_excess(shape, y) - (y + shape) * _log1p(rough / shape) + rough
        return change + at_rough


@dataclass(frozen=True, eq=False, repr=False)
class Binomial(_Counts):
    """The number of successes in ``size`` trials, with the signal as the logit of their chance."""

    name = "binomial"

    def distribution(self, params: Position, signal: Array, size: Array) -> Distribution:
        """A binomial distribution."""
        return _distributions.Binomial(jax.nn.sigmoid(signal), size)

    def rough_signal(self, y: Array, size: Array) -> Array:
        """The empirical logit."""
        return jnp.log((y + 0.5) / (size - y + 0.5))

    def log_likelihood(self, params: Position, signal: Array, y: Array, size: Array) -> Array:
        """The log-probability, less its value at the rough signal."""
        # Counting the rarer outcome keeps the terms small when nearly every trial succeeds.
        rarer = jnp.minimum(y, size - y)
        misfit = jnp.where(rarer == y, 1, -1) * (signal - self.rough_signal(y, size))
        return rarer * misfit - size * _log1p((rarer + 0.5) / (size + 1) * _expm1(misfit))

    def check_values(self, y: np.ndarray, size: np.ndarray) -> Faults:
        """Flag what is no count, or exceeds the number of trials."""
        complaint = (
            "is more successes than there were trials. Correct it, or give the number of trials "
            "with trials= (--trials); the default is 1, for yes or no."
        )
        return [*super().check_values(y, size), (y > size, complaint)]

    def extremes(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Mark where every trial failed, or every one succeeded."""
        return 1.0 * (y == size) - (y == 0)


@dataclass(frozen=True, eq=False, repr=False)
class Gamma(Named):
    """Positive values with mean ``size * exp(signal)`` and variance ``mean**2 / dispersion``."""

    dispersion: Prior = field(default_factory=default_dispersion)

    name = "gamma"
    domains: ClassVar = {"dispersion": (0.0, math.inf)}

    def distribution(self, params: Position, signal: Array, size: Array) -> Distribution:
        """A gamma distribution whose shape is the dispersion."""
        shape = jnp.broadcast_to(params["dispersion"], signal.shape)
        return _distributions.Gamma(shape, shape / (size * jnp.exp(signal)))

    def rough_signal(self, y: Array, size: Array) -> Array:
        """The log of the value for each unit of exposure."""
        return jnp.log(y / size)

    def log_likelihood(self, params: Position, signal: Array, y: Array, size: Array) -> Array:
        """The log-density of the value's logarithm."""
        shape, misfit = params["dispersion"], self.rough_signal(y, size) - signal
        at_rough = log_poisson(shape, shape) + jnp.log(shape)
        return shape * (misfit - _expm1(misfit)) + at_rough

    def check_values(self, y: np.ndarray, size: np.ndarray) -> Faults:
        """Flag what is not positive."""
        return [(y <= 0, f"cannot occur, as the gamma family needs positive values. {REMEDY}")]


FAMILIES: dict[str, type[Named]] = {
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "binomial": Binomial,
    "gamma": Gamma,
}


def _expm1(x: Array) -> Array:
    """Float64 has digits to spare for the plain form, which is several times as fast."""
    return jnp.exp(x) - 1 if x.dtype == jnp.float64 else jnp.expm1(x)


def _log1p(x: Array) -> Array:
    if x.dtype != jnp.float64:
        return jnp.log1p(x)
    whole = 1 + x
    return fast_log(whole) + jax.lax.stop_gradient((x - (whole - 1)) / whole)
