"""Models of ARCH(1) type: each observation sets the distribution of the next one's state."""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution

from jaxts._arguments import check_count
from jaxts._types import Position, TimeVector
from jaxts.core._parameters import Prior
from jaxts.models.pitt_walker._base import POSITIVE, log_normal
from jaxts.models.pitt_walker._families import GammaFamily
from jaxts.models.pitt_walker._hidden_chain import HiddenChain
from jaxts.models.pitt_walker._observed import ObservedModel
from jaxts.models.pitt_walker._observed_chain import ObservedChain
from jaxts.models.pitt_walker._parameterisations import ConjugateObservations, StudentReturns
from jaxts.models.pitt_walker._process import StationaryProcess


class _ARCH(ObservedModel):
    """A model whose auxiliary variable is a hidden state, drawn given the last observation."""

    @abc.abstractmethod
    def _hidden(self, params: Position) -> HiddenChain:
        """Build the observation-driven chain of states, whose ``alpha`` is zero."""

    def _chain(self, params: Position) -> ObservedChain:
        hidden = self._hidden(params)
        return _through_state(hidden, hidden)

    def _chain_between(self, params: Position, before: Array, after: Array) -> ObservedChain:
        hidden = self._hidden(params)
        return _through_state(hidden.scaled(before), hidden.scaled(after))


