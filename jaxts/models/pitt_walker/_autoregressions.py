"""First-order autoregressions with a chosen marginal distribution."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import sigmoid
from jax.typing import ArrayLike
from numpyro import distributions
from numpyro.distributions import Distribution

from jaxts._backend._platform import is_wide
from jaxts._types import Position, TimeVector
from jaxts.core._capabilities import Units
from jaxts.core._coordinates import free_names, nearest_coordinates
from jaxts.core._model import Traits, find_gaps, is_traced
from jaxts.core._parameters import Prior
from jaxts.mcmc._marginal import JumpFn
from jaxts.models._shared import FILLED
from jaxts.models.pitt_walker import _thinning
from jaxts.models.pitt_walker._base import POSITIVE, SHARE, log_normal, moments
from jaxts.models.pitt_walker._families import GammaFamily
from jaxts.models.pitt_walker._hidden_chain import HiddenChain
from jaxts.models.pitt_walker._links import Step
from jaxts.models.pitt_walker._long_sum import MIN_TERMS
from jaxts.models.pitt_walker._observed import ObservedModel
from jaxts.models.pitt_walker._observed_chain import ObservedChain
from jaxts.models.pitt_walker._parameterisations import ChosenFamily, GammaMoments, gamma_moments

# About how many terms a transition density evaluates when the counts are large.
_LARGE_COUNT_TERMS = 200
# The standard deviation of a jump in the log-odds of rho.
_FUNNEL_STEP = 2.5


class _Thinned(ChosenFamily, ObservedModel):
    """An autoregression by thinning, with the mean ``mu`` and the lag-1 correlation ``rho``."""

    domains: ClassVar = {"mu": POSITIVE, "sigma2": POSITIVE, "shape": POSITIVE, "rho": SHARE}
    _families: ClassVar = {
        "normal": (("mu", "sigma2", "rho"), "real"),
        "poisson": (("mu", "rho"), "count"),
        "gamma": (("mu", "shape", "rho"), "positive"),
        "negative-binomial": (("mu", "shape", "rho"), "count"),
    }

    def check_values(self, y: np.ndarray) -> list[tuple[np.ndarray, str]]:
        """Also flag a repeated gamma value, which can have an infinite density."""
        is_tie = (np.diff(y, prepend=np.nan) == 0) & (self.family == "gamma")
        complaint = "repeats the value before it, where beta thinning is singular. Use GammaAR."
        return [*super().check_values(y), (is_tie, complaint)]

    def units(self) -> Units:
        """Say how the parameters and states depend on the units of the data.

        Returns
        -------
        Units
            The power of the data's scale in each quantity, and the quantities that follow their
            origin. A fit in float32 uses them to centre and scale the data.
        """
        locations = dict.fromkeys(("mu", FILLED, "value"), 1)
        return (
            Units(locations | {"sigma2": 2}, {**locations})
            if self.family == "normal"
            else Units({}, {})
        )

    def specialise(self, y: ArrayLike) -> Self:
        """Keep the code for large counts if a sum may be too long for the wide form or float32."""
        if is_traced(y) or self._value_kind() != "count":
            return super().specialise(y)
        values = np.asarray(y)
        if not is_wide() and values.dtype != np.float32:
            return super().specialise(y)
        may_be_long = np.any(values >= MIN_TERMS) or (is_wide() and find_gaps(values).any())
        return self._with(_may_have_large_counts=bool(may_be_long))

    def _chain(self, params: Position) -> ObservedChain:
        if self._value_kind() == "count":
            rho = params["rho"]
            return self._count_chain(params, _thinning.Shares(rho, 1 - rho, 1 - rho))
        return getattr(_thinning, self.family)(*(params[name] for name in self._domains()))

    def _chain_between(self, params: Position, before: Array, after: Array) -> ObservedChain:
        if self._value_kind() != "count":
            return super()._chain_between(params, before, after)
        shares = _thinning.shares_between(params["rho"], before, after)
        return self._count_chain(params, shares)._replace(spans_gaps=False)

    def _count_chain(self, params: Position, shares: _thinning.Shares) -> ObservedChain:
        build = getattr(_thinning, self.family.replace("-", "_"))
        others = (params[name] for name in self._domains() if name != "rho")
        return build(*others, shares, may_be_large=self._may_have_large_counts)

    @property
    def traits(self) -> Traits:
        """A sweep costs more if there may be large counts, since each needs a long sum."""
        is_costly = self._value_kind() == "count" and self._may_have_large_counts
        return super().traits._replace(sweep_cost=_LARGE_COUNT_TERMS if is_costly else 1)

    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        priors = {"shape": log_normal(2, 2), "rho": distributions.Uniform(validate_args=False)}
        priors["mu"] = self._default_mean_prior(y)
        if self.family == "normal":
            priors["sigma2"] = log_normal(moments(y).variance, 2)
        return {name: priors[name] for name in self._domains()}

    def _guess(self, y: TimeVector) -> Position:
        mean, variance, rho = moments(y)
        return {"mu": mean, "sigma2": variance, "shape": mean**2 / variance, "rho": rho}

    def _jump_fn(self, y: TimeVector) -> JumpFn | None:
        if free_names(self.parameters) != ["mu", "sigma2", "rho"]:
            return None
        centre = nearest_coordinates(self.parameters_for(y), self._guess(y), y.dtype)[0]
        count = jnp.sum(~jnp.isnan(y), dtype=y.dtype)

        def jump(coordinates: Array, normal: Array, _: Array) -> tuple[Array, Array]:
            # The data fix the variance of the shocks, but say less about the mean as rho nears
            # one. So move rho, keep that variance, and stretch the mean by its uncertainty.
            log_odds = coordinates[2] + jnp.array([0, _FUNNEL_STEP], y.dtype) * normal
            lost = sigmoid(-log_odds)
            shock_share = lost * (2 - lost)
            precision = shock_share + count * lost**2
            stretch = jnp.sqrt(precision[0] / precision[1])
            mean = centre + stretch * (coordinates[0] - centre)
            log_variance = coordinates[1] + jnp.log(shock_share[0] / shock_share[1])
            return jnp.stack([mean, log_variance, log_odds[1]]), jnp.log(stretch)

        return jump


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GaussianAR(_Thinned):
    """A Gaussian autoregression, parameterised by its marginal distribution.

    Each value is marginally ``N(mu, sigma2)``. The next is
    ``y[t+1] = mu + rho (y[t] - mu) + e[t]``, where the shock e[t] is normal with the variance
    ``(1 - rho**2) sigma2``. The autocorrelation at lag k is ``rho**k``.

    Parameters
    ----------
    mu
        The marginal mean.
    sigma2
        The marginal variance.
    rho
        The correlation at lag 1, which lies in (0, 1).

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    ``mu`` is normal and ``sigma2`` is log-normal, both on the scale of the data, and ``rho`` is
    uniform.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 1.1.

    Examples
    --------
    >>> from jaxts.models import GaussianAR
    >>> params = {"mu": 0.0, "sigma2": 4.0, "rho": 0.5}
    >>> print(f"{GaussianAR().autocorrelation(params, 2):.2f}")
    0.25
    """

    mu: Prior = None
    sigma2: Prior = None
    rho: Prior = None
    family = "normal"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PoissonAR(_Thinned):
    """An autoregression of counts with a Poisson marginal distribution.

    Each member of one count survives to the next with the probability rho, and new members arrive
    independently: ``y[t+1] = Binomial(y[t], rho) + Poisson((1 - rho) mu)``. Each count is
    marginally ``Poisson(mu)``, and the autocorrelation at lag k is ``rho**k``.

    Parameters
    ----------
    mu
        The marginal mean, which is also the variance.
    rho
        The probability of survival, which is the correlation at lag 1.
    covariates, exposure, coefficients, columns, centre
        Regressors that multiply the mean, as in ``PoissonGamma``.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    ``mu`` has a wide log-normal prior, and ``rho`` is uniform.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 2.2.

    Examples
    --------
    >>> from jaxts.models import PoissonAR
    >>> print(f"{PoissonAR(rho=0.5).marginal({'mu': 3.0}).variance:.2f}")
    3.00
    """

    mu: Prior = None
    rho: Prior = None
    covariates: Any = None
    exposure: Any = None
    coefficients: Prior = None
    columns: Sequence[str] | None = None
    centre: Any = None
    family = "poisson"


@dataclass(frozen=True, eq=False, repr=False)
class DispersionAR(_Thinned):
    """An autoregression by thinning, in a convolution-closed exponential dispersion family.

    Each value keeps a random part of the one before, on average the share rho, and adds an
    independent remainder that restores the marginal distribution. The mean of the next value is
    ``mu + rho (y[t] - mu)``, and the autocorrelation at lag k is ``rho**k``.

    Parameters
    ----------
    family
        The marginal distribution: ``"negative-binomial"``, ``"gamma"``, ``"poisson"`` or
        ``"normal"``.
    mu
        The marginal mean.
    shape
        For the negative binomial and gamma families only. Their variances are
        ``mu + mu**2 / shape`` and ``mu**2 / shape``.
    sigma2
        For the normal family only: the marginal variance.
    rho
        The correlation at lag 1, which lies in (0, 1).
    covariates, exposure, coefficients, columns, centre
        Regressors that multiply the mean, as in ``PoissonGamma``. Not for the normal family.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    ``rho`` is uniform, the mean of the normal family is normal, and the others are log-normal. The
    priors of ``mu`` and ``sigma2`` follow the scale of the data, unless those are counts.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 2.1.
    .. [2] Joe, H. (1996). "Time series models with univariate margins in the convolution-closed
       infinitely divisible class". Journal of Applied Probability 33, 664-677.

    Examples
    --------
    >>> from jaxts.models import DispersionAR
    >>> model = DispersionAR("negative-binomial")
    >>> list(model.parameters)
    ['mu', 'shape', 'rho']
    >>> print(f"{model.marginal({'mu': 4.0, 'shape': 2.0, 'rho': 0.5}).variance:.1f}")
    12.0
    """

    family: str = "negative-binomial"
    _: KW_ONLY
    mu: Prior = None
    shape: Prior = None
    sigma2: Prior = None
    rho: Prior = None
    covariates: Any = None
    exposure: Any = None
    coefficients: Prior = None
    columns: Sequence[str] | None = None
    centre: Any = None

    static_fields: ClassVar = ("family", *_Thinned.static_fields)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GammaAR(GammaMoments, ObservedModel):
    """An autoregression of positive values with a gamma marginal distribution.

    Each value is marginally gamma, with the shape nu and the rate beta. A count
    ``x ~ Poisson(alpha y[t])`` links it to the next, ``y[t+1] ~ Gamma(nu + x, beta + alpha)``. The
    autocorrelation at lag k is ``rho**k``, where ``rho = alpha / (alpha + beta)``.

    Parameters
    ----------
    nu
        The shape of the marginal distribution.
    beta
        The rate of the marginal distribution.
    alpha
        The strength of the dependence, in the same units as ``beta``.
    mu, sigma2, rho
        The marginal mean, the marginal variance and the correlation at lag 1. Give any of these,
        and they are the parameters in place of the three above.
    covariates, exposure, coefficients, columns, centre
        Regressors that multiply the mean, as in ``PoissonGamma``.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    all are log-normal, and ``beta`` and ``alpha`` follow the scale of the data. A fit reports all
    six quantities.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 2.3.

    Examples
    --------
    >>> from jaxts.models import GammaAR
    >>> GammaAR().derived({"nu": 6.0, "beta": 2.0, "alpha": 8.0})
    {'mu': 3.0, 'sigma2': 1.5, 'rho': 0.8}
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

    _values: ClassVar = "positive"

    def _chain(self, params: Position) -> ObservedChain:
        states = self._hidden(params)
        nu, beta, alpha = states.total, states.weight, states.alpha

        def log_transition(previous: Array, value: Array, steps: Array | int) -> Array:
            # Several steps in a row have the distribution of one step with a smaller alpha.
            size = beta / jnp.expm1(jnp.minimum(steps * jnp.log1p(beta / alpha), 50))
            return states.link.log_transition(previous, value, Step(size, nu, beta + size))

        return _observe(states)._replace(log_transition_fn=log_transition, spans_gaps=True)

    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        if self._has_moments:
            mean, variance, _ = moments(y)
            rho = distributions.Uniform(validate_args=False)
            return {"mu": log_normal(mean, 2), "sigma2": log_normal(variance, 2), "rho": rho}
        rate = log_normal(5 / jnp.nanmean(y), 3)
        return {"nu": log_normal(5, 2.5), "beta": rate, "alpha": rate}

    def _guess(self, y: TimeVector) -> Position:
        mean, variance, rho = moments(y)
        beta = mean / variance
        natural = {"nu": mean * beta, "beta": beta, "alpha": beta * rho / (1 - rho)}
        return natural | gamma_moments(natural)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class InverseGammaAR(ObservedModel):
    """An autoregression of positive values with an inverse-gamma marginal distribution.

    Each value is marginally ``InverseGamma(nu, beta)``. A gamma variable x, with the shape alpha
    and the scale y[t], links it to the next, ``y[t+1] ~ InverseGamma(nu + alpha, beta + x)``. If nu
    is over 2, the autocorrelation at lag k is ``rho**k``, where ``rho = alpha / (nu + alpha - 1)``.

    Parameters
    ----------
    nu
        The shape of the marginal distribution.
    beta
        The scale of the marginal distribution.
    alpha
        The strength of the dependence.
    covariates, exposure, coefficients, columns, centre
        Regressors that multiply the mean, as in ``PoissonGamma``.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    all are log-normal, and ``beta`` follows the scale of the data.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 2.4.

    Examples
    --------
    >>> from jaxts.models import InverseGammaAR
    >>> params = {"nu": 3.0, "beta": 2.0, "alpha": 8.0}
    >>> print(f"{InverseGammaAR().autocorrelation(params, 1):.2f}")
    0.80
    """

    nu: Prior = None
    beta: Prior = None
    alpha: Prior = None
    covariates: Any = None
    exposure: Any = None
    coefficients: Prior = None
    columns: Sequence[str] | None = None
    centre: Any = None

    domains: ClassVar = dict.fromkeys(("nu", "beta", "alpha"), POSITIVE)
    _values: ClassVar = "positive"

    def _chain(self, params: Position) -> ObservedChain:
        nu, beta, alpha = (params[name] for name in self.domains)
        return _observe(HiddenChain(GammaFamily(), beta, nu, jnp.ones_like(nu), alpha, False))

    def _level_powers(self) -> dict[str, int]:
        return {"beta": -1}

    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        scale = log_normal(5 / jnp.nanmean(1 / y), 3)
        return {"nu": log_normal(5, 2.5), "beta": scale, "alpha": log_normal(5, 2.5)}

    def _guess(self, y: TimeVector) -> Position:
        mean, variance, rho = moments(1 / y)
        nu = mean**2 / variance
        return {"nu": nu, "beta": nu / mean, "alpha": nu * rho / (1 - rho)}


def _observe(states: HiddenChain) -> ObservedChain:
    """Treat the states of a hidden chain as the observed series."""
    step = Step(states.alpha, states.total, states.weight + states.alpha)
    return ObservedChain(
        states.process(),
        lambda value: states.log_state_density(value, states.total, states.weight),
        lambda previous, value, _: states.link.log_transition(previous, value, step),
        jnp.where(states.family.has_variance(states.weight), states.persistence, jnp.nan),
    )
