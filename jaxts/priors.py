"""The few priors that NumPyro lacks. Any NumPyro distribution is a prior too."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc, betaln, xlogy
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from jaxts._types import Key

__all__ = ["ScaledBeta2", "ShiftedBeta", "StudentBeta2"]

# The integrand of StudentBeta2 is cut where its log has fallen this far.
_DEPTH, _NUM_NODES, _BISECTIONS, _FARTHEST = 36.0, 257, 30, 1000.0


class ScaledBeta2(Distribution):
    """The scaled beta distribution of the second kind: a heavy-tailed prior for a variance.

    For x > 0 its density is::

        (x / scale)**(p - 1) * (1 + x / scale)**-(p + q) / (scale * B(p, q))

    It is the distribution of ``scale`` times the ratio of independent Gamma(p) and Gamma(q)
    variables, and is also known as the scaled beta prime distribution.

    Parameters
    ----------
    p
        A positive shape parameter. The smaller it is, the more mass lies near zero.
    q
        A positive shape parameter. The smaller it is, the heavier the tail.
    scale
        A positive scale. For a variance it is in the squared units of the data.
    validate_args
        Whether NumPyro checks that the parameters are valid. None means NumPyro's default.

    References
    ----------
    Fúquene, J., Álvarez, M. and Pericchi, L. R. (2015). A robust Bayesian dynamic linear model for
    Latin-American economic time series: "the Mexico and Puerto Rico cases". Latin American Economic
    Review 24:6.

    Examples
    --------
    When p equals q, the scale is the median:

    >>> from jaxts.priors import ScaledBeta2
    >>> round(float(ScaledBeta2(1.0, 1.0, scale=4.0).cdf(4.0)), 3)
    0.5
    """

    arg_constraints = dict.fromkeys(("p", "q", "scale"), constraints.positive)
    support = constraints.positive

    def __init__(
        self, p: ArrayLike, q: ArrayLike, scale: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        self.p, self.q, self.scale = p, q, scale
        shape = jnp.broadcast_shapes(jnp.shape(p), jnp.shape(q), jnp.shape(scale))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw values of x.

        Parameters
        ----------
        key
            A JAX random key.
        sample_shape
            The shape of the independent draws.

        Returns
        -------
        Array
            The draws, of shape ``sample_shape + batch_shape``.
        """
        shape, keys = sample_shape + self.batch_shape, jax.random.split(key)
        log_above = jax.random.loggamma(keys[0], self.p, shape)
        log_below = jax.random.loggamma(keys[1], self.q, shape)
        return jnp.broadcast_to(self.scale, shape) * jnp.exp(log_above - log_below)

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        """Evaluate the log-density.

        Parameters
        ----------
        value
            The values of x.
        intermediates
            Not used; it is part of NumPyro's interface.

        Returns
        -------
        Array
            The log-density, in the broadcast shape of ``value`` and the parameters. It is minus
            infinity outside the support.
        """
        ratio = jnp.asarray(value) / self.scale
        kernel = xlogy(self.p - 1, ratio) - (self.p + self.q) * jnp.log1p(ratio)
        return jnp.where(ratio > 0, kernel - betaln(self.p, self.q) - jnp.log(self.scale), -jnp.inf)

    def cdf(self, value: ArrayLike) -> Array:
        """Evaluate the cumulative distribution function.

        Parameters
        ----------
        value
            The values at which to evaluate it.

        Returns
        -------
        Array
            P(x <= value), in the broadcast shape of ``value`` and the parameters.
        """
        value = jnp.maximum(value, 0)
        return betainc(self.p, self.q, value / (value + self.scale))

    @property
    def mean(self) -> Array:
        """The mean, ``scale * p / (q - 1)``, which is infinite unless q > 1."""
        return jnp.asarray(self.scale) * self.p / jnp.maximum(jnp.asarray(self.q) - 1, 0)

    @property
    def variance(self) -> Array:
        """The variance, which is infinite unless q > 2."""
        p, q = jnp.asarray(self.p), jnp.asarray(self.q)
        return jnp.where(q > 2, self.mean**2 * (p + q - 1) / (p * (q - 2)), jnp.inf)


