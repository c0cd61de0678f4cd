"""Rank-normalised R-hat, effective sample sizes and Monte Carlo errors.

They follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Each takes draws of shape
``(chain, draw, ...)`` and returns shape ``(...)``. The result is NaN where the draws are all
equal, are not all finite, or number under four per chain.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxts.diagnostics._batching import as_floats, check_stacked, lagged_products
from jaxts.diagnostics._ranks import rank_draws, split_chains

MIN_DRAWS = 4
_BATCH_DRAWS = 32_000
MEASURES = ("mcse_mean", "mcse_sd", "ess_bulk", "ess_tail", "r_hat")


def rhat(draws: ArrayLike) -> Any:
    """Split R-hat: the larger of the rank-normalised and the folded one.

    With one chain it compares the two halves. Values above 1.01 show chains that disagree.
    """
    return convergence(draws, ("r_hat",))["r_hat"]


def ess_bulk(draws: ArrayLike) -> Any:
    """Effective sample size of the rank-normalised draws."""
    return convergence(draws, ("ess_bulk",))["ess_bulk"]


def ess_tail(draws: ArrayLike) -> Any:
    """The smaller of the effective sample sizes of the 5% and 95% quantiles."""
    return convergence(draws, ("ess_tail",))["ess_tail"]


def mcse_mean(draws: ArrayLike) -> Any:
    """Monte Carlo standard error of the mean."""
    return convergence(draws, ("mcse_mean",))["mcse_mean"]


def mcse_sd(draws: ArrayLike) -> Any:
    """Monte Carlo standard error of the standard deviation."""
    return convergence(draws, ("mcse_sd",))["mcse_sd"]


def convergence(draws: ArrayLike, names: tuple[str, ...] = MEASURES) -> dict[str, Any]:
    """Several measures at once. NumPy draws give NumPy results, in float64."""
    values, arrays = as_floats(draws)
    check_stacked(values)
    shape = values.shape[2:]
    if values.shape[1] < MIN_DRAWS or values.size == 0:
        return {name: arrays.full(shape, np.nan, values.dtype)[()] for name in names}
    columns = arrays.moveaxis(values.reshape(*values.shape[:2], math.prod(shape)), 2, 0)
    measures = (_in_batches if arrays is np else _in_jax)(columns, names)
    return {name: measures[name].reshape(shape)[()] for name in names}


def _in_batches(columns: np.ndarray, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Batches stay in the processor's cache."""
    width = max(1, _BATCH_DRAWS // columns[0].size)
    scores = scipy.special.ndtri(_score_levels(np, columns))
    with np.errstate(all="ignore"):
        parts = [
            _measures(np, np.ascontiguousarray(columns[first : first + width]), scores, names)
            for first in range(0, len(columns), width)
        ]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


@partial(jax.jit, static_argnames="names")
def _in_jax(columns: Array, names: tuple[str, ...]) -> dict[str, Array]:
    return _measures(jnp, columns, ndtri(_score_levels(jnp, columns)), names)


def _score_levels(arrays: Any, columns: Any) -> Any:
    """Blom's levels of every rank that there can be. Ties share their average rank."""
    count = columns.shape[1] * (columns.shape[2] // 2 * 2)
    return (arrays.arange(2 * count - 1, dtype=columns.dtype) / 2 + 5 / 8) / (count + 1 / 4)


def _measures(arrays: Any, draws: Any, table: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """The measures that are named, of ``(quantity, chain, draw)``."""
    ranks, each = rank_draws(draws), {"axis": (1, 2)}
    scores, extent = table[ranks.plain], arrays.ptp(draws, **each)
    # In units of the range, no square overflows or vanishes.
    centred = (draws - draws.mean(**each, keepdims=True)) / extent[:, None, None]
    squares = centred**2

    def size(chains: Any) -> Any:
        return _effective_size(arrays, chains.astype(draws.dtype))

    def tail_size(side: int) -> Any:
        return size(split_chains(draws) <= ranks.tails[:, side, None, None])

    def sd_error() -> Any:
        variance = squares.var(**each) / (4 * squares.mean(**each) * size(split_chains(squares)))
        return extent * variance**0.5

    formulas = {
        "ess_bulk": lambda: size(scores),
        "ess_tail": lambda: arrays.fmin(tail_size(0), tail_size(1)),
        "mcse_mean": lambda: (
            extent * centred.std(**each, ddof=1) / size(split_chains(centred)) ** 0.5
        ),
        "mcse_sd": sd_error,
        "r_hat": lambda: arrays.fmax(*map(_scale_reduction, (scores, table[ranks.folded]))),
    }
    is_usable = arrays.all(arrays.isfinite(draws), **each) & (extent > 0)
    return {name: arrays.where(is_usable, formulas[name](), np.nan) for name in names}


def _scale_reduction(chains: Any) -> Any:
    length = chains.shape[2]
    between = chains.mean(axis=2).var(axis=1, ddof=1)
    return ((length - 1) / length + between / chains.var(axis=2, ddof=1).mean(axis=1)) ** 0.5


def _effective_size(arrays: Any, chains: Any) -> Any:
    """Effective sample size by Geyer's initial monotone sequence."""
    length, total = chains.shape[2], math.prod(chains.shape[1:])
    means = chains.mean(axis=2, keepdims=True)
    autocovariance = lagged_products(chains - means, length - 1, average_axis=1) / length
    variance = autocovariance[:, :1]
    within = variance * length / (length - 1)
    correlation = 1 - (within - autocovariance) / (variance + means.var(axis=1, ddof=1))

    num_pairs = max((length - 1) // 2, 1)
    place, odd = arrays.arange(num_pairs)[None], correlation[:, 1 : 2 * num_pairs : 2]
    even = arrays.where(place == 0, 1, correlation[:, : 2 * num_pairs : 2])
    pairs = even + odd
    stop = arrays.where(pairs > 0, num_pairs - 1, place).min(axis=1, keepdims=True)
    monotone = np.minimum.accumulate(pairs, axis=1) if arrays is np else lax.cummin(pairs, axis=1)
    body = arrays.where(place < stop, monotone, 0).sum(axis=1)
    # Counting the last even lag too lowers the variance of the estimate for antithetic chains.
    last = arrays.where((place == stop) & ((even > 0) | (pairs >= 0)), even, 0).sum(axis=1)
    time = arrays.maximum(2 * body - 1 + last, 1 / math.log10(total))
    return arrays.where(arrays.isnan(odd[:, 0]), np.nan, total / time)
