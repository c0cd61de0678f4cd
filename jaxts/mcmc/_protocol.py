"""The protocol that every model follows."""

import abc
import dataclasses
import math
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from jaxts.mcmc import _parameters
from jaxts.mcmc._describe import describe
from jaxts.mcmc._kernel import Kernel, Position
from jaxts.mcmc._parameters import Parameter
from jaxts.variates._threefry import fold_in


class Model(abc.ABC):
    """Base class of all models. The maths is written for one chain and one series.

    A subclass is a frozen dataclass, and becomes a pytree: its fields are leaves, except those
    named in ``static_fields``. Each name in ``domains`` is a parameter, and the field of that
    name holds its prior, or the number that fixes it.
    """

    domains: ClassVar[dict[str, tuple[float, float]]] = {}
    """Each parameter's open interval."""

    static_fields: ClassVar[tuple[str, ...]] = ()
    """Fields that fix the structure of the program; their values must be hashable."""

    methods: ClassVar[tuple[str, ...]] = ("auto",)
    """The samplers that ``kernel`` offers."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __post_init__(self) -> None:
        for name, parameter in self.parameters.items():
            _check_prior(name, parameter)

    def __repr__(self) -> str:
        return describe(self)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Each parameter's prior and domain, by name."""
        return {name: Parameter(getattr(self, name), *ends) for name, ends in self.domains.items()}

    def log_prior(self, params: Position) -> Array:
        """Prior log-density of the free parameters, up to the constant of any truncation."""
        return _parameters.log_prior(self.parameters, params)

    def sample_prior(self, rng_key: Array) -> Position:
        """Draw the parameters from their priors."""
        return {
            name: parameter.sample(fold_in(rng_key, number))
            for number, (name, parameter) in enumerate(self.parameters.items())
        }

    @abc.abstractmethod
    def log_joint(self, position: Position, y: ArrayLike) -> Array:
        """Joint log-density of the parameters, the latent paths and the series ``y``."""

    @abc.abstractmethod
    def simulate(self, rng_key: Array, params: Position, length: int) -> tuple[Array, Position]:
        """Draw a series, and return it with its position: the parameters and latent paths."""

    @abc.abstractmethod
    def initial_position(self, rng_key: Array, y: ArrayLike) -> Position:
        """A dispersed start. It may leave latent paths for the kernel's ``init`` to draw."""

    @abc.abstractmethod
    def kernel(self, y: ArrayLike, method: str = "auto") -> Kernel:
        """The sampler for one series, as ``(init, step)``. NaN in ``y`` means missing."""

    @abc.abstractmethod
    def forecast(
        self, rng_key: Array, params: Position, origin: Position, horizon: int
    ) -> dict[str, Array]:
        """Draw one future, time first: the series under ``"y"``, and any other quantities."""

    def states(self, position: Position, y: Array) -> dict[str, Array]:
        """The paths, time first, that the runner summarises. The first is the one plotted."""
        return {}

    def origin(self, position: Position, y: Array, time: Array) -> Position:
        """What ``forecast`` needs to know of the past, when ``time`` is the last observed."""
        return {}

    def check_series(self, y: np.ndarray) -> list[str]:
        """Return doubts about a concrete series, or raise ``ValueError`` if it cannot be fitted."""
        return []

    def check_method(self, method: str) -> list[str]:
        """Return doubts about a sampler, or raise ``ValueError`` if the model has no such one."""
        if method not in self.methods:
            raise ValueError(
                f"{type(self).__name__} has no method {method!r}. "
                f"Choose one of {', '.join(self.methods)}."
            )
        return []

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        leaves = [getattr(self, name) for name in self._traced_fields()]
        return leaves, tuple(getattr(self, name) for name in self.static_fields)

    @classmethod
    def _unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        # JAX rebuilds pytrees around placeholders, which must not meet the constructor's checks.
        model = object.__new__(cls)
        model.__dict__.update(zip(cls._traced_fields(), leaves, strict=True))
        model.__dict__.update(zip(cls.static_fields, static, strict=True))
        return model

    @classmethod
    def _traced_fields(cls) -> list[str]:
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        return [field.name for field in fields if field.name not in cls.static_fields]


def as_series(y: ArrayLike) -> Array:
    """One series as a float vector."""
    y = jnp.asarray(y)
    if y.ndim != 1 or y.size == 0:
        raise ValueError(f"Expected one series of shape (time,), but got shape {y.shape}.")
    return y.astype(jnp.result_type(y, float))


def _check_prior(name: str, parameter: Parameter) -> None:
    prior, interval = parameter.prior, f"({parameter.lower:g}, {parameter.upper:g})"
    if isinstance(prior, Distribution):
        if prior.shape() != () or prior.is_discrete:
            raise ValueError(f"The prior of {name} must be a continuous law for one number.")
        ends = [
            getattr(prior.support, "lower_bound", -math.inf),
            getattr(prior.support, "upper_bound", math.inf),
        ]
        is_known = not any(isinstance(end, jax.core.Tracer) for end in ends)
        if is_known and max(ends[0], parameter.lower) >= min(ends[1], parameter.upper):
            raise ValueError(f"The prior of {name} has no mass in {interval}, where {name} lies.")
    elif isinstance(prior, bool) or not isinstance(
        prior, int | float | np.number | np.ndarray | Array
    ):
        raise ValueError(f"{name} takes a NumPyro distribution or a number, not {prior!r}.")
    elif jnp.ndim(prior) != 0:
        raise ValueError(f"{name} can be fixed at one number, not at shape {jnp.shape(prior)}.")
    elif not isinstance(prior, jax.core.Tracer) and not parameter.lower < prior < parameter.upper:
        raise ValueError(f"{name} is fixed at {prior}, but must lie strictly inside {interval}.")
