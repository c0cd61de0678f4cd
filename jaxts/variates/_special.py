"""Special functions that JAX lacks, or computes with too much cancellation."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from numpy.polynomial import Polynomial, chebyshev

from jaxts._backend._fused_scan import fused_scan
from jaxts._backend._platform import is_wide
from jaxts.variates._normal import _log, polynomial

_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_FROM = 10
_DEBYE_FROM, _DEBYE_TERMS, _BESSEL_TERMS = 30.0, 8, 44
# Evenly spaced within 14 scales of the centre, then ever wider, to reach a long exponential tail.
_PLACES = np.linspace(-24, 24, 129)
_NODES = _PLACES + np.sinh(_PLACES) * 2 * math.exp(-13)
_WIDTHS = (_PLACES[1] - _PLACES[0]) * (1 + np.cosh(_PLACES) * 2 * math.exp(-13))
# Degrees of the fit to the error of Laplace's method, in the inverse order and in the tilt.
_CHI_TERMS = (14, 32)


@jax.custom_jvp
def fast_log(x: Array) -> Array:
    """The logarithm of a positive number, in arithmetic that vectorises; NaN at infinity."""
    return _log(x) + 0 * x


fast_log.defjvps(lambda change, _, x: change / x)


def log_chi_moment(order: Array, tilt: Array) -> Array:
    """``log E exp(tilt u)``, where u has a chi distribution, to within 1e-9.

    ``order`` is its degrees of freedom, a scalar of 3 or more. The expectation is a parabolic
    cylinder function, computed by Laplace's method in log u plus a polynomial fit to its error.
    """
    half = tilt / (2 * jnp.sqrt(order))
    root = jnp.sqrt(1 + half**2)
    mode = jnp.where(half > 0, half + root, 1 / (root - half))
    main = order * (half * mode + fast_log(mode)) - fast_log(root * mode) / 2
    table = jnp.asarray(_chi_error_table(), half.dtype)
    coefficients = jnp.sum(table * (3 / order) ** jnp.arange(len(table))[:, None], axis=0)
    sine = half / root
    return main + polynomial(coefficients[1:], sine) * sine


def log_gamma_excess(start: Array, step: Array) -> Array:
    """``log Gamma(start + step) - log Gamma(start) - step log(start)``, for any size of start."""
    end = start + step
    main = (end - 0.5) * jnp.log1p(step / start) - step
    return main + _stirling_error(end) - _stirling_error(start)


def log_poisson(count: Array, rate: Array) -> Array:
    """The Poisson log-probability of any real count over -1, however large.

    Its terms are of the size of ``count - rate``, and not of ``count * log(count)``, so float32
    serves for counts in the thousands.
    """
    start, change = count + 1, (count - rate) + 1
    main = change - (start - 0.5) * _log_ratio(start, rate, change / rate)
    return main - jnp.log(2 * math.pi * rate) / 2 - _stirling_error(start)


def log_poisson_products(first: Array, second: Array, offset: Array) -> Array:
    """The log of the sum over k of ``Poisson(k; first) Poisson(k + offset; second)``.

    The ``offset`` is over -1, and the rates are positive. The sum is a modified Bessel function of
    that order: a power series where it is small, and otherwise Debye's expansion, arranged so that
    large rates do not cancel.
    """
    square = offset**2 + 4 * first * second
    is_large = square > _DEBYE_FROM**2
    small, series = jnp.where(is_large, 0, first * second), jnp.ones_like(square)
    for k in range(_BESSEL_TERMS, 0, -1):
        series = 1 + series * small * (1 / (k * (offset + k)))
    square = jnp.maximum(square, _DEBYE_FROM**2)
    radius, expansion = jnp.sqrt(square), jnp.zeros_like(square)
    for coefficients in _debye_polynomials()[::-1]:
        expansion = expansion / radius + polynomial(coefficients, offset**2 / square)
    surplus, half = second - offset - first, (radius + offset) / 2
    change = jnp.where(is_large, surplus / (half + first), second - 1)
    powers = offset * _log_ratio(second, jnp.where(is_large, half, 1), change)
    large = surplus * (2 * offset + surplus) / (radius + first + second)
    exponent = jnp.where(is_large, large, first + second + gammaln(offset + 1))
    factor = jnp.where(is_large, expansion * lax.rsqrt(2 * math.pi * radius), series)
    return powers - exponent + fast_log(factor)


def log_integral(log_fn: Callable[[Array], Array], centre: Array, scale: Array) -> Array:
    """The log of the integral over the real line of a smooth peak, by the trapezoid rule.

    ``log_fn`` acts on each element. It must be near its largest at the ``centre``, and vary little
    within ``scale``.
    """
    centre, scale = jnp.broadcast_arrays(*lax.stop_gradient((centre, scale)))
    top = lax.stop_gradient(log_fn(centre))

    def term(node: Array) -> Array:
        return node[1] * jnp.exp(log_fn(centre + scale * node[0]) - top)

    nodes = jnp.asarray(np.column_stack([_NODES, _WIDTHS]), centre.dtype)
    if is_wide():
        return top + jnp.log(scale * jax.vmap(term)(nodes).sum(axis=0))
    total = fused_scan(lambda total, node: (total + term(node), None), jnp.zeros_like(top), nodes)[
        0
    ]
    return top + jnp.log(scale * total)


def _log_ratio(above: Array, below: Array, less_one: Array) -> Array:
    """``log(above / below)``. Where that is small, float32 takes it from the ratio ``less_one``."""
    if less_one.dtype == jnp.float64:
        return fast_log(above / below)
    is_near = jnp.abs(less_one) < 0.5
    near = jnp.log1p(lax.stop_gradient(jnp.where(is_near, less_one, 0)))
    plain = jnp.log(above) - jnp.log(below)
    return jnp.where(is_near, near + (plain - lax.stop_gradient(plain)), plain)


def _stirling_error(x: Array) -> Array:
    """``log Gamma(x)`` less Stirling's approximation to it."""
    # A small x is first raised, by Gamma(x + 1) = x Gamma(x). This compiles sooner than gammaln.
    is_small, small = x < _STIRLING_FROM, jnp.minimum(x, _STIRLING_FROM)
    raised = jnp.where(is_small, x + _STIRLING_FROM, x)
    factors = math.prod((small + k) / raised for k in range(_STIRLING_FROM))
    shift = (small - 0.5) * jnp.log(raised / small) - jnp.log(factors) - _STIRLING_FROM
    return polynomial(_STIRLING_SERIES, raised**-2) / raised + jnp.where(is_small, shift, 0)


