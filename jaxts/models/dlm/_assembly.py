"""Build the arrays that the filters take from a sum of components."""

import math
from collections.abc import Callable
from itertools import compress

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jaxts._types import DType, Position
from jaxts.components._component import Component, Numbers, Sum
from jaxts.components._regression import Regression
from jaxts.filters._matrices import cholesky, covariance_root, solve_lower, stationary_covariance
from jaxts.filters.kalman._state_space import StateSpace
from jaxts.filters.kalman._structural import Moving, Structure

OBSERVATION_VARIANCE = "observation_variance"


def state_slices(components: Sum) -> list[slice]:
    """Where each component's states lie in the whole state."""
    ends = np.cumsum([part.size for part in components.parts]).tolist()
    return [slice(end - part.size, end) for part, end in zip(components.parts, ends, strict=True)]


def assemble(components: Sum, params: Position, length: int, dtype: DType) -> Structure:
    """Stack the components at these parameters, for a series of this length."""
    parts = components.parts
    own = [_own_params(part, params) for part in parts]

    def per_state(values: list[Numbers]) -> Array:
        pairs = zip(values, parts, strict=True)
        return jnp.concatenate([jnp.broadcast_to(jnp.asarray(x, dtype), k.size) for x, k in pairs])

    loadings = [jnp.asarray(part.loadings(), dtype) for part in parts]
    for timed in (block for block in loadings if block.ndim == 2):
        if len(timed) != length:
            raise ValueError(f"The regressors have {len(timed)} rows, but the series has {length}.")
        loadings = [jnp.broadcast_to(block, (length, block.shape[-1])) for block in loadings]
    given = [part.shock_loadings(mine) for part, mine in zip(parts, own, strict=True)]
    shock_loadings = [jnp.asarray(block, dtype) for block in given]
    roots = [_stationary_root(*block) for block in zip(parts, own, shock_loadings, strict=True)]
    is_vague = np.concatenate([part._is_vague() for part in parts])
    variances = per_state([part.start_variances(x) for part, x in zip(parts, own, strict=True)])
    is_rooted = ~is_vague & np.repeat([not x.is_stationary for x in parts], [x.size for x in parts])
    root = block_diag(*roots)
    if is_rooted.any():
        root += jnp.diag(is_rooted * jnp.sqrt(jnp.where(is_rooted, variances, 1)))
    return Structure(
        _transition_fn(components, params),
        jnp.concatenate(loadings, axis=-1),
        block_diag(*shock_loadings),
        per_state([part.initial_mean for part in parts]),
        jnp.where(is_vague, variances, 0),
        root,
        np.flatnonzero(is_vague),
        np.flatnonzero(np.concatenate([part.is_observed() for part in parts])),
        _moving(components, params),
        _shock_of_state(given),
    )


def as_state_space(components: Sum, params: Position, length: int, dtype: DType) -> StateSpace:
    """The same model, with normal errors, as the matrices that the general filters take."""
    structure = assemble(components, params, length, dtype)
    scales, R = error_scales(components, params, dtype), structure.shock_loadings
    return StateSpace(
        observation_matrix=structure.loadings[..., None, :],
        transition_matrix=structure.transition,
        observation_covariance=scales[:1, None],
        state_covariance=R @ jnp.diag(scales[1:]) @ R.T,
        initial_mean=structure.initial_mean,
        initial_covariance=initial_covariance(structure),
        diffuse=jnp.isinf(structure.initial_variance),
    )


def initial_covariance(structure: Structure) -> Float[Array, "state state"]:
    """The prior covariance of the initial state, with zeros where the prior is flat."""
    root, variance = structure.stationary_root, structure.initial_variance
    return root @ root.T + jnp.diag(jnp.where(jnp.isinf(variance), 0, variance))


def log_initial_density(structure: Structure, state: Array) -> Array:
    """The prior log-density of the initial state."""
    covariance = initial_covariance(structure)
    is_random = jnp.diag(covariance) > 0
    deviation = jnp.where(is_random, state - structure.initial_mean, 0)
    # With this variance a state that is flat or known adds a log-density of zero.
    covariance += jnp.diag(jnp.where(is_random, 0, 1 / (2 * math.pi)).astype(state.dtype))
    root = cholesky(covariance)
    squares = solve_lower(root, deviation[:, None])[:, 0] ** 2
    return -jnp.sum(squares + jnp.log(2 * math.pi * jnp.diag(root) ** 2)) / 2


