"""Autoregressions that keep a random part of each value and add an independent remainder.

Write a value as the sum of two independent variables from its own family, which hold the shares
``rho`` and ``1 - rho`` of its mean. Thinning draws the first given their sum and keeps it, and then
draws the second afresh. This is the construction of Joe (1996), which Pitt and Walker read as a
Gibbs sampler in their Section 2.1.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution

from jaxts._backend._control import bounded_while, branch
from jaxts._backend._platform import is_wide
from jaxts.models import _distributions
from jaxts.models.pitt_walker._base import LARGE_COUNT
from jaxts.models.pitt_walker._long_sum import MIN_TERMS, log_long_sum
from jaxts.models.pitt_walker._observed_chain import ObservedChain
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.variates._special import log_integral

_BISECTIONS = 20

_TermFn = Callable[..., Array]


class Shares(NamedTuple):
    """The means of the parts that a step keeps, loses and adds, in units of the usual mean."""

    kept: Array
    lost: Array
    added: Array


def shares_between(rho: Array, before: Array, after: Array) -> Shares:
    """Divide a step between two factors of the mean, so that each value has its own marginal.

    The part that is kept has the odds of rho against the geometric mean of the other two.
    """
    odds, rise = (1 - rho) / rho, after - before
    root = jnp.sqrt(rise**2 + 4 * odds**2 * before * after)
    kept = 2 * before * after / (before + after + root)
    # The two others differ by the rise. The smaller comes from their product, so nothing cancels.
    product, gap = (odds * kept) ** 2, jnp.where(rise > 0, rise, -rise)
    larger = (gap + jnp.sqrt(rise**2 + 4 * product)) / 2
    ends = product / larger, larger
    return Shares(kept, jnp.where(rise > 0, *ends), jnp.where(rise > 0, *ends[::-1]))


def normal(mean: Array, variance: Array, rho: Array) -> ObservedChain:
    """Build the Gaussian autoregression."""
    marginal = _distributions.Normal(mean, jnp.sqrt(variance))
    process = StationaryProcess(
        marginal,
        lambda y: _distributions.Normal(rho * y, jnp.sqrt(rho * (1 - rho) * variance)),
        lambda x: _distributions.Normal(x + (1 - rho) * mean, jnp.sqrt((1 - rho) * variance)),
    )

    def log_transition(previous: Array, value: Array, steps: Array | int) -> Array:
        slope = rho**steps
        scale = jnp.sqrt(variance * (1 - slope**2))
        return _distributions.Normal(mean + slope * (previous - mean), scale).log_prob(value)

    return ObservedChain(process, marginal.log_prob, log_transition, rho, spans_gaps=True)


def poisson(mean: Array, shares: Shares, *, may_be_large: bool) -> ObservedChain:
    """Build the Poisson autoregression, in which each member survives by itself."""
    whole = shares.kept + shares.lost
    marginal = _distributions.Poisson(whole * mean)
    process = StationaryProcess(
        marginal,
        lambda y: _distributions.Binomial(shares.kept / whole, y),
        lambda x: _distributions.Shifted(x, _distributions.Poisson(shares.added * mean)),
    )

    def ratio(kept: Array, previous: Array, value: Array, odds: Array) -> Array:
        return odds * (previous - kept) * (value - kept) / (kept + 1)

    def log_transition(previous: Array, value: Array, steps: Array | int) -> Array:
        log_share = -steps * jnp.log1p(shares.lost / shares.kept)
        survives, leaves = jnp.exp(log_share), -jnp.expm1(log_share)
        old, left = survives * whole * mean, leaves * whole * mean
        new = left * (shares.added / shares.lost)

        def term_by_term(previous: Array) -> Array:
            none_kept = previous * jnp.log(leaves) + _distributions.Poisson(new).log_prob(value)
            return none_kept + _log_sum(ratio, previous, value, survives / (leaves * new))

        if not may_be_large:
            return term_by_term(previous)
        parts = [_distributions.Poisson(_by_term(x, previous, value)) for x in (old, left, new)]
        return _for_any_counts(term_by_term, marginal, parts, previous, value)

    return ObservedChain(process, marginal.log_prob, log_transition, shares.kept, spans_gaps=True)


def negative_binomial(
    mean: Array, shape: Array, shares: Shares, *, may_be_large: bool
) -> ObservedChain:
    """Build the negative binomial autoregression, in which the part kept is beta-binomial."""
    (old, left, new), rate = (share * shape for share in shares), shape / mean
    marginal = _distributions.GammaPoisson(old + left, rate)
    rest = _distributions.GammaPoisson(new, rate)
    process = StationaryProcess(
        marginal,
        lambda y: _distributions.BetaBinomial(old, left, y),
        lambda x: _distributions.Shifted(x, rest),
    )

    def ratio(kept: Array, previous: Array, value: Array, *constants: Array) -> Array:
        old, left, new, odds = constants
        first, second = (jnp.maximum(whole - kept, 1) for whole in (previous, value))
        others = first / (first - 1 + left) * second / (second - 1 + new)
        return odds * (old + kept) / (kept + 1) * others

    def log_transition(previous: Array, value: Array, steps: Array | int) -> Array:
        def term_by_term(previous: Array) -> Array:
            all_left = gammaln(left + previous) - gammaln(old + left + previous)
            none_kept = all_left + gammaln(old + left) - gammaln(left) + rest.log_prob(value)
            return none_kept + _log_sum(ratio, previous, value, old, left, new, 1 + rate)

        if not may_be_large:
            return term_by_term(previous)
        shapes = (_by_term(x, previous, value) for x in (old, left, new))
        parts = [_distributions.GammaPoisson(x, rate) for x in shapes]
        return _for_any_counts(term_by_term, marginal, parts, previous, value)

    return ObservedChain(process, marginal.log_prob, log_transition, shares.kept)


def gamma(mean: Array, shape: Array, rho: Array) -> ObservedChain:
    """Build the gamma autoregression, in which the share kept has a beta distribution."""
    old, new, rate = rho * shape, (1 - rho) * shape, shape / mean
    marginal = _distributions.Gamma(shape, rate)
    process = StationaryProcess(
        marginal,
        lambda y: _distributions.Share(y, _distributions.Beta(old, new)),
        lambda x: _distributions.Shifted(x, _distributions.Gamma(new, rate)),
    )

    def log_transition(previous: Array, value: Array, steps: Array | int) -> Array:
        least = jnp.minimum(previous, value)
        # Values can tie by rounding, where the density may be infinite.
        gap = jnp.maximum(jnp.abs(previous - value) / least, jnp.finfo(least.dtype).eps)
        integral = _log_share_integral(old, new, gap, rate * least)
        constant = gammaln(shape) - gammaln(old) - 2 * gammaln(new)
        powers = new * jnp.log(rate * least) + (shape - 1) * jnp.log(least / previous)
        return constant + powers - jnp.log(least) - rate * value + integral

    return ObservedChain(process, marginal.log_prob, log_transition, rho)


def _log_share_integral(old: Array, new: Array, gap: Array, slope: Array) -> Array:
    """Return the log of the integral over the part kept, as a share s of the smaller value.

    The integrand is ``s**(old - 1) ((1 - s) (1 - s + gap))**(new - 1) exp(slope s)`` on (0, 1).
    """

    def log_integrand(odds: Array) -> Array:
        ends = old * log_sigmoid(odds) + new * log_sigmoid(-odds)
        return ends + (new - 1) * jnp.log(sigmoid(-odds) + gap) + slope * sigmoid(odds)

    def derivative(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda odds: jax.jvp(function, (odds,), (jnp.ones_like(odds),))[1]

    def bisect(odds: Array, number: Array) -> tuple[Array, None]:
        direction = jnp.sign(derivative(log_integrand)(odds))
        return lax.stop_gradient(odds + direction * 20 * 0.5 ** number.astype(gap.dtype)), None

    start = jnp.zeros_like(gap)
    mode = lax.stop_gradient(lax.scan(bisect, start, jnp.arange(_BISECTIONS))[0])
    curvature = -derivative(derivative(log_integrand))(mode)
    return log_integral(log_integrand, mode, jnp.maximum(curvature, 1) ** -0.5)


def _by_term(constant: Array, previous: Array, value: Array) -> Array:
    """Give a constant that differs between the steps a leading axis, for the terms of a sum."""
    shape = jnp.broadcast_shapes(previous.shape, value.shape)
    return jnp.broadcast_to(constant, shape)[None] if jnp.ndim(constant) else constant


def _for_any_counts(
    term_by_term_fn: Callable[[Array], Array],
    marginal: Distribution,
    parts: Sequence[Distribution],
    previous: Array,
    value: Array,
) -> Array:
    """Return the log-density of each step, by quadrature where its sum has many terms.

    The ``parts`` are the distributions of what a step keeps, of what it loses, and of what it adds.
    """
    previous, value = jnp.broadcast_arrays(previous, value)
    most = jnp.minimum(previous, value)
    # Adding up to a thousand terms is faster on a CPU, but too coarse in float32.
    is_long = most >= MIN_TERMS
    if most.dtype == jnp.float64 and not is_wide():
        is_long &= jnp.any(most > LARGE_COUNT)
    short = term_by_term_fn(jnp.where(is_long, 0, previous))

    def log_term(kept: Array, rest: Array) -> Array:
        left, added = (rest + (count - most)[None] for count in (previous, value))
        return parts[0].log_prob(kept) + parts[1].log_prob(left) + parts[2].log_prob(added)

    def long_sums() -> Array:
        return log_long_sum(log_term, jnp.maximum(most, MIN_TERMS)) - marginal.log_prob(previous)

    return jnp.where(is_long, branch(is_long.any(), long_sums, lambda: short), short)


def _log_sum(ratio_fn: _TermFn, previous: Array, value: Array, *constants: Array) -> Array:
    """Return the log of a sum over the number of members kept, divided by its first term.

    ``ratio_fn(kept, previous, value, *constants)`` is the ratio of the next term to this one.
    """
    return _log_short_sum(ratio_fn, *jnp.broadcast_arrays(previous, value, *constants))


def _add_terms(ratio_fn: _TermFn, previous: Array, value: Array, *constants: Array) -> Array:
    """Do the work of ``_log_sum`` term by term, carrying each term's share of the sum so far."""
    most = jnp.minimum(previous, value)

    def add_term(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        kept, share, log_total = carry
        growth = jnp.where(kept < most, share * ratio_fn(kept, previous, value, *constants), 0)
        return kept + 1, growth / (1 + growth), log_total + jnp.log1p(growth)

    start = jnp.zeros((), most.dtype), jnp.ones_like(most), jnp.zeros_like(most)
    stop = jnp.max(jnp.where(jnp.isfinite(most), most, 0), initial=0)
    count, _, log_total = bounded_while(lambda at: at[0] < stop, add_term, start, MIN_TERMS)
    return jnp.where(most > count, jnp.nan, log_total)


_log_short_sum = jax.custom_jvp(_add_terms, nondiff_argnums=(0,))


@_log_short_sum.defjvp
def _log_sum_jvp(
    ratio_fn: _TermFn, primals: Sequence[Array], tangents: Sequence[Array]
) -> tuple[Array, Array]:
    # A loop of unknown length has only forward derivatives. As the sum is elementwise, one forward
    # pass for each constant gives the whole Jacobian, which JAX can then transpose.
    function, constants = partial(_add_terms, ratio_fn, *primals[:2]), tuple(primals[2:])
    change = jnp.zeros_like(primals[0])
    for place, tangent in enumerate(tangents[2:]):
        unit = tuple(jnp.full_like(x, k == place) for k, x in enumerate(constants))
        value, slope = jax.jvp(function, constants, unit)
        change += slope * tangent
    return value, change
