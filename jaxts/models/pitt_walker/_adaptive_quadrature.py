"""The likelihood of a hidden gamma intensity, on nodes that follow its posterior through time.

A large count pins its intensity to a tiny part of the range of the series, so one lattice for all
times would need far too many nodes. Here each state and each auxiliary count has a window of its
own on the same axes, around a Laplace approximation. The cost does not grow with the counts.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxts import variates
from jaxts._types import Key
from jaxts.filters._resampling import choose
from jaxts.models import _distributions
from jaxts.models.pitt_walker import _axes
from jaxts.models.pitt_walker._hidden_chain import HiddenChain
from jaxts.variates._special import log_gamma_excess
from jaxts.variates._threefry import fold_in, open_uniform

# Each time uses the smallest of these numbers of nodes that covers its windows.
_SIZES = (16, 32, 64, 256)
_DEPTH, _FINENESS, _MAX_WIDENINGS = 18.0, 1.2, 3
_MAX_NEWTON_STEPS, _NEWTON_TOLERANCE = 60, 0.05
# By the bits of the dtype: the most posterior probability, per time, that the paths through the
# edge of a window may have.
_MAX_EDGE_PROBABILITY = {64: 1e-6, 32: 1e-4}
_MAX_ROUNDING_ERROR = 0.05
_LOG_ZERO = -1e30


class _Terms(NamedTuple):
    """The coefficients of the joint log-density of the log-states u and the auxiliary counts z.

    The count z[t] lies between u[t] and u[t+1]. The log-density is a ``constant``, plus
    ``shape u - rate exp(u)`` for each time that ``is_inside`` the observed span, plus
    ``z (log_coupling + u + next u) - log(z! Gamma(total + z))`` for each time that ``is_linked`` to
    the next. Times outside the span integrate to one.
    """

    shape: Array
    rate: Array
    total: Array
    log_coupling: Array
    is_inside: Array
    is_linked: Array
    constant: Array


class _Laplace(NamedTuple):
    """The approximate posterior mode and variance of each log-state and each count."""

    log_state: Array
    state_variance: Array
    auxiliary: Array
    auxiliary_variance: Array


class _Time(NamedTuple):
    """One time's windows, and its terms of the log-density as measured from the mode."""

    state_range: tuple[Array, Array, Array]
    count_range: tuple[Array, Array]
    num_states: Array
    num_counts: Array
    log_state: Array
    shape: Array
    decay: Array
    auxiliary: Array
    total: Array
    slope: Array


class _Message(NamedTuple):
    """A variable's nodes, measured from its mode, and their filtered weights.

    ``edge_share`` is the part of each weight that comes from paths through an edge of a window.
    """

    offsets: Array
    log_weights: Array
    edge_share: Array


def log_likelihood(chain: HiddenChain, y: Array, refinement: Array) -> Array:
    """Return the log-likelihood, or NaN if the windows are too narrow.

    Each level of ``refinement`` makes the windows wider and their nodes closer.
    """
    terms = _terms(chain, y)
    return _filter(chain, terms, _laplace(chain, y, terms), refinement)[0]


def single_pass(
    chain: HiddenChain, y: Array, drawing: tuple[Array, Array] | None
) -> tuple[Array, Array]:
    """Do the work of ``_quadrature.single_pass``, widening windows that miss the posterior."""
    terms = _terms(chain, y)
    laplace = _laplace(chain, y, terms)
    run = partial(_filter, chain, terms, laplace)
    zero = jnp.zeros((), y.dtype)
    empty = jax.tree.map(lambda x: jnp.full(x.shape, jnp.nan, x.dtype), jax.eval_shape(run, zero))
    _, (value, states, counts) = lax.while_loop(
        lambda at: jnp.isnan(at[1][0]) & (at[0] <= _MAX_WIDENINGS),
        lambda at: (at[0] + 1, run(at[0])),
        (zero, empty),
    )
    nothing = jnp.full(y.size - 1, jnp.nan, y.dtype)
    if drawing is None:
        return value, nothing
    draw = partial(_draw_counts, drawing[0], chain, y, terms, laplace, states, counts)
    return value, lax.cond(drawing[1] & jnp.isfinite(value), draw, lambda: nothing)


