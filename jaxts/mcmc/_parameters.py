"""A parameter: its prior or fixed value, its domain, and its map to the real line."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from jaxts.mcmc._kernel import Position
from jaxts.variates._rejection import rejection_sample
from jaxts.variates._threefry import open_uniform


@dataclass(frozen=True)
class Parameter:
    """A scalar in the open interval (lower, upper). Its prior is cut to that interval."""

    prior: Any
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def is_fixed(self) -> bool:
        """Whether a number stands in place of the prior."""
        return not isinstance(self.prior, Distribution)

    @property
    def is_unbounded(self) -> bool:
        """Whether neither the domain nor the prior's support names a bound."""
        support = self.prior.support
        is_declared = hasattr(support, "lower_bound") or hasattr(support, "upper_bound")
        return not is_declared and math.isinf(self.lower) and math.isinf(self.upper)

    def bounds(self, like: ArrayLike) -> tuple[Array, Array]:
        """Where both the domain and the prior allow a value, in the dtype of ``like``."""
        support, dtype = self.prior.support, jnp.result_type(like, float)
        lower = jnp.maximum(getattr(support, "lower_bound", -math.inf), self.lower)
        upper = jnp.minimum(getattr(support, "upper_bound", math.inf), self.upper)
        return lower.astype(dtype), upper.astype(dtype)

    def log_prior(self, value: ArrayLike) -> Array:
        """Prior log-density, not renormalised after the cut; minus infinity outside it."""
        value = jnp.asarray(value, jnp.result_type(value, float))
        if self.is_fixed:
            return jnp.zeros_like(value)
        lower, upper = self.bounds(value)
        is_inside = (value > lower) & (value < upper)
        # NumPyro warns of a value outside the support.
        inside = jnp.where(is_inside, value, self.from_real(jnp.zeros_like(value))[0])
        log_density = jnp.asarray(self.prior.log_prob(inside), value.dtype)
        return jnp.where(is_inside & ~jnp.isnan(log_density), log_density, -jnp.inf)

    def sample(self, rng_key: Array) -> Array:
        """Draw from the prior; NaN if it has next to no mass inside the domain."""
        if self.is_fixed:
            return jnp.asarray(self.prior, jnp.result_type(self.prior, float))

        def propose(key: Array) -> tuple[Array, Array]:
            value = self.prior.sample(key)
            return value, (value > self.lower) & (value < self.upper)

        like = jnp.zeros((), jax.eval_shape(self.prior.sample, rng_key).dtype)
        return rejection_sample(rng_key, propose, like, jnp.bool_(True), max_rounds=100_000)

    def from_real(self, coordinate: Array) -> tuple[Array, Array]:
        """The value at an unconstrained coordinate, and the log-Jacobian of the map."""
        if self.is_unbounded:
            return coordinate, jnp.zeros_like(coordinate)
        has_lower, has_upper, lower, upper = self._finite_bounds(coordinate)
        width = jnp.where(has_lower & has_upper, upper - lower, 1)
        decay = jnp.exp(-jnp.abs(coordinate))
        gap = width * decay / (1 + decay)
        cases = [has_lower & has_upper, has_lower, has_upper]
        values = [
            jnp.where(coordinate < 0, lower + gap, upper - gap),
            lower + jnp.exp(coordinate),
            upper - jnp.exp(coordinate),
        ]
        log_slopes = [jnp.log(gap / (1 + decay)), coordinate, coordinate]
        return _first(cases, values, coordinate), _first(cases, log_slopes, 0.0)

    def to_real(self, value: Array) -> Array:
        """The inverse of ``from_real``. A value outside the bounds gives NaN."""
        if self.is_unbounded:
            return value
        has_lower, has_upper, lower, upper = self._finite_bounds(value)
        above, below = jnp.log(value - lower), jnp.log(upper - value)
        cases = [has_lower & has_upper, has_lower, has_upper]
        return _first(cases, [above - below, above, below], value)

    def bound_side(self, coordinate: Array) -> Array:
        """Where the nearer bound lies: from -1, below, to 1, above; zero if there is none."""
        if self.is_unbounded:
            return jnp.zeros_like(coordinate)
        has_lower, has_upper, _, _ = self._finite_bounds(coordinate)
        # A lone upper bound is at minus infinity too: the coordinate is the log of the distance.
        cases = [has_lower & has_upper, has_lower | has_upper]
        return _first(cases, [jnp.tanh(coordinate), -jnp.ones_like(coordinate)], 0.0)

    def _finite_bounds(self, like: Array) -> tuple[Array, Array, Array, Array]:
        # A prior's bounds may be traced, so which of them are finite is known only at run time.
        lower, upper = self.bounds(like)
        has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
        return has_lower, has_upper, jnp.where(has_lower, lower, 0), jnp.where(has_upper, upper, 0)


