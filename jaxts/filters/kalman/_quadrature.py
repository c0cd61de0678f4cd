"""A filter for Gaussian states, each of whose observations has any likelihood in one signal.

The state's distribution is a mixture of normals with one covariance. A step does the following:

1. Predict each component, as the Kalman filter does.
2. Lay an even grid over the signal's posterior, and weight its nodes by the predictive density
   times the likelihood. The total is the observation's predictive density.
3. Make each node a new component: the normal distribution with the moments of the state given that
   signal.

With one state the last step is exact, so the only error is that of the quadrature. With more, it
takes the other states as normal given the signal. Unlike particles, the mixture does not degenerate
where states hardly move, as coefficients and seasons do.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logsumexp, ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxts._types import Scalar
from jaxts.filters._matrices import symmetrize

# With several states the grid is not the larger error, so it can be coarser.
_NODES_FOR_ONE, _NODES_FOR_SEVERAL, _NUM_ZOOMS = 160, 48, 4
# The grid first spans this many standard deviations, and ends where the log-density has dropped so.
_REACH, _DROP = 8.0, 20.0
# A component narrower than this share of the spacing would leave ripples in the mixture.
_MIN_WIDTH = 0.7
# Beyond this many standard deviations of its means, the mixture has too few components.
_FAR = 4.5
_MIN_VARIANCE = 1e-14


class Mixture(NamedTuple):
    """Normal distributions of the state, which share a covariance."""

    weights: Float[Array, " node"]
    means: Float[Array, "node state"]
    covariance: Float[Array, "state state"]


class Update(NamedTuple):
    """One step's results. The signal's predictive distribution is a mixture of one state.

    The ``nodes`` are the values of the signal that the components of ``filtered`` have.
    """

    filtered: Mixture
    nodes: Float[Array, " node"]
    predicted_signal: Mixture
    log_density: Scalar


def normal_start(mean: Array, covariance: Array) -> Mixture:
    """One normal distribution, as a mixture."""
    count = _NODES_FOR_ONE if mean.size == 1 else _NODES_FOR_SEVERAL
    weights = jnp.full(count, 1 / count, mean.dtype)
    return Mixture(weights, jnp.broadcast_to(mean, (count, mean.size)), covariance)


def predict(state: Mixture, transition_fn: Callable[[Array], Array], noise: Array) -> Mixture:
    """Apply G to the state, and add shocks with the covariance ``noise``."""
    covariance = symmetrize(transition_fn(transition_fn(state.covariance).T)) + noise
    return Mixture(state.weights, transition_fn(state.means.T).T, covariance)


def update(
    state: Mixture, F: Array, log_likelihood_fn: Callable[[Array], Array], guess: Scalar
) -> Update:
    """Condition on an observation, whose likelihood is largest near the ``guess`` of the signal."""
    mean, between, within = _signal_moments(state, F)
    nodes, mode = _find_nodes(
        mean, jnp.sqrt(between + within), log_likelihood_fn, guess, len(state.weights)
    )
    shortfall = (_MIN_WIDTH * jnp.max(jnp.abs(jnp.diff(state.means @ F)))) ** 2 - within
    distance = jnp.abs(mode - mean) * jnp.sqrt(between) / (between + within)
    state = _widen(state, jnp.maximum(shortfall / (between + _MIN_VARIANCE), distance - _FAR))

    centres, variance = state.means @ F, _signal_moments(state, F)[2]
    terms = norm.logpdf(nodes[:, None], centres[None], jnp.sqrt(variance))
    terms += jnp.log(state.weights)[None]
    top = jnp.max(terms, axis=1)
    sources = jnp.exp(terms - top[:, None])
    totals = sources.sum(axis=1)
    log_weights = top + jnp.log(totals) + log_likelihood_fn(nodes)
    log_total = logsumexp(log_weights)
    weights, sources = jnp.exp(log_weights - log_total), sources / totals[:, None]

    gain = state.covariance @ F / variance
    rests = state.means - jnp.outer(centres, gain)
    origin = state.weights @ rests
    before, after = rests - origin[None], sources @ (rests - origin[None])
    covariance = state.covariance - variance * jnp.outer(gain, gain)
    covariance += _second_moment(weights @ sources, before) - _second_moment(weights, after)
    filtered = Mixture(weights, origin[None] + after + jnp.outer(nodes, gain), covariance)
    signal = Mixture(state.weights, centres[:, None], variance[None, None])
    return Update(filtered, nodes, signal, log_total + jnp.log(nodes[1] - nodes[0]))


def predictive_cells(step: Update) -> tuple[Array, Array]:
    """Values of the signal, closest where the likelihood lies, and their probabilities."""
    signal = step.predicted_signal
    mean, between, within = _signal_moments(signal, jnp.ones(1, step.nodes.dtype))
    reach = _REACH * jnp.sqrt(between + within)
    edges = jnp.sort(
        jnp.append(step.nodes, jnp.linspace(mean - reach, mean + reach, 4 * _NODES_FOR_SEVERAL))
    )
    below = ndtr((edges[:, None] - signal.means.T) / jnp.sqrt(within)) @ signal.weights
    return (edges[1:] + edges[:-1]) / 2, jnp.diff(below)


def _signal_moments(state: Mixture, F: Array) -> tuple[Scalar, Scalar, Scalar]:
    """The signal's mean, and its variances between and within the components."""
    centres = state.means @ F
    mean = state.weights @ centres
    within = jnp.maximum(F @ state.covariance @ F, _MIN_VARIANCE)
    return mean, state.weights @ (centres - mean) ** 2, within


def _find_nodes(
    mean: Scalar, sd: Scalar, log_likelihood_fn: Callable[[Array], Array], guess: Scalar, count: int
) -> tuple[Array, Scalar]:
    """A grid over the posterior under a normal prior, and the mode of that posterior."""
    places = jnp.linspace(0, 1, count, dtype=mean.dtype)

    def zoom(ends: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        nodes, spacing = ends[0] + (ends[1] - ends[0]) * places, (ends[1] - ends[0]) * places[1]
        heights = log_likelihood_fn(nodes) - ((nodes - mean) / sd) ** 2 / 2
        kept = jnp.where(heights >= heights.max() - _DROP, nodes, jnp.nan)
        return (jnp.nanmin(kept) - spacing, jnp.nanmax(kept) + spacing), nodes[heights.argmax()]

    ends = jnp.minimum(mean, guess) - _REACH * sd, jnp.maximum(mean, guess) + _REACH * sd
    (low, high), modes = lax.scan(zoom, ends, length=_NUM_ZOOMS)
    return low + (high - low) * places, modes[-1]


def _widen(state: Mixture, share: Scalar) -> Mixture:
    """Move a share of the variance between the components into each, which keeps two moments."""
    share, centre = jnp.clip(share, 0, 1), (state.weights @ state.means)[None]
    deviations = state.means - centre
    covariance = state.covariance + share * _second_moment(state.weights, deviations)
    return Mixture(state.weights, centre + jnp.sqrt(1 - share) * deviations, covariance)


def _second_moment(weights: Array, values: Array) -> Array:
    return (values * weights[:, None]).T @ values
