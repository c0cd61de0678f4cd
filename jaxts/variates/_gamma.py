"""Gamma draws by Marsaglia and Tsang's method, for a concentration a.

1. Let ``d = a - 1/3``, after adding 1 to a if it is under 1.
2. Draw a standard normal z, and let ``v = (1 + z / sqrt(9 d))**3``.
3. Accept ``d v`` with probability ``exp(z**2 / 2 + d (1 - v + log v))``, or else return to step 2.
4. If 1 was added, multiply by ``u**(1 / a)``, for a uniform u and the original a.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxts._types import Key
from jaxts.variates._normal import _log, normal_and_uniform, polynomial
from jaxts.variates._rejection import broadcast_floats, rejection_sample


def gamma(
    rng_key: Key,
    concentration: ArrayLike,
    rate: ArrayLike = 1.0,
    shape: Sequence[int] | None = None,
) -> Array:
    """Draw from the density proportional to ``x**(concentration - 1) * exp(-rate * x)``.

    Parameters
    ----------
    rng_key
        A JAX random key.
    concentration, rate
        The shape parameter and the inverse scale, both positive and finite. They set the dtype of
        the draws.
    shape
        The shape of the draws. By default it is the broadcast shape of the parameters.

    Returns
    -------
    Array
        The draws, of the given shape; NaN where a parameter is not valid.

    References
    ----------
    Marsaglia, G. and Tsang, W. W. (2000). A simple method for generating gamma variables. ACM
    Transactions on Mathematical Software 26, 363-372.

    Examples
    --------
    >>> import jax
    >>> from jaxts import variates
    >>> print(variates.gamma(jax.random.key(0), 0.5, rate=2.0, shape=(3,)) > 0)
    [ True  True  True]
    """
    concentration, rate = broadcast_floats(shape, concentration, rate)
    size, shape = concentration.size, concentration.shape
    # The method needs a concentration of at least 1; Gamma(a) is Gamma(a + 1) U^(1/a).
    is_small = concentration < 1
    d = jnp.where(is_small, concentration + 1, concentration) - 1 / 3

    def propose(key: Key) -> tuple[Array, Array]:
        noise, uniform = normal_and_uniform(key, size, size, d.dtype)
        noise = noise.reshape(shape)
        w = noise / jnp.sqrt(9 * d)
        log_threshold = _log_acceptance(noise, w, d)
        # Given acceptance, this is a fresh exponential: no second uniform is needed.
        slack = log_threshold - _log(uniform.reshape(shape))
        shrinkage = jnp.where(is_small, jnp.exp(-slack / concentration), 1)
        return d * (1 + w) ** 3 * shrinkage, (w > -1) & (slack > 0)

    is_valid = (concentration > 0) & (rate > 0) & jnp.isfinite(concentration + rate)
    return rejection_sample(rng_key, propose, concentration, is_valid, least_acceptance=0.95) / rate


def _log_acceptance(noise: Array, w: Array, d: Array) -> Array:
    """``noise**2 / 2 + d (1 - v + log v)`` with ``v = (1 + w)**3``.

    The first three orders in ``w`` cancel, so for small ``w`` the series is summed instead.
    """
    direct = noise**2 / 2 + d * (3 * _log(1 + w) - w * (3 + w * (3 + w)))
    series = polynomial([1 / order for order in range(4, 14)], -w)
    return jnp.where(jnp.abs(w) < 0.03, -3 * d * w**4 * series, direct)
