"""Moves among the subsets of a regression's columns, with the coefficients integrated out.

The matrix of products is kept swept on the columns that are in (Goodnight, 1979). The change in the
log-posterior from adding or dropping any column can then be read off, and making the change costs
one update of rank one.

1. Visit each column in turn, and propose to add or drop it.
2. A few times, drop a column at random, and draw the one to take its place from its full
   conditional. That passes between columns that say the same thing.
"""

from functools import partial
from typing import TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._backend._control import branch
from jaxts._types import Key
from jaxts.filters._resampling import choose
from jaxts.variates._threefry import open_uniform

_NUM_SWAPS = 4
# The swept matrix, and which columns are in.
_Subset: TypeAlias = tuple[Array, Array]


def move_subset(
    rng_key: Key,
    products: Float[Array, "column+1 column+1"],
    log_odds: Float[Array, " column"],
    is_in: Bool[Array, " column"],
) -> Bool[Array, " column"]:
    """Make the moves, for coefficients that are standard normal if their columns are in.

    ``products`` has the precision-weighted products of the columns, and last of the data.
    ``log_odds`` has the prior log-odds that each column is in.
    """
    size, dtype = is_in.size, products.dtype
    uniforms = open_uniform(rng_key, size + 2 * _NUM_SWAPS, dtype)

    def gains(subset: _Subset, place: Array | slice) -> Array:
        matrix, is_in = subset
        pivot, product = jnp.diagonal(matrix)[:-1][place], matrix[-1, :-1][place]
        prior = jnp.where(is_in[place], -log_odds[place], log_odds[place])
        return (product**2 / pivot - jnp.log(jnp.abs(pivot))) / 2 + prior

    def toggle_if(is_wanted: Array, subset: _Subset, place: Array) -> _Subset:
        return branch(is_wanted, partial(_toggle, subset, place), lambda: subset)

    def flip(place: Array, subset: _Subset) -> _Subset:
        # Barker's rule is the Gibbs step, which unlike Metropolis's cannot fall into a cycle.
        threshold = jnp.log(uniforms[place] / (1 - uniforms[place]))
        return toggle_if(threshold < gains(subset, place), subset, place)

    def swap(subset: _Subset, pair: Array) -> tuple[_Subset, None]:
        count = subset[1].sum(dtype=dtype)
        dropped = choose(pair[0], subset[1] / jnp.maximum(count, 1))
        is_free = (count > 0) & jnp.isfinite(log_odds[dropped])
        subset = toggle_if(is_free, subset, dropped)
        logs = jnp.where(subset[1] | jnp.isinf(log_odds), -jnp.inf, gains(subset, slice(None)))
        weights = jnp.exp(logs - logs.max())
        return toggle_if(is_free, subset, choose(pair[1], weights / weights.sum())), None

    empty = products + jnp.diag((jnp.arange(size + 1) < size).astype(dtype)), jnp.zeros_like(is_in)
    subset = lax.fori_loop(0, size, lambda k, last: toggle_if(is_in[k], last, k), empty)
    subset = lax.fori_loop(0, size, flip, subset)
    return lax.scan(swap, subset, uniforms[size:].reshape(-1, 2))[0][1]


def _toggle(subset: _Subset, place: Array) -> _Subset:
    """Sweep the matrix on a column that is out, or undo that for one that is in."""
    matrix, is_in = subset
    row, pivot, is_own = matrix[place], matrix[place, place], jnp.arange(len(matrix)) == place
    edge = jnp.where(is_own, -1 / pivot, row / jnp.abs(pivot))
    inner = matrix - jnp.outer(row, row / pivot)
    swept = jnp.where(is_own[:, None], edge[None], jnp.where(is_own[None], edge[:, None], inner))
    return swept, is_in ^ is_own[:-1]