def _terms(chain: HiddenChain, y: Array) -> _Terms:
    evidence, is_observed = chain.evidence(y), ~jnp.isnan(y)
    size, total, weight = (jnp.broadcast_to(part, y.shape) for part in chain.step_after(y))
    seen = jnp.cumsum(is_observed)
    is_linked = (seen > 0) & (seen < seen[-1])
    is_inside, follows = is_linked | is_observed, _previous(is_linked)
    shape = jnp.where(follows, _previous(total), chain.total) + evidence.total
    rate = jnp.where(follows, _previous(weight), chain.weight) + evidence.weight + is_linked * size
    first = is_observed.any() * chain.family.log_normaliser(chain.total, chain.weight)
    constant = jnp.sum(evidence.log_base + is_linked * total * jnp.log(weight)) - first
    return _Terms(shape, rate, total, jnp.log(size * weight), is_inside, is_linked, constant)


def _laplace(chain: HiddenChain, y: Array, terms: _Terms) -> _Laplace:
    """Find the Laplace approximation by Newton's method in the log-states.

    With the counts summed out, the log-density is concave and its Hessian is tridiagonal.
    """
    chain, y, terms = lax.stop_gradient((chain, y, terms))

    def expand(log_state: Array) -> tuple[Array, Array, Array, Array]:
        # Given its two states, a count has about the mean z where z (z + total) = power.
        power = jnp.exp(terms.log_coupling + log_state + _next(log_state)) * terms.is_linked
        root = jnp.sqrt(terms.total**2 + 4 * power)
        count, variance = 2 * power / (root + terms.total), power / root
        shape = terms.shape + count + _previous(count)
        gradient = shape - terms.rate * jnp.exp(log_state)
        return count, variance, gradient, shape - variance - _previous(variance)

    def newton(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, coupling, gradient, diagonal = expand(carry[1])
        pivots, reduced = _eliminate(diagonal, coupling, gradient)

        def substitute(later: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            change = (row[0] + row[1] * later) / row[2]
            return change, change

        change = lax.scan(substitute, 0 * pivots[0], (reduced, coupling, pivots), reverse=True)[1]
        # For a state with no neighbours, this step is exact.
        step = -jnp.log(jnp.maximum(1 - change, 0.2))
        return carry[0] + 1, carry[1] + step, jnp.max(jnp.abs(step) * jnp.sqrt(diagonal))

    evidence = chain.evidence(y)
    own = (chain.total + evidence.total) / (chain.weight + evidence.weight)
    usual = (chain.total + evidence.total.sum()) / (chain.weight + evidence.weight.sum())
    start = jnp.log(jnp.where(jnp.isnan(y) & terms.is_inside, usual, own))
    log_state = lax.while_loop(
        lambda at: (at[0] < _MAX_NEWTON_STEPS) & (at[2] > _NEWTON_TOLERANCE),
        newton,
        (jnp.int32(0), start, jnp.asarray(jnp.inf, y.dtype)),
    )[1]
    count, coupling, gradient, diagonal = expand(log_state)
    forward = _eliminate(diagonal, coupling, gradient)[0]
    backward = _eliminate(diagonal[::-1], _previous(coupling)[::-1], gradient)[0][::-1]
    variance = 1 / (forward + backward - diagonal)
    of_sum = variance + _next(variance) * (1 + 2 * coupling / forward)
    return _Laplace(log_state, variance, count, coupling + coupling**2 * of_sum)


def _eliminate(diagonal: Array, coupling: Array, right: Array) -> tuple[Array, Array]:
    """Run Gaussian elimination on a tridiagonal system with ``-coupling`` off its diagonal.

    The results are the pivots and the reduced right-hand side.
    """

    def step(before: tuple[Array, Array], row: tuple[Array, Array, Array]) -> tuple[tuple, tuple]:
        factor = row[1] / before[0]
        now = row[0] - factor * row[1], row[2] + factor * before[1]
        return now, now

    one = jnp.ones((), diagonal.dtype)
    return lax.scan(step, (one, one), (diagonal, _previous(coupling), right))[1]


def _windows(
    chain: HiddenChain, terms: _Terms, laplace: _Laplace, depth: Array
) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
    """Return the arguments of each state's axis and each count's, for tails of exp(-depth)."""
    mode, variance, count, count_variance = laplace
    # A state is smallest when both of its counts are zero, which bounds its lower tail.
    floor = _axes.log_gamma_range(terms.shape, depth)[0] - jnp.log(terms.rate)
    low = mode + 2 * jnp.log(jnp.maximum(1 - jnp.sqrt(depth * variance / 2), 0))
    high = mode + jnp.log(variance) + _axes.log_gamma_range(1 / variance, depth)[1]
    # The first and last states also lead to counts outside the span.
    sharpest = terms.rate + chain.memory * (2 - terms.is_linked - _previous(terms.is_linked))
    reach = jnp.sqrt(2 * depth * count_variance)
    tail = depth / 2 * count_variance / jnp.where(count > 0, count, 1)
    return (
        (jnp.maximum(low, floor), high, sharpest),
        (jnp.maximum(count - reach, 0), count + reach + jnp.maximum(tail, 1)),
    )


def _filter(
    chain: HiddenChain, terms: _Terms, laplace: _Laplace, refinement: Array
) -> tuple[Array, _Message, _Message]:
    """Run the forward recursion, and return the log-likelihood and each time's two messages."""
    fineness, room = _FINENESS * (1 + refinement / 8), _SIZES[-1]
    ranges = lax.stop_gradient(_windows(chain, terms, laplace, _DEPTH * 2**refinement))
    num_states = jnp.where(terms.is_inside, _axes.intensity(*ranges[0], fineness).needed, 0)
    num_counts = jnp.where(terms.is_linked, _axes.counts(*ranges[1], fineness).needed, 0)
    num_states, num_counts = jnp.ceil(num_states), jnp.ceil(num_counts)
    needed = jnp.maximum(num_states, jnp.maximum(num_counts, _previous(num_counts)))
    fits = jnp.all(needed <= room)
    places = fits * jnp.sum(needed[:, None] > jnp.array(_SIZES, needed.dtype)[None], axis=1)

    mode, count = laplace.log_state, laplace.auxiliary
    tilt = terms.log_coupling + mode + _next(mode)
    rows = _Time(
        state_range=ranges[0],
        count_range=ranges[1],
        num_states=num_states,
        num_counts=num_counts,
        log_state=mode,
        shape=terms.shape + count + _previous(count),
        decay=terms.rate * jnp.exp(mode),
        auxiliary=count,
        total=terms.total,
        slope=tilt - jnp.log((count + 1) * (count + terms.total)),
    )

    def at_size(size: int, before: _Message, row: _Time) -> tuple[Array, _Message, _Message]:
        before = _Message(*(part[:size] for part in before))
        log_states, log_widths = _axes.intensity(*row.state_range, fineness).nodes(size)
        offsets = log_states - row.log_state
        log_factors = log_widths + row.shape * offsets - row.decay * jnp.expm1(offsets)
        state, first = _pass_on(before, offsets, log_factors, row.num_states, True)

        axis = _axes.counts(*row.count_range, fineness)
        counts, log_widths = axis.nodes(size)
        offsets = counts - row.auxiliary
        starts = row.auxiliary + jnp.stack([jnp.ones_like(row.total), row.total])
        excess = log_gamma_excess(starts[:, None], offsets[None]).sum(axis=0)
        log_factors = log_widths + row.slope * offsets - excess
        after, second = _pass_on(state, offsets, log_factors, row.num_counts, axis.first > 0)
        return first + second, _padded(state, room), _padded(after, room)

    @jax.checkpoint
    def step(before: _Message, inputs: tuple[Array, _Time]) -> tuple[_Message, tuple]:
        results = lax.switch(inputs[0], [partial(at_size, n) for n in _SIZES], before, inputs[1])
        return results[2], results

    start = _padded(_Message(*jnp.zeros((3, 1), mode.dtype)), room)
    last, (log_scales, states, counts) = lax.scan(step, start, (places, rows))
    of_states = terms.is_inside * (terms.shape * mode - rows.decay)
    of_counts = terms.is_linked * (count * tilt - gammaln(count + 1) - gammaln(count + terms.total))
    value = terms.constant + jnp.sum(of_states + of_counts + log_scales)
    limits = jnp.finfo(mode.dtype)
    is_sound = fits & (last.edge_share[0] < _MAX_EDGE_PROBABILITY[limits.bits] * mode.size)
    is_sound &= limits.eps * jnp.max(jnp.abs(count * tilt)) < _MAX_ROUNDING_ERROR
    return jnp.where(is_sound, value, jnp.nan), states, counts


def _pass_on(
    before: _Message, offsets: Array, log_factors: Array, needed: Array, has_low_edge: Array | bool
) -> tuple[_Message, Array]:
    """Sum out the previous variable, and return the next message and the log of its scale.

    A variable that does not exist has no ``needed`` nodes, and is represented by one node at zero.
    """
    place = jnp.arange(offsets.size)
    is_used = place < needed
    offsets = jnp.where(is_used, offsets, 0)
    logs = before.log_weights[:, None] + jnp.outer(before.offsets, offsets)
    peaks = lax.stop_gradient(logs.max(axis=0))
    kernel = jnp.exp(logs - peaks[None])
    sums = kernel.sum(axis=0)
    share = jnp.sum(kernel * before.edge_share[:, None], axis=0) / sums
    is_edge = is_used & ((place == needed - 1) | ((place == 0) & has_low_edge))
    log_weights = jnp.log(sums) + peaks + jnp.where(is_used, log_factors, 0)
    log_weights = jnp.where(is_used | (place == 0), log_weights, _LOG_ZERO)
    log_scale = lax.stop_gradient(log_weights.max()) * (needed > 0) + log_weights[0] * (needed == 0)
    return _Message(offsets, log_weights - log_scale, jnp.where(is_edge, 1, share)), log_scale


def _draw_counts(
    rng_key: Key,
    chain: HiddenChain,
    y: Array,
    terms: _Terms,
    laplace: _Laplace,
    states: _Message,
    counts: _Message,
) -> Array:
    """Draw the auxiliary counts: backwards over the observed span, then outwards from its ends."""

    def pick(uniform: Array, message: _Message, later: Array) -> Array:
        logs = message.log_weights + message.offsets * later
        return message.offsets[choose(uniform, jnp.exp(logs - logs.max()))]

    def step(later: Array, inputs: tuple[Array, _Message, _Message]) -> tuple[Array, tuple]:
        count = pick(inputs[0][0], inputs[2], later)
        state = pick(inputs[0][1], inputs[1], count)
        return state, (state, count)

    uniforms = open_uniform(fold_in(rng_key, 0), 2 * y.size, y.dtype).reshape(-1, 2)
    offsets = lax.scan(step, jnp.zeros((), y.dtype), (uniforms, states, counts), reverse=True)[1]
    path, drawn = jnp.exp(laplace.log_state + offsets[0]), laplace.auxiliary + offsets[1]
    first, last = jnp.argmax(terms.is_inside), y.size - 1 - jnp.argmax(terms.is_inside[::-1])
    last = jnp.where(terms.is_inside.any(), last, 0)
    unobserved = chain.process().marginal.sample(fold_in(rng_key, 1))
    path = jnp.where(terms.is_inside.any(), path, unobserved)

    def extend(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # With nothing observed the chain is reversible, so the same step leads into the past.
        is_past = number < first
        time = jnp.where(is_past, first - 1 - number, last + number - first)
        size, total, weight = chain.at(time).step_after(y[time])
        key = fold_in(fold_in(rng_key, 2), number)
        count = variates.poisson(fold_in(key, 0), size * carry[0][time + is_past])
        state = _distributions.Gamma(total + count, weight).sample(fold_in(key, 1))
        return carry[0].at[time + 1 - is_past].set(state), carry[1].at[time].set(count)

    drawn = lax.fori_loop(0, first + y.size - 1 - last, extend, (path, drawn))[1]
    return jnp.maximum(drawn[:-1], 0)


def _padded(message: _Message, size: int) -> _Message:
    pad = partial(jnp.pad, pad_width=(0, size - message.offsets.size))
    log_weights = pad(message.log_weights, constant_values=_LOG_ZERO)
    return _Message(pad(message.offsets), log_weights, pad(message.edge_share))


def _previous(values: Array) -> Array:
    return jnp.pad(values[:-1], (1, 0))


def _next(values: Array) -> Array:
    return jnp.pad(values[1:], (0, 1))
