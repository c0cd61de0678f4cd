"""The base class of the stationary models: their default priors and checks of the data."""

import abc
import math
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions
from numpyro.distributions import Distribution

from jaxts._types import Key, Position, Scalar, TimeVector
from jaxts.core._coordinates import scatter
from jaxts.core._model import Model, Traits, as_series, is_traced
from jaxts.core._parameters import Parameter, with_defaults
from jaxts.mcmc._marginal import JumpFn
from jaxts.models.pitt_walker import _nesting
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.models.pitt_walker._regression import MeanRegression

POSITIVE, REAL, SHARE = (0.0, math.inf), (-math.inf, math.inf), (0.0, 1.0)
# A series with a count above this is summed by methods whose cost does not grow with the counts.
LARGE_COUNT = 1000
# The posterior of a series this short can have a funnel, and reach beyond the largest lattice.
SHORT_LENGTH = 128
# By the bits of the dtype: the count above which rounding its log-factorial spoils its probability.
_MAX_COUNT = {64: 1e11, 32: 5e4}
# A warning is given if the mean squared step is this many times that between two Poisson counts.
_MAX_STEP_DISPERSION = 25


class Moments(NamedTuple):
    """Sample moments of the observed values. The lag-1 correlation is kept within [0.1, 0.9]."""

    mean: Scalar
    variance: Scalar
    correlation: Scalar


def moments(y: Array) -> Moments:
    """Compute rough moments of a series, for starting values and default priors."""
    mean, variance = jnp.nanmean(y), jnp.nanvar(y)
    variance = jnp.where(variance > 0, variance, 1)
    correlation = jnp.nan_to_num(jnp.nanmean((y[1:] - mean) * (y[:-1] - mean)) / variance)
    return Moments(mean, variance, jnp.clip(correlation, 0.1, 0.9))


def log_normal(median: Array | float, spread: float) -> Distribution:
    """Make a log-normal prior from its median and the standard deviation of its log."""
    loc = math.log(median) if isinstance(median, int | float) else jnp.log(median)
    return distributions.LogNormal(loc, spread, validate_args=False)


