"""The likelihood of a hidden chain, and draws of its auxiliary variables, on a lattice.

The number of nodes that is needed depends on the parameters and the data, which may be traced. So a
few sizes are compiled, and each call takes the smallest that is enough. A series with large counts
goes to ``_adaptive_quadrature`` instead, as does a short one where a sampler needs a large lattice,
and one whose steps differ from time to time because of regressors.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts._types import PyTree, Scalar
from jaxts.filters.lattice import _lattice
from jaxts.models.pitt_walker import _adaptive_quadrature
from jaxts.models.pitt_walker._base import LARGE_COUNT, SHORT_LENGTH
from jaxts.models.pitt_walker._families import PoissonFamily
from jaxts.models.pitt_walker._hidden_chain import Evidence, HiddenChain
from jaxts.models.pitt_walker._links import Axes, Extent
from jaxts.variates._threefry import open_uniform

# The lattices that are compiled: their numbers of nodes for the state and the auxiliary variable.
SIZES = ((40, 48), (64, 80), (104, 128), (176, 224), (352, 448), (560, 672), (1024, 1280))
# From this size on, windows that follow the posterior are as fast as one lattice.
_FIRST_WINDOWED = 4
_DEPTH = 18.0  # Tails of probability exp(-depth) may lie outside a lattice.
_MAX_REFINEMENT = 2
# By the bits of the dtype: the probability that one step may lose, and the difference allowed
# between the log-likelihoods on two lattices.
_MAX_LEAK = {64: 1e-5, 32: 3e-2}
_MAX_GAP = {64: 1e-5, 32: 5e-2}
_NODES_AT_ONCE = 48

# A log-likelihood, and its gradient in the chain and the series if that was asked for.
_ValueAndGradient = tuple[Scalar, PyTree]
_Refinement = tuple[Array, _ValueAndGradient, Array]
Result = TypeVar("Result")


class _StateNodes(NamedTuple):
    """At each node of the state: eta, M, the log of its width, and its marginal probability."""

    eta: Array
    cumulant: Array
    log_widths: Array
    initial: Array


class _AuxiliaryNodes(NamedTuple):
    """The nodes of the auxiliary variable.

    Each has a value, the total and log-normaliser of the next state's distribution, and the log of
    its width times its base. In an observation-driven chain, the last differs where the observation
    is missing.
    """

    values: Array
    totals: Array
    log_normalisers: Array
    log_bases: Array
    log_bases_if_missing: Array | None


Nodes = tuple[_StateNodes, _AuxiliaryNodes]


@jax.jit  # Traced once, for the start of a chain and for its sweep.
@jax.custom_batching.sequential_vmap  # Otherwise vmap would run every size for every chain.
def single_pass(
    chain: HiddenChain, y: Array, drawing: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Return the log-likelihood from one forward pass, which is what a sampler uses.

    It is NaN if no lattice is large enough, and minus infinity on underflow. ``drawing`` is a
    random key and a flag. If the flag is true, the second result is a draw of the ``time - 1``
    auxiliary variables. One program does both, since each size of lattice takes long to compile.
    """
    on_windows = partial(_adaptive_quadrature.single_pass, chain, y, drawing)
    if jnp.ndim(chain.memory):
        return on_windows()
    axes, place, fits = _choose_size(chain, y, 0)
    on_one_lattice = partial(_pass_on_one_lattice, chain, y, drawing, axes, place, fits)
    if y.size > SHORT_LENGTH or not isinstance(chain.family, PoissonFamily):
        return _by_size_of_counts(chain, y, on_windows, partial(on_one_lattice, SIZES))
    is_small = fits & (place < _FIRST_WINDOWED) & ~jnp.any(y > LARGE_COUNT)
    return lax.cond(is_small, partial(on_one_lattice, SIZES[:_FIRST_WINDOWED]), on_windows)


def _by_size_of_counts(
    chain: HiddenChain, y: Array, if_large: Callable[[], Result], if_small: Callable[[], Result]
) -> Result:
    """Call one function if there is a large count, and the other if there is none."""
    if not chain.may_have_large_counts:
        return if_small()
    return lax.cond(jnp.any(y > LARGE_COUNT), if_large, if_small)


def _pass_on_one_lattice(
    chain: HiddenChain,
    y: Array,
    drawing: tuple[Array, Array] | None,
    axes: Axes,
    place: Array,
    fits: Array,
    sizes: tuple[tuple[int, int], ...],
) -> tuple[Array, Array]:
    """Do the work of ``single_pass`` with the same nodes at every time."""
    nodes, evidence = _leading_nodes(chain, y, axes, jnp.array(SIZES)[place, 1]), chain.evidence(y)
    nothing = jnp.zeros(y.size - 1, jnp.int32)
    if drawing is not None:
        uniforms = open_uniform(drawing[0], 2 * y.size, y.dtype).reshape(-1, 2)

    def at_size(size: tuple[int, int]) -> tuple[_lattice.Totals, Array]:
        lattice = _build(chain, y, evidence, (_first(nodes[0], size[0]), _first(nodes[1], size[1])))
        run = _lattice.run_forward(lattice)
        if drawing is None:
            return run.totals, nothing
        draw = partial(_lattice.draw_auxiliaries, uniforms, lattice, run)
        return run.totals, lax.cond(drawing[1], draw, lambda: nothing)

    totals, drawn = lax.switch(place, [partial(at_size, size) for size in sizes])
    value = jnp.where(fits, _trusted(totals), jnp.nan)
    return value, jnp.where(jnp.isfinite(value), nodes[1].values[drawn], jnp.nan)


