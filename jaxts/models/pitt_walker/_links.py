"""The auxiliary variable that links two states, for the Poisson, gamma and normal families.

Given a state, the variable has the family's distribution with some ``size``, which may be any
positive number. The next state then has the conjugate distribution with the variable added to
``total``, and with ``weight``. See ``_families`` for these terms.
"""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxts import variates
from jaxts._types import Key, PyTree
from jaxts.models import _distributions
from jaxts.models.pitt_walker import _axes, _gamma_integral
from jaxts.models.pitt_walker._axes import Axis
from jaxts.models.pitt_walker._families import Family, GammaFamily, NormalFamily, PoissonFamily
from jaxts.variates._rejection import rejection_sample
from jaxts.variates._special import fast_log, log_poisson_products
from jaxts.variates._threefry import fold_in, open_uniform

Pair = tuple[Array, Array]
# The axis of the state's coordinate, and that of the auxiliary variable.
Axes = tuple[Axis, Axis]


class Step(NamedTuple):
    """The auxiliary variable's size, and the next state's total (less the variable) and weight."""

    size: Array
    total: Array
    weight: Array


class Extent(NamedTuple):
    """The ranges that a lattice must cover, and how finely.

    The state's coordinate lies between ``low`` and ``high``, and its full conditional has at most
    the weight ``sharpest``. The auxiliary variable has a size between the two ``sizes``. Tails of
    probability ``exp(-depth)`` may be left out, and every spacing is divided by ``fineness``.
    """

    low: Array
    high: Array
    sharpest: Array
    sizes: Pair
    depth: Array
    fineness: Array


class Link(abc.ABC):
    """The operations on a family's auxiliary variable that the samplers and likelihood need."""

    @abc.abstractmethod
    def log_transition(self, previous: Array, state: Array, step: Step) -> Array:
        """Return the log-density of a state given the last, with the variable integrated out."""

    @abc.abstractmethod
    def draw_between(self, rng_key: Key, previous: Array, state: Array, step: Step) -> Array:
        """Draw the variable given the states on both sides."""

    @abc.abstractmethod
    def state_range(self, total: Array, weight: Array, depth: Array) -> Pair:
        """Return the coordinates beyond which a conjugate distribution has tails of exp(-depth)."""

    @abc.abstractmethod
    def axes(self, extent: Extent) -> Axes:
        """Return the axis of the state's coordinate, and that of the variable."""

    def tabulate(self, sizes: Array, weight: Array) -> PyTree:
        """Return any table that makes steps of these sizes and this weight cheaper to evaluate."""
        return None

    def log_tabulated_transition(
        self, previous: Array, state: Array, step: Step, table: PyTree, is_last_size: Array
    ) -> Array:
        """Like ``log_transition``, for steps whose size is the table's first, or else its last."""
        return self.log_transition(previous, state, step)

    def variable_nodes(self, family: Family, axis: Axis, count: int, size: Array) -> Pair:
        """Return the variable's nodes, and the log of each one's width times the family's base."""
        nodes, log_widths = axis.nodes(count)
        return nodes, log_widths + family.log_base(nodes, size)

    def usual_statistic(self, statistics: Array) -> Array:
        """Return a value to subtract from the statistics, so that a lattice does not overflow."""
        return jnp.zeros((), statistics.dtype)


class _PoissonLink(Link):
    """A Poisson count, which has a Bessel distribution given the states on both sides."""

    def log_transition(self, previous: Array, state: Array, step: Step) -> Array:
        size, total, weight = step
        return jnp.log(weight) + log_poisson_products(size * previous, weight * state, total - 1)

    def draw_between(self, rng_key: Key, previous: Array, state: Array, step: Step) -> Array:
        return variates.bessel(rng_key, step.total, step.size * previous * step.weight * state)

    def state_range(self, total: Array, weight: Array, depth: Array) -> Pair:
        low, high = _axes.log_gamma_range(total, depth)
        return low - jnp.log(weight), high - jnp.log(weight)

    def axes(self, extent: Extent) -> Axes:
        low, high = extent.sizes[0] * jnp.exp(extent.low), extent.sizes[1] * jnp.exp(extent.high)
        low -= jnp.sqrt(2 * extent.depth * low)
        high += jnp.sqrt(2 * extent.depth * high) + extent.depth / 3
        return (
            _axes.intensity(extent.low, extent.high, extent.sharpest, extent.fineness),
            _axes.counts(jnp.maximum(low, 0), high, extent.fineness),
        )

    def usual_statistic(self, statistics: Array) -> Array:
        return statistics.min()


