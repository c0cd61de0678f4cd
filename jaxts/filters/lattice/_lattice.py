"""The forward recursion for a scalar state that moves by way of a scalar auxiliary variable.

Both live on fixed nodes, whose quadrature weights are part of the matrices. A step should keep
the total probability at one, so any change in it shows that the nodes are too few or too narrow.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxts._backend._fused_scan import fused_scan, total
from jaxts._backend._platform import is_wide
from jaxts._types import Scalar, TimeVector
from jaxts.filters._resampling import choose

_BLOCK = 8
# With more nodes than this for each time, multiplying the two matrices costs more than it saves.
_NODES_PER_TIME = 5
_MAX_SMALL = 64  # Up to this many rows, calling a library costs more than a product does.


class ObservationEffect(NamedTuple):
    """How each observation alters the step after it, in an observation-driven model.

    It adds ``log_rows`` and ``log_columns`` to the logs of the rows and columns of the ``up``
    matrix. Where the observation ``is_missing``, ``down_if_missing`` takes the place of ``down``.
    """

    log_rows: Float[Array, "time auxiliary"]
    log_columns: Float[Array, "time state"]
    is_missing: Bool[Array, " time"]
    down_if_missing: Float[Array, "state auxiliary"]


class Lattice(NamedTuple):
    """A hidden Markov model on the nodes of the state and of the auxiliary variable.

    ``down`` leads from the state to the auxiliary variable, and ``up`` from there to the next
    state. ``log_emissions`` is the log-density of each observation at each node of the state. Both
    numbers of nodes must be multiples of 8.
    """

    initial: Float[Array, " state"]
    down: Float[Array, "state auxiliary"]
    up: Float[Array, "auxiliary state"]
    log_emissions: Float[Array, "time state"]
    effect: ObservationEffect | None


class Totals(NamedTuple):
    """The sums that a forward pass yields, in shapes that do not depend on the number of nodes.

    Each observation has the density ``predictive * exp(log_peaks)``. The total probability, at the
    start and after each step, is ``masses * exp(log_scales)``.
    """

    predictive: TimeVector
    log_peaks: TimeVector
    masses: Array
    log_scales: Array

    @property
    def log_likelihood(self) -> Scalar:
        """The log-likelihood.

        Dividing by each total probability removes most of the error of rounding and of quadrature.
        """
        value = jnp.sum(jnp.log(self.predictive) + self.log_peaks - jnp.log(self.masses[:-1]))
        return jnp.where(jnp.any(self.predictive == 0), -math.inf, value)

    @property
    def leak(self) -> Scalar:
        """The most that a step changed the log of the total probability."""
        value = jnp.abs(jnp.log(self.masses) + self.log_scales).max()
        return jnp.where(jnp.any(self.predictive == 0), 0, value)


class Pass(NamedTuple):
    """The totals of a forward pass, and the filtered weights of the state's nodes.

    Only an observation-driven model keeps the weights of the auxiliary variable too.
    """

    totals: Totals
    states: Float[Array, "time state"]
    auxiliaries: Float[Array, "time auxiliary"] | None


def run_forward(lattice: Lattice, floor: ArrayLike = 0.0) -> Pass:
    """Run the forward recursion.

    ``floor`` is added to every predicted weight. If a tiny one changes the result, then underflow
    matters.
    """
    peaks = lax.stop_gradient(lattice.log_emissions.max(axis=1))
    emissions = jnp.exp(lattice.log_emissions - peaks[:, None])
    effect = lattice.effect
    if effect is None:
        matrices = [lattice.down, lattice.up]
        if len(emissions) * _NODES_PER_TIME > len(lattice.down):
            matrices = [_product(*matrices)]

        def step(predicted: Array, emission: Array) -> tuple[Array, tuple[Array, ...]]:
            weights = (predicted + floor) * emission
            predictive, mass = _sum(jnp.stack([weights, predicted], axis=1))
            weights /= predictive
            return functools.reduce(_times, matrices, weights), (weights, predictive, mass)

        last, (states, predictive, masses) = fused_scan(step, lattice.initial, emissions)
        masses, log_scales = jnp.append(masses, last.sum()), jnp.zeros((), peaks.dtype)
        return Pass(Totals(predictive, peaks, masses, log_scales), states, None)

    def driven_step(predicted: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        emission, log_row, log_column, is_missing = inputs
        weights = (predicted + floor) * emission
        predictive = weights.sum()
        weights /= predictive
        middle = lax.cond(
            is_missing, lambda: weights @ effect.down_if_missing, lambda: weights @ lattice.down
        )
        middle, first_peak = _tilt(middle, log_row)
        predicted, second_peak = _tilt(middle @ lattice.up, log_column)
        return predicted, (weights, predictive, middle, predicted.sum(), first_peak + second_peak)

    states, predictive, auxiliaries, masses, log_scales = lax.scan(
        driven_step, lattice.initial, (emissions, *effect[:3])
    )[1]
    masses, log_scales = jnp.append(lattice.initial.sum(), masses), jnp.pad(log_scales, (1, 0))
    return Pass(Totals(predictive, peaks, masses, log_scales), states, auxiliaries)


def draw_auxiliaries(uniforms: Array, lattice: Lattice, run: Pass) -> Array:
    """Draw the node of the auxiliary variable between each two states, by backward sampling.

    ``uniforms`` has shape ``(time, 2)``.
    """
    effect, arriving, leaving = lattice.effect, lattice.up.T, lattice.down.T[None]
    weights = run.states @ lattice.down if run.auxiliaries is None else run.auxiliaries
    if effect is None:
        which = jnp.zeros(len(uniforms), jnp.int32)
    else:
        which = effect.is_missing.astype(jnp.int32)
        leaving = jnp.stack([lattice.down.T, effect.down_if_missing.T])

    def step(later: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        pair, states, auxiliaries, matrix = inputs
        middle = _choose(pair[0], auxiliaries * arriving[later])
        return _choose(pair[1], states * leaving[matrix, middle]), middle

    inputs = tuple(part[:-1] for part in (uniforms, run.states, weights, which))
    return fused_scan(step, _choose(uniforms[-1, 0], run.states[-1]), inputs, reverse=True)[1]


# On a CPU the next four are plain loops, so that a whole scan is one kernel.


def _product(left: Array, right: Array) -> Array:
    if len(left) > _MAX_SMALL or is_wide():
        return left @ right
    return fused_scan(lambda _, row: (None, _times(row, right)), None, left)[1]


@jax.custom_jvp
def _times(weights: Array, matrix: Array) -> Array:
    if is_wide():
        return weights @ matrix

    def add(sums: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        return sums + total(block[0][:, None] * block[1]), None

    blocks = weights.reshape(-1, _BLOCK), matrix.reshape(-1, _BLOCK, matrix.shape[1])
    return lax.scan(add, jnp.zeros_like(matrix[0]), blocks)[0]


_times.defjvp(lambda primals, tangents: jax.jvp(jnp.matmul, primals, tangents))


def _sum(rows: Array) -> Array:
    return _times(jnp.ones(len(rows), rows.dtype), rows)


def _choose(uniform: Array, weights: Array) -> Array:
    if is_wide():
        return choose(uniform, weights)
    target = uniform * lax.fori_loop(1, len(weights), lambda k, sums: sums + weights[k], weights[0])
    return lax.while_loop(
        lambda at: (at[1] < target) & (at[0] < len(weights) - 1),
        lambda at: (at[0] + 1, at[1] + weights[at[0] + 1]),
        (jnp.int32(0), weights[0]),
    )[0]


def _tilt(weights: Array, log_factors: Array) -> tuple[Array, Array]:
    """Multiply the weights by the factors, in logs, since the factors alone could overflow.

    It returns the products divided by the largest of them, and the log of that largest.
    """
    # The derivative of the log of the very smallest weights would overflow.
    is_held = weights > float(jnp.finfo(weights.dtype).tiny) * 1e4
    logs = jnp.where(is_held, jnp.log(jnp.where(is_held, weights, 1)) + log_factors, -math.inf)
    peak = lax.stop_gradient(logs.max())
    return jnp.exp(logs - peak), peak
