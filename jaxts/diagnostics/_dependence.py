"""How chains depend on their past. Draws are ``(chain, draw, ...)``; constant ones give NaN."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxts._arguments import check_count
from jaxts.diagnostics._batching import lagged_products, over_quantities, standardise


def autocorrelation(draws: ArrayLike, max_lag: int = 30) -> Any:
    """Of each chain at lags 0 to ``max_lag``: ``(chain, lag, ...)``."""
    check_count("max_lag", max_lag, 1)
    return over_quantities(
        _correlations, draws, max_lag, per_chain=True, min_shape=(1, max_lag + 1)
    )


def partial_autocorrelation(draws: ArrayLike, max_lag: int = 30) -> Any:
    """Of each chain at lags 0 to ``max_lag``, by Yule-Walker: ``(chain, lag, ...)``."""
    check_count("max_lag", max_lag, 1)
    return over_quantities(_partials, draws, max_lag, per_chain=True, min_shape=(1, max_lag + 1))


def ess_spectral(draws: ArrayLike) -> Any:
    """The sum over chains of the variance over the spectral density at zero, times the length."""
    return over_quantities(_spectral_size, draws, min_shape=(1, 4))


def spectrum_at_zero(chain: Array) -> Array:
    """Of the Yule-Walker autoregression that AIC picks, as R's ``ar`` and coda fit it."""
    length = chain.size
    partials = _partials(chain, min(length - 1, math.floor(10 * math.log10(length)))).at[0].set(0)
    shares, orders = jnp.cumprod(1 - partials**2), jnp.arange(partials.size, dtype=chain.dtype)
    best = jnp.argmin(length * jnp.log(shares) + 2 * orders)
    variance = chain.var() * shares[best] * length / (length - orders[best] - 1)
    return jnp.where(jnp.ptp(chain) == 0, 0, variance / jnp.cumprod(1 - partials)[best] ** 2)


def _correlations(chain: Array, max_lag: int) -> Array:
    sums = lagged_products(standardise(chain), max_lag)
    return sums / sums[0]


def _partials(chain: Array, max_lag: int) -> Array:
    """By Schur's recursion, on the correlations of the forward and backward errors."""

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        forward, backward = pair
        partial = forward[0] / backward[0]
        return (jnp.roll(forward - partial * backward, -1), backward - partial * forward), partial

    correlations = _correlations(chain, max_lag)
    partials = lax.scan(step, (correlations[1:], correlations[:-1]), length=max_lag)[1]
    return jnp.append(correlations[0], partials)


def _spectral_size(draws: Array) -> Array:
    chains = standardise(draws)
    spectra = jax.vmap(spectrum_at_zero)(chains)
    return jnp.sum(
        jnp.where(spectra == 0, 0, draws.shape[1] * chains.var(axis=1, ddof=1) / spectra)
    )
