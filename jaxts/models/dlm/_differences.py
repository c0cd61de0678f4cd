"""The likelihood of a structural model from its differences.

The characteristic polynomial of G, applied to the lags of the series, removes the initial state.
What is left is a moving average of the errors and shocks, so its covariance is banded. If the
initial state has a flat prior, the density of those differences is the likelihood, up to a
constant. One banded factorisation gives it several times faster than the Kalman filter does, even
if the variances change with time.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._backend._fused_scan import total
from jaxts._types import Scalar, TimeVector
from jaxts.components._component import Component, Sum
from jaxts.components._regression import Regression
from jaxts.core._model import find_gaps
from jaxts.filters.banded._cholesky import factorise, lag_products
from jaxts.models._shared import is_inside
from jaxts.models.dlm._assembly import is_time_invariant
from jaxts.models.dlm._identification import matrices

# With fewer states the Kalman filter is as fast.
_MIN_STATES = 3
# Slow waves make the covariance of the differences nearly singular, and so do very long trends.
_MAX_CONDITION = 1e10
_POINTS_PER_FREQUENCY = 4


class Taps(NamedTuple):
    """The weights of the lags in a difference: of the series, and of each of its shocks."""

    polynomial: Float[np.ndarray, " lag"]
    shocks: Float[np.ndarray, "shock lag"]


def difference_taps(parts: Sequence[Component]) -> Taps:
    """Find the lag polynomial that removes these components, and what it leaves of each shock."""
    own = [_own_taps(part) for part in parts]

    def times_others(taps: np.ndarray, number: int | None) -> np.ndarray:
        others = (one.polynomial for k, one in enumerate(own) if k != number)
        return functools.reduce(np.convolve, others, taps)

    polynomial = times_others(np.ones(1), None)
    shocks = [times_others(taps, k) for k, one in enumerate(own) for taps in one.shocks]
    return Taps(polynomial, np.reshape(shocks, (len(shocks), polynomial.size)))


@jax.enable_x64(True)
@jax.core.eval_context()  # The components are concrete, though the caller may be traced.
def choose_taps(components: Sum, y: Float[np.ndarray, "time series"]) -> Taps | None:
    """Return the taps for these series, or None if the Kalman filter must or should run."""
    parts = components.parts
    if not all(is_time_invariant(part) and not isinstance(part, Regression) for part in parts):
        return None
    if not _MIN_STATES <= sum(part.size for part in parts) < len(y) or find_gaps(y).any():
        return None
    taps = difference_taps(parts)
    return taps if _condition_number(taps.polynomial, len(y)) < _MAX_CONDITION else None


def likelihood_of_scales(
    taps: Taps, y: TimeVector, weights: Float[Array, "time error"] | None
) -> Callable[[Float[Array, " error"]], Scalar]:
    """Return the log-likelihood, less a constant, as a function of each error's squared scale.

    The observation's error comes first. Values may be missing at the ends of the series, but a gap
    gives NaN.
    """
    size, every = taps.polynomial.size, jnp.vstack([taps.polynomial, taps.shocks])

    def lagged(values: Array) -> Array:
        return jnp.stack([values[size - 1 - lag : y.size - lag] for lag in range(size)])

    is_used = lagged(is_inside(y)).all(axis=0)
    differences = jnp.where(is_used, total(every[0][:, None] * lagged(y)), 0)
    padded = jnp.pad(is_used, (0, size))
    is_pair = is_used[:, None] & jnp.stack([padded[d : d + is_used.size] for d in range(size)], 1)
    inverse_weights = jnp.ones((y.size, len(every)), y.dtype) if weights is None else 1 / weights
    unit_bands = jax.vmap(lambda own, x: lagged(x).T @ lag_products(own), (0, 1))(
        every, inverse_weights
    )
    unit_bands, spare = is_pair[None] * unit_bands, jnp.outer(~is_used, jnp.arange(size) == 0)

    def log_likelihood(scales: Array) -> Scalar:
        factor, white = factorise(total(scales[:, None, None] * unit_bands) + spare, differences)
        return -jnp.sum(jnp.log(factor[:, 0]) + white**2 / 2)

    return log_likelihood


def _own_taps(part: Component) -> Taps:
    (transition, shock_loadings), count = matrices(part), part.size + 1
    # By way of values on the unit circle, since multiplying out many roots loses every digit.
    points = np.exp(-2j * np.pi * np.arange(count) / count)
    values = np.prod(1 - np.outer(points, np.linalg.eigvals(transition)), axis=1)
    polynomial = np.fft.ifft(values).real
    polynomial = np.where(
        np.abs(polynomial - polynomial.round()) < 1e-12, polynomial.round(), polynomial
    )
    rows = [np.asarray(part.loadings(), float).reshape(-1, part.size)[0]]
    while len(rows) < count:
        rows.append(rows[-1] @ transition)
    impulses = (np.array(rows) @ shock_loadings).T
    return Taps(polynomial, np.array([np.convolve(x, polynomial)[:count] for x in impulses]))


def _condition_number(polynomial: np.ndarray, length: int) -> float:
    """About that of the covariance of differenced white noise: the range of its spectrum."""
    power = np.abs(np.fft.fft(polynomial, 2 * _POINTS_PER_FREQUENCY * length)) ** 2
    smoothed = np.convolve(np.tile(power, 2), np.ones(2 * _POINTS_PER_FREQUENCY), "valid")
    return smoothed.max() / smoothed.min()