@functools.cache
def _chi_error_table() -> np.ndarray:
    """The coefficients of a polynomial for the error of Laplace's method in ``log_chi_moment``.

    Rows are powers of ``3 / order``, and columns are powers of ``tilt / sqrt(tilt**2 + 4 order)``.
    """
    rows, sines = (chebyshev.chebpts1(count) for count in _CHI_TERMS)
    order, share = 6 / (rows[:, None] + 1), (1 + sines[None]) / 2
    step = np.linspace(-40, 40, 801)[:, None, None] * np.sqrt((1 - share) / order)
    exponent = step - np.expm1(step) - share / (1 - share) * np.expm1(step) ** 2 / 2
    errors = np.log(np.exp(order * exponent).sum(axis=0) * 0.1 / math.sqrt(2 * math.pi))
    series = chebyshev.chebfit(sines, errors.T, len(sines) - 1).T
    powers = np.array([chebyshev.cheb2poly(row) for row in series])
    return np.linalg.solve(np.vander((rows + 1) / 2, increasing=True), powers)


@functools.cache
def _debye_polynomials() -> list[tuple[float, ...]]:
    """``U_k(p) / p**k`` of Debye's expansion, as polynomials in p squared."""
    p, term, rows = Polynomial([0, 1]), Polynomial([1]), []
    for k in range(_DEBYE_TERMS):
        rows.append(tuple(term.coef[k::2].tolist()))
        term = p**2 * (1 - p**2) * term.deriv() / 2 + ((1 - 5 * p**2) * term).integ() / 8
    return rows
