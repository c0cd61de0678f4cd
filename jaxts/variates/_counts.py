"""Poisson, binomial and Bessel draws.

All three distributions are log-concave, so one method serves for them all:

1. Find the mode, and the ratio of each probability to the one before it.
2. Where the mode is small, draw by inversion, adding up the probabilities from zero.
3. Elsewhere draw by rejection, from an envelope with a flat top and two geometric tails.

The draws are floats, so that an element with invalid parameters can be NaN.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxts._backend._control import bounded_while, branch
from jaxts._types import Key
from jaxts.variates._rejection import broadcast_floats, rejection_sample
from jaxts.variates._special import log_gamma_excess
from jaxts.variates._threefry import fold_in, open_uniform

# The terms of an inversion grow to about exp(2 mode), which float32 must hold.
_MAX_INVERTED_MODE = 36
_UNROLLED_TERMS = 4
# Beyond this many steps the terms of the widest such distribution, a Poisson, are negligible.
_MAX_STEPS = 27


class _LogConcave(NamedTuple):
    """A distribution on 0, 1, 2, ... whose log-probabilities are concave.

    ``ratio_fn(k)`` is P(k + 1) / P(k). P(k) has a factor ``1 / Gamma(start + sign * k)`` for each
    pair ``(start, sign)`` in ``gammas``, and is otherwise geometric.
    """

    mode: Array
    ratio_fn: Callable[[Array], Array]
    gammas: list[tuple[Array | int, int]]


def poisson(rng_key: Key, rate: ArrayLike, shape: Sequence[int] | None = None) -> Array:
    """Draw Poisson counts, with ``P(k) = rate**k exp(-rate) / k!``.

    Parameters
    ----------
    rng_key
        A JAX random key.
    rate
        The mean, which must be finite and not negative.
    shape
        The shape of the draws. By default it is the broadcast shape of the parameters.

    Returns
    -------
    Array
        The counts, as floats, of the given shape; NaN where the rate is not valid.

    Examples
    --------
    >>> import jax
    >>> from jaxts import variates
    >>> variates.poisson(jax.random.key(0), 4.5, (3,)).shape
    (3,)
    """
    (mean,) = broadcast_floats(shape, rate)
    distribution = _LogConcave(jnp.floor(mean), lambda k: mean / (k + 1), [(1, 1)])
    return _draw(rng_key, distribution, (mean >= 0) & jnp.isfinite(mean))


def binomial(
    rng_key: Key, total_count: ArrayLike, probs: ArrayLike, shape: Sequence[int] | None = None
) -> Array:
    """Draw the number of successes in independent trials.

    With n trials and a probability p of success, ``P(k) = choose(n, k) p**k (1 - p)**(n - k)``.

    Parameters
    ----------
    rng_key
        A JAX random key.
    total_count
        The number of trials, n: a whole number that is not negative.
    probs
        The probability of success, p, from 0 to 1.
    shape
        The shape of the draws. By default it is the broadcast shape of the parameters.

    Returns
    -------
    Array
        The counts, as floats, of the given shape; NaN where a parameter is not valid.

    Examples
    --------
    >>> import jax
    >>> from jaxts import variates
    >>> print(variates.binomial(jax.random.key(0), 10, jax.numpy.array([0.0, 1.0, 2.0])))
    [ 0. 10. nan]
    """
    trials, success = broadcast_floats(shape, total_count, probs)
    rarer = jnp.minimum(success, 1 - success)
    distribution = _LogConcave(
        jnp.floor((trials + 1) * rarer),
        lambda k: rarer / (1 - rarer) * jnp.maximum(trials - k, 0) / (k + 1),
        [(1, 1), (trials + 1, -1)],
    )
    is_count = (trials >= 0) & (trials == jnp.floor(trials)) & jnp.isfinite(trials)
    drawn = _draw(rng_key, distribution, is_count & (rarer >= 0))
    return jnp.where(success > 0.5, trials - drawn, drawn)


def bessel(
    rng_key: Key, concentration: ArrayLike, rate: ArrayLike, shape: Sequence[int] | None = None
) -> Array:
    """Draw k with probability proportional to ``rate**k / (k! Gamma(concentration + k))``.

    That is the Bessel distribution of order ``concentration - 1`` and argument ``2 sqrt(rate)``. It
    is the full conditional of the auxiliary counts in Pitt and Walker's Poisson-gamma model.

    Parameters
    ----------
    rng_key
        A JAX random key.
    concentration
        A positive, finite number.
    rate
        A finite number that is not negative.
    shape
        The shape of the draws. By default it is the broadcast shape of the parameters.

    Returns
    -------
    Array
        The counts, as floats, of the given shape; NaN where a parameter is not valid.

    References
    ----------
    Pitt, M. K. and Walker, S. G. Construction of stationary time series via the Gibbs sampler with
    application to volatility models. Warwick Economic Research Papers 595, Appendix 7.1.

    Examples
    --------
    >>> import jax
    >>> from jaxts import variates
    >>> variates.bessel(jax.random.key(0), 2.0, 9.0, (3,)).shape
    (3,)
    """
    start, power = broadcast_floats(shape, concentration, rate)
    root = jnp.sqrt((start - 1) ** 2 + 4 * power)
    mode = jnp.where(start > 1, 2 * power / (root + start - 1), (root - start + 1) / 2)
    distribution = _LogConcave(
        jnp.floor(mode), lambda k: power / ((k + 1) * (k + start)), [(1, 1), (start, 1)]
    )
    return _draw(rng_key, distribution, (start > 0) & (power >= 0) & jnp.isfinite(start + power))


def _draw(rng_key: Key, distribution: _LogConcave, is_valid: Array) -> Array:
    is_small = distribution.mode <= _MAX_INVERTED_MODE
    inverted = _invert(fold_in(rng_key, 0), distribution, is_valid & is_small)
    is_wanted = is_valid & ~is_small
    rejected = branch(
        jnp.any(is_wanted),
        lambda: _reject(fold_in(rng_key, 1), distribution, is_wanted),
        lambda: jnp.full_like(inverted, jnp.nan),
    )
    return jnp.where(is_valid & is_small, inverted, rejected)


def _invert(rng_key: Key, distribution: _LogConcave, is_wanted: Array) -> Array:
    """Draw by inversion.

    The unnormalised probabilities are added up once to find their total, and again until they pass
    a uniform share of it.
    """
    dtype = distribution.mode.dtype
    negligible = float(jnp.finfo(dtype).eps) / 16
    zero, first = jnp.zeros((), dtype), is_wanted.astype(dtype)

    def add_terms(carry: tuple[Array, ...], target: Array | None) -> tuple[Array, ...]:
        k, term, total, count = carry
        for _ in range(_UNROLLED_TERMS):
            if target is not None:
                count += (total < target) & (term > 0)
            term = jnp.where(is_wanted, term * distribution.ratio_fn(k), 0)
            k, total = k + 1, total + term
        return k, term, total, count

    start: tuple[Array, ...] = zero, first, first, jnp.zeros_like(first)
    stop, _, total, _ = bounded_while(
        lambda at: jnp.any(at[1] > negligible * at[2]),
        lambda at: add_terms(at, None),
        start,
        _MAX_STEPS,
    )
    target = total * open_uniform(rng_key, first.size, dtype).reshape(first.shape)
    return bounded_while(
        lambda at: jnp.any(at[2] < target) & (at[0] < stop),
        lambda at: add_terms(at, target),
        start,
        _MAX_STEPS,
    )[3]


def _reject(rng_key: Key, distribution: _LogConcave, is_wanted: Array) -> Array:
    """Draw by rejection. Counts are measured from the mode, so a huge one loses no precision."""
    mode, dtype = distribution.mode, distribution.mode.dtype
    at_mode = [(start + sign * mode, sign) for start, sign in distribution.gammas]
    slope = jnp.log(distribution.ratio_fn(mode))
    slope -= sum(jnp.log1p(-1 / x) for x, sign in at_mode if sign < 0)

    def log_height(step: Array) -> Array:
        return slope * step - sum(log_gamma_excess(x, sign * step) for x, sign in at_mode)

    # Tangents 1.4 standard deviations out accept 88% of proposals.
    reach = jnp.ceil(jnp.sqrt(2 / sum(1 / x for x, _ in at_mode)))
    right, left = 1 / distribution.ratio_fn(mode + reach), distribution.ratio_fn(mode - reach - 1)
    decays = jnp.log(jnp.stack([right, left]))
    heights = jax.vmap(log_height)(jnp.stack([reach, -reach]))
    corners = reach[None] + heights / decays
    flats = jnp.maximum(jnp.floor(corners), 0)
    tails = jnp.exp(decays * (corners - flats - 1)) / -jnp.expm1(-decays)

    def propose(key: Key) -> tuple[Array, Array]:
        uniforms = open_uniform(key, 3 * mode.size, dtype).reshape(3, *mode.shape)
        place = uniforms[0] * (tails[0] + tails[1] + flats[0] + flats[1] + 1)
        is_right, is_flat = place < tails[0], place >= tails[0] + tails[1]
        flat, decay, corner = (jnp.where(is_right, x[0], x[1]) for x in (flats, decays, corners))
        distance = flat + 1 + jnp.floor(-jnp.log(uniforms[1]) / decay)
        step = jnp.where(
            is_flat,
            jnp.floor(uniforms[1] * (flats[0] + flats[1] + 1)) - flats[1],
            jnp.where(is_right, distance, -distance),
        )
        log_envelope = jnp.where(is_flat, 0, decay * (corner - distance))
        # Outside the support the height is NaN or minus infinity, and the proposal fails.
        return mode + step, jnp.log(uniforms[2]) + log_envelope < log_height(step)

    return rejection_sample(rng_key, propose, mode, is_wanted, least_acceptance=0.8)
