"""A parameter: its prior or fixed value, its domain, and its map to the real line."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from jaxts._types import DType, Key
from jaxts.core._describe import describe
from jaxts.core.support._checks import check_own_classes
from jaxts.core.support._density import MAX_REJECTIONS, Density, density_of, is_continuous
from jaxts.core.support._intervals import LINE, Gaps, Interval, Support
from jaxts.variates._rejection import rejection_sample

Result = TypeVar("Result")
# A distribution, a value that fixes the parameter, or None for a default that follows the data.
Prior: TypeAlias = Distribution | ArrayLike | None


class CannotSampleError(ValueError, NotImplementedError):
    """The prior has a density, but no way to draw from it."""


def _traced_once(
    method: Callable[["Parameter", Array], Result],
) -> Callable[["Parameter", Array], Result]:
    """Put a method under ``jit`` if the prior is a mixture.

    The method is then long, and a sampler that calls it in many places would trace it each time.
    """

    @functools.partial(jax.jit, static_argnums=0)
    def compiled(
        domain: Interval, prior: Distribution, unit: float | Array, value: Array
    ) -> Result:
        return method(Parameter(prior, *domain, unit=unit), value)  # type: ignore[arg-type]

    @functools.wraps(method)
    def dispatch(self: "Parameter", value: Array) -> Result:
        domain = Interval(self.lower, self.upper)
        if domain.is_static and self.density.is_mixture:
            return compiled(domain, self.prior, self.unit, value)
        return method(self, value)

    return dispatch


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model: its prior or fixed value, its domain and its shape.

    It is a scalar or an array, each of whose elements lies in the open interval ``(lower, upper)``.
    Samplers move it on an unconstrained scale, through ``from_real`` and ``to_real``. With ``a``
    and ``b`` for the ends of the support, the value at the coordinate ``u`` is::

        a + (b - a) / (1 + exp(-u))    if both ends are finite,
        a + exp(u)  or  b - exp(u)     if only one is,
        unit * u                       if neither is.

    The coordinate skips any gap in the prior's support, so that a small step can cross it.

    Parameters
    ----------
    prior
        A NumPyro distribution, which applies to each element and is truncated to the domain; a
        number or array, which fixes the parameter; or None, for a default that is not known until
        the data are.
    lower, upper
        The ends of the domain.
    shape
        The shape of one value.
    unit
        The typical size of a parameter that has no bound, so that a sampler's first steps suit data
        of any scale.
    is_pairwise
        Whether the value is a symmetric matrix over the series, such as of correlations. Summaries
        then show only the elements below its diagonal.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> import numpyro.distributions as dist
    >>> from jaxts.models import Parameter
    >>> variance = Parameter(dist.Exponential(1.0), lower=0.0)
    >>> float(variance.log_prior(2.0)), float(variance.log_prior(-2.0))
    (-2.0, -inf)
    >>> value, log_jacobian = variance.from_real(jnp.array(0.0))
    >>> float(value)
    1.0
    """

    prior: Any  # A `Prior`. Each sampler knows which kind it holds, and a type checker cannot.
    lower: float = -math.inf
    upper: float = math.inf
    shape: tuple[int, ...] = ()
    unit: float | Array = field(default=1, kw_only=True)
    is_pairwise: bool = field(default=False, kw_only=True)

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
        """The domain as text for a message, such as ``"(0, inf)"``."""
        return f"({self.lower:g}, {self.upper:g})"

    @property
    def density(self) -> Density:
        """The density of the prior, before it is truncated to the domain."""
        return density_of(self._distribution)

    @property
    def support(self) -> Support:
        """The values that both the domain and the prior allow, as a union of intervals."""
        return self.density.support.intersect(Interval(self.lower, self.upper))

    @property
    def may_overreach(self) -> bool:
        """Whether ``from_real`` may reach values that the prior rules out."""
        return not self.density.has_exact_support or self.support.may_have_gaps

    @property
    def is_unbounded(self) -> bool:
        """Whether it is known while tracing that the support is the whole line."""
        return self.support.surely_covers(LINE)

    @property
    def fills_domain(self) -> bool:
        """Whether it is known while tracing that the prior adds no bound of its own."""
        return self.support.surely_covers(Interval(self.lower, self.upper))

    def bounds(self, like: ArrayLike) -> tuple[Array, Array]:
        """Return the least and greatest values of the support.

        Parameters
        ----------
        like
            Any value of the dtype that is wanted.

        Returns
        -------
        lower, upper : Array
            Scalars, or arrays of ``shape`` if the prior's bounds differ between elements. They may
            be infinite.
        """
        (lower, upper), dtype = self.support.hull(), jnp.result_type(like, float)
        return jnp.asarray(lower, dtype), jnp.asarray(upper, dtype)

    def fixed_value(self, dtype: DType) -> Array:
        """Return the value of a fixed parameter.

        Parameters
        ----------
        dtype
            The dtype of the result.

        Returns
        -------
        Array
            The value, broadcast to ``shape``.
        """
        return jnp.broadcast_to(jnp.asarray(self.prior, dtype), self.shape)

    def is_inside(self, value: Any) -> Array:
        """Test whether a value is in the domain, whatever the prior says of it.

        Parameters
        ----------
        value
            An array of ``shape``.

        Returns
        -------
        Array
            One boolean, which is true if every element is inside.
        """
        return ((value > self.lower) & (value < self.upper)).all()

    def log_prior(self, value: ArrayLike) -> Array:
        """Compute the prior log-density, which is not normalised again after truncation.

        Parameters
        ----------
        value
            An array of ``shape``.

        Returns
        -------
        Array
            A scalar: the sum over the elements, or minus infinity outside the support.
        """
        value = jnp.asarray(value, jnp.result_type(value, float))
        return jnp.where(self.is_inside(value), self.log_prior_terms(value).sum(), -jnp.inf)

    def log_prior_terms(self, value: ArrayLike) -> Array:
        """Compute the prior log-density of each element by itself.

        Parameters
        ----------
        value
            An array that broadcasts against the prior.

        Returns
        -------
        Array
            The terms in the shape of ``value``, with minus infinity outside the support.
        """
        return self._log_prior_terms(jnp.asarray(value, jnp.result_type(value, float)))

    def sample(self, rng_key: Key) -> Array:
        """Draw a value from the prior, truncated to the domain by rejection.

        Parameters
        ----------
        rng_key
            A JAX random key.

        Returns
        -------
        Array
            A value of ``shape``. It is NaN if the prior has next to no mass inside the domain.

        Raises
        ------
        ValueError
            If the prior is improper, or has no way to draw values.
        """
        if self.is_fixed:
            return self.fixed_value(jnp.result_type(self.prior, float))

        def propose(key: Key) -> tuple[Array, Array]:
            value = self.propose(key, self.shape)
            return value, self.is_inside(value) & self.support.contains(value).all()

        like = jnp.zeros(self.shape, jax.eval_shape(propose, rng_key)[0].dtype)
        return rejection_sample(rng_key, propose, like, jnp.bool_(True), MAX_REJECTIONS)

    def propose(self, rng_key: Key, shape: tuple[int, ...], one_component: bool = False) -> Array:
        """Draw values from the prior without truncating it, so that some may be outside the domain.

        Parameters
        ----------
        rng_key
            A JAX random key.
        shape
            The shape of the result, which must end with that of the prior.
        one_component
            If the prior is a mixture, pick one component regardless of its weight, and keep to it
            along the first axis.

        Returns
        -------
        Array
            The draws, in the shape asked for.
        """
        try:
            with jax.numpy_rank_promotion("allow"):
                return self.density.sample(rng_key, shape, one_component)
        except NotImplementedError as error:
            raise CannotSampleError(
                f"Nothing can be drawn from the prior {describe(self.prior, is_brief=True)}: it is "
                "improper, or has no sample method. Use a proper prior that has one."
            ) from error

    @_traced_once
    def from_real(self, coordinate: Array) -> tuple[Array, Array]:
        """Map an unconstrained coordinate to a value of the parameter.

        Parameters
        ----------
        coordinate
            Real numbers, in an array of ``shape``.

        Returns
        -------
        value : Array
            The value, in the same shape.
        log_jacobian : Array
            Terms in the same shape, whose sum is the log-Jacobian of the map up to a constant.
        """
        support = self.support
        if support.surely_covers(LINE):
            return self.unit * coordinate, jnp.zeros_like(coordinate)
        gaps = support.gaps(coordinate) if support.may_have_gaps else None
        has_lower, has_upper, lower, upper = _finite_bounds(support, gaps, coordinate)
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
        value = _first(cases, values, self.unit * coordinate)
        return value if gaps is None else gaps.reopen(value), _first(cases, log_slopes, 0.0)

    @_traced_once
    def to_real(self, value: Array) -> Array:
        """Map a value to its unconstrained coordinate. This is the inverse of ``from_real``.

        Parameters
        ----------
        value
            An array of ``shape``.

        Returns
        -------
        Array
            The coordinate in the same shape, with NaN where the value is outside the support.
        """
        support = self.support
        if support.surely_covers(LINE):
            return value / self.unit
        gaps = support.gaps(value) if support.may_have_gaps else None
        has_lower, has_upper, lower, upper = _finite_bounds(support, gaps, value)
        value = value if gaps is None else gaps.close(value)
        above, below = jnp.log(value - lower), jnp.log(upper - value)
        cases = [has_lower & has_upper, has_lower, has_upper]
        return _first(cases, [above - below, above, below], value / self.unit)

    def bound_side(self, coordinate: Array) -> Array:
        """Say in which direction of the coordinate the nearer bound lies.

        A posterior near a bound has a long tail in that direction, for which proposals allow.

        Parameters
        ----------
        coordinate
            Real numbers, in an array of ``shape``.

        Returns
        -------
        Array
            For each element, a number from -1, for a bound towards minus infinity, to 1, for one
            towards plus infinity. It is zero if there is no bound.
        """
        if self.is_unbounded:
            return jnp.zeros_like(coordinate)
        has_lower, has_upper, _, _ = _finite_bounds(self.support, None, coordinate)
        # A lone upper bound is at minus infinity too: the coordinate is the log of the distance.
        cases = [has_lower & has_upper, has_lower | has_upper]
        return _first(cases, [jnp.tanh(coordinate), -jnp.ones_like(coordinate)], 0.0)

    @_traced_once
    def _log_prior_terms(self, value: Array) -> Array:
        density = self.density
        return density.log_prob(value, density.support.intersect(Interval(self.lower, self.upper)))

    @property
    def _distribution(self) -> Distribution:
        if self.prior is None:
            raise ValueError(
                "A default prior follows the data, and there are none here. Give every prior, "
                "or use model.with_priors(**model.priors_for(y))."
            )
        return self.prior