@jax.custom_jvp
def checked_log_likelihood(chain: HiddenChain, y: Array) -> Array:
    """Return the differentiable log-likelihood, or NaN unless a finer, wider lattice agrees."""
    return jax.custom_batching.sequential_vmap(partial(_refine, with_gradient=False))(chain, y)[0]


@checked_log_likelihood.defjvp
def _checked_jvp(primals: tuple[HiddenChain, Array], tangents: PyTree) -> tuple[Array, Array]:
    # A loop of unknown length has no reverse derivative, so each pass computes its own gradient.
    refine = jax.custom_batching.sequential_vmap(partial(_refine, with_gradient=True))
    value, gradient = refine(*primals)
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangents), strict=True)
    return value, sum((jnp.sum(slope * change) for slope, change in pairs), jnp.zeros_like(value))


def _refine(chain: HiddenChain, y: Array, with_gradient: bool) -> _ValueAndGradient:
    """Refine the lattice until two successive log-likelihoods agree, or else return NaN."""
    limits = jnp.finfo(y.dtype)

    def apply(function: Callable[[HiddenChain, Array], Array]) -> _ValueAndGradient:
        if with_gradient:
            return jax.value_and_grad(function, argnums=(0, 1))(chain, y)
        return function(chain, y), None

    def on_windows(refinement: Array) -> _ValueAndGradient:
        level = refinement.astype(y.dtype)
        return apply(partial(_adaptive_quadrature.log_likelihood, refinement=level))

    def on_one_lattice(refinement: Array) -> _ValueAndGradient:
        # Successive lattices have different floors, so they disagree if underflow matters.
        floor = (refinement % 2).astype(y.dtype) * float(limits.tiny) * 1e6
        axes, place, fits = _choose_size(chain, y, refinement)

        def at_size(size: tuple[int, int]) -> _ValueAndGradient:
            def function(chain: HiddenChain, y: Array) -> Array:
                lattice = _build(chain, y, chain.evidence(y), _nodes(chain, y, axes, size))
                return _trusted(_lattice.run_forward(lattice, floor).totals)

            return apply(function)

        result = lax.switch(place, [partial(at_size, size) for size in SIZES])
        return jax.tree.map(lambda part: jnp.where(fits, part, jnp.nan), result)

    def step(carry: _Refinement) -> _Refinement:
        level, (coarser, _), _ = carry
        if_large, if_small = partial(on_windows, level), partial(on_one_lattice, level)
        is_uneven = jnp.ndim(chain.memory) > 0
        result = if_large() if is_uneven else _by_size_of_counts(chain, y, if_large, if_small)
        tolerance = _MAX_GAP[limits.bits] + 64 * limits.eps * jnp.abs(result[0])
        return level + 1, result, jnp.abs(result[0] - coarser) < tolerance

    unknown = jax.tree.map(jnp.zeros_like, (chain, y)) if with_gradient else None
    start = jnp.int32(0), (jnp.full((), jnp.nan, y.dtype), unknown), jnp.bool_(False)
    _, result, agrees = lax.while_loop(lambda at: (at[0] <= _MAX_REFINEMENT) & ~at[2], step, start)
    return jax.tree.map(lambda part: jnp.where(agrees, part, jnp.nan), result)


def _first(nodes: PyTree, count: int) -> PyTree:
    """Keep the first ``count`` nodes."""
    return jax.tree.map(lambda part: part[:count], nodes)


def _trusted(totals: _lattice.Totals) -> Array:
    """Return the log-likelihood, or NaN if some step lost or gained too much probability."""
    limit = _MAX_LEAK[jnp.finfo(totals.masses.dtype).bits]
    return jnp.where(totals.leak < limit, totals.log_likelihood, jnp.nan)


def _choose_size(
    chain: HiddenChain, y: Array, refinement: Array | int
) -> tuple[Axes, Array, Array]:
    """Return the axes, the index of the smallest size that covers them, and whether one does."""
    axes = chain.link.axes(lax.stop_gradient(_extent(chain, y, jnp.asarray(refinement, y.dtype))))
    counts = jnp.array(SIZES, y.dtype)
    fits = (axes[0].needed <= counts[:, 0]) & (axes[1].needed <= counts[:, 1])
    return axes, jnp.argmax(fits), fits[-1]


