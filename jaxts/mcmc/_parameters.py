"""A parameter: its prior or fixed value, its domain, and its map to the real line."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, TransformedDistribution

from jaxts.variates._rejection import rejection_sample


@dataclass(frozen=True)
class Parameter:
    """A scalar or vector, each of whose elements lies in the open interval (lower, upper).

    The prior applies to each element, and is cut to that interval. None stands for a default
    that is not known until the data are. A parameter with no bound is measured in its ``unit``,
    so that the samplers' first steps suit data of any scale.
    """

    prior: Any
    lower: float = -math.inf
    upper: float = math.inf
    shape: tuple[int, ...] = ()
    unit: Any = field(default=1, kw_only=True)

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(self.shape)

    @property
    def is_fixed(self) -> bool:
        """Whether a number stands in place of the prior."""
        return self.prior is not None and not isinstance(self.prior, Distribution)

    @property
    def domain_text(self) -> str:
        """Where the parameter lies, for a message."""
        return f"({self.lower:g}, {self.upper:g})"

    @property
    def may_overreach(self) -> bool:
        """Whether ``from_real`` may reach values that the prior rules out.

        A transformed prior can declare a wider support than it has.
        """
        return type(self.prior) is TransformedDistribution

    @property
    def is_unbounded(self) -> bool:
        """Whether neither the domain nor the prior's support names a bound."""
        support = self.prior.support
        is_declared = hasattr(support, "lower_bound") or hasattr(support, "upper_bound")
        return not is_declared and math.isinf(self.lower) and math.isinf(self.upper)

    def bounds(self, like: ArrayLike) -> tuple[Array, Array]:
        """Where both the domain and the prior allow a value, in the dtype of ``like``."""
        support, dtype = self._law.support, jnp.result_type(like, float)
        lower = jnp.maximum(getattr(support, "lower_bound", -math.inf), self.lower)
        upper = jnp.minimum(getattr(support, "upper_bound", math.inf), self.upper)
        return lower.astype(dtype), upper.astype(dtype)

    def fixed_value(self, dtype: Any) -> Array:
        """The value of a fixed parameter."""
        return jnp.broadcast_to(jnp.asarray(self.prior, dtype), self.shape)

    def is_inside(self, value: Any) -> Any:
        """Whether the value is in the domain."""
        return ((value > self.lower) & (value < self.upper)).all()

    def log_prior(self, value: ArrayLike) -> Array:
        """Prior log-density, not renormalised after the cut; minus infinity outside it."""
        value = jnp.asarray(value, jnp.result_type(value, float))
        return jnp.where(self.is_inside(value), self.log_prior_terms(value).sum(), -jnp.inf)

    def log_prior_terms(self, value: ArrayLike) -> Array:
        """The same for each element by itself."""
        value = jnp.asarray(value, jnp.result_type(value, float))
        lower, upper = self.bounds(value)
        is_inside = (value > lower) & (value < upper)
        # NumPyro warns of a value outside the support.
        inside = jnp.where(
            is_inside, value, jnp.clip(jnp.clip(0, lower + 1, upper - 1), lower, upper)
        )
        log_density = jnp.asarray(self.prior.log_prob(inside), value.dtype)
        return jnp.where(is_inside & ~jnp.isnan(log_density), log_density, -jnp.inf)

    def sample(self, rng_key: Array) -> Array:
        """Draw from the prior; NaN if it has next to no mass inside the domain."""
        if self.is_fixed:
            return self.fixed_value(jnp.result_type(self.prior, float))

        def propose(key: Array) -> tuple[Array, Array]:
            value = self._law.expand(self.shape).sample(key)
            return value, self.is_inside(value)

        like = jnp.zeros(self.shape, jax.eval_shape(propose, rng_key)[0].dtype)
        return rejection_sample(rng_key, propose, like, jnp.bool_(True), max_rounds=100_000)

    def from_real(self, coordinate: Array) -> tuple[Array, Array]:
        """The value at an unconstrained coordinate, and the log-Jacobian less a constant."""
        if self.is_unbounded:
            return self.unit * coordinate, jnp.zeros_like(coordinate)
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
        return _first(cases, values, self.unit * coordinate), _first(cases, log_slopes, 0.0)

    def to_real(self, value: Array) -> Array:
        """The inverse of ``from_real``. A value outside the bounds gives NaN."""
        if self.is_unbounded:
            return value / self.unit
        has_lower, has_upper, lower, upper = self._finite_bounds(value)
        above, below = jnp.log(value - lower), jnp.log(upper - value)
        cases = [has_lower & has_upper, has_lower, has_upper]
        return _first(cases, [above - below, above, below], value / self.unit)

    def bound_side(self, coordinate: Array) -> Array:
        """Where the nearer bound lies: from -1, below, to 1, above; zero if there is none."""
        if self.is_unbounded:
            return jnp.zeros_like(coordinate)
        has_lower, has_upper, _, _ = self._finite_bounds(coordinate)
        # A lone upper bound is at minus infinity too: the coordinate is the log of the distance.
        cases = [has_lower & has_upper, has_lower | has_upper]
        return _first(cases, [jnp.tanh(coordinate), -jnp.ones_like(coordinate)], 0.0)

    @property
    def _law(self) -> Distribution:
        if self.prior is None:
            raise ValueError(
                "A default prior follows the data, and there are none here. Give every prior, "
                "or use model.with_priors(**model.priors_for(y))."
            )
        return self.prior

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


def check_prior(name: str, parameter: Parameter) -> None:
    """Raise ``ValueError`` unless the prior, or fixed value, suits the parameter."""
    prior, shapes = parameter.prior, ((), parameter.shape)
    wanted = f"one number, or {parameter.size}" if parameter.shape else "one number"
    if isinstance(prior, Distribution):
        if prior.batch_shape not in shapes or prior.event_shape or prior.is_discrete:
            raise ValueError(f"The prior of {name} must be a continuous law for {wanted}.")
        ends = [
            getattr(prior.support, "lower_bound", -math.inf),
            getattr(prior.support, "upper_bound", math.inf),
        ]
        if any(isinstance(end, jax.core.Tracer) for end in ends):
            return
        if np.any(np.maximum(ends[0], parameter.lower) >= np.minimum(ends[1], parameter.upper)):
            raise ValueError(f"The prior of {name} has no mass in {parameter.domain_text}.")
    elif isinstance(prior, bool) or not isinstance(
        prior, int | float | np.number | np.ndarray | Array
    ):
        raise ValueError(f"{name} takes a NumPyro distribution or a number, not {prior!r}.")
    elif jnp.shape(prior) not in shapes:
        raise ValueError(f"{name} can be fixed at {wanted}, not at shape {jnp.shape(prior)}.")
    elif not isinstance(prior, jax.core.Tracer):
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            if not parameter.is_inside(np.broadcast_to(np.asarray(prior, float), parameter.shape)):
                raise ValueError(
                    f"{name} is fixed at {prior}, but must lie inside {parameter.domain_text}."
                )