def _finite_bounds(
    support: Support, gaps: Gaps | None, like: Array
) -> tuple[Array, Array, Array, Array]:
    """Whether each end of the support is finite, and the ends, with zero for an infinite one."""
    # A prior's bounds may be traced, so which of them are finite is known only at run time.
    lower, upper = (jnp.asarray(end, jnp.result_type(like, float)) for end in support.hull())
    upper = upper if gaps is None else upper - sum(gaps.widths)
    has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
    return has_lower, has_upper, jnp.where(has_lower, lower, 0), jnp.where(has_upper, upper, 0)


def _first(cases: list[Array], values: list[Array], default: ArrayLike) -> Array:
    """Choose, for each element, the value of the first case that holds."""
    chosen = jnp.asarray(default, values[0].dtype)
    for case, value in zip(reversed(cases), reversed(values), strict=True):
        chosen = jnp.where(case, value, chosen)
    return chosen


def with_defaults(
    parameters: Mapping[str, Parameter],
    priors: Mapping[str, Prior],
    units: Mapping[str, float | Array] | None = None,
) -> dict[str, Parameter]:
    """Give these priors to the parameters that have none, and set any of these units."""
    return {
        name: replace(
            one,
            prior=priors[name] if one.prior is None else one.prior,
            unit=(units or {}).get(name, one.unit),
        )
        for name, one in parameters.items()
    }


