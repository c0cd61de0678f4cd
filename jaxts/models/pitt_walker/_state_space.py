"""Models whose hidden state is an autoregression, which the observations do not affect."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions
from numpyro.distributions import Distribution

from jaxts import filters
from jaxts._backend._control import select
from jaxts._types import Key, Position, Scalar, TimeVector
from jaxts.core._coordinates import complete, free_names
from jaxts.core._kernel import Kernel
from jaxts.core._model import as_series
from jaxts.core._model_checks import check_inputs
from jaxts.core._parameters import Prior
from jaxts.mcmc._gibbs import then_draw, with_start
from jaxts.mcmc._marginal import JumpFn, marginal_metropolis
from jaxts.models.pitt_walker._base import POSITIVE, log_normal, moments
from jaxts.models.pitt_walker._hidden import HiddenModel
from jaxts.models.pitt_walker._observed_chain import LATENT
from jaxts.models.pitt_walker._parameterisations import (
    ConjugateObservations,
    GammaMoments,
    StudentReturns,
    count_guess,
    gamma_moments,
)

# In the logs of (nu, beta, alpha): the moves that change only mu, only sigma2, and only rho.
_MOMENT_DIRECTIONS = ((2, 1, 1), (-1, -1, -1), (0, 0, 1))
# The standard deviation of a jump in the log of the noise's variance.
_NOISE_STEP = 1.5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class InverseGammaVolatility(StudentReturns, HiddenModel):
    """A stochastic volatility model whose variance is an inverse-gamma autoregression.

    Each return is normal, with mean zero and the variance s[t]. Given a gamma variable z with the
    shape alpha and the scale s[t], the next variance is
    ``InverseGamma(nu / 2 + alpha, nu beta**2 / 2 + z)``. Each return is marginally
    ``beta * t(nu)``.

    Parameters
    ----------
    nu
        The degrees of freedom of the marginal distribution.
    beta
        The scale of the marginal distribution.
    alpha
        The persistence of the variance.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    all are log-normal, and ``beta`` follows the scale of the data. A fit reports ``sqrt(s[t])`` as
    the state ``"volatility"``.

    If nu is over 4, the squares have the autocorrelation ``rho**k / (nu - 1)`` at lag k, where
    ``rho = 2 alpha / (nu + 2 alpha - 2)``.

    The variance is marginally ``InverseGamma(nu / 2, nu beta**2 / 2)``. The paper leaves the factor
    nu out of the second argument, but the returns then do not have the scale beta.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 2.5.

    Examples
    --------
    >>> from jaxts.models import InverseGammaVolatility
    >>> params = {"nu": 6.0, "beta": 1.0, "alpha": 8.0}
    >>> print(f"{InverseGammaVolatility().autocorrelation(params, 1):.2f}")
    0.16
    """

    nu: Prior = None
    beta: Prior = None
    alpha: Prior = None

    domains: ClassVar = dict.fromkeys(("nu", "beta", "alpha"), POSITIVE)
    _is_observation_driven: ClassVar = False


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PoissonGamma(GammaMoments, HiddenModel):
    """Poisson counts whose intensity is a hidden gamma autoregression.

    Each count is Poisson with the intensity x[t], which is marginally gamma with the shape nu and
    the rate beta. The next intensity is ``x[t+1] ~ Gamma(nu + Poisson(alpha x[t]), beta + alpha)``.
    With regressors, a count has the mean
    ``x[t] exposure[t] exp((covariates[t] - centre) . coefficients)``.

    Parameters
    ----------
    nu
        The shape of the marginal distribution of the intensity.
    beta
        The rate of the marginal distribution of the intensity.
    alpha
        The strength of the dependence, in the same units as ``beta``.
    mu, sigma2, rho
        The intensity's marginal mean, its marginal variance and its correlation at lag 1. Give any
        of these, and they are the parameters in place of the three above.
    covariates
        A pandas object, which ``fit`` matches to the data by date, or an array ``(time, column)``.
        Include no constant column, since the intensity takes the place of an intercept.
    exposure
        A known factor of each count's mean: a pandas object, or an array ``(time,)``.
    coefficients
        The coefficients of the covariates. By default each is normal with mean zero, and its
        standard deviation is 2.5 divided by that of its covariate.
    columns
        Names for the covariates and then the exposure. By default they are those of the tables.
    centre
        The value of each covariate at which x is the intensity. It is zero by default, except that
        ``fit`` takes the mean of a covariate that is far from zero, such as the year, if the
        parameters that set the level have their default priors.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    ``nu``, ``beta`` and ``alpha`` have wide log-normal priors, and the last two follow the scale of
    any exposure.

    A fit reports all six quantities, where ``mu = nu / beta``, ``sigma2 = nu / beta**2`` and
    ``rho = alpha / (alpha + beta)``. Without regressors, the counts have the autocorrelation
    ``rho**k / (1 + beta)`` at lag k.

    The state ``"mean"`` is the mean of each count, and is NaN where a regressor is absent. With
    regressors, x itself is the state ``"intensity"``.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 5 and Appendix 7.1.

    Examples
    --------
    >>> from jaxts.models import PoissonGamma
    >>> model, params = PoissonGamma(), {"nu": 2.0, "beta": 1.0, "alpha": 4.0}
    >>> print(f"{model.marginal(params).variance:.1f}")
    4.0
    >>> print(f"{model.autocorrelation(params, 1):.2f}")
    0.40
    """

    nu: Prior = None
    beta: Prior = None
    alpha: Prior = None
    mu: Prior = None
    sigma2: Prior = None
    rho: Prior = None
    covariates: Any = None
    exposure: Any = None
    coefficients: Prior = None
    columns: Sequence[str] | None = None
    centre: Any = None

    _values: ClassVar = "count"
    _is_observation_driven: ClassVar = False

    @property
    def _unused_fields(self) -> Sequence[str]:
        # A checkpoint knows its model by its text, in which format 1 has the other four fields.
        kept = ("covariates", "exposure", "coefficients", "columns")
        return [name for name in super()._unused_fields if name not in kept]

    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        if self._has_moments:
            rho = distributions.Uniform(validate_args=False)
            return {"mu": log_normal(5, 3), "sigma2": log_normal(5, 4), "rho": rho}
        return {"nu": log_normal(3, 2), "beta": log_normal(1, 3), "alpha": log_normal(1, 2.5)}

    def _guess(self, y: TimeVector) -> Position:
        natural = count_guess(y)
        return natural | gamma_moments(natural)

    def _directions(self) -> np.ndarray | None:
        free = free_names(self.parameters)
        if free[:3] != list(self.domains):
            return None
        rows = np.eye(sum(self.parameters[name].size for name in free))
        rows[:3, :3] = _MOMENT_DIRECTIONS
        return rows


@dataclass(frozen=True, eq=False, repr=False)
class ConjugateStateSpace(ConjugateObservations, HiddenModel):
    """A state-space model for observations from an exponential family.

    Each observation has a hidden mean x[t], whose marginal distribution is the conjugate one. The
    means are an autoregression of their own: the next has the expectation
    ``(phi mu + alpha x[t]) / (phi + alpha)``. The Poisson family is ``PoissonGamma``, with
    ``nu = mu phi`` and ``beta = phi``. The normal family is an AR(1) process plus noise.

    Parameters
    ----------
    family
        The distribution of an observation given its mean: ``"poisson"``, ``"gamma"`` or
        ``"normal"``.
    mu
        The marginal mean.
    phi
        The weight of ``mu``, as a number of observations. A larger one makes the means vary less.
    alpha
        The weight of the last mean, as a number of observations. The paper calls it rho.
    shape
        For the gamma family only: the shape of an observation given its mean.
    variance
        For the normal family only: the variance of an observation given its mean.
    covariates, exposure, coefficients, columns, centre
        Regressors that multiply the mean, as in ``PoissonGamma``. Not for the normal family.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    they are log-normal, except that ``mu`` is normal in the normal family. The priors of ``mu`` and
    ``variance`` follow the scale of the data, unless those are counts.

    A fit reports x as the state ``"mean"``, and its lag-1 correlation
    ``rho = alpha / (phi + alpha)``. The observations have the autocorrelation
    ``rho**k / (1 + phi)`` at lag k.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 4.3.

    Examples
    --------
    >>> from jaxts.models import ConjugateStateSpace
    >>> params = {"mu": 0.0, "phi": 1.0, "alpha": 4.0, "variance": 2.0}
    >>> print(f"{ConjugateStateSpace('normal').autocorrelation(params, 1):.2f}")
    0.40
    """

    family: str = "poisson"
    _: KW_ONLY
    mu: Prior = None
    phi: Prior = None
    alpha: Prior = None
    shape: Prior = None
    variance: Prior = None
    covariates: Any = None
    exposure: Any = None
    coefficients: Prior = None
    columns: Sequence[str] | None = None
    centre: Any = None

    static_fields: ClassVar = ("family", *HiddenModel.static_fields)
    _shared: ClassVar = ("mu", "phi", "alpha")
    _is_observation_driven: ClassVar = False

    def derived(self, params: Position) -> Position:
        """Return the lag-1 correlation ``rho`` of the hidden means."""
        return {"rho": params["alpha"] / (params["phi"] + params["alpha"])}

    def log_likelihood(self, params: Position, y: ArrayLike) -> Scalar:
        """Return the log-likelihood: from a lattice, or in the normal family a Kalman filter."""
        if self.family != "normal":
            return super().log_likelihood(params, y)
        y = as_series(y)
        check_inputs(self, params, y)
        return filters.kalman_filter(*self._gaussian(params, y), form="covariance").log_likelihood

    def kernel(self, y: ArrayLike, method: str = "auto") -> Kernel:
        """Build the sampler. That of the normal family uses the Kalman filter by default."""
        if self.family != "normal" or method != "auto":
            return super().kernel(y, method)
        y = as_series(y)

        def draw_states(rng_key: Key, position: Position) -> Position:
            problem = self._gaussian(position, y)
            return {LATENT: filters.simulation_smoother(rng_key, *problem, form="covariance")[:, 0]}

        marginal = marginal_metropolis(
            self.parameters_for(y),
            partial(self.log_likelihood, y=y),
            self._estimates(y),
            y.dtype,
            jump_fn=self._jump_fn(y),
        )
        sweep = then_draw(marginal, draw_states)
        return with_start(sweep, lambda position, _: position | {LATENT: jnp.zeros_like(y)})

    def _gaussian(self, params: Position, y: Array) -> tuple[filters.StateSpace, Array]:
        """The normal family as an AR(1) state plus noise, and the series less its mean."""
        params, one = complete(self.parameters, params, y.dtype), jnp.ones((1, 1), y.dtype)
        noise, pull = params["variance"] * one, params["phi"] / (params["phi"] + params["alpha"])
        spread = noise / params["phi"]
        shocks = spread * pull * (2 - pull)
        system = filters.StateSpace(one, (1 - pull) * one, noise, shocks, 0 * one[0], spread)
        return system, y - params["mu"]

    def _jump_fn(self, y: TimeVector) -> JumpFn | None:
        of_mean, free = super()._jump_fn(y), free_names(self.parameters)
        signs = {"normal": {"variance": 1}, "gamma": {"shape": -1}}.get(self.family)
        if signs is None or not {"phi", "alpha", *signs} <= set(free):
            return of_mean
        # The data may hardly rule out that there is no noise. This changes nothing but its size.
        signs |= {"phi": 1, "alpha": 1}
        direction = [signs.get(x, 0) for x in free for _ in range(self.parameters[x].size)]

        def jump(coordinates: Array, normal: Array, uniform: Array) -> tuple[Array, Array]:
            shifted = coordinates + _NOISE_STEP * normal * jnp.array(direction, y.dtype), 0 * normal
            if of_mean is None:
                return shifted
            return select(uniform < 0.5, shifted, of_mean(coordinates, normal, uniform))

        return jump

    def _has_poisson_steps(self) -> bool:
        return False

    def _guess(self, y: TimeVector) -> Position:
        mean, variance, correlation = moments(y)
        if self.family == "poisson":
            natural = count_guess(y)
            return {"mu": mean, "phi": natural["beta"], "alpha": natural["alpha"]}
        # The correlation is shared equally between the means' persistence and their variance.
        rho = jnp.sqrt(correlation)
        phi, noise = 1 / rho - 1, variance * (1 - rho)
        own = {"shape": mean**2 / noise, "variance": noise}
        return {"mu": mean, "phi": phi, "alpha": phi * rho / (1 - rho)} | own