def _extent(chain: HiddenChain, y: Array, refinement: Array) -> Extent:
    """Cover the state's marginal distribution, and its posterior after a run of extreme values."""
    evidence, depth = chain.evidence(y), _DEPTH * (1 + refinement / 2)
    run = jnp.minimum(1 + chain.memory / chain.weight, y.size)
    means = (chain.total + run * evidence.total) / (chain.weight + run * evidence.weight)
    extremes = jnp.stack([jnp.argmin(means), jnp.argmax(means)])
    repeats = jnp.stack([jnp.zeros_like(run), jnp.ones_like(run), run])[:, None]
    low, high = chain.link.state_range(
        chain.total + repeats * evidence.total[extremes][None],
        chain.weight + repeats * evidence.weight[extremes][None],
        depth,
    )
    # Errors of quadrature average out over the next auxiliary variable only if its size is large,
    # so a small alpha must not widen the spacing.
    filtered = chain.weight + chain.memory + evidence.weight.max()
    sharpest = filtered + jnp.maximum(chain.alpha, filtered / 2)
    sizes = chain.alpha, jnp.where(jnp.isnan(y).any(), chain.memory, chain.alpha)
    return Extent(low.min(), high.max(), sharpest, sizes, depth, 1 + refinement / 8)


def _nodes(chain: HiddenChain, y: Array, axes: Axes, size: tuple[int, int]) -> Nodes:
    """Evaluate the parts of the model that do not change with time on ``size`` nodes."""
    family = chain.family
    coordinates, log_widths = axes[0].nodes(size[0])
    eta, cumulant = family.natural(coordinates)
    log_initial = chain.total * eta - chain.weight * cumulant + log_widths
    initial = jnp.exp(log_initial - family.log_normaliser(chain.total, chain.weight))
    place = partial(chain.link.variable_nodes, family, axes[1], size[1])
    values, log_bases = place(chain.alpha)
    totals, if_missing = chain.total + values, None
    if chain.is_observation_driven:
        totals, if_missing = totals + _usual(chain, chain.evidence(y)), place(chain.memory)[1]
    log_normalisers = family.log_normaliser(totals, chain.weight + chain.memory)
    return (
        _StateNodes(eta, cumulant, log_widths, initial),
        _AuxiliaryNodes(values, totals, log_normalisers, log_bases, if_missing),
    )


def _leading_nodes(chain: HiddenChain, y: Array, axes: Axes, count: Array) -> Nodes:
    """Return arrays with room for the largest lattice, of which the first ``count`` are filled.

    One compiled loop then computes the nodes for every size of lattice.
    """

    def some(first: Array) -> Nodes:
        state, variable = (axis._replace(first=axis.first + first) for axis in axes)
        return _nodes(chain, y, (state, variable), (_NODES_AT_ONCE, _NODES_AT_ONCE))

    def fill(number: Array, nodes: Nodes) -> Nodes:
        first = number * _NODES_AT_ONCE
        update = partial(lax.dynamic_update_slice, start_indices=(first,))
        return jax.tree.map(update, nodes, some(first.astype(y.dtype)))

    room = jnp.zeros(SIZES[-1][1] + _NODES_AT_ONCE, y.dtype)
    if_missing = room if chain.is_observation_driven else None
    empty = _StateNodes(room, room, room, room), _AuxiliaryNodes(room, room, room, room, if_missing)
    return lax.fori_loop(0, -(-count // _NODES_AT_ONCE), fill, empty)


def _build(chain: HiddenChain, y: Array, evidence: Evidence, nodes: Nodes) -> _lattice.Lattice:
    """Assemble the transition matrices and emission densities for the forward recursion."""
    (eta, cumulant, log_widths, initial), variable = nodes
    weight = chain.weight + chain.memory

    def log_kernel(total: Array, weight: Array) -> Array:
        return jnp.outer(total, eta) - jnp.outer(weight, cumulant)

    def down(size: Array, log_bases: Array) -> Array:
        return jnp.exp(log_kernel(variable.values, size) + log_bases[:, None]).T

    effect, log_normalisers = None, variable.log_normalisers
    if variable.log_bases_if_missing is not None:  # The chain is observation-driven.
        excess = evidence.total - _usual(chain, evidence)
        log_updated = chain.family.log_normaliser(variable.totals[None] + excess[:, None], weight)
        if_missing = down(chain.memory, variable.log_bases_if_missing)
        effect = _lattice.ObservationEffect(
            log_normalisers[None] - log_updated, jnp.outer(excess, eta), jnp.isnan(y), if_missing
        )
    up = jnp.exp(log_kernel(variable.totals, weight) + log_widths[None] - log_normalisers[:, None])
    log_emissions = log_kernel(evidence.total, evidence.weight) + evidence.log_base[:, None]
    matrix = down(chain.alpha, variable.log_bases)
    return _lattice.Lattice(initial, matrix, up, log_emissions, effect)


def _usual(chain: HiddenChain, evidence: Evidence) -> Array:
    return lax.stop_gradient(chain.link.usual_statistic(evidence.total))
