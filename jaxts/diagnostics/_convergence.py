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
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxts._compile import top_level_jit
from jaxts.diagnostics._batching import FEW_DRAWS, check_stacked
from jaxts.diagnostics._ranks import Ranks, rank_draws, split_chains

MIN_DRAWS = 4
_BATCH_DRAWS = 50_000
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
    """Several measures from one program. NumPy draws give NumPy results, in float64."""
    is_jax = isinstance(draws, Array)
    arrays: Any = jnp if is_jax else np
    draws = arrays.asarray(draws, jnp.result_type(draws, float) if is_jax else np.float64)
    check_stacked(draws)
    shape = draws.shape[2:]
    if draws.shape[1] < MIN_DRAWS or draws.size == 0:
        return {name: arrays.full(shape, np.nan, draws.dtype)[()] for name in names}
    columns = arrays.moveaxis(draws.reshape(*draws.shape[:2], math.prod(shape)), 2, 0)
    measures = (_in_jax if is_jax else _in_batches)(columns, names)
    return {name: measures[name].reshape(shape)[()] for name in names}


def _in_batches(columns: np.ndarray, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Batches stay in the cache, and all share one program."""
    width = int(np.clip(_BATCH_DRAWS // columns[0].size, 1, len(columns)))
    run, parts = _briefly if columns.size < FEW_DRAWS else _at_length, []
    with jax.enable_x64(True), np.errstate(invalid="ignore"):
        for first in range(0, len(columns), width):
            batch = columns[np.minimum(first + np.arange(width), len(columns) - 1)]
            parts.append(run(batch, rank_draws(batch), names))
    return {name: np.concatenate([x[name] for x in parts])[: len(columns)] for name in names}


def _from_ranks(columns: Array, ranks: Ranks, names: tuple[str, ...]) -> dict[str, Array]:
    count = math.prod(ranks.plain.shape[1:])
    # Blom's scores of every rank that there can be. Ties share their average rank.
    scores = ndtri((jnp.arange(2 * count - 1, dtype=columns.dtype) / 2 + 5 / 8) / (count + 1 / 4))
    return jax.vmap(partial(_measures, table=scores, names=names))(columns, ranks)


@partial(jax.jit, static_argnames="names")
def _in_jax(columns: Array, names: tuple[str, ...]) -> dict[str, Array]:
    return _from_ranks(columns, rank_draws(columns), names)


_briefly = top_level_jit(_from_ranks, runs_briefly=True, static_argnames="names")
_at_length = top_level_jit(_from_ranks, runs_briefly=False, static_argnames="names")


def _measures(draws: Array, ranks: Ranks, table: Array, names: tuple[str, ...]) -> dict[str, Array]:
    """The measures of one quantity. XLA drops the parts that ``names`` does not need."""
    halves, scores = split_chains(draws), table[ranks.plain]
    # In units of the range, no square overflows or vanishes.
    extent = jnp.ptp(draws)
    centred = (draws - draws.mean()) / extent
    squares = centred**2

    inputs = {
        "ess_bulk": [scores],
        "ess_tail": [halves <= ranks.tails[0], halves <= ranks.tails[1]],
        "mcse_mean": [split_chains(centred)],
        "mcse_sd": [split_chains(squares)],
    }
    owners = np.array([name for name in inputs if name in names for _ in inputs[name]])
    measures = {}
    if owners.size:
        stacked = [series for name in inputs if name in names for series in inputs[name]]
        sizes = jax.vmap(_effective_size)(jnp.array(stacked, draws.dtype))
        for name in set(owners.tolist()):
            first, *others = np.flatnonzero(owners == name)
            measures[name] = jnp.fmin(sizes[first], sizes[others[0]]) if others else sizes[first]
    if "mcse_mean" in names:
        measures["mcse_mean"] = extent * centred.std(ddof=1) / jnp.sqrt(measures["mcse_mean"])
    if "mcse_sd" in names:
        variance = squares.var() / (4 * squares.mean() * measures["mcse_sd"])
        measures["mcse_sd"] = extent * jnp.sqrt(variance)
    folded_scores = table[ranks.folded]
    measures["r_hat"] = jnp.fmax(_scale_reduction(scores), _scale_reduction(folded_scores))
    is_usable = jnp.all(jnp.isfinite(draws)) & (extent > 0)
    return {name: jnp.where(is_usable, measures[name], jnp.nan) for name in names}


def _scale_reduction(chains: Array) -> Array:
    length = chains.shape[1]
    between = chains.mean(axis=1).var(ddof=1)
    return jnp.sqrt((length - 1) / length + between / chains.var(axis=1, ddof=1).mean())


def _effective_size(chains: Array) -> Array:
    """Effective sample size by Geyer's initial monotone sequence."""
    length, total = chains.shape[1], chains.size
    means = chains.mean(axis=1, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = jnp.fft.rfft(chains - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0)
    autocovariance = jnp.fft.irfft(power, padded)[:length] / length
    within = autocovariance[0] * length / (length - 1)
    correlation = 1 - (within - autocovariance) / (autocovariance[0] + means.var(ddof=1))

    num_pairs = max((length - 1) // 2, 1)
    even, odd = correlation.at[0].set(1)[: 2 * num_pairs].reshape(-1, 2).T
    pairs, place = even + odd, jnp.arange(num_pairs)
    stop = jnp.min(jnp.where(pairs > 0, num_pairs - 1, place))
    body = jnp.sum(jnp.where(place < stop, lax.cummin(pairs), 0))
    # Counting the last even lag too lowers the variance of the estimate for antithetic chains.
    last = jnp.where((even[stop] > 0) | (pairs[stop] >= 0), even[stop], 0)
    time = jnp.maximum(2 * body - 1 + last, 1 / math.log10(total))
    return jnp.where(jnp.isnan(odd[0]), jnp.nan, total / time)
