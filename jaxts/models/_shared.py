"""Small pieces that several families of models have in common."""

from collections.abc import Sequence
from typing import TypeAlias

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro import distributions

from jaxts import priors, variates
from jaxts._types import Key, Position, Scalar, TimeVector
from jaxts.core._errors import ErrorDistribution
from jaxts.core._parameters import Prior
from jaxts.variates._threefry import fold_in

# A list of numbers may also fix a parameter that is a vector.
VectorPrior: TypeAlias = Prior | Sequence[float]
# The name of the state that holds the series with its missing values drawn.
FILLED = "filled"


def typical_square(y: TimeVector) -> Scalar:
    """Return the mean squared change between observed values, which scales default priors."""
    is_observed = ~jnp.isnan(y)
    latest = lax.cummax(jnp.where(is_observed, jnp.arange(y.size), 0))
    square = jnp.nanmean((y[1:] - y[latest[:-1]]) ** 2)
    return jnp.where(square > 0, square, 1)


def default_variance_prior(y: Array) -> distributions.InverseGamma:
    """Return a weak prior: one observation's worth, at a thousandth of the mean square change."""
    return distributions.InverseGamma(0.5, 5e-4 * typical_square(y), validate_args=False)


def carried_forward(values: TimeVector, is_known: Array) -> TimeVector:
    """Replace each unknown value by the latest known one, or at the start by the first."""
    return values[lax.cummax(jnp.where(is_known, jnp.arange(values.size), jnp.argmax(is_known)))]


def is_inside(y: TimeVector) -> Array:
    """Mark the times from the first observation to the last."""
    seen = jnp.cumsum(~jnp.isnan(y))
    return (seen > 0) & ((seen < seen[-1]) | ~jnp.isnan(y))


def error_distribution(params: Position) -> ErrorDistribution:
    """Return Student-t errors of unit scale if there is a ``df``, and otherwise normal ones."""
    return ErrorDistribution(params.get("df"))


def draw_conjugate_variance(
    rng_key: Key,
    prior: distributions.Distribution,
    current: Array,
    count: Array | int,
    squares: Array,
) -> Array | None:
    """Draw a variance given ``count`` normal errors and their sum of squares.

    The result is None unless the prior is inverse gamma or scaled Beta2.
    """

    def inverse_gamma(key: Key, concentration: ArrayLike, rate: ArrayLike) -> Array:
        shape, rate, dtype = concentration + count / 2, rate + squares / 2, squares.dtype
        return 1 / variates.gamma(key, jnp.asarray(shape, dtype), jnp.asarray(rate, dtype))

    if type(prior) is distributions.InverseGamma:
        return inverse_gamma(rng_key, prior.concentration, prior.rate)
    if type(prior) is priors.ScaledBeta2:
        # The prior is an inverse gamma whose rate is gamma: draw that rate first.
        mixing = variates.gamma(fold_in(rng_key, 1), prior.p + prior.q, 1 + prior.scale / current)
        return inverse_gamma(fold_in(rng_key, 0), prior.q, prior.scale * mixing)
    return None
