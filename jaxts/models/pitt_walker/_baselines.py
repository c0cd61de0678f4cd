"""Independent counts, against which to judge a model of dependence."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from numpyro import distributions
from numpyro.distributions import Distribution

from jaxts._types import Position, TimeVector
from jaxts.core._coordinates import free_names
from jaxts.core._model import Traits
from jaxts.core._parameters import Prior
from jaxts.mcmc._marginal import JumpFn
from jaxts.models import _distributions
from jaxts.models.pitt_walker._base import POSITIVE, log_normal
from jaxts.models.pitt_walker._observed import ObservedModel
from jaxts.models.pitt_walker._observed_chain import ObservedChain
from jaxts.models.pitt_walker._parameterisations import count_guess
from jaxts.models.pitt_walker._process import StationaryProcess

# The standard deviation of a jump in the logs of nu and beta.
_RIDGE_STEP = 2.0


class _Independent(ObservedModel):
    """A model of independent counts."""

    _values: ClassVar = "count"

    @property
    def traits(self) -> Traits:
        """There is no hidden state, so a filter with one particle is exact."""
        return super().traits._replace(has_exact_filter=True)

    @abc.abstractmethod
    def _distribution(self, params: Position, factor: Array | float) -> Distribution:
        """Return the distribution of a count whose mean has this factor."""

    def _chain(self, params: Position) -> ObservedChain:
        return _independent_chain(self._distribution(params, 1), self._distribution(params, 1))

    def _chain_between(self, params: Position, before: Array, after: Array) -> ObservedChain:
        return _independent_chain(*(self._distribution(params, x) for x in (before, after)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndependentPoisson(_Independent):
    """Independent Poisson counts with a common mean.

    Each count is ``Poisson(mu)``. This is a baseline against which to judge models that allow for
    dependence or for overdispersion.

    Parameters
    ----------
    mu
        The mean: a NumPyro distribution as its prior, or a number that fixes it. By default it has
        a wide log-normal prior.
    covariates, exposure, coefficients, columns, centre
        Regressors that multiply the mean, as in ``PoissonGamma``.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 5.1 and Table 1.

    Examples
    --------
    >>> from jaxts.models import IndependentPoisson
    >>> print(f"{IndependentPoisson().marginal({'mu': 3.0}).variance:.1f}")
    3.0
    """

    mu: Prior = None
    covariates: Any = None
    exposure: Any = None
    coefficients: Prior = None
    columns: Sequence[str] | None = None
    centre: Any = None

    domains: ClassVar = {"mu": POSITIVE}

    def _distribution(self, params: Position, factor: Array | float) -> Distribution:
        return _distributions.Poisson(factor * params["mu"])

    def _level_powers(self) -> dict[str, int]:
        return {"mu": -1}

    def _has_poisson_steps(self) -> bool:
        return True

    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        return {"mu": log_normal(5, 3)}

    def _guess(self, y: TimeVector) -> Position:
        return {"mu": jnp.nanmean(y)}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndependentPoissonGamma(_Independent):
    """Independent negative binomial counts.

    Each count is Poisson with a mean of its own, which is gamma with the shape nu and the rate
    beta. The counts have the mean ``nu / beta`` and the variance ``nu (1 + beta) / beta**2``. This
    is the limit of PoissonGamma as its dependence vanishes.

    Parameters
    ----------
    nu
        The shape of the gamma distribution.
    beta
        The rate of the gamma distribution.
    covariates, exposure, coefficients, columns, centre
        Regressors that multiply the mean, as in ``PoissonGamma``.

    Notes
    -----
    Each parameter takes a NumPyro distribution as its prior, or a number that fixes it. By default
    both have wide log-normal priors.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Section 5.1 and Table 1.

    Examples
    --------
    >>> from jaxts.models import IndependentPoissonGamma
    >>> counts = IndependentPoissonGamma().marginal({"nu": 2.0, "beta": 1.0})
    >>> print(f"{counts.mean:.1f} {counts.variance:.1f}")
    2.0 4.0
    """

    nu: Prior = None
    beta: Prior = None
    covariates: Any = None
    exposure: Any = None
    coefficients: Prior = None
    columns: Sequence[str] | None = None
    centre: Any = None

    domains: ClassVar = {"nu": POSITIVE, "beta": POSITIVE}

    def _distribution(self, params: Position, factor: Array | float) -> Distribution:
        return _distributions.GammaPoisson(params["nu"], params["beta"] / factor)

    def _level_powers(self) -> dict[str, int]:
        return {"beta": 1}

    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        return {"nu": log_normal(3, 2), "beta": log_normal(1, 3)}

    def _guess(self, y: TimeVector) -> Position:
        return count_guess(y)

    def _jump_fn(self, y: TimeVector) -> JumpFn:
        # Nearly Poisson counts determine only nu / beta, so scale nu and beta together.
        count = len(self.domains.keys() & free_names(self.parameters))

        def jump(coordinates: Array, normal: Array, _: Array) -> tuple[Array, Array]:
            return coordinates.at[:count].add(_RIDGE_STEP * normal), 0 * normal

        return jump


def _independent_chain(before: Distribution, after: Distribution) -> ObservedChain:
    """Build the step between two independent values, whose auxiliary variable is always zero."""
    process = StationaryProcess(
        before,
        lambda y: distributions.Delta(jnp.zeros_like(y)),
        lambda x: _distributions.Shifted(x, after),
    )
    return ObservedChain(
        process,
        before.log_prob,
        lambda previous, value, _: jnp.zeros_like(previous) + after.log_prob(value),
        jnp.zeros_like(before.mean),
        spans_gaps=True,
    )