class ShiftedBeta(Distribution):
    """The distribution of x on (-1, 1) when ``(x + 1) / 2`` has a beta distribution.

    It is the usual prior for the persistence of a stationary process. Its density is proportional
    to ``(1 + x)**(concentration1 - 1) * (1 - x)**(concentration0 - 1)``.

    Parameters
    ----------
    concentration1
        The first parameter of the beta distribution, which is positive. Raising it favours x near
        1.
    concentration0
        The second parameter, also positive. Raising it favours x near -1.
    validate_args
        Whether NumPyro checks that the parameters are valid. None means NumPyro's default.

    Examples
    --------
    >>> from jaxts.priors import ShiftedBeta
    >>> round(float(ShiftedBeta(20.0, 1.5).mean), 2)
    0.86
    """

    arg_constraints = dict.fromkeys(("concentration1", "concentration0"), constraints.positive)
    support = constraints.interval(-1.0, 1.0)

    def __init__(
        self,
        concentration1: ArrayLike,
        concentration0: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.concentration1, self.concentration0 = concentration1, concentration0
        shape = jnp.broadcast_shapes(jnp.shape(concentration1), jnp.shape(concentration0))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw values of x.

        Parameters
        ----------
        key
            A JAX random key.
        sample_shape
            The shape of the independent draws.

        Returns
        -------
        Array
            The draws, of shape ``sample_shape + batch_shape``.
        """
        shape = sample_shape + self.batch_shape
        return 2 * jax.random.beta(key, self.concentration1, self.concentration0, shape) - 1

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        """Evaluate the log-density.

        Parameters
        ----------
        value
            The values of x.
        intermediates
            Not used; it is part of NumPyro's interface.

        Returns
        -------
        Array
            The log-density, in the broadcast shape of ``value`` and the parameters. It is minus
            infinity outside the support.
        """
        a, b, x = self.concentration1, self.concentration0, jnp.asarray(value)
        kernel = xlogy(a - 1, (1 + x) / 2) + xlogy(b - 1, (1 - x) / 2)
        return jnp.where(jnp.abs(x) <= 1, kernel - betaln(a, b) - jnp.log(2), -jnp.inf)

    @property
    def mean(self) -> Array:
        """The mean, ``(concentration1 - concentration0) / (concentration1 + concentration0)``."""
        a, b = jnp.asarray(self.concentration1), jnp.asarray(self.concentration0)
        return (a - b) / (a + b)

    @property
    def variance(self) -> Array:
        """The variance, ``(1 - mean**2) / (concentration1 + concentration0 + 1)``."""
        return (1 - self.mean**2) / (self.concentration1 + self.concentration0 + 1)


class StudentBeta2(Distribution):
    """A Student-t variable whose squared scale has the ``ScaledBeta2`` distribution.

    It is the marginal distribution of an error in ``RobustDLM``, under that prior for its variance.
    It is more sharply peaked than the Student-t, and has heavier tails. With B for the beta
    function and ``d = (x - loc)**2 / (df * scale)``, its density is::

        B(q + 1/2, p + df/2) / (B(p, q) B(1/2, df/2) sqrt(df * scale))
        * d**-(q + 1/2) * 2F1(p + q, q + 1/2; p + q + (df + 1)/2; 1 - 1/d)

    The hypergeometric function 2F1 is computed from Euler's integral, which unlike its series is
    accurate for every d.

    Parameters
    ----------
    df
        The degrees of freedom of the Student-t distribution.
    p, q, scale
        The parameters of ``ScaledBeta2``. The density at ``loc`` is infinite unless p > 1/2.
    loc
        The centre.
    validate_args
        Whether NumPyro checks that the parameters are valid. None means NumPyro's default.

    References
    ----------
    Fúquene, J., Álvarez, M. and Pericchi, L. R. (2015). A robust Bayesian dynamic linear model for
    Latin-American economic time series: "the Mexico and Puerto Rico cases". Latin American Economic
    Review 24:6, Section 2.

    Examples
    --------
    >>> from jaxts.priors import StudentBeta2
    >>> round(float(StudentBeta2(4.0, 1.0, 1.0, 1.0).log_prob(0.0)), 3)
    -0.529
    """

    arg_constraints = dict.fromkeys(("df", "p", "q", "scale"), constraints.positive) | {
        "loc": constraints.real
    }
    support = constraints.real

    def __init__(
        self,
        df: ArrayLike,
        p: ArrayLike,
        q: ArrayLike,
        scale: ArrayLike,
        loc: ArrayLike = 0.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.df, self.p, self.q, self.scale, self.loc = df, p, q, scale, loc
        shape = jnp.broadcast_shapes(*map(jnp.shape, (df, p, q, scale, loc)))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw values of x.

        Parameters
        ----------
        key
            A JAX random key.
        sample_shape
            The shape of the independent draws.

        Returns
        -------
        Array
            The draws, of shape ``sample_shape + batch_shape``.
        """
        shape, keys = sample_shape + self.batch_shape, jax.random.split(key)
        df, p, q, scale, loc = (jnp.broadcast_to(x, shape) for x in self._arguments)
        squared_scale = ScaledBeta2(p, q, scale, validate_args=False).sample(keys[0])
        return loc + jnp.sqrt(squared_scale) * jax.random.t(keys[1], df, shape)

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        """Evaluate the log-density.

        Parameters
        ----------
        value
            The values of x.
        intermediates
            Not used; it is part of NumPyro's interface.

        Returns
        -------
        Array
            The log-density, in the broadcast shape of ``value`` and the parameters.
        """
        dtype = jnp.result_type(value, *self._arguments, float)
        arrays = (jnp.asarray(x, dtype) for x in (value, *self._arguments))
        x, df, p, q, scale, loc = jnp.broadcast_arrays(*arrays)
        is_centre = x == loc
        log_d = 2 * jnp.log(jnp.where(is_centre, 1, jnp.abs(x - loc))) - jnp.log(df * scale)
        log_integral = jnp.vectorize(_log_euler_integral)(log_d, df, p, q)
        at_centre = jnp.where(p > 0.5, betaln(jnp.where(p > 0.5, p - 0.5, 1), q + 0.5), jnp.inf)
        constant = betaln(p, q) + betaln(0.5, df / 2) + jnp.log(df * scale) / 2
        return jnp.where(is_centre, at_centre, log_integral) - constant

    @property
    def mean(self) -> Array:
        """The mean, ``loc``, which exists only if df > 1 and q > 1/2."""
        df, _, q, _, loc = jnp.broadcast_arrays(*self._arguments)
        return jnp.where((df > 1) & (q > 0.5), loc, jnp.nan)

    @property
    def variance(self) -> Array:
        """The variance, which is infinite unless df > 2 and q > 1."""
        df, p, q, scale, _ = jnp.broadcast_arrays(*self._arguments)
        return scale * p * df / (jnp.maximum(q - 1, 0) * jnp.maximum(df - 2, 0))

    @property
    def _arguments(self) -> tuple[ArrayLike, ...]:
        return self.df, self.p, self.q, self.scale, self.loc


def _log_euler_integral(log_d: Array, df: Array, p: Array, q: Array) -> Array:
    """Integrate over the log of the squared scale, in which the integrand is log-concave."""

    def log_integrand(u: Array) -> Array:
        return (
            (p - 0.5) * u - (p + q) * jax.nn.softplus(u) - (df + 1) / 2 * jax.nn.softplus(log_d - u)
        )

    def root_of(falling_fn: Callable[[Array], Array], start: Array) -> Array:
        def halve(number: Array, u: Array) -> Array:
            return u + jnp.sign(falling_fn(u)) * jnp.ldexp(jnp.full_like(u, _FARTHEST), -number)

        return lax.stop_gradient(lax.fori_loop(0, _BISECTIONS, halve, start))

    mode = root_of(jax.grad(log_integrand), jnp.zeros_like(log_d))
    floor = log_integrand(mode) - _DEPTH
    high = root_of(lambda u: log_integrand(jnp.maximum(u, mode)) - floor, mode)
    low = root_of(lambda u: floor - log_integrand(jnp.minimum(u, mode)), mode)
    nodes, step = jnp.linspace(low, high, _NUM_NODES, retstep=True)
    return jax.nn.logsumexp(log_integrand(nodes)) + jnp.log(step)
