"""Filtering, smoothing, sampling and forecasting for a ``StateSpace``.

Forward filtering, backward sampling (``ffbs``) draws the states as follows:

1. Run the Kalman filter forward, and keep the filtered distribution of each state.
2. Draw any diffuse initial states from their posterior.
3. Draw the last state from its filtered distribution.
4. Going back in time, draw each state given the next one and the data up to its own time.

The simulation smoother draws from the same distribution in another way:

1. Draw the error of the initial state, every state error and every observation error.
2. Add the first two to the model as known terms, and subtract the last from the data.
3. Return the smoothed mean of that perturbed model.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxts import variates
from jaxts._types import Key, PyTree, Scalar
from jaxts.filters._matrices import covariance_root, symmetrize
from jaxts.filters.kalman import _backward, _diffuse
from jaxts.filters.kalman._forward import PASSES, Update
from jaxts.filters.kalman._state_space import (
    StateSpace,
    Step,
    System,
    as_steps,
    check_inputs,
    over_time,
)

_Result = TypeVar("_Result")
_Path: TypeAlias = Float[Array, "time state"]


class Moments(NamedTuple):
    """A Gaussian distribution for each time, of the states or of the observations.

    Attributes
    ----------
    mean
        The means, ``(time, state)`` or ``(time, series)``.
    covariance
        The covariances, ``(time, state, state)`` or ``(time, series, series)``.
    """

    mean: Float[Array, "time size"]
    covariance: Float[Array, "time size size"]

    @property
    def variance(self) -> Float[Array, "time size"]:
        """The diagonals of the covariances, in the shape of ``mean``."""
        return jnp.diagonal(self.covariance, axis1=-2, axis2=-1)


class Filtered(NamedTuple):
    """The result of ``kalman_filter``.

    Attributes
    ----------
    log_likelihood
        The log-density of the data, with its normalising constant. Diffuse initial states are
        integrated out; it is NaN if the data do not determine them.
    states
        The distribution of each state given the data up to and including its time.
    forecasts
        The distribution of each observation given the data before it.
    """

    log_likelihood: Scalar
    states: Moments
    forecasts: Moments


class Prediction(NamedTuple):
    """The result of ``forecast``.

    Attributes
    ----------
    states
        The distribution of the state at each step ahead.
    observations
        The distribution of the observations at each step ahead.
    """

    states: Moments
    observations: Moments


@partial(jax.jit, static_argnames="form")
def kalman_filter(system: StateSpace, y: ArrayLike, *, form: str = "square-root") -> Filtered:
    """Run the Kalman filter.

    From the filtered mean m and covariance C of the previous state, each step computes::

        a = G m + drift       R = G C G' + W       the predicted state
        f = F a               Q = F R F' + V       the one-step forecast
        m = a + K (y - f)     C = R - K Q K'       the filtered state, with K = R F' Q^-1

    A diffuse start is treated exactly (de Jong, 1991): whatever the data do not yet determine has
    infinite variance.

    Parameters
    ----------
    system
        The model. Any time axis in it has the length of ``y``.
    y
        The observations, ``(time,)`` or ``(time, series)``. NaN marks a missing value. The
        computation uses their dtype.
    form
        How the recursion is computed; all forms give the same answers. ``"square-root"`` is the
        most accurate, and the one to use in float32 or with extreme variances; its derivatives are
        taken through the covariance form. ``"covariance"`` is the fastest on a CPU. ``"parallel"``
        is an associative scan over time, and needs ``F W F' + V`` to be invertible.

    Returns
    -------
    Filtered
        The scalar ``log_likelihood``, the filtered ``states`` and the one-step ``forecasts``. The
        last two each have a ``mean`` and a ``variance``, of shape ``(time, state)`` or
        ``(time, series)``, and a ``covariance`` with the last axis repeated.

    References
    ----------
    West, M. and Harrison, J. (1997). Bayesian Forecasting and Dynamic Models, 2nd edition.
    Springer.

    Särkkä, S. and García-Fernández, Á. F. (2021). Temporal parallelization of Bayesian smoothers.
    IEEE Transactions on Automatic Control 66, 299-306.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxts import filters
    >>> one = np.ones((1, 1))
    >>> walk = filters.StateSpace(one, one, one, one, np.zeros(1), one, diffuse=np.array([True]))
    >>> filtered = filters.kalman_filter(walk, np.array([3.0, np.nan, 7.0]))
    >>> print(filtered.states.mean.ravel().round(2))
    [3. 3. 6.]
    """
    return _in_form(_filter, form, *check_inputs(system, y))


@partial(jax.jit, static_argnames="form")
def smoother(system: StateSpace, y: ArrayLike, *, form: str = "square-root") -> Moments:
    """Find the distribution of each state given all the data, by the Kalman smoother.

    In the notation of ``kalman_filter``, the smoothed mean s and covariance S satisfy::

        s[t] = m[t] + B (s[t+1] - a[t+1])
        S[t] = C[t] + B (S[t+1] - R[t+1]) B'       with B = C[t] G[t+1]' R[t+1]^-1

    Parameters
    ----------
    system
        The model. Any time axis in it has the length of ``y``.
    y
        The observations, ``(time,)`` or ``(time, series)``. NaN marks a missing value. The
        computation uses their dtype.
    form
        ``"square-root"``, ``"covariance"`` or ``"parallel"``, as in ``kalman_filter``.

    Returns
    -------
    Moments
        The ``mean`` and ``variance``, ``(time, state)``, and the ``covariance``,
        ``(time, state, state)``.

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
    >>> smoothed = filters.smoother(walk, np.array([np.nan, 4.0]), form="covariance")
    >>> print(smoothed.mean.ravel().round(2))
    [2. 3.]
    """
    return _in_form(_smooth, form, *check_inputs(system, y))


@partial(jax.jit, static_argnames="form")
def ffbs(rng_key: Key, system: StateSpace, y: ArrayLike, *, form: str = "square-root") -> _Path:
    """Draw a path of the states given the data, by forward filtering, backward sampling.

    It runs the Kalman filter, and then draws from the last time back to the first, using
    ``p(state[t] | state[t+1], y) = p(state[t] | state[t+1], y[:t+1])``.

    Parameters
    ----------
    rng_key
        A JAX random key.
    system
        The model. Any time axis in it has the length of ``y``.
    y
        The observations, ``(time,)`` or ``(time, series)``. NaN marks a missing value. The
        computation uses their dtype.
    form
        ``"square-root"``, ``"covariance"`` or ``"parallel"``, as in ``kalman_filter``.

    Returns
    -------
    Array
        One joint draw of the states, ``(time, state)``, without the initial state.

    References
    ----------
    Carter, C. K. and Kohn, R. (1994). On Gibbs sampling for state space models. Biometrika 81,
    541-553.

    Frühwirth-Schnatter, S. (1994). Data augmentation and dynamic linear models. Journal of Time
    Series Analysis 15, 183-202.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxts import filters
    >>> one = np.ones((1, 1))
    >>> walk = filters.StateSpace(one, one, one, one, np.zeros(1), one)
    >>> filters.ffbs(jax.random.key(0), walk, np.array([1.0, 4.0]), form="covariance").shape
    (2, 1)
    """
    checked, y = check_inputs(system, y)
    noise = variates.normal(rng_key, (len(y) + 1, 2 * checked.initial_mean.size), y.dtype)
    return _in_form(_sample_backward, form, checked, y, noise)


@partial(jax.jit, static_argnames="form")
def simulation_smoother(
    rng_key: Key, system: StateSpace, y: ArrayLike, *, form: str = "square-root"
) -> _Path:
    """Draw a path of the states given the data, by Durbin and Koopman's mean correction.

    A draw of every error is added to the model, and the smoothed mean then corrects it to fit the
    data. No unconditional path is formed, so a long trend loses no precision. The draws have the
    same distribution as those of ``ffbs``.

    Parameters
    ----------
    rng_key
        A JAX random key.
    system
        The model. Any time axis in it has the length of ``y``.
    y
        The observations, ``(time,)`` or ``(time, series)``. NaN marks a missing value. The
        computation uses their dtype.
    form
        ``"square-root"``, ``"covariance"`` or ``"parallel"``, as in ``kalman_filter``.

    Returns
    -------
    Array
        One joint draw of the states, ``(time, state)``, without the initial state.

    References
    ----------
    Durbin, J. and Koopman, S. J. (2002). A simple and efficient simulation smoother for state space
    time series analysis. Biometrika 89, 603-615.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxts import filters
    >>> one = np.ones((1, 1))
    >>> walk = filters.StateSpace(one, one, one, one, np.zeros(1), one)
    >>> y = np.array([1.0, 4.0])
    >>> filters.simulation_smoother(jax.random.key(0), walk, y, form="covariance").shape
    (2, 1)
    """
    checked, y = check_inputs(system, y)
    initial, state, observation = _draw_errors(rng_key, checked)
    perturbed = checked._replace(
        initial_mean=checked.initial_mean + initial, drift=checked.drift + state
    )
    return smoother(StateSpace(*perturbed), y - observation, form=form).mean


@partial(jax.jit, static_argnames="horizon")
def forecast(system: StateSpace, states: Moments, horizon: int) -> Prediction:
    """Forecast the states and the observations from 1 to ``horizon`` steps ahead.

    Each step takes the state's mean m to ``G m + drift``, and its covariance C to ``G C G' + W``.
    The observations then have mean ``F m`` and covariance ``F C F' + V``.

    Parameters
    ----------
    system
        The model. Any time axis in it is that of the future, and has length ``horizon``.
    states
        The filtered states, from ``kalman_filter``. Only the last is used.
    horizon
        The number of steps ahead.

    Returns
    -------
    Prediction
        The distributions of the ``states`` and of the ``observations``. Each has a ``mean`` and a
        ``variance``, of shape ``(horizon, state)`` or ``(horizon, series)``, and a ``covariance``
        with the last axis repeated.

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
    >>> filtered = filters.kalman_filter(walk, np.array([3.0]), form="covariance")
    >>> ahead = filters.forecast(walk, filtered.states, 3).observations
    >>> [round(variance, 2) for variance in ahead.variance.ravel().tolist()]
    [2.67, 3.67, 4.67]
    """
    checked = over_time(system, horizon, states.mean.dtype)

    def step(state: Moments, inputs: tuple[Array, Array, Array]) -> tuple[Moments, Moments]:
        G, W, drift = inputs
        state = Moments(G @ state.mean + drift, symmetrize(G @ state.covariance @ G.T) + W)
        return state, state

    last = Moments(states.mean[-1], states.covariance[-1])
    future = lax.scan(step, last, (checked.G, checked.W, checked.drift))[1]
    means, covariances = _observe(checked, future.mean[..., None], future.covariance)
    return Prediction(future, Moments(means[..., 0], covariances))


def _in_form(function: Callable[..., _Result], form: str, *arguments: PyTree) -> _Result:
    """Call ``function(form, *arguments)``, with derivatives that exist in every form."""
    if form not in PASSES:
        raise ValueError(f"form must be one of {', '.join(map(repr, PASSES))}, not {form!r}.")
    if form != "square-root":
        return function(form, *arguments)

    def run(form: str, *arguments: PyTree) -> _Result:
        # Under vmap, JAX takes it for granted that a function and its derivative rule leave the
        # mapped axis in the same place. A reshape moves it to the front.
        results = function(form, *arguments)
        return jax.tree.map(lambda x: x.reshape(1, *x.shape).reshape(x.shape), results)

    # A factor has no derivative where a covariance is singular.
    wrapped = jax.custom_jvp(partial(run, form))
    wrapped.defjvp(partial(jax.jvp, partial(run, "covariance")))
    return wrapped(*arguments)


def _run_forward(
    form: str, system: System, y: Array
) -> tuple[Step, Update, _diffuse.Weights, Array]:
    start, steps = as_steps(system, y)
    updates = PASSES[form](start, steps)
    return steps, updates, *_diffuse.estimate(start, updates, jnp.sum(~jnp.isnan(y)))


def _filter(form: str, system: System, y: Array) -> Filtered:
    _, updates, _, log_likelihood = _run_forward(form, system, y)
    states = _diffuse.running_moments(updates, updates.means, updates.covariance, lag=0)
    predicted = _observe(system, updates.predicted_means, updates.predicted_covariance)
    forecasts = _diffuse.running_moments(updates, *predicted, lag=1)
    return Filtered(log_likelihood, Moments(*states), Moments(*forecasts))


def _smooth(form: str, system: System, y: Array) -> Moments:
    steps, updates, weights, _ = _run_forward(form, system, y)
    if form == "square-root":
        means, covariances = _backward.smooth_by_conditioning(steps, updates)
    else:
        means, covariances = _backward.smooth_by_information(steps, updates, form == "parallel")
    spread = jnp.einsum("tpc,ck->tpk", means, weights.root)
    return Moments(jnp.einsum("tpc,c->tp", means, weights.mean), covariances + spread @ spread.mT)


def backward_sampler(system: StateSpace, y: Array) -> Callable[[Array], _Path]:
    """Filter once, and return the map from noise, ``(time + 1, 2 * state)``, to a drawn path."""
    return _backward_sampler("square-root", *check_inputs(system, y))


def simulate(rng_key: Key, system: StateSpace, length: int) -> tuple[Array, _Path]:
    """Draw one series and its states. A diffuse state starts at its initial mean."""
    checked = over_time(system, length, system.initial_mean.dtype)
    initial, shocks, errors = _draw_errors(rng_key, checked)

    def advance(state: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        return (inputs[0] @ state + inputs[1],) * 2

    states = lax.scan(advance, checked.initial_mean + initial, (checked.G, checked.drift + shocks))[
        1
    ]
    return jnp.sum(checked.F[:, 0] * states, axis=1) + errors[:, 0], states


def _sample_backward(form: str, system: System, y: Array, noise: Array) -> Array:
    return _backward_sampler(form, system, y)(noise)


def _backward_sampler(form: str, system: System, y: Array) -> Callable[[Array], _Path]:
    steps, updates, weights, _ = _run_forward(form, system, y)
    gain, pull, noise_map = _backward.backward_conditionals(steps, updates)

    def draw(noise: Array) -> _Path:
        drawn = weights.mean + weights.root @ noise[0, : weights.root.shape[1]]
        terms = jnp.einsum("tpc,c->tp", pull, drawn)[..., None] + noise_map @ noise[1:, :, None]
        change, _ = _backward.run_backward((gain, terms, jnp.zeros_like(gain)), form == "parallel")
        return jnp.einsum("tpc,c->tp", updates.means, drawn) + change[..., 0]

    return draw


def _observe(system: System, means: Array, covariances: Array) -> tuple[Array, Array]:
    return system.F @ means, system.F @ covariances @ system.F.mT + system.V


def _draw_errors(rng_key: Key, system: System) -> tuple[Array, Array, Array]:
    """Draw the error of the initial state, the state errors and the observation errors."""
    length, m, p = system.F.shape
    noise = variates.normal(rng_key, (length + 1, p + m), system.initial_mean.dtype)
    initial = system.initial_covariance
    if system.diffuse is not None:
        initial = jnp.where(system.diffuse[:, None] | system.diffuse[None], 0, initial)
    scale = jax.vmap(lambda covariance, z: covariance_root(covariance) @ z)
    state, observation = scale(system.W, noise[1:, :p]), scale(system.V, noise[1:, p:])
    return covariance_root(initial) @ noise[0, :p], state, observation
