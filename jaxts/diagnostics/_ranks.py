"""Ranks and quantiles of draws, in NumPy or in JAX.

On a CPU NumPy sorts ten times faster than XLA, so draws that are already its arrays stay there.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax


class Ranks(NamedTuple):
    """Of the half-chains, and of their distances from the median; and two tail quantiles.

    A rank is the sum of the first and last places, from zero, of the values that tie with it.
    """

    plain: Any
    folded: Any
    tails: Any


def split_chains(draws: Any) -> Any:
    """The two halves of each chain along the last axis, without any middle draw."""
    half, arrays = draws.shape[-1] // 2, np if isinstance(draws, np.ndarray) else jnp
    return arrays.concatenate([draws[..., :half], draws[..., -half:]], axis=-2)


def rank_draws(columns: Any) -> Ranks:
    """For ``(quantity, chain, draw)``."""
    arrays: Any = np if isinstance(columns, np.ndarray) else jnp
    halves, whole = split_chains(columns), columns.reshape(len(columns), -1)
    flat = halves.reshape(len(columns), -1)
    plain, ordered = _rank_rows(flat)
    middle = flat.shape[1] // 2
    median = (ordered[:, middle - 1] + ordered[:, middle])[:, None] / 2
    folded, _ = _rank_rows(abs(flat - median))
    if flat.shape != whole.shape:
        ordered = arrays.sort(whole, axis=1)
    tails = ordered[:, np.array([math.floor(p * (whole.shape[1] - 1)) for p in (0.05, 0.95)])]
    return Ranks(plain.reshape(halves.shape), folded.reshape(halves.shape), tails)


def _rank_rows(rows: Any) -> tuple[Any, Any]:
    is_numpy, size = isinstance(rows, np.ndarray), rows.shape[1]
    arrays: Any = np if is_numpy else jnp
    order, place = arrays.argsort(rows, axis=1), arrays.arange(size, dtype=np.int32)[None]
    ordered = arrays.take_along_axis(rows, order, axis=1)
    differs = ordered[:, 1:] != ordered[:, :-1]

    def first_of_tie(differs: Any) -> Any:
        starts = arrays.pad(differs, ((0, 0), (1, 0))) * place
        return np.maximum.accumulate(starts, axis=1) if is_numpy else lax.cummax(starts, axis=1)

    sums = first_of_tie(differs) + (size - 1 - first_of_tie(differs[:, ::-1])[:, ::-1])
    if not is_numpy:
        return jnp.put_along_axis(jnp.empty_like(sums), order, sums, 1, inplace=False), ordered
    ranks = np.empty_like(sums)
    np.put_along_axis(ranks, order, sums, 1)
    return ranks, ordered