def _first(cases: list[Array], values: list[Array], default: ArrayLike) -> Array:
    chosen = jnp.asarray(default, values[0].dtype)
    for case, value in zip(reversed(cases), reversed(values), strict=True):
        chosen = jnp.where(case, value, chosen)
    return chosen


def free_names(parameters: Mapping[str, Parameter]) -> list[str]:
    """Names of the parameters that are not fixed, in the order of their coordinates."""
    return [name for name, parameter in parameters.items() if not parameter.is_fixed]


def constrain(parameters: Mapping[str, Parameter], coordinates: Array) -> tuple[Position, Array]:
    """All parameters from the coordinates of the free ones, and the log-Jacobian."""
    params, log_jacobian = {}, jnp.zeros((), coordinates.dtype)
    free = free_names(parameters)
    for name, parameter in parameters.items():
        if parameter.is_fixed:
            params[name] = jnp.asarray(parameter.prior, coordinates.dtype)
        else:
            params[name], log_slope = parameter.from_real(coordinates[free.index(name)])
            log_jacobian += log_slope
    return params, log_jacobian


def unconstrain(parameters: Mapping[str, Parameter], params: Position, dtype: Any) -> Array:
    """The coordinates of the free parameters."""
    values = [
        parameters[name].to_real(jnp.asarray(params[name], dtype))
        for name in free_names(parameters)
    ]
    return jnp.array(values, dtype)


def nearest_coordinates(parameters: Mapping[str, Parameter], guess: Position, dtype: Any) -> Array:
    """The coordinates of a guess; one that its prior rules out moves to a value it allows."""
    coordinates = unconstrain(parameters, guess, dtype)
    coordinates = jnp.where(jnp.isfinite(coordinates), coordinates, 0)
    for slot, name in enumerate(free_names(parameters)):
        parameter = parameters[name]
        if hasattr(parameter.prior, "transforms") and parameter.prior.transforms:
            # A transformed prior may declare a wider support than it has.
            value = parameter.from_real(coordinates[slot])[0]
            drawn = parameter.to_real(parameter.sample(jax.random.key(0)).astype(dtype))
            is_allowed = jnp.isfinite(parameter.log_prior(value))
            coordinates = coordinates.at[slot].set(lax.select(is_allowed, coordinates[slot], drawn))
    return coordinates


def scatter(
    rng_key: Array, parameters: Mapping[str, Parameter], guess: Position, dtype: Any
) -> Position:
    """A dispersed start: the guess, moved by up to 1.5 in each unconstrained coordinate."""
    centre = nearest_coordinates(parameters, guess, dtype)
    offset = 3 * open_uniform(rng_key, centre.size, dtype) - 1.5
    scattered, safe = (constrain(parameters, at)[0] for at in (centre + offset, centre))
    is_allowed = jnp.isfinite(log_prior(parameters, scattered))
    return {name: jnp.where(is_allowed, scattered[name], safe[name]) for name in safe}


def log_prior(parameters: Mapping[str, Parameter], params: Position) -> Array:
    """Sum of the parameters' prior log-densities. Fixed ones may be left out of ``params``."""
    terms = (parameters[name].log_prior(params[name]) for name in free_names(parameters))
    return jnp.asarray(sum(terms, 0.0))
