"""The conjugate filter for an unknown observation variance, with discount factors."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import Tracer
from jax.scipy import stats
from jaxtyping import Array, ArrayLike, Float

from jaxts._types import Scalar, TimeVector
from jaxts.filters._matrices import symmetrize
from jaxts.filters.kalman._forward import update
from jaxts.filters.kalman._kalman import Moments, forecast
from jaxts.filters.kalman._state_space import StateSpace, check_inputs, over_time

_Arrays: TypeAlias = tuple[Array, ...]


class StudentForecasts(NamedTuple):
    """A Student-t distribution for each time: that of ``loc + scale * t(df)``.

    Attributes
    ----------
    df, loc, scale
        The degrees of freedom, the location and the scale, each ``(time,)``.
    """

    df: TimeVector
    loc: TimeVector
    scale: TimeVector


class ConjugateFiltered(NamedTuple):
    """The result of ``conjugate_filter``.

    Attributes
    ----------
    log_likelihood
        The log-density of the data, with the states and the unknown variance integrated out.
    forecasts
        The distribution of each observation given the data before it.
    df, variance
        Each is ``(time,)``. Given the data so far, the inverse of the unknown variance is Gamma(df
        / 2, rate ``df * variance / 2``).
    state_loc, state_scale
        Given the data so far, the state is multivariate t with ``df`` degrees of freedom, this
        location, ``(time, state)``, and this scale matrix, ``(time, state, state)``.
    inflation
        The share of each entry of ``G C G'`` that discounting adds to it, ``(state, state)``.
    variance_discount
        The discount factor of the degrees of freedom, as it was given.
    """

    log_likelihood: Scalar
    forecasts: StudentForecasts
    df: TimeVector
    variance: TimeVector
    state_loc: Float[Array, "time state"]
    state_scale: Float[Array, "time state state"]
    inflation: Float[Array, "state state"]
    variance_discount: Scalar


def conjugate_filter(
    system: StateSpace,
    y: ArrayLike,
    *,
    prior_df: ArrayLike,
    prior_variance: ArrayLike,
    discount: ArrayLike | Sequence[float] = 1.0,
    block_sizes: Sequence[int] | None = None,
    variance_discount: ArrayLike = 1.0,
) -> ConjugateFiltered:
    """Filter one series whose covariances are all multiples of one unknown variance.

    The variance has an inverse-gamma prior, so its posterior has a closed form and the forecasts
    are Student-t. With e the forecast error and Q its variance in units of the unknown one, each
    observation updates the degrees of freedom n and the estimate S of the variance::

        S = (n S + e**2 / Q) / (n + 1)
        n = n + 1

    Parameters
    ----------
    system
        The model. Its V, W and initial covariance are in units of the unknown variance, so V is
        usually 1. No initial state may be diffuse.
    y
        The observations, ``(time,)``. NaN marks a missing value.
    prior_df, prior_variance
        The inverse of the variance has the prior Gamma(prior_df / 2, rate
        ``prior_df * prior_variance / 2``).
    discount
        A discount factor in (0, 1], or one for each block. Each step divides the covariance
        ``G C G'`` of the state by it, before adding W.
    block_sizes
        The sizes of consecutive blocks of the state, each with its own entry of ``discount``.
        Covariances between blocks are not discounted. By default the state is one block.
    variance_discount
        A factor in (0, 1]. Each step multiplies the degrees of freedom by it, so that the variance
        may drift.

    Returns
    -------
    ConjugateFiltered
        The scalar ``log_likelihood``; the one-step ``forecasts``, whose ``df``, ``loc`` and
        ``scale`` are ``(time,)``; the posterior of the variance, as ``df`` and ``variance``, each
        ``(time,)``; and that of the state, as ``state_loc``, ``(time, state)``, and
        ``state_scale``, ``(time, state, state)``.

    References
    ----------
    West, M. and Harrison, J. (1997). Bayesian Forecasting and Dynamic Models, 2nd edition.
    Springer.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxts import filters
    >>> one = np.ones((1, 1))
    >>> walk = filters.StateSpace(one, one, one, one, np.zeros(1), one)
    >>> y = np.array([1.0, np.nan, 2.0])
    >>> print(filters.conjugate_filter(walk, y, prior_df=2.0, prior_variance=1.0).df)
    [3. 3. 4.]
    """
    checked, y = check_inputs(system, y)
    if y.shape[1] != 1 or system.diffuse is not None:
        raise ValueError("The conjugate filter takes one series and a proper start (diffuse=None).")
    _check_range("prior_df", prior_df, np.inf)
    _check_range("prior_variance", prior_variance, np.inf)
    _check_range("variance_discount", variance_discount, 1)
    inflation = _inflation(discount, block_sizes, checked.initial_mean.size).astype(y.dtype)
    decay = jnp.asarray(variance_discount, y.dtype)

    def step(carry: _Arrays, inputs: _Arrays) -> tuple[_Arrays, tuple[StudentForecasts, _Arrays]]:
        (df, variance, mean, covariance), (F, G, V, W, drift, value) = carry, inputs
        df, mean, is_observed = decay * df, G @ mean + drift, ~jnp.isnan(value[0])
        spread = symmetrize(G @ covariance @ G.T) * (1 + inflation) + W
        new = update(mean, spread, F, V, jnp.nan_to_num(value), lambda gain: is_observed * gain)
        scale = jnp.sqrt(variance) * new.innovation_root[0, 0]
        predictive = StudentForecasts(df, F[0] @ mean, scale)
        variance = (df * variance + is_observed * new.whitened[0] ** 2) / (df + is_observed)
        carry = df + is_observed, variance, new.means, new.covariance
        return carry, (predictive, carry)

    start = (*(jnp.asarray(x, y.dtype) for x in (prior_df, prior_variance)), *checked[4:6])
    predictives, carried = lax.scan(step, start, (*checked[:4], checked.drift, y))[1]
    df, variance, mean, covariance = carried
    terms = stats.t.logpdf(jnp.nan_to_num(y[:, 0]), *predictives)
    log_likelihood = jnp.sum(jnp.where(jnp.isnan(y[:, 0]), 0, terms))
    scale = variance[:, None, None] * covariance
    return ConjugateFiltered(
        log_likelihood, predictives, df, variance, mean, scale, inflation, decay
    )


def conjugate_forecast(
    system: StateSpace, filtered: ConjugateFiltered, horizon: int
) -> StudentForecasts:
    """Find the Student-t distributions of the next ``horizon`` observations.

    The variance that discounting adds in the first step is added again in each later one, as West
    and Harrison (1997) advise.

    Parameters
    ----------
    system
        The model. Any time axis in it is that of the future, and has length ``horizon``.
    filtered
        The result of ``conjugate_filter``. The forecast starts from its last time.
    horizon
        The number of steps ahead.

    Returns
    -------
    StudentForecasts
        The ``df``, ``loc`` and ``scale`` of each distribution, each ``(horizon,)``.

    References
    ----------
    West, M. and Harrison, J. (1997). Bayesian Forecasting and Dynamic Models, 2nd edition.
    Springer.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxts import filters
    >>> one = np.ones((1, 1))
    >>> walk = filters.StateSpace(one, one, one, one, np.zeros(1), one)
    >>> filtered = filters.conjugate_filter(walk, np.array([3.0]), prior_df=2.0, prior_variance=1.0)
    >>> print(filters.conjugate_forecast(walk, filtered, 2).loc.round(2))
    [2. 2.]
    """
    checked, variance = over_time(system, horizon, filtered.df.dtype), filtered.variance[-1]
    G, last = checked.G[0], filtered.state_scale[-1] / variance
    W = checked.W + (filtered.inflation * (G @ last @ G.T))[None]
    system = StateSpace(*checked._replace(W=W))
    future = forecast(system, Moments(filtered.state_loc[-1:], last[None]), horizon).observations
    df = filtered.df[-1] * filtered.variance_discount ** jnp.arange(1, horizon + 1)
    return StudentForecasts(df, future.mean[:, 0], jnp.sqrt(variance * future.variance[:, 0]))


def discount_variances(
    system: StateSpace, length: int, discount: Array, block_sizes: Sequence[int]
) -> Float[Array, "steps state state"]:
    """What discounting adds to W in each step of a series with no gaps, and in the step after it.

    It does not depend on the values of the series. G must not vary over time.
    """
    zeros, G = jnp.zeros(length, discount.dtype), jnp.asarray(system.transition_matrix)
    system = system._replace(initial_mean=jnp.zeros(len(G), discount.dtype))
    run = conjugate_filter(
        system, zeros, prior_df=1.0, prior_variance=1.0, discount=discount, block_sizes=block_sizes
    )
    filtered = run.state_scale / run.variance[:, None, None]
    covariances = jnp.concatenate([jnp.asarray(system.initial_covariance)[None], filtered])
    return jax.vmap(lambda C: run.inflation * symmetrize(G @ C @ G.T))(covariances)


def _inflation(
    discount: ArrayLike | Sequence[float], block_sizes: Sequence[int] | None, size: int
) -> Array:
    """The matrix with ``1 / discount - 1`` within each block of states, and zero elsewhere."""
    sizes = [size] if block_sizes is None else list(block_sizes)
    factors = jnp.atleast_1d(jnp.asarray(discount))
    if sum(sizes) != size or factors.shape not in ((1,), (len(sizes),)):
        raise ValueError(
            f"block_sizes must add up to the {size} states, and discount must be one number or "
            "one for each block."
        )
    _check_range("discount", factors, 1)
    block = np.repeat(np.arange(len(sizes)), sizes)
    per_state = jnp.broadcast_to(factors, len(sizes))[block]
    return jnp.where(block[:, None] == block[None], 1 / per_state[:, None] - 1, 0)


def _check_range(name: str, value: ArrayLike, upper: float) -> None:
    if isinstance(value, Tracer):
        return
    if not np.all((np.asarray(value) > 0) & (np.asarray(value) <= upper)):
        raise ValueError(f"{name} must lie in (0, {upper}], not {value}.")
