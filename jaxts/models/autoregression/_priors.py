"""The joint prior of an autoregression: independent, conjugate or hierarchical."""

import dataclasses
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro import distributions

from jaxts._types import DType, Key, Position
from jaxts.core._coordinates import free_names, join
from jaxts.core._parameters import Parameter, Prior
from jaxts.models._linear_mean import weak_scales
from jaxts.models._shared import default_variance_prior, typical_square
from jaxts.models.autoregression._gaussian import NormalPrior
from jaxts.models.autoregression._regression import COEFFICIENTS
from jaxts.variates._threefry import fold_in

KINDS = ("independent", "conjugate", "hierarchical")
_MAX_TRIES = 100_000


def normal(loc: ArrayLike, scale: ArrayLike) -> distributions.Normal:
    """A normal distribution, whose parameters may be traced."""
    return distributions.Normal(loc, scale, validate_args=False)


def default_priors(kind: str, y: Array, covariates: ArrayLike | None) -> dict[str, Prior]:
    """Weak priors that follow the scale of the data."""
    scales = {"phi": jnp.ones((), y.dtype), **weak_scales(y, covariates)}
    unit = jnp.sqrt(typical_square(y)) if kind == "conjugate" else 1
    priors = {name: normal(0.0, scale / unit) for name, scale in scales.items()}
    return priors | {"sigma2": default_variance_prior(y)}


@dataclass(frozen=True)
class JointPrior:
    """The prior of all the parameters together, where ``kind`` says how they depend on each other.

    Any truncation to the stationary region applies to the joint distribution, which is not
    renormalised.
    """

    kind: str
    parameters: dict[str, Parameter]

    @property
    def free(self) -> list[str]:
        """The coefficients that are not fixed."""
        return [name for name in COEFFICIENTS if name in free_names(self.parameters)]

    @property
    def is_normal(self) -> bool:
        """Whether ``normal_part`` is the coefficients' whole prior, apart from any truncation."""
        return all(type(self.parameters[name].prior) is distributions.Normal for name in self.free)

    def given(self, name: str, params: Position) -> Parameter:
        """Return a parameter with its prior conditional on the values of its hyperparameters."""
        parameter = self.parameters[name]
        if self.kind == "hierarchical" and name == "phi":
            distribution = normal(params["phi_mean"], jnp.sqrt(params["phi_variance"]))
        elif self.kind == "conjugate" and name in self.free:
            unscaled = parameter._distribution
            distribution = normal(unscaled.loc, unscaled.scale * jnp.sqrt(params["sigma2"]))
        else:
            return parameter
        return dataclasses.replace(parameter, prior=distribution)

    def log_density(self, params: Position, names: list[str] | None = None) -> Array:
        """Return the prior log-density of all the free parameters, or of those named."""
        names = free_names(self.parameters) if names is None else names
        return jnp.asarray(sum((self.given(k, params).log_prior(params[k]) for k in names), 0.0))

    def normal_part(self, params: Position, dtype: DType) -> NormalPrior:
        """Return the prior of the coefficients, with a wider normal for any that is not normal."""
        moments = {name: _moments(self.given(name, params), dtype) for name in self.free}
        mean, sd = (join({k: pair[i] for k, pair in moments.items()}, dtype) for i in range(2))
        return NormalPrior(mean, 1 / sd)

    def sample(self, rng_key: Key) -> Position:
        """Draw all the parameters; NaN if the truncation leaves next to no mass."""
        names = sorted(self.parameters, key=lambda name: name in COEFFICIENTS)

        def propose(key: Key) -> tuple[Position, Array]:
            params: Position = {}
            for number, name in enumerate(names):
                parameter = self.given(name, params)
                if name == "phi":  # The truncation is made below, on the joint distribution.
                    parameter = Parameter(parameter.prior, shape=parameter.shape)
                params[name] = parameter.sample(fold_in(key, number))
            return params, self.parameters["phi"].is_inside(params["phi"])

        def unfinished(count: Array) -> Array:
            return ~propose(fold_in(rng_key, count))[1] & (count < _MAX_TRIES)

        count = lax.while_loop(unfinished, lambda count: count + 1, jnp.int32(0))
        params, is_inside = propose(fold_in(rng_key, count))
        return {name: jnp.where(is_inside, params[name], jnp.nan) for name in self.parameters}


def _moments(parameter: Parameter, dtype: DType) -> tuple[Array, Array]:
    """Return a prior's mean and standard deviation. The latter is doubled if it is not normal."""
    prior = parameter.prior
    if type(prior) is distributions.Normal:
        mean, sd = prior.loc, prior.scale
    else:
        try:
            mean, sd = prior.mean, 2 * jnp.sqrt(prior.variance)
        except NotImplementedError:
            mean, sd = jnp.nan, jnp.nan
        mean, sd = jnp.nan_to_num(mean, posinf=0), jnp.where(jnp.isnan(sd), jnp.inf, sd)
    return (
        jnp.broadcast_to(jnp.asarray(mean, dtype), parameter.shape),
        jnp.broadcast_to(jnp.asarray(sd, dtype), parameter.shape),
    )
