"""The two ways in which an ARMA process may start, each as a state space.

Every ``params`` here has all the parameters, in the dtype of the data.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxts import components, filters
from jaxts._types import Key, Position, Scalar, TimeVector
from jaxts.filters.kalman._kalman import simulate
from jaxts.filters.particle._form import ParticleForm, exact_form
from jaxts.models._shared import FILLED, is_inside
from jaxts.models.dlm import DLM


class StationaryStart(NamedTuple):
    """The process less its mean is a dynamic linear model with no observation error."""

    ar_order: int
    ma_order: int

    @property
    def size(self) -> int:
        """The number of states."""
        return max(self.ar_order, self.ma_order + 1)

    def log_likelihood(self, params: Position, y: TimeVector) -> Scalar:
        """The exact log-likelihood."""
        return self._dlm.log_likelihood(_renamed(params), y - params["mu"])

    def one_step_forecasts(self, params: Position, y: TimeVector) -> tuple[Array, Array]:
        """The mean and variance of each value given the earlier ones."""
        mean, variance = self._dlm.one_step_forecasts(_renamed(params), y - params["mu"])
        return params["mu"] + mean, variance

    def simulate(self, rng_key: Key, params: Position, like: TimeVector) -> tuple[Array, Array]:
        """Draw a series of this length, and its states."""
        y, position = self._dlm.simulate(rng_key, _renamed(params), like.size)
        return params["mu"] + y, position["state"]

    def draw_states(self, rng_key: Key, params: Position, y: TimeVector) -> Array:
        """Draw the states given the series."""
        return self._dlm.draw_states(rng_key, _renamed(params), y - params["mu"])

    def forecast(self, rng_key: Key, params: Position, state: Array, horizon: int) -> Array:
        """Draw the values that follow a state."""
        paths = self._dlm.forecast(rng_key, _renamed(params), {"state": state}, horizon)
        return params["mu"] + paths["y"]

    def filled(self, position: Position, y: TimeVector) -> TimeVector:
        """The series that the states imply."""
        return position["mu"] + position["state"][:, 0]

    def collapsed_form(self, params: Position, y: TimeVector) -> ParticleForm:
        """The form in which a particle is a Kalman filter."""
        centred = y - params["mu"]
        form: Any = self._dlm.collapsed_form(_renamed(params), centred)
        return form._replace(
            log_observation_fn=lambda at, _, time: form.log_observation_fn(at, centred[time], time),
            cdf_fn=lambda at, _, time: form.cdf_fn(at, centred[time], time),
            readout_fn=lambda at, _: {FILLED: params["mu"] + at["mean"][:, 0]},
        )

    @property
    def _dlm(self) -> DLM:
        return DLM(components.ARMA(self.ar_order, self.ma_order), observation_variance=0)


class GivenStart(NamedTuple):
    """The first ``ar_order`` values are taken as given, so the process may be explosive.

    The state holds the latest values, and then the latest errors. The errors up to the last given
    value are drawn from their prior. One of those values that is missing is normal, with the mean
    and variance of the data.
    """

    ar_order: int
    ma_order: int

    @property
    def size(self) -> int:
        """The number of states."""
        return self.ar_order + self.ma_order

    def log_likelihood(self, params: Position, y: TimeVector) -> Scalar:
        """The log-likelihood of the values after the given ones."""
        return filters.kalman_filter(*self._problem(params, y), form="covariance").log_likelihood

    def one_step_forecasts(self, params: Position, y: TimeVector) -> tuple[Array, Array]:
        """The mean and variance of each value given the earlier ones; infinite if it is given."""
        forecasts = filters.kalman_filter(*self._problem(params, y), form="covariance").forecasts
        return forecasts.mean[:, 0], jnp.where(self._is_given(y), jnp.inf, forecasts.variance[:, 0])

    def simulate(self, rng_key: Key, params: Position, like: TimeVector) -> tuple[Array, Array]:
        """Draw a series that starts as this one does, and its states."""
        return simulate(rng_key, self._problem(params, like)[0], like.size)

    def draw_states(self, rng_key: Key, params: Position, y: TimeVector) -> Array:
        """Draw the states given the series."""
        return filters.simulation_smoother(rng_key, *self._problem(params, y), form="covariance")

    def forecast(self, rng_key: Key, params: Position, state: Array, horizon: int) -> Array:
        """Draw the values that follow a state."""
        return simulate(rng_key, self._system(params)._replace(initial_mean=state), horizon)[0]

    def filled(self, position: Position, y: TimeVector) -> TimeVector:
        """The series that the states imply, from the first observation to the last."""
        return jnp.where(is_inside(y), position["state"][:, 0], jnp.nan)

    def collapsed_form(self, params: Position, y: TimeVector) -> ParticleForm:
        """The form in which the one particle is the Kalman filter."""
        mean, variance = self.one_step_forecasts(params, y)
        return exact_form(mean, variance, {FILLED: jnp.where(jnp.isnan(y), mean, y)})

    def _is_given(self, y: TimeVector) -> Array:
        # So are the times after the last observation, over which the variance could overflow.
        return ~is_inside(y) | (jnp.cumsum(is_inside(y)) <= self.ar_order)

    def _system(self, params: Position) -> filters.StateSpace:
        dtype, places = params["sigma2"].dtype, np.arange(self.size)
        first, is_newest = jnp.asarray(places == 0, dtype), places % self.ar_order == 0
        is_newest &= places <= self.ar_order
        lags = jnp.concatenate([params["phi"], params.get("theta", params["phi"][:0])])
        shift = jnp.asarray(np.eye(self.size, k=-1) * ~is_newest[:, None], dtype)
        return filters.StateSpace(
            observation_matrix=first[None],
            transition_matrix=shift + jnp.outer(first, lags),
            observation_covariance=jnp.zeros((1, 1), dtype),
            state_covariance=params["sigma2"] * np.outer(is_newest, is_newest),
            initial_mean=0 * first,
            initial_covariance=jnp.zeros((self.size, self.size), dtype),
            drift=params["intercept"] * first,
        )

    def _problem(self, params: Position, y: TimeVector) -> tuple[filters.StateSpace, TimeVector]:
        """The system in which each given value is a known term, and the values that are left."""
        usual, is_given, is_missing = self._system(params), self._is_given(y), jnp.isnan(y)
        first = jnp.asarray(usual.observation_matrix)[0]
        follows = 1 - jnp.outer(is_given, first)
        known = jnp.where(is_missing, jnp.nanmean(y), y)
        spread = jnp.where(is_given & is_missing, jnp.nanvar(y), 0)
        shocks = follows[:, :, None] * follows[:, None] * jnp.asarray(usual.state_covariance)[None]
        earlier_errors = jnp.arange(self.size) >= self.ar_order
        system = usual._replace(
            transition_matrix=follows[:, :, None] * jnp.asarray(usual.transition_matrix)[None],
            state_covariance=shocks.at[:, 0, 0].add(spread),
            initial_covariance=params["sigma2"] * jnp.diag(earlier_errors),
            drift=jnp.outer(jnp.where(is_given, known, params["intercept"]), first),
        )
        return system, jnp.where(is_given, jnp.nan, y)


def _renamed(params: Position) -> Position:
    return params | {"arma_variance": params["sigma2"]}
