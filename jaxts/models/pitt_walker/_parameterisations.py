"""The parameters that several models share, and the hidden chains that they describe."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions
from numpyro.distributions import Distribution

from jaxts._types import Position, TimeVector
from jaxts.core._coordinates import constrain, free_names, nearest_coordinates
from jaxts.core._parameters import Prior
from jaxts.mcmc._marginal import JumpFn
from jaxts.models.pitt_walker import _families
from jaxts.models.pitt_walker._base import (
    LARGE_COUNT,
    POSITIVE,
    REAL,
    SHARE,
    SHORT_LENGTH,
    StationaryModel,
    log_normal,
    moments,
)
from jaxts.models.pitt_walker._hidden_chain import HiddenChain
from jaxts.models.pitt_walker._regression import REGRESSION_FIELDS
from jaxts.models.stochastic_volatility._suspect_returns import warn_about_returns, warn_about_zeros

# On a short series a small phi leaves mu almost free. A jump moves log(phi) by about this much.
_FUNNEL_STEP = 1.5
# A factor suits neither a mean that may be negative, nor one that has an upper bound.
_NO_REGRESSORS = ("normal", "binomial")
_MOMENTS = {"mu": POSITIVE, "sigma2": POSITIVE, "rho": SHARE}


class StudentReturns(StationaryModel):
    """Normal returns whose variance is marginally ``InverseGamma(nu / 2, nu beta**2 / 2)``."""

    _is_observation_driven: ClassVar[bool] = True

    def check_series(self, y: np.ndarray) -> list[str]:
        """Warn of prices passed as returns, a large mean, and many zeros."""
        observed = y[~np.isnan(y)]
        zeros = warn_about_zeros(observed, takes_resolution=False)
        return warn_about_returns(observed) + zeros + super().check_series(y)

    def _hidden(self, params: Position) -> HiddenChain:
        nu, beta = params["nu"], params["beta"]
        half, alpha = jnp.full_like(nu, 0.5), params.get("alpha", jnp.zeros_like(nu))
        family = _families.VarianceFamily()
        return HiddenChain(
            family, nu * beta**2 / 2, nu / 2, half, alpha, self._is_observation_driven
        )

    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        scale = log_normal(jnp.nanmean(jnp.abs(y)), 2)
        # A persistent series hardly rules out a nu under 2, where returns have no variance.
        return {"nu": log_normal(6, 0.6), "beta": scale, "alpha": log_normal(10, 1.5)}

    def _guess(self, y: TimeVector) -> Position:
        return {"nu": jnp.asarray(5.0), "beta": jnp.nanmean(jnp.abs(y)), "alpha": jnp.asarray(15.0)}


class ChosenFamily(StationaryModel):
    """A model with the mean ``mu``, whose ``family`` decides which other keywords it takes."""

    family: str
    # For each family: its own keywords, and the kind of value that it produces.
    _families: ClassVar[dict[str, tuple[tuple[str, ...], str]]]
    # The keywords that every family takes.
    _shared: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if self.family not in self._families:
            known = ", ".join(self._families)
            raise ValueError(f"family must be one of {known}, not {self.family!r}.")
        names = self._keywords()
        allowed = (*names, "family", *REGRESSION_FIELDS * (self.family not in _NO_REGRESSORS))
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if getattr(self, field.name) is not None and field.name not in allowed:
                raise ValueError(f"The {self.family} family has no {field.name}. It has {names}.")
        super().__post_init__()

    def _domains(self) -> dict[str, tuple[float, float]]:
        domains = self.domains | {"mu": self._mean_domain()}
        return {name: domains[name] for name in self._keywords() if name != "trials"}

    def _level_powers(self) -> dict[str, int]:
        # A count's weights and shape are for one unit of exposure.
        of_counts = {"phi": 1, "alpha": 1, "shape": -1} if self._value_kind() == "count" else {}
        return {"mu": -1} | {name: x for name, x in of_counts.items() if name in self._keywords()}

    def _keywords(self) -> tuple[str, ...]:
        return (*self._shared, *self._families[self.family][0])

    def _mean_domain(self) -> tuple[float, float]:
        return REAL if self.family == "normal" else POSITIVE

    def _value_kind(self) -> str:
        return self._families[self.family][1]

    def _has_poisson_steps(self) -> bool:
        return self.family == "poisson"

    def _default_mean_prior(self, y: TimeVector) -> Distribution:
        if self.family == "normal":
            mean, variance, _ = moments(y)
            return distributions.Normal(mean, 10 * jnp.sqrt(variance), validate_args=False)
        return log_normal(jnp.nanmean(y), 2) if self.family == "gamma" else log_normal(5, 3)

    def _units(self, y: TimeVector) -> Position:
        return {"mu": jnp.sqrt(moments(y).variance)} if self.family == "normal" else {}


class ConjugateObservations(ChosenFamily):
    """Observations from an exponential family, whose mean has the conjugate distribution.

    That distribution has the mean ``mu``, and the weight of ``phi`` observations.
    """

    _families: ClassVar = {
        "poisson": ((), "count"),
        "gamma": (("shape",), "positive"),
        "normal": (("variance",), "real"),
    }
    _shared: ClassVar[tuple[str, ...]] = ("mu", "phi")
    domains: ClassVar = dict.fromkeys(("mu", "phi", "alpha", "shape", "variance"), POSITIVE)
    trials: int | None = None
    _is_observation_driven: ClassVar[bool] = True

    def check_values(self, y: np.ndarray) -> list[tuple[np.ndarray, str]]:
        """Also flag a count of successes that exceeds the number of trials."""
        too_many = (y > (self.trials or np.inf), f"is more than the {self.trials} trials.")
        return [*super().check_values(y), too_many]

    def _mean_domain(self) -> tuple[float, float]:
        return (0.0, self.trials) if self.trials else super()._mean_domain()

    def _hidden(self, params: Position) -> HiddenChain:
        mu, phi = params["mu"], params["phi"]
        family: _families.Family = _families.PoissonFamily()
        total, size = mu * phi, jnp.ones_like(mu)
        if self.family == "gamma":
            family, size = _families.GammaFamily(), params["shape"]
        elif self.trials:
            family, size = _families.BinomialFamily(), size * self.trials
        elif self.family == "normal":
            family, size, total = _families.NormalFamily(mu), 1 / params["variance"], 0 * mu
        weight = phi * size + family.spare_weight
        alpha = params.get("alpha", 0) * size
        return HiddenChain(family, total, weight, size, alpha, self._is_observation_driven)

    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        priors = {name: log_normal(1, 2) for name in ("phi", "alpha", "shape")}
        priors["mu"] = self._default_mean_prior(y)
        if self.trials:
            priors["mu"] = distributions.Uniform(0.0, float(self.trials), validate_args=False)
        elif self.family == "normal":
            priors["variance"] = log_normal(moments(y).variance / 2, 2)
        return {name: priors[name] for name in self._domains()}

    def _guess(self, y: TimeVector) -> Position:
        mean, variance, rho = moments(y)
        phi = 1 / rho - 1
        if self.family == "poisson":
            phi = driven_guess(y)["beta"]
        own = {"shape": mean**2 / (variance * (1 - rho)), "variance": variance * (1 - rho)}
        return {"mu": mean, "phi": phi, "alpha": jnp.ones_like(mean)} | own

    def _jump_fn(self, y: TimeVector) -> JumpFn | None:
        parameters = self.parameters_for(y)
        if free_names(parameters)[:2] != ["mu", "phi"] or y.size > SHORT_LENGTH:
            return None
        centre = nearest_coordinates(parameters, self._estimates(y), y.dtype)[0]
        count = jnp.maximum(jnp.sum(~jnp.isnan(y), dtype=y.dtype), 1)
        unit = jnp.asarray(self._mean_exposure() ** self._level_powers().get("phi", 0), y.dtype)

        def uncertainty(coordinates: Array) -> Array:
            params = constrain(parameters, coordinates)[0]
            phi, alpha = (params.get(name, 0) / unit for name in ("phi", "alpha"))
            pull = phi / (phi + self._is_observation_driven + alpha)
            return jnp.sqrt(1 / count + 1 / (phi * (1 + count * pull / 2)))

        def jump(coordinates: Array, normal: Array, _: Array) -> tuple[Array, Array]:
            # Move phi, and stretch mu by the standard error of the sample mean.
            moved, distance = coordinates.at[1].add(_FUNNEL_STEP * normal), coordinates[0] - centre
            stretch = uncertainty(moved) / uncertainty(coordinates)
            if self.family != "poisson":
                return moved.at[0].set(centre + stretch * distance), jnp.log(stretch)
            # It is the square root of a count whose variance does not depend on mu.
            half = jnp.log1p(stretch * jnp.expm1(distance / 2))
            return moved.at[0].set(centre + 2 * half), jnp.log(stretch) + distance / 2 - half

        return jump


class GammaMoments(StationaryModel):
    """A gamma autoregression, described by ``nu``, ``beta`` and ``alpha`` or else by its moments.

    Whichever three are not its parameters are reported beside those that are.
    """

    mu: Prior
    sigma2: Prior
    rho: Prior

    domains: ClassVar = dict.fromkeys(("nu", "beta", "alpha"), POSITIVE)

    def __post_init__(self) -> None:
        if self._has_moments and any(getattr(self, name) is not None for name in self.domains):
            raise ValueError(
                "Give priors or values for nu, beta and alpha, or else for mu, sigma2 and rho. "
                "Each three determine the others."
            )
        super().__post_init__()

    def derived(self, params: Position) -> Position:
        """Return the mean ``mu``, variance ``sigma2`` and lag-1 correlation ``rho``.

        If those are the parameters, return ``nu``, ``beta`` and ``alpha`` instead.
        """
        if not self._has_moments:
            return gamma_moments(params)
        beta, rho = params["mu"] / params["sigma2"], params["rho"]
        return {"nu": params["mu"] * beta, "beta": beta, "alpha": beta * rho / (1 - rho)}

    @property
    def _has_moments(self) -> bool:
        return any(getattr(self, name) is not None for name in _MOMENTS)

    @property
    def _unused_fields(self) -> Sequence[str]:
        return [*super()._unused_fields, *(self.domains if self._has_moments else _MOMENTS)]

    def _domains(self) -> dict[str, tuple[float, float]]:
        return _MOMENTS if self._has_moments else self.domains

    def _level_powers(self) -> dict[str, int]:
        return {"mu": -1, "sigma2": -2} if self._has_moments else {"beta": 1, "alpha": 1}

    def _hidden(self, params: Position) -> HiddenChain:
        natural = self.derived(params) if self._has_moments else params
        nu, beta, alpha = (natural[name] for name in self.domains)
        return HiddenChain(_families.PoissonFamily(), nu, beta, jnp.ones_like(nu), alpha, False)


def count_guess(y: Array) -> Position:
    """Estimate the ``nu``, ``beta`` and ``alpha`` of a gamma intensity from moments of counts."""
    mean, variance, correlation = moments(y)
    spread = jnp.maximum(variance - mean, variance / 10)
    beta, rho = mean / spread, jnp.minimum(correlation * variance / spread, 0.9)
    return {"nu": mean * beta, "beta": beta, "alpha": beta * rho / (1 - rho)}


def driven_guess(y: Array) -> Position:
    """Estimate the same three parameters for an observation-driven model.

    Large counts almost reveal their intensities, so their correlation then determines ``beta``.
    """
    mean, _, correlation = moments(y)
    beta = 1 / correlation - 1
    large = {"nu": mean * beta, "beta": beta, "alpha": jnp.ones_like(mean)}
    return {k: jnp.where(mean > LARGE_COUNT, large[k], x) for k, x in count_guess(y).items()}


def gamma_moments(params: Position) -> Position:
    """Return the mean, variance and lag-1 correlation of a gamma autoregression."""
    nu, beta, alpha = params["nu"], params["beta"], params["alpha"]
    return {"mu": nu / beta, "sigma2": nu / beta**2, "rho": alpha / (alpha + beta)}
