"""The forward recursion for a scalar state that moves by way of a scalar auxiliary variable.

Both live on fixed nodes, whose quadrature weights are part of the matrices. A step should keep
the total probability at one, so any change in it shows that the nodes are too few or too narrow.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxts.filters._resampling import choose


class Feedback(NamedTuple):
    """How each observation alters the step after it.

    It adds ``log_rows``, ``(time, L)``, and ``log_columns``, ``(time, K)``, to the logs of the
    ``up`` matrix. Where it ``is_missing``, another matrix takes the place of ``down``.
    """

    log_rows: Array
    log_columns: Array
    is_missing: Array
    down_if_missing: Array


class Lattice(NamedTuple):
    """A model on K nodes of the state and L of the auxiliary variable.

    ``initial`` is ``(K,)``. ``down``, ``(K, L)``, leads from the state to the auxiliary variable,
    and ``up``, ``(L, K)``, on to the next state. ``log_emissions`` is ``(time, K)``.
    """

    initial: Array
    down: Array
    up: Array
    log_emissions: Array
    feedback: Feedback | None


class Pass(NamedTuple):
    """The likelihood; the most that a step changed the log of the total; the filtered weights."""

    log_likelihood: Array
    leak: Array
    states: Array
    auxiliaries: Array


def run_forward(lattice: Lattice, floor: Any = 0.0) -> Pass:
    """Filter. A tiny ``floor`` on every predicted weight shows whether underflow matters."""
    peaks = lax.stop_gradient(lattice.log_emissions.max(axis=1))
    emissions = jnp.exp(lattice.log_emissions - peaks[:, None])
    feedback, first_mass = lattice.feedback, lattice.initial.sum()

    def update(predicted: Array, emission: Array) -> tuple[Array, Array]:
        weights = (predicted + floor) * emission
        total = weights.sum()
        return weights / total, total

    if feedback is None:
        transition = lattice.down @ lattice.up

        def step(predicted: Array, emission: Array) -> tuple[Array, Any]:
            weights, total = update(predicted, emission)
            return weights @ transition, (weights, total)

        states, totals = lax.scan(step, lattice.initial, emissions)[1]
        log_masses = log_changes = jnp.log(states @ transition.sum(axis=1))
        auxiliaries = states @ lattice.down
    else:

        def fed_step(predicted: Array, inputs: tuple[Array, ...]) -> tuple[Array, Any]:
            emission, log_row, log_column, is_missing = inputs
            weights, total = update(predicted, emission)
            middle = lax.cond(
                is_missing,
                lambda: weights @ feedback.down_if_missing,
                lambda: weights @ lattice.down,
            )
            middle, first_peak = _tilt(middle, log_row)
            predicted, second_peak = _tilt(middle @ lattice.up, log_column)
            return predicted, (weights, total, middle, predicted.sum(), first_peak + second_peak)

        states, totals, auxiliaries, masses, log_scales = lax.scan(
            fed_step, lattice.initial, (emissions, *feedback[:3])
        )[1]
        log_masses = jnp.log(masses)
        log_changes = log_masses + log_scales
    # Dividing by each total probability removes most of the error of rounding and of quadrature.
    log_likelihood = jnp.sum(jnp.log(totals) + peaks) - log_masses[:-1].sum() - jnp.log(first_mass)
    leak = jnp.abs(jnp.append(log_changes, jnp.log(first_mass))).max()
    is_impossible = jnp.any(totals == 0)
    return Pass(
        jnp.where(is_impossible, -math.inf, log_likelihood),
        jnp.where(is_impossible, 0, leak),
        states,
        auxiliaries,
    )


def draw_auxiliaries(uniforms: Array, lattice: Lattice, run: Pass) -> Array:
    """The node of each auxiliary variable between two states, from ``(time, 2)`` uniforms."""
    feedback, arriving, leaving = lattice.feedback, lattice.up.T, lattice.down.T[None]
    if feedback is None:
        which = jnp.zeros(len(uniforms), jnp.int32)
    else:
        which = feedback.is_missing.astype(jnp.int32)
        leaving = jnp.stack([lattice.down.T, feedback.down_if_missing.T])

    def step(later: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        pair, states, auxiliaries, matrix = inputs
        middle = choose(pair[0], auxiliaries * arriving[later])
        return choose(pair[1], states * leaving[matrix, middle]), middle

    inputs = tuple(part[:-1] for part in (uniforms, run.states, run.auxiliaries, which))
    return lax.scan(step, choose(uniforms[-1, 0], run.states[-1]), inputs, reverse=True)[1]


def _tilt(weights: Array, log_factors: Array) -> tuple[Array, Array]:
    """The products over the largest of them, and its log. The factors alone would overflow."""
    # The derivative of the log of the very smallest weights would overflow.
    is_held = weights > float(jnp.finfo(weights.dtype).tiny) * 1e4
    logs = jnp.where(is_held, jnp.log(jnp.where(is_held, weights, 1)) + log_factors, -math.inf)
    peak = lax.stop_gradient(logs.max())
    return jnp.exp(logs - peak), peak
