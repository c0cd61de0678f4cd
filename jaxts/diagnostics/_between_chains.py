"""Diagnostics that compare chains. They take ``(chain, draw, ...)``."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import betainc
from jax.typing import ArrayLike

from jaxts._arguments import check_count
from jaxts.diagnostics._batching import check_share, over_quantities, standardise
from jaxts.filters._matrices import cholesky, eigh, solve_lower


class GelmanRubin(NamedTuple):
    """The potential scale reduction, and its upper confidence limit."""

    estimate: Any
    upper: Any


def gelman_rubin(draws: ArrayLike, confidence: float = 0.95) -> GelmanRubin:
    """The classical R-hat. It uses every draw, as coda does with ``autoburnin=FALSE``."""
    check_share("confidence", confidence)
    return over_quantities(_scale_reduction, draws, confidence, min_shape=(2, 2))


def gelman_rubin_multivariate(draws: ArrayLike) -> Any:
    """Brooks and Gelman's R-hat over the last axis, as coda has it; NaN if that is collinear."""
    arrays: Any = jnp if isinstance(draws, Array) else np
    draws = arrays.asarray(draws)
    if draws.ndim < 3:
        raise ValueError(f"Draws must have shape (chain, draw, ..., parameter), not {draws.shape}.")
    stacked = arrays.moveaxis(draws, -1, 2).reshape(len(draws), -1, *draws.shape[2:-1])
    return over_quantities(_largest_reduction, stacked, draws.shape[-1], min_shape=(2, 2))


def rhat_nested(draws: ArrayLike, num_superchains: int) -> Any:
    """R-hat for very many short chains (Margossian and others, 2024). One draw each is enough.

    The chains must come in equal, consecutive groups that each share one start, as ``sample``
    and ``fit`` run them when given ``num_superchains``.
    """
    check_count("num_superchains", num_superchains, 2)
    return over_quantities(_nested, draws, num_superchains, min_shape=(2 * num_superchains, 1))


def running_mean(draws: ArrayLike, quantiles: Sequence[float] | None = None) -> Any:
    """Each chain's mean so far; or its quantiles across chains, ``(quantile, draw, ...)``."""
    levels = None if quantiles is None else tuple(map(float, np.ravel(quantiles)))
    if levels is not None and not all(0 <= level <= 1 for level in levels):
        raise ValueError(f"Quantiles must lie between 0 and 1, not {quantiles}.")
    return over_quantities(_running_mean, draws, levels, min_shape=(1, 1))


def hpd(draws: ArrayLike, probability: float = 0.95) -> Any:
    """The shortest interval that holds this share of all the draws: ``(2, ...)``."""
    check_share("probability", probability)
    return over_quantities(_shortest_interval, draws, probability)


def _scale_reduction(draws: Array, confidence: float) -> GelmanRubin:
    (count, length), draws = draws.shape, standardise(draws)
    means, variances = draws.mean(axis=1), draws.var(axis=1, ddof=1)
    within, between = variances.mean(), means.var(ddof=1)
    kept, inflation = 1 - 1 / length, 1 + 1 / count
    moments = jnp.cov(variances, (means - means.mean()) ** 2) / count
    pooled = kept * within + inflation * between
    uncertainty = kept**2 * moments[0, 0] + 2 * kept * inflation * moments[0, 1]
    uncertainty += 2 * (inflation * between) ** 2 / (count - 1)
    correction = 1 + 2 / (2 * pooled**2 / uncertainty + 1)
    limit = _f_quantile((1 + confidence) / 2, count - 1, 2 * within**2 / moments[0, 0])
    ratios = (kept + factor * inflation * between / within for factor in (1, limit))
    return GelmanRubin(*(jnp.sqrt(correction * ratio) for ratio in ratios))


def _f_quantile(level: float, first_df: int, second_df: Array) -> Array:
    """By bisection on the log."""
    second_df = jnp.minimum(second_df, float(jnp.finfo(second_df.dtype).eps) ** -0.5)

    def halve(log_value: Array, width: Array) -> tuple[Array, None]:
        share = jax.nn.sigmoid(log_value + jnp.log(first_df / second_df))
        is_low = betainc(first_df / 2, second_df / 2, share) < level
        return log_value + jnp.where(is_low, width, -width), None

    widths = 10 * 0.5 ** jnp.arange(36, dtype=second_df.dtype)
    return jnp.exp(lax.scan(halve, jnp.zeros_like(second_df), widths)[0])


def _largest_reduction(stacked: Array, size: int) -> Array:
    draws = jax.vmap(standardise, 2, 2)(stacked.reshape(len(stacked), -1, size))
    (count, length, _), means = draws.shape, draws.mean(axis=1)
    centred = (draws - means[:, None]).reshape(-1, size)
    whitened = solve_lower(cholesky(centred.T @ centred / (count * (length - 1))), means.T)
    largest = eigh(jnp.nan_to_num(whitened @ whitened.T / (count - 1), posinf=0, neginf=0))[0][-1]
    # coda has 1 + 1 / size where Brooks and Gelman have 1 + 1 / count.
    reduction = jnp.sqrt(1 - 1 / length + (1 + 1 / size) * largest)
    return jnp.where(jnp.isfinite(whitened).all(), reduction, jnp.nan)


def _nested(draws: Array, num_superchains: int) -> Array:
    if len(draws) % num_superchains:
        raise ValueError(f"{len(draws)} chains do not make {num_superchains} equal superchains.")
    groups = standardise(draws).reshape(num_superchains, -1, draws.shape[1])
    means = groups.mean(axis=2)
    within = means.var(axis=1, ddof=1).mean()
    if draws.shape[1] > 1:
        within += groups.var(axis=2, ddof=1).mean()
    return jnp.sqrt(1 + means.mean(axis=1).var(ddof=1) / within)


def _running_mean(draws: Array, levels: tuple[float, ...] | None) -> Array:
    counts = jnp.arange(1, draws.shape[1] + 1, dtype=draws.dtype)[None]
    means = draws[:, :1] + jnp.cumsum(draws - draws[:, :1], axis=1) / counts
    return means if levels is None else jnp.quantile(means, jnp.array(levels, draws.dtype), axis=0)


def _shortest_interval(draws: Array, probability: float) -> Array:
    ordered = jnp.sort(draws.ravel())
    span = min(max(round(probability * ordered.size), 1), ordered.size - 1)
    first = jnp.argmin(ordered[span:] - ordered[:-span])
    return jnp.where(jnp.isnan(ordered[-1]), jnp.nan, ordered[first + jnp.array([0, span])])