def pairwise_names(parameters: Mapping[str, Parameter]) -> list[str]:
    """List the parameters that are symmetric matrices over the series."""
    return [name for name, parameter in parameters.items() if parameter.is_pairwise]


def check_names(parameters: Mapping[str, Parameter], names: Iterable[str]) -> None:
    """Raise ``ValueError`` if any of the names is not that of a parameter."""
    for name in names:
        if name not in parameters:
            raise ValueError(f"The model has no parameter {name!r}. It has {list(parameters)}.")


def check_prior(name: str, parameter: Parameter) -> None:
    """Raise ``ValueError`` unless the prior, or fixed value, suits the parameter."""
    if hasattr(parameter, "check"):  # A discrete parameter has rules of its own.
        parameter.check(name)
        return
    prior, shapes = parameter.prior, ((), parameter.shape)
    wanted = f"one number, or {parameter.size}" if parameter.shape else "one number"
    if isinstance(prior, Distribution):
        check_own_classes(name, prior)
        if prior.shape() not in shapes or not is_continuous(prior):
            raise ValueError(
                f"The prior of {name} must be a continuous distribution for {wanted}"
                f"{' independent ones' * bool(parameter.shape)}, with no point mass. To fix "
                f"{name}, give a number."
            )
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(prior)):
            return
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            lower, upper = parameter.support.hull()
            is_empty = lower >= upper
        if not isinstance(is_empty, jax.core.Tracer) and np.any(is_empty):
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