class _GammaLink(Link):
    """A gamma variable between two inverse-gamma states.

    Given both states, its density is proportional to
    ``z**(size - 1) (total + z)**weight exp(-decay z)``, where the decay is the sum of their
    reciprocals.
    """

    def log_transition(self, previous: Array, state: Array, step: Step) -> Array:
        size, total, weight, previous, state = jnp.broadcast_arrays(*step, previous, state)
        log_integral = _gamma_integral.by_quadrature(size, weight, total / previous + total / state)
        return log_integral - gammaln(size) + self._log_factor(previous, state, step)

    def tabulate(self, sizes: Array, weight: Array) -> _gamma_integral.Table:
        return _gamma_integral.tabulate(sizes, weight)

    def log_tabulated_transition(
        self, previous: Array, state: Array, step: Step, table: PyTree, is_last_size: Array
    ) -> Array:
        size, total, weight = step
        decay = total / previous + total / state
        log_integral = _gamma_integral.by_interpolation(size, weight, decay, table, is_last_size)
        return log_integral + self._log_factor(previous, state, step)

    def _log_factor(self, previous: Array, state: Array, step: Step) -> Array:
        """The part of a step's log-density outside the integral, which is in units of the total."""
        size, total, weight = step
        of_states = size * fast_log(total / previous) + weight * fast_log(total / state)
        return of_states - total / state - (gammaln(weight) + fast_log(state))

    def draw_between(self, rng_key: Key, previous: Array, state: Array, step: Step) -> Array:
        # The middle factor is log-concave, so its tangent gives a gamma envelope for any size.
        size, total, weight, previous, state = jnp.broadcast_arrays(*step, previous, state)
        peak = _gamma_integral.peak(size, weight, total / previous + total / state)

        def propose(key: Key) -> Pair:
            z = variates.gamma(fold_in(key, 0), size, size / peak)
            uniform = open_uniform(fold_in(key, 1), z.size, z.dtype).reshape(z.shape)
            change = (z - peak) / (1 + peak)
            return z, jnp.log(uniform) < weight * (jnp.log1p(change) - change)

        drawn = rejection_sample(rng_key, propose, peak, jnp.isfinite(peak), max_rounds=100_000)
        return _distributions.keep_positive(total * drawn)

    def state_range(self, total: Array, weight: Array, depth: Array) -> Pair:
        low, high = _axes.log_gamma_range(weight, depth)
        return jnp.log(total) - high, jnp.log(total) - low

    def axes(self, extent: Extent) -> Axes:
        state_spacing, spacing = (
            jnp.minimum(wide * extent.sharpest**-0.5, _axes.MAX_LOG_SPACING) / extent.fineness
            for wide in (_axes.STATE_SPACING, _axes.AUXILIARY_SPACING)
        )
        low = extent.low + _axes.log_gamma_range(extent.sizes[0], extent.depth)[0]
        high = extent.high + _axes.log_gamma_range(extent.sizes[1], extent.depth)[1]
        logs = _axes.with_tail(low, jnp.maximum(low, extent.low - 1.2), high, spacing)
        return _axes.even(extent.low, extent.high, state_spacing), logs

    def variable_nodes(self, family: Family, axis: Axis, count: int, size: Array) -> Pair:
        # The axis is that of the log, and the nodes far out in its tail underflow.
        logs, log_widths = axis.nodes(count)
        return jnp.exp(logs), log_widths + size * logs - gammaln(size)


class _NormalLink(Link):
    """A normal variable between two normal states, for which everything has a closed form."""

    def log_transition(self, previous: Array, state: Array, step: Step) -> Array:
        size, total, weight = step
        mean, scale = (total + size * previous) / weight, jnp.sqrt(weight + size) / weight
        return _distributions.Normal(mean, scale).log_prob(state)

    def draw_between(self, rng_key: Key, previous: Array, state: Array, step: Step) -> Array:
        variance = 1 / (1 / step.size + 1 / step.weight)
        mean = variance * (previous + state - step.total / step.weight)
        return _distributions.Normal(mean, jnp.sqrt(variance)).sample(rng_key)

    def state_range(self, total: Array, weight: Array, depth: Array) -> Pair:
        reach = jnp.sqrt(2 * depth / weight)
        return total / weight - reach, total / weight + reach

    def axes(self, extent: Extent) -> Axes:
        least, most = extent.sizes
        reach = jnp.sqrt(2 * extent.depth * most)
        spacing = _axes.AUXILIARY_SPACING * jnp.sqrt(least / 2) / extent.fineness
        state_spacing = _axes.STATE_SPACING * extent.sharpest**-0.5 / extent.fineness
        return (
            _axes.even(extent.low, extent.high, state_spacing),
            _axes.even(most * extent.low - reach, most * extent.high + reach, spacing),
        )


def link_of(family: Family) -> Link:
    """Return the link of a family."""
    links = (PoissonFamily, _PoissonLink), (GammaFamily, _GammaLink), (NormalFamily, _NormalLink)
    return next(link() for kind, link in links if isinstance(family, kind))