def error_columns(components: Sum) -> dict[str, slice]:
    """The columns of errors that each variance governs: the observation's, then the shocks."""
    names = [OBSERVATION_VARIANCE]
    names += [part.full_name(shock.variance) for part in components.parts for shock in part.shocks]
    return {name: slice(names.index(name), names.index(name) + names.count(name)) for name in names}


def error_scales(components: Sum, params: Position, dtype: DType) -> Array:
    """The variance, or squared scale, of each column of errors."""
    return jnp.concatenate(
        [
            jnp.broadcast_to(jnp.asarray(params.get(name, 0), dtype), columns.stop - columns.start)
            for name, columns in error_columns(components).items()
        ]
    )


def readouts(components: Sum, state: Array) -> dict[str, Array]:
    """Each component's paths, by their full names."""
    return {
        part.full_name(name): path
        for part, columns in zip(components.parts, state_slices(components), strict=True)
        for name, path in part.readouts(state[:, columns]).items()
    }


def moves(part: Component) -> bool:
    """Whether a component does more than repeat, so that the Kalman filter must track it."""
    if isinstance(part, Regression):
        return bool(part.shocks)
    return bool(part.shocks) or not part.is_periodic or part.regressors is not None


def is_time_invariant(part: Component) -> bool:
    """Whether only the variances are unknown, nothing changes with time, and the start is flat.

    Constant coefficients of covariates count too, under any prior that a sweep holds fixed.
    """
    if isinstance(part, Regression):
        return not part.shocks and (part.select or not part.learns_start)
    has_only_variances = set(part.parameters) <= {shock.variance for shock in part.shocks}
    is_flat = part._is_flat().all() and not part.is_stationary
    return bool(has_only_variances and is_flat and np.ndim(part.loadings()) == 1)


def _own_params(part: Component, params: Position) -> Position:
    return {keyword: params[part.full_name(keyword)] for keyword in part.parameters}


def _transition_fn(components: Sum, params: Position) -> Callable[[Array], Array]:
    def transition(states: Array) -> Array:
        blocks = zip(components.parts, state_slices(components), strict=True)
        return jnp.concatenate(
            [part.transition(_own_params(part, params), states[rows]) for part, rows in blocks]
        )

    return transition


def _moving(components: Sum, params: Position) -> Moving | None:
    """Single out the states that do more than repeat, if some do and others do not."""
    flags = [moves(part) for part in components.parts]
    if all(flags) or not any(flags):
        return None
    sizes = [part.size for part in components.parts]
    return Moving(
        np.flatnonzero(np.repeat(flags, sizes)),
        _transition_fn(Sum(tuple(compress(components.parts, flags))), params),
        np.repeat([isinstance(part, Regression) for part in components.parts], sizes),
    )


def _shock_of_state(blocks: list[Array | np.ndarray]) -> np.ndarray | None:
    """The shock that each state gets, or -1; None unless R is known to do nothing but copy."""
    if not all(isinstance(block, np.ndarray) for block in blocks):
        return None
    R = scipy.linalg.block_diag(*blocks)
    only_copies = np.isin(R, (0, 1)).all() and max(*R.sum(axis=0), *R.sum(axis=1), 0) <= 1
    return (R @ np.arange(1, R.shape[1] + 1)).astype(int) - 1 if only_copies else None


def _stationary_root(part: Component, params: Position, shock_loadings: Array) -> Array:
    """Return a root of a component's stationary covariance, or zeros if it has none."""
    if not part.is_stationary:
        return jnp.zeros((part.size, part.size), shock_loadings.dtype)
    transition = part.transition(params, jnp.eye(part.size, dtype=shock_loadings.dtype))
    root = covariance_root(stationary_covariance(transition, shock_loadings @ shock_loadings.T))
    return jnp.sqrt(params[part.shocks[0].variance]) * root
