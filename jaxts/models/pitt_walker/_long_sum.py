"""A sum of very many smooth terms, at a cost that does not grow with their number."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.special import logsumexp

from jaxts._backend._control import bounded_while

# This many terms at each end are added one by one, since there they may change fast.
_COUNTED = 24
# The midpoint rule's Euler-Maclaurin correction, from the six terms around an end of the integral.
_CORRECTION = np.array([-367, 4691, -52558, 52558, -4691, 367]) / 967680
_END_WEIGHTS = np.pad(np.ones(_COUNTED), (0, 3)) + np.pad(_CORRECTION, (_COUNTED - 3, 0))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_GRID, _MAX_ZOOMS, _DEPTH = 16, 12, 30.0
MIN_TERMS = 4 * _COUNTED


def log_long_sum(log_term_fn: Callable[[Array, Array], Array], last: Array) -> Array:
    """Return the log of the sum of the terms numbered 0 to ``last``, at least ``MIN_TERMS``.

    ``log_term_fn(k, last - k)`` receives its arguments along a new first axis, and must accept
    numbers that are not whole. The terms at both ends are added one by one. The rest are integrated
    by Gauss-Legendre quadrature in the log-odds of ``k / last``, in which a power of the distance
    from either end is smooth. A grid search first narrows the range to where the terms matter.
    """
    last = lax.stop_gradient(last)

    def column(values: np.ndarray) -> Array:
        return jnp.asarray(values, last.dtype).reshape(-1, *[1] * last.ndim)

    def log_integrand(odds: Array) -> Array:
        log_slope = jnp.log(last)[None] + log_sigmoid(odds) + log_sigmoid(-odds)
        return log_term_fn(last[None] * sigmoid(odds), last[None] * sigmoid(-odds)) + log_slope

    def zoom(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, low, high, _ = carry
        spacing = (high - low) / (_GRID - 1)
        odds = low[None] + spacing[None] * column(np.arange(_GRID))
        values = lax.stop_gradient(log_integrand(odds))
        matters = ~(values < values.max(axis=0, keepdims=True) - _DEPTH)
        new_low = jnp.maximum(jnp.where(matters, odds, jnp.inf).min(axis=0) - spacing, low)
        new_high = jnp.minimum(jnp.where(matters, odds, -jnp.inf).max(axis=0) + spacing, high)
        return count + 1, new_low, new_high, jnp.any(new_high - new_low < (high - low) / 2)

    end = jnp.log(last / (_COUNTED - 0.5) - 1)
    start: tuple[Array, ...] = jnp.int32(0), -end, end, jnp.bool_(True)
    _, low, high, _ = bounded_while(
        lambda at: at[3] & (at[0] < _MAX_ZOOMS), zoom, start, _MAX_ZOOMS
    )
    middle, half = ((high + low) / 2)[None], ((high - low) / 2)[None]
    inner = log_integrand(middle + half * column(_NODES)) + jnp.log(half * column(_WEIGHTS))

    near = column(np.arange(len(_END_WEIGHTS))) + jnp.zeros_like(last)[None]
    ends = jnp.concatenate([near, last[None] - near])
    logs = jnp.concatenate([inner, log_term_fn(ends, last[None] - ends)])
    weights = column(np.concatenate([np.ones(len(_NODES)), _END_WEIGHTS, _END_WEIGHTS]))
    return logsumexp(logs, 0, b=weights)