def _through_state(before: HiddenChain, after: HiddenChain) -> ObservedChain:
    """Build the step between two observations of one state, which differ only in their factors."""
    total, weight = before.total, before.weight

    def updated(y: Array) -> tuple[Array, Array]:
        return total + before.family.statistic(y, before.size), weight + before.size

    def log_predictive(chain: HiddenChain, value: Array, total: Array, weight: Array) -> Array:
        family, size = chain.family, chain.size
        if chain.loses_digits:
            return family.marginal(total, weight, size).log_prob(value)
        later = family.log_normaliser(total + family.statistic(value, size), weight + size)
        earlier = family.log_normaliser(total, weight)
        return family.log_observation_base(value, size) + later - earlier

    process = StationaryProcess(
        before.family.marginal(total, weight, before.size),
        lambda y: before.family.conjugate(*updated(y)),
        after.observation,
    )
    return ObservedChain(
        process,
        lambda value: log_predictive(before, value, total, weight),
        lambda previous, value, _: log_predictive(after, value, *updated(previous)),
        jnp.where(before.family.has_variance(weight), before.persistence, jnp.nan),
        hidden=after,
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StudentARCH(StudentReturns, _ARCH):
    """A model of ARCH(1) type for returns with a Student-t marginal distribution.

    Each return is normal with mean zero, and its variance is inverse-gamma given the return before.
    With the variance integrated out,
    ``y[t+1] = sqrt((y[t]**2 + nu beta**2) / (nu + 1)) * t(nu + 1)``, and each return is marginally
    ``beta * t(nu)``. If nu is over 4, the squares have the autocorrelation ``(nu - 1)**-k`` at lag
    k.

    Parameters
    ----------
    nu
        The degrees of freedom of the marginal distribution, which also set the dependence.
    beta
        The scale of the marginal distribution.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    both are log-normal, and ``beta`` follows the scale of the data. A fit reports each return's
    standard deviation as the state ``"volatility"``.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 3.1.

    Examples
    --------
    >>> from jaxts.models import StudentARCH
    >>> print(f"{StudentARCH().autocorrelation({'nu': 6.0, 'beta': 1.0}, 1):.2f}")
    0.20
    """

    nu: Prior = None
    beta: Prior = None

    domains: ClassVar = {"nu": POSITIVE, "beta": POSITIVE}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DurationARCH(_ARCH):
    """A model of ARCH(1) type for durations, such as the times between trades.

    Each duration is exponential, and its rate is ``Gamma(alpha + 1, beta + y[t])`` given the
    duration y[t] before it. The rate is marginally ``Gamma(alpha, beta)``, so a duration has a
    Lomax distribution. If alpha is over 2, the autocorrelation at lag k is ``alpha**-k``.

    Parameters
    ----------
    alpha
        The shape of the gamma distribution. A smaller one gives heavier tails and more dependence.
    beta
        The rate of the gamma distribution, which is the scale of the durations.
    covariates, exposure, coefficients, columns, centre
        Regressors that multiply the mean, as in ``PoissonGamma``.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    both are log-normal, and ``beta`` follows the scale of the data. A fit reports the reciprocal of
    each duration's rate as the state ``"mean"``.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 3.2.

    Examples
    --------
    >>> from jaxts.models import DurationARCH
    >>> print(f"{DurationARCH().autocorrelation({'alpha': 4.0, 'beta': 3.0}, 1):.2f}")
    0.25
    """

    alpha: Prior = None
    beta: Prior = None
    covariates: Any = None
    exposure: Any = None
    coefficients: Prior = None
    columns: Sequence[str] | None = None
    centre: Any = None

    domains: ClassVar = {"alpha": POSITIVE, "beta": POSITIVE}
    _values: ClassVar = "non-negative"

    def _hidden(self, params: Position) -> HiddenChain:
        one = jnp.ones_like(params["beta"])
        return HiddenChain(GammaFamily(), params["beta"], params["alpha"], one, 0 * one, True)

    def _level_powers(self) -> dict[str, int]:
        return {"beta": -1}

    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        return {"alpha": log_normal(5, 1.5), "beta": log_normal(4 * jnp.nanmean(y), 2.5)}

    def _guess(self, y: TimeVector) -> Position:
        return {"alpha": jnp.asarray(5.0), "beta": 4 * jnp.nanmean(y)}


@dataclass(frozen=True, eq=False, repr=False)
class ConjugateARCH(ConjugateObservations, _ARCH):
    """A model of ARCH(1) type for observations from an exponential family.

    Each observation has a mean of its own, which is drawn from the conjugate distribution updated
    by the observation before. The expectation of the next observation is
    ``(phi mu + y[t]) / (phi + 1)``, and the autocorrelation at lag k is ``(phi + 1)**-k``.

    Parameters
    ----------
    family
        The distribution of an observation given its mean: ``"poisson"``, ``"gamma"``, ``"normal"``
        or ``"binomial"``.
    mu
        The marginal mean.
    phi
        The weight of ``mu``, as a number of observations. A larger one gives less dependence.
    shape
        For the gamma family only: the shape of an observation given its mean.
    variance
        For the normal family only: the variance of an observation given its mean.
    trials
        For the binomial family only, which requires it: the number of trials, a whole number.
    covariates, exposure, coefficients, columns, centre
        Regressors that multiply the mean, as in ``PoissonGamma``. For the Poisson and gamma
        families only.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    they are log-normal, except that ``mu`` is normal in the normal family and uniform in the
    binomial. The priors of ``mu`` and ``variance`` follow the scale of the data, unless those are
    counts. A fit reports the state ``"mean"``.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 3.3.

    Examples
    --------
    >>> from jaxts.models import ConjugateARCH
    >>> model = ConjugateARCH("binomial", trials=10)
    >>> print(f"{model.autocorrelation({'mu': 4.0, 'phi': 3.0}, 1):.2f}")
    0.25
    """

    family: str = "poisson"
    _: KW_ONLY
    mu: Prior = None
    phi: Prior = None
    shape: Prior = None
    variance: Prior = None
    trials: int | None = None
    covariates: Any = None
    exposure: Any = None
    coefficients: Prior = None
    columns: Sequence[str] | None = None
    centre: Any = None

    static_fields: ClassVar = ("family", "trials", *_ARCH.static_fields)
    _families: ClassVar = ConjugateObservations._families | {"binomial": (("trials",), "count")}

    def __post_init__(self) -> None:
        if self.family == "binomial":
            check_count("trials", self.trials, 1)
        super().__post_init__()
