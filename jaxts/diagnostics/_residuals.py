"""Tests of a model's one-step residuals. Time is the first axis, and NaN means missing."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc
from jax.typing import ArrayLike

from jaxts._arguments import check_count


class ChiSquareTest(NamedTuple):
    """A statistic, the degrees of freedom of its chi-square law, and its p-value."""

    statistic: Any
    df: int
    p_value: Any


def chi_square(pit: ArrayLike, num_bins: int = 20) -> ChiSquareTest:
    """Pearson's test that values are uniform on (0, 1), from their counts in equal bins."""
    check_count("num_bins", num_bins, 2)
    pit = _as_residuals(pit)
    bins = jnp.minimum(jnp.floor(pit * num_bins), num_bins - 1)
    labels = jnp.arange(num_bins).reshape(-1, *[1] * pit.ndim)
    counts = jnp.sum(bins[None] == labels, axis=1, dtype=pit.dtype)
    statistic = num_bins * counts.var(axis=0) / counts.mean(axis=0)
    is_outside = jnp.any((pit < 0) | (pit > 1), axis=0)
    return _test(jnp.where(is_outside, jnp.nan, statistic), num_bins - 1)


def portmanteau(residuals: ArrayLike, num_lags: int = 15) -> ChiSquareTest:
    """Ljung and Box's test that the first ``num_lags`` autocorrelations are zero."""
    correlations, pairs = correlogram(residuals, num_lags)
    count = jnp.sum(~jnp.isnan(jnp.asarray(residuals)), axis=0, dtype=pairs.dtype)
    return _test(count * (count + 2) * jnp.sum(correlations**2 / pairs, axis=0), num_lags)


def correlogram(residuals: ArrayLike, num_lags: int) -> tuple[Array, Array]:
    """The autocorrelations from lag 1 on, and the number of pairs behind each."""
    check_count("num_lags", num_lags, 1)
    residuals = _as_residuals(residuals)
    if num_lags >= len(residuals):
        raise ValueError(f"num_lags must be under the length, {len(residuals)}, not {num_lags}.")
    centred = jnp.nan_to_num(residuals - jnp.nanmean(residuals, axis=0, keepdims=True))
    both = jnp.stack([centred, ~jnp.isnan(residuals)], axis=1)
    spectrum = jnp.fft.rfft(both, 2 * len(both), axis=0)
    sums = jnp.fft.irfft(jnp.abs(spectrum) ** 2, axis=0)[: num_lags + 1]
    return sums[1:, 0] / sums[:1, 0], jnp.round(sums[1:, 1])


def _as_residuals(values: ArrayLike) -> Array:
    values = jnp.asarray(values)
    if values.ndim == 0 or len(values) == 0:
        raise ValueError(f"Residuals must have time as their first axis, not shape {values.shape}.")
    return values.astype(jnp.result_type(values, float))


def _test(statistic: Array, df: int) -> ChiSquareTest:
    return ChiSquareTest(statistic, df, gammaincc(df / 2, statistic / 2))