class StationaryModel(MeanRegression):
    """A model whose marginal distribution and autocorrelation are known in closed form.

    A prior left as None takes its default. Counts have no units, so a model of counts sets its
    defaults when it is made. Other defaults follow the scale of the data, in ``parameters_for``.
    """

    _values: ClassVar[str] = "real"
    """What an observation may be: real, positive, non-negative or count."""
    # False once the data are known to have no large count, so that the code for those is not
    # compiled.
    _may_have_large_counts = True
    static_fields: ClassVar[tuple[str, ...]] = ("columns", "_may_have_large_counts")

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters of the process, and the coefficients of any covariates."""
        own = {
            name: Parameter(getattr(self, name), *ends) for name, ends in self._domains().items()
        }
        return own | self._coefficient_parameters()

    @property
    def traits(self) -> Traits:
        """Missing values at the end are integrated out exactly, so a series may be padded."""
        return super().traits._replace(ignores_missing_end=True)

    @abc.abstractmethod
    def process(self, params: Position) -> StationaryProcess:
        """Return the Gibbs construction of the series, or of its hidden state."""

    @abc.abstractmethod
    def marginal(self, params: Position) -> Distribution:
        """Return the stationary distribution of one observation."""

    @abc.abstractmethod
    def autocorrelation(self, params: Position, lags: ArrayLike) -> Array:
        """Return the autocorrelation of the series, or of its squares in a volatility model."""

    def initial_position(self, rng_key: Key, y: ArrayLike) -> Position:
        """Scatter the parameters around a rough estimate. The kernel's ``init`` adds any path."""
        y = as_series(y)
        return scatter(rng_key, self.parameters_for(y), self._estimates(y), y.dtype)

    def check_values(self, y: np.ndarray) -> list[tuple[np.ndarray, str]]:
        """Flag values that the model cannot produce, and counts too large to compute with."""
        name, kind = type(self).__name__, self._value_kind()
        remedy = "Correct it, mark it missing with NaN, or choose another model."
        is_bad = {
            "real": np.zeros(y.shape, bool),
            "positive": y <= 0,
            "non-negative": y < 0,
            "count": (y < 0) | (y > np.floor(y)),
        }[kind]
        needs = "counts: whole numbers from 0 up" if kind == "count" else f"{kind} values"
        faults = [(is_bad, f"cannot occur, as {name} needs {needs}. {remedy}")]
        return [*faults, *[_too_large(y)] * (kind == "count"), *super().check_values(y)]

    def check_series(self, y: np.ndarray) -> list[str]:
        """Warn of large counts that change far more from step to step than the model allows."""
        if self.columns:  # The regressors may explain such changes.
            return super().check_series(y)
        seen = y[~np.isnan(y)]
        if not self._has_poisson_steps() or len(seen) < 2 or seen.max() <= LARGE_COUNT:
            return []
        if np.mean(np.diff(seen) ** 2 / (seen[1:] + seen[:-1] + 1)) < _MAX_STEP_DISPERSION:
            return []
        return [
            f"These large counts move far more than {type(self).__name__} allows, which is about "
            "the square root of a count in each step. Its intervals will be far too narrow, and "
            "its chains may stick. Fit PoissonGamma or DispersionAR."
        ]

    def tends_to(self, other: Model) -> bool:
        """Say whether a model of another class is a limit of this one.

        Parameters
        ----------
        other
            Any model.

        Returns
        -------
        bool
            True if this model becomes the other as its further parameters go to the ends of their
            domains. ``likelihood_ratio_test`` relies on it.
        """
        return _nesting.tends_to(self, other)

    def _domains(self) -> dict[str, tuple[float, float]]:
        """The domain of each parameter of the process, under the model's options."""
        return self.domains

    def _settle_priors(self) -> None:
        if self._value_kind() == "count":
            for name, prior in self._count_priors().items():
                if getattr(self, name) is None:
                    object.__setattr__(self, name, prior)

    def _count_priors(self) -> dict[str, Distribution]:
        return self._priors_with_regressors(self._default_priors(jnp.ones(2)))

    def _given_levels(self) -> list[str]:
        if self._value_kind() != "count":
            return super()._given_levels()

        # Only the scale is compared: the location follows the exposure, which may since have been
        # trimmed to the data's dates.
        def is_default(prior: Distribution, default: Distribution) -> bool:
            return type(prior) is type(default) and bool(prior.scale == default.scale)

        defaults = self._count_priors()
        return [x for x in self._level_powers() if not is_default(getattr(self, x), defaults[x])]

    def _estimates(self, y: TimeVector) -> Position:
        """Return rough estimates of all the parameters, allowing for any regressors."""
        return self._guess_with_regressors(self._guess(self._at_mean_exposure(y)))

    def _has_poisson_steps(self) -> bool:
        """Whether the variance of a step is at most about the count, whatever the parameters."""
        return False

    @abc.abstractmethod
    def _default_priors(self, y: TimeVector) -> dict[str, Distribution]:
        """Return the default prior of each parameter, scaled to the series if it has units."""

    @abc.abstractmethod
    def _guess(self, y: TimeVector) -> Position:
        """Return rough estimates of the parameters, from which the samplers start."""

    def specialise(self, y: ArrayLike) -> Self:
        """Leave out the code for large counts if these data are known to have none."""
        if self._value_kind() != "count":
            return self._with(_may_have_large_counts=False)
        if is_traced(y):
            return self
        return self._with(_may_have_large_counts=bool(np.any(np.asarray(y) > LARGE_COUNT)))

    def _value_kind(self) -> str:
        return self._values

    def _units(self, y: TimeVector) -> Position:
        """Return the typical scale of each parameter that has no bound."""
        return {}

    def _jump_fn(self, y: TimeVector) -> JumpFn | None:
        """Return a proposal along a ridge of the posterior, for ``marginal_metropolis``."""
        return None

    def parameters_for(self, y: TimeVector) -> dict[str, Parameter]:
        """Return the parameters, with default priors and units scaled to this series."""
        priors = self._priors_with_regressors(self._default_priors(self._at_mean_exposure(y)))
        units = self._units(y) | self._coefficient_units(y.dtype)
        return with_defaults(self.parameters, priors, units)


def _too_large(y: np.ndarray) -> tuple[np.ndarray, str]:
    """Flag the counts whose probabilities the dtype cannot give accurately."""
    bits = 32 if y.dtype == np.float32 else 64
    remedy = {
        32: "Use dtype='float64', or pass float64 data inside jax.enable_x64(True).",
        64: "Fit GammaAR, or fit AR or DLM to the logs.",
    }[bits]
    limit = _MAX_COUNT[bits]
    complaint = f"is too large a count: above {limit:,.0f}, float{bits} rounds its probability."
    return y > limit, f"{complaint} {remedy}"
