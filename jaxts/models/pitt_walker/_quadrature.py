"""The likelihood of a hidden chain, and draws of its states, on a lattice that it sizes itself.

The nodes that are needed depend on the parameters and the data, which may be traced. So a few
sizes are compiled, and each call takes the smallest that is enough.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts.filters import _lattice
from jaxts.models.pitt_walker._axes import Axis
from jaxts.models.pitt_walker._hidden_chain import HiddenChain
from jaxts.models.pitt_walker._links import Extent
from jaxts.variates._threefry import fold_in, open_uniform

# Nodes for the state, and for the auxiliary variable.
SIZES = ((40, 48), (64, 80), (104, 128), (176, 224), (352, 448), (560, 672), (1024, 1280))
_DEPTH = 18.0
_MAX_REFINEMENT = 2
# By dtype: the probability that a step may lose, and the gap allowed between two lattices.
_MAX_LEAK = {64: 1e-5, 32: 3e-2}
_MAX_GAP = {64: 1e-5, 32: 5e-2}

Axes = tuple[Axis, Axis]


@jax.custom_batching.sequential_vmap  # Else vmap would run every size for every chain.
def log_likelihood(chain: HiddenChain, y: Array) -> Array:
    """From one pass, for a sampler. NaN if no lattice is enough; minus infinity on underflow."""
    return _on_lattice(lambda size, axes: _evaluate(chain, y, axes, size), chain, y, 0)


@jax.custom_jvp
def checked_log_likelihood(chain: HiddenChain, y: Array) -> Array:
    """Confirmed on a finer and wider lattice, or else NaN. It can be differentiated."""
    return jax.custom_batching.sequential_vmap(partial(_refine, with_gradient=False))(chain, y)[0]


@checked_log_likelihood.defjvp
def _checked_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # A loop of unknown length has no reverse derivative, so each pass brings its own.
    value, gradient = jax.custom_batching.sequential_vmap(partial(_refine, with_gradient=True))(
        *primals
    )
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangents), strict=True)
    return value, sum((jnp.sum(slope * change) for slope, change in pairs), jnp.zeros_like(value))


@jax.custom_batching.sequential_vmap
def draw_states(rng_key: Array, chain: HiddenChain, y: Array) -> Array:
    """Draw the auxiliary variables backwards on the lattice, and then the states given them."""
    uniforms = open_uniform(fold_in(rng_key, 0), 2 * y.size, y.dtype).reshape(-1, 2)

    def draw(size: tuple[int, int], axes: Axes) -> Array:
        lattice, nodes = _build(chain, y, axes, size)
        run = _lattice.run_forward(lattice)
        drawn = nodes[_lattice.draw_auxiliaries(uniforms, lattice, run)]
        return jnp.where(jnp.isfinite(_trusted(run)), drawn, jnp.nan)

    return chain.draw_states(fold_in(rng_key, 1), _on_lattice(draw, chain, y, 0), y)


def _refine(chain: HiddenChain, y: Array, with_gradient: bool) -> Any:
    limits = jnp.finfo(y.dtype)

    def evaluate(refinement: Array) -> Any:
        # Lattices that differ in their floor disagree if the answer hangs on what underflowed.
        floor = (refinement % 2).astype(y.dtype) * float(limits.tiny) * 1e6

        def at_size(size: tuple[int, int], axes: Axes) -> Any:
            function = partial(_evaluate, axes=axes, size=size, floor=floor)
            if with_gradient:
                return jax.value_and_grad(function, argnums=(0, 1))(chain, y)
            return function(chain, y), None

        return _on_lattice(at_size, chain, y, refinement)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        result = evaluate(carry[0])
        tolerance = _MAX_GAP[limits.bits] + 64 * limits.eps * jnp.abs(result[0])
        return carry[0] + 1, result, jnp.abs(result[0] - carry[1][0]) < tolerance

    unknown = jax.tree.map(jnp.zeros_like, (chain, y)) if with_gradient else None
    start = jnp.int32(0), (jnp.full((), jnp.nan, y.dtype), unknown), jnp.bool_(False)
    _, result, agrees = lax.while_loop(lambda at: (at[0] <= _MAX_REFINEMENT) & ~at[2], step, start)
    return jax.tree.map(lambda part: jnp.where(agrees, part, jnp.nan), result)


def _evaluate(
    chain: HiddenChain, y: Array, axes: Axes, size: tuple[int, int], floor: Any = 0.0
) -> Array:
    return _trusted(_lattice.run_forward(_build(chain, y, axes, size)[0], floor))


def _trusted(run: _lattice.Pass) -> Array:
    limit = _MAX_LEAK[jnp.finfo(run.leak.dtype).bits]
    return jnp.where(run.leak < limit, run.log_likelihood, jnp.nan)


def _on_lattice(
    function: Callable[[tuple[int, int], Axes], Any], chain: HiddenChain, y: Array, refinement: Any
) -> Any:
    axes = chain.link.axes(lax.stop_gradient(_extent(chain, y, jnp.asarray(refinement, y.dtype))))
    fits = jnp.array([(axes[0].needed <= one) & (axes[1].needed <= other) for one, other in SIZES])
    result = lax.switch(jnp.argmax(fits), [partial(function, size, axes) for size in SIZES])
    return jax.tree.map(lambda part: jnp.where(fits[-1], part, jnp.nan), result)


def _extent(chain: HiddenChain, y: Array, refinement: Array) -> Extent:
    """Cover the marginal law, and that law after a run of the most extreme observations."""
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
    # Errors of quadrature average out over the next auxiliary variable only if its size is large.
    filtered = chain.weight + chain.memory + evidence.weight.max()
    sharpest = filtered + jnp.maximum(chain.alpha, filtered / 2)
    sizes = chain.alpha, jnp.where(jnp.isnan(y).any(), chain.memory, chain.alpha)
    return Extent(low.min(), high.max(), sharpest, sizes, depth, 1 + refinement / 8)


def _build(
    chain: HiddenChain, y: Array, axes: Axes, size: tuple[int, int]
) -> tuple[_lattice.Lattice, Array]:
    """The matrices, and the auxiliary variable's nodes."""
    family, evidence, weight = chain.family, chain.evidence(y), chain.weight + chain.memory
    coordinates, log_widths = axes[0].nodes(size[0])
    eta, cumulant = family.natural(coordinates)

    def log_kernel(total: Array, weight: Array) -> Array:
        return jnp.outer(total, eta) - jnp.outer(weight, cumulant)

    def conjugate(total: Array, weight: Array) -> Array:
        log_normalisers = family.log_normaliser(total, weight)[:, None]
        return jnp.exp(log_kernel(total, weight) + log_widths[None] - log_normalisers)

    def down(variable_size: Array) -> tuple[Array, Array]:
        nodes, log_bases = chain.link.variable_nodes(family, axes[1], size[1], variable_size)
        return jnp.exp(log_kernel(nodes, variable_size) + log_bases[:, None]).T, nodes

    matrix, nodes = down(chain.alpha)
    totals, feedback = chain.total + nodes, None
    if chain.has_feedback:
        usual = lax.stop_gradient(chain.link.usual_statistic(evidence.total))
        totals, excess = totals + usual, evidence.total - usual
        log_rows = family.log_normaliser(totals, weight)[None] - family.log_normaliser(
            totals[None] + excess[:, None], weight
        )
        feedback = _lattice.Feedback(
            log_rows, jnp.outer(excess, eta), jnp.isnan(y), down(chain.memory)[0]
        )
    initial = conjugate(chain.total[None], chain.weight)[0]
    log_emissions = log_kernel(evidence.total, evidence.weight) + evidence.log_base[:, None]
    return _lattice.Lattice(
        initial, matrix, conjugate(totals, weight), log_emissions, feedback
    ), nodes
