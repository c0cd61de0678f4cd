"""Models of GARCH(1, 1) type: the next state depends on this one and on the observation."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution

from jaxts._types import Position, TimeVector
from jaxts.core._coordinates import constrain, free_names
from jaxts.core._parameters import Prior
from jaxts.mcmc._marginal import JumpFn
from jaxts.models.pitt_walker._base import POSITIVE, SHORT_LENGTH, log_normal
from jaxts.models.pitt_walker._families import PoissonFamily
from jaxts.models.pitt_walker._hidden import HiddenModel
from jaxts.models.pitt_walker._hidden_chain import HiddenChain
from jaxts.models.pitt_walker._parameterisations import (
    ConjugateObservations,
    StudentReturns,
    driven_guess,
    gamma_moments,
)

_TAIL_STEP = 2.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StudentGARCH(StudentReturns, HiddenModel):
    """A model of GARCH(1, 1) type for returns with a Student-t marginal distribution.

    Each return y[t] is normal, with mean zero and the variance s[t]. Given a gamma variable z with
    the shape alpha and the scale s[t], the next variance is
    ``InverseGamma((nu + 1) / 2 + alpha, (nu beta**2 + y[t]**2) / 2 + z)``. Each return is
    marginally ``beta * t(nu)``.

    Parameters
    ----------
    nu
        The degrees of freedom of the marginal distribution.
    beta
        The scale of the marginal distribution.
    alpha
        The persistence of the variance. As it tends to zero, the model becomes ``StudentARCH``.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    all are log-normal, and ``beta`` follows the scale of the data. A fit reports ``sqrt(s[t])`` as
    the state ``"volatility"``.

    If nu is over 4, the squares have the autocorrelation ``rho**(k - 1) / (nu - 1)`` at lag k,
    where ``rho = (2 alpha + 1) / (nu + 2 alpha - 1)``.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 4.1 and Appendices 7.2 and 7.3.

    Examples
    --------
    >>> from jaxts.models import StudentGARCH
    >>> params = {"nu": 6.0, "beta": 1.0, "alpha": 7.5}
    >>> print(f"{StudentGARCH().autocorrelation(params, 2):.2f}")
    0.16
    """

    nu: Prior = None
    beta: Prior = None
    alpha: Prior = None

    domains: ClassVar = dict.fromkeys(("nu", "beta", "alpha"), POSITIVE)

    def _jump_fn(self, y: TimeVector) -> JumpFn | None:
        parameters = self.parameters_for(y)
        if free_names(parameters)[:2] != ["nu", "beta"] or y.size > SHORT_LENGTH:
            return None

        def jump(coordinates: Array, normal: Array, _: Array) -> tuple[Array, Array]:
            # The posterior of log(beta) has an exponential lower tail, whose scale is 1 / nu.
            nu = constrain(parameters, coordinates)[0]["nu"]
            return coordinates.at[1].add(_TAIL_STEP * normal / nu), jnp.zeros_like(normal)

        return jump


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PoissonGARCH(HiddenModel):
    """A model of GARCH(1, 1) type for counts with a negative binomial marginal distribution.

    Each count y[t] is Poisson with the mean x[t], which is marginally gamma with the shape nu and
    the rate beta. The next mean depends on both the count and its mean:
    ``x[t+1] ~ Gamma(nu + y[t] + Poisson(alpha x[t]), beta + 1 + alpha)``.

    Parameters
    ----------
    nu
        The shape of the marginal distribution of x.
    beta
        The rate of the marginal distribution of x.
    alpha
        The weight of the last mean, where the last count has the weight one.
    covariates, exposure, coefficients, columns, centre
        Regressors that multiply the mean, as in ``PoissonGamma``.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    all have wide log-normal priors. A fit reports x as the state ``"mean"``, and also its marginal
    mean ``mu``, variance ``sigma2`` and lag-1 correlation
    ``rho = (alpha + 1) / (alpha + 1 + beta)``.

    The counts have the autocorrelation ``rho**(k - 1) / (1 + beta)`` at lag k.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 4.2.

    Examples
    --------
    >>> from jaxts.models import PoissonGARCH
    >>> params = {"nu": 2.0, "beta": 1.0, "alpha": 3.0}
    >>> print(f"{PoissonGARCH().autocorrelation(params, 2):.2f}")
    0.40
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
    _values: ClassVar = "count"

    def derived(self, params: Position) -> Position:
        """Return the state's mean ``mu``, variance ``sigma2`` and lag-1 correlation ``rho``."""
        return gamma_moments(params | {"alpha": params["alpha"] + 1})

    def _hidden(self, params: Position) -> HiddenChain:
        nu, beta, alpha = (params[name] for name in self.domains)
        return HiddenChain(PoissonFamily(), nu, beta, jnp.ones_like(nu), alpha, True)

    def _level_powers(self) -> dict[str, int]:
        return {"beta": 1, "alpha": 1}

    def _has_poisson_steps(self) -> bool:
        return True

    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        return {"nu": log_normal(3, 2), "beta": log_normal(1, 3), "alpha": log_normal(1, 2)}

    def _guess(self, y: TimeVector) -> Position:
        return driven_guess(y)


@dataclass(frozen=True, eq=False, repr=False)
class ConjugateGARCH(ConjugateObservations, HiddenModel):
    """A model of GARCH(1, 1) type for observations from an exponential family.

    Each observation y[t] has a mean x[t] of its own, whose marginal distribution is the conjugate
    one. The next mean depends on both, and its expectation is
    ``(phi mu + y[t] + alpha x[t]) / (phi + 1 + alpha)``.

    Parameters
    ----------
    family
        The distribution of an observation given its mean: ``"poisson"``, ``"gamma"`` or
        ``"normal"``.
    mu
        The marginal mean.
    phi
        The weight of ``mu``, as a number of observations. A larger one gives less dependence.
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
    ``variance`` follow the scale of the data, unless those are counts. A fit reports x as the state
    ``"mean"``.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 4.3.

    Examples
    --------
    >>> from jaxts.models import ConjugateGARCH
    >>> list(ConjugateGARCH("gamma").parameters)
    ['mu', 'phi', 'alpha', 'shape']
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
