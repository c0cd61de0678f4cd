"""A structural model times one Gaussian factor per time, as a one-to-one map of normal noise.

The factor at time t is ``exp(information[t] s - precision[t] s**2 / 2)`` in the signal s; zeros
mean no observation. The unknowns are the standardised initial state and the standardised shocks.

1. Going back in time, the information filter gathers what the later factors say about the state.
   It integrates out one shock at a time, so it factorises no matrix.
2. At the start, that information and the prior give the initial state. A flat prior adds nothing.
3. Going forward, each shock is normal given the state that it is added to.

So once the filter has run, a draw is a single pass that costs one vector operation a shock.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxts._backend._fused_scan import fused_scan, times, total, transposed
from jaxts._backend._platform import compute_once
from jaxts._types import PyTree, Scalar, TimeVector
from jaxts.filters._matrices import cholesky, invert_lower, solve_lower
from jaxts.filters.kalman._structural import Path, Structure, if_timed, observe
from jaxts.variates._special import fast_log

_MAX_UNROLLED_SHOCKS = 4


class Forward(NamedTuple):
    """The conditioned model, in the order of time. Each z is a standard normal.

    The initial state is its prior mean plus ``basis @ w``, where ``root.T @ w = centre + z``. A
    shock is its ``shock_sd`` times ``offset - gain . state + scale z``.
    """

    basis: Float[Array, "state state"]
    root: Float[Array, "state state"]
    inverse_root: Float[Array, "state state"]
    centre: Float[Array, " state"]
    shock_sd: Float[Array, " shock"]
    offset: Float[Array, "time shock"]
    gain: Float[Array, "time shock state"]
    scale: Float[Array, "time shock"]


def backward_filter(
    structure: Structure, shock_sd: Array, precision: TimeVector, information: TimeVector
) -> Forward:
    """Condition the model on the factors."""
    size, dtype = structure.initial_mean.size, precision.dtype
    columns = _shock_columns(structure, shock_sd)
    square, vector = jnp.zeros((size, size), dtype), jnp.zeros(size, dtype)
    back, back_vector = transposed(structure.transition_fn, square), _back_fn(structure)

    def integrate_out(later: tuple[Array, Array], column: Array) -> tuple[PyTree, PyTree]:
        matrix, vector = later
        cross = compute_once(times(matrix.T, column))
        variance = 1 / (1 + _dot(cross, column))
        offset, gain = variance * _dot(vector, column), variance * cross
        return (matrix - jnp.outer(cross, gain), vector - offset * cross), (offset, gain, variance)

    def step(later: tuple[Array, Array], inputs: PyTree) -> tuple[PyTree, PyTree]:
        F, (weight, pull) = _loadings(structure, inputs[0]), inputs[1:]
        now = later[0] + jnp.outer(weight * F, F), later[1] + pull * F
        (matrix, vector), shocks = _over_shocks(integrate_out, now, columns, reverse=True)
        return (back(back(matrix).T), back_vector(vector)), shocks

    inputs = if_timed(structure.loadings, 1), precision, information
    (matrix, vector), (offset, gain, variance) = fused_scan(
        step, (square, vector), inputs, reverse=True
    )
    is_flat = jnp.isinf(structure.initial_variance)
    sd = jnp.sqrt(jnp.where(is_flat, 1, structure.initial_variance))
    basis = jnp.diag(sd) + structure.stationary_root
    root = cholesky(basis.T @ matrix @ basis + jnp.diag(~is_flat).astype(dtype))
    inverse_root = invert_lower(root)
    centre = times(inverse_root, times(basis.T, vector - times(matrix, structure.initial_mean)))
    return Forward(basis, root, inverse_root, centre, shock_sd, offset, gain, jnp.sqrt(variance))


def log_jacobian(forward: Forward) -> Scalar:
    """The log-determinant of the map from the noise to the standardised unknowns."""
    return jnp.sum(fast_log(forward.scale)) - jnp.sum(jnp.log(jnp.diag(forward.root)))


def forward_sample(
    structure: Structure, forward: Forward, noise: Array
) -> tuple[Path, TimeVector, Scalar]:
    """Map noise to a path, its signal, and the prior log-density of its standardised unknowns.

    The noise is that of the initial state, and then that of the shocks. Zeros give the mean.
    """
    size, columns = forward.centre.size, _shock_columns(structure, forward.shock_sd)
    start = times(forward.inverse_root.T, forward.centre + noise[:size])
    initial_state = structure.initial_mean + times(forward.basis, start)

    def add_shock(state: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        column, term, gain = inputs
        shock = term - _dot(gain, state)
        return state + shock * column, shock

    def step(state: Array, inputs: PyTree) -> tuple[Array, PyTree]:
        moved = structure.transition_fn(state[:, None])[:, 0]
        state, shocks = _over_shocks(add_shock, moved, (columns, *inputs[1:]))
        return state, (shocks, state, observe(structure, _loadings(structure, inputs[0]), state))

    terms = forward.offset + forward.scale * noise[size:].reshape(forward.scale.shape)
    inputs = if_timed(structure.loadings, 1), terms, forward.gain
    shocks, states, signal = fused_scan(step, initial_state, inputs)[1]
    squares = jnp.sum(jnp.where(jnp.isinf(structure.initial_variance), 0, start**2))
    path = Path(initial_state, shocks * forward.shock_sd[None], states)
    return path, signal, -(squares + jnp.sum(shocks**2)) / 2


def whiten(structure: Structure, forward: Forward, initial_state: Array, shocks: Array) -> Array:
    """The noise that ``forward_sample`` maps to this initial state and these shocks."""
    columns = _shock_columns(structure, forward.shock_sd)
    # An initial state that is known has a zero column, and its noise has no effect.
    basis = forward.basis + jnp.diag(jnp.diag(forward.basis) == 0).astype(shocks.dtype)
    start = solve_lower(basis, (initial_state - structure.initial_mean)[:, None])[:, 0]

    def add_shock(state: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        column, shock, gain = inputs
        return state + shock * column, shock + _dot(gain, state)

    def step(state: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        moved = structure.transition_fn(state[:, None])[:, 0]
        return _over_shocks(add_shock, moved, (columns, *inputs))

    terms = fused_scan(step, initial_state, (shocks / forward.shock_sd[None], forward.gain))[1]
    later = (terms - forward.offset) / forward.scale
    return jnp.concatenate([times(forward.root.T, start) - forward.centre, later.ravel()])


def pull_back(structure: Structure, forward: Forward, gradient: TimeVector) -> Array:
    """Turn a gradient with respect to the signal into one with respect to the noise."""
    columns, back = _shock_columns(structure, forward.shock_sd), _back_fn(structure)

    def pass_shock(score: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        slope = _dot(score, inputs[0])
        return score - slope * inputs[1], slope

    def step(later: Array, inputs: PyTree) -> tuple[Array, Array]:
        score = later + inputs[1] * _loadings(structure, inputs[0])
        score, slopes = _over_shocks(pass_shock, score, (columns, inputs[2]), reverse=True)
        return back(score), slopes

    inputs = if_timed(structure.loadings, 1), gradient, forward.gain
    score, slopes = fused_scan(step, jnp.zeros_like(forward.centre), inputs, reverse=True)
    first = times(forward.inverse_root, times(forward.basis.T, score))
    return jnp.concatenate([first, (forward.scale * slopes).ravel()])


def signal_variance(structure: Structure, forward: Forward) -> TimeVector:
    """The variance of the signal at each time, in the conditioned model."""
    columns, advance = _shock_columns(structure, forward.shock_sd), structure.transition_fn

    def add_shock(covariance: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, None]:
        column, gain, scale = inputs
        cross = compute_once(times(covariance, gain))
        half = jnp.outer(column, (_dot(gain, cross) + scale**2) / 2 * column - cross)
        return covariance + half + half.T, None

    def step(covariance: Array, inputs: PyTree) -> tuple[Array, Array]:
        moved = advance(advance(covariance).T)
        covariance = _over_shocks(add_shock, moved, (columns, *inputs[1:]))[0]
        F = _loadings(structure, inputs[0])
        return covariance, observe(structure, F, observe(structure, F, covariance))

    factor = forward.basis @ forward.inverse_root.T
    inputs = if_timed(structure.loadings, 1), forward.gain, forward.scale
    return jnp.maximum(fused_scan(step, factor @ factor.T, inputs)[1], 0)


def _dot(first: Array, second: Array) -> Array:
    # Else XLA would repeat the sum for each element of the vector that it multiplies.
    return compute_once(total(first * second))


def _shock_columns(structure: Structure, shock_sd: Array) -> Float[Array, "shock state"]:
    """The effect on the state of each standardised shock."""
    return structure.shock_loadings.T * shock_sd[:, None]


def _over_shocks(
    step: Callable[..., tuple], start: PyTree, inputs: PyTree, reverse: bool = False
) -> PyTree:
    count = len(inputs[0] if isinstance(inputs, tuple) else inputs)
    return lax.scan(step, start, inputs, reverse=reverse, unroll=count <= _MAX_UNROLLED_SHOCKS)


def _back_fn(structure: Structure) -> Callable[[Array], Array]:
    """Multiplication of a vector by the transpose of G."""
    return transposed(lambda x: structure.transition_fn(x[:, None])[:, 0], structure.initial_mean)


def _loadings(structure: Structure, now: Array | None) -> Array:
    return structure.loadings if now is None else now
