"""The priors of ``Structural``: each standard deviation is log-normal, and all share a factor."""

import math
from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import LogNormal

from jaxts._types import Key, Position, Scalar, TimeVector
from jaxts.components import Component, Fourier
from jaxts.components._component import Sum
from jaxts.core._parameters import Parameter
from jaxts.models._shared import typical_square
from jaxts.models.dlm._assembly import OBSERVATION_VARIANCE
from jaxts.variates._normal import normal

# The mean and sd of the log of each standard deviation over the series' typical change.
_LOG_SDS = {
    OBSERVATION_VARIANCE: (-0.7, 1.0),
    "level_variance": (-1.2, 1.0),
    "slope_variance": (-3.0, 1.3),
    "drift_variance": (-2.5, 1.2),
    "seasonal_variance": (-3.5, 1.0),
    "initial_seasonal_variance": (-0.5, 1.5),
}
_OTHER_LOG_SD = (-0.5, 1.5)
# The sd of the term that all those logs share.
_COMMON_SD = 0.7
_MAX_LOADING = 0.9
# A series that repeats exactly still gets a scale.
_MIN_SHARE = 1e-4


def default_priors(components: Sum, y: TimeVector) -> dict[str, LogNormal]:
    """The marginal prior of each variance."""
    log_square = jnp.log(_typical_square(components, y))

    def prior(keyword: str, num_terms: float = 1) -> LogNormal:
        mean, sd = _LOG_SDS.get(keyword, _OTHER_LOG_SD)
        loc, scale = log_square + 2 * mean - math.log(num_terms), 2 * math.hypot(sd, _COMMON_SD)
        return LogNormal(loc, jnp.asarray(scale, y.dtype), validate_args=False)

    return {OBSERVATION_VARIANCE: prior(OBSERVATION_VARIANCE)} | {
        part.full_name(keyword): prior(keyword, _num_terms(part, keyword))
        for part in components.parts
        for keyword in part.parameters
        if keyword.endswith("variance")
    }


def log_coupling(parameters: Mapping[str, Parameter], params: Position) -> Array | float:
    """The log-density of the Gaussian copula that the shared term gives the log-normal priors."""
    priors = _coupled(parameters)
    if not priors:
        return 0.0
    scores = jnp.stack([(jnp.log(params[name]) - x.loc) / x.scale for name, x in priors.items()])
    loadings = _loadings(priors).astype(scores.dtype)
    own = 1 - loadings**2
    precision, pull = 1 + jnp.sum(loadings**2 / own), jnp.sum(loadings * scores / own)
    squares = jnp.sum(scores**2 / own - scores**2) - pull**2 / precision
    return -(squares + jnp.log(precision) + jnp.sum(jnp.log(own))) / 2


def couple(rng_key: Key, parameters: Mapping[str, Parameter], params: Position) -> Position:
    """Turn independent draws from the priors into a draw from the joint prior."""
    priors, coupled = _coupled(parameters), dict(params)
    for (name, prior), loading in zip(priors.items(), _loadings(priors), strict=True):
        own = (jnp.log(params[name]) - prior.loc) * jnp.sqrt(1 - loading**2)
        common = prior.scale * loading * normal(rng_key, (), params[name].dtype)
        coupled[name] = jnp.exp(prior.loc + own + common).astype(params[name].dtype)
    return coupled


def _num_terms(part: Component, keyword: str) -> float:
    """The variance of a whole pattern, over that of its first harmonic."""
    if not isinstance(part, Fourier):
        return 1
    decay = part.decay if keyword == part.start_key else 0
    return sum(number**-decay for number in range(1, part.harmonics + 1))


def _coupled(parameters: Mapping[str, Parameter]) -> dict[str, LogNormal]:
    return {
        name: one.prior
        for name, one in parameters.items()
        if name.endswith("variance") and type(one.prior) is LogNormal and not one.shape
    }


def _loadings(priors: Mapping[str, LogNormal]) -> Array:
    """The correlation of each log-variance with the shared term."""
    return jnp.minimum(2 * _COMMON_SD / jnp.array([x.scale for x in priors.values()]), _MAX_LOADING)


def _typical_square(components: Sum, y: TimeVector) -> Scalar:
    """The mean square of the first differences, or of the seasonal ones if that is smaller."""
    first = square = typical_square(y)
    for season in filter(None, (part.season() for part in components.parts)):
        lag = round(season.period)
        if lag < y.size:
            squares = (y[lag:] - y[:-lag]) ** 2
            is_enough = jnp.sum(~jnp.isnan(squares)) > 2
            square = jnp.where(is_enough, jnp.minimum(square, jnp.nanmean(squares)), square)
    return jnp.maximum(square, _MIN_SHARE * first)
