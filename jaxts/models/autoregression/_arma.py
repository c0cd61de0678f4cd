"""The ARMA model, whose exact likelihood comes from the Kalman filter."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxts import components
from jaxts._types import Key, Position
from jaxts.core._capabilities import Units
from jaxts.core._coordinates import complete, log_prior, scatter
from jaxts.core._kernel import Kernel
from jaxts.core._model import Model, Traits, as_series
from jaxts.core._parameters import Parameter, Prior, with_defaults
from jaxts.core._polynomial import LagCoefficients
from jaxts.filters.particle._form import ParticleForm
from jaxts.mcmc._gibbs import then_draw, with_start
from jaxts.mcmc._marginal import marginal_metropolis
from jaxts.models._linear_mean import weak_scales
from jaxts.models._shared import FILLED, VectorPrior, default_variance_prior, typical_square
from jaxts.models.autoregression._arma_jump import arma_jump
from jaxts.models.autoregression._arma_starts import GivenStart, StationaryStart
from jaxts.models.autoregression._priors import normal

_LAG_UNIT = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class ARMA(Model):
    """An autoregressive moving-average process, which is invertible and by default stationary.

    The model is ``y[t] - mu = phi . (y[t-1] - mu, ...) + e[t] + theta . (e[t-1], ...)``, where the
    errors e are independent N(0, sigma2). The process starts in its stationary distribution, so the
    likelihood is exact from the first value on. The state ``"filled"`` is the series with its
    missing values drawn.

    With ``stationary=False`` the model is ``y[t] = intercept + phi . (y[t-1], ...) + e[t] + ...``,
    and takes its first ``ar_order`` values as given. ``phi`` is then unrestricted, so
    ``Fit.dynamics`` gives the probability of a unit or explosive root.

    Parameters
    ----------
    ar_order, ma_order
        The numbers of autoregressive and of moving-average lags.
    phi, theta
        A NumPyro distribution, or numbers that fix the coefficients, the latest lag first. A prior
        applies to each coefficient, and is truncated to the stationary or invertible region. The
        default is ``Normal(0, 1)``.
    mu, sigma2
        A NumPyro distribution, or a number that fixes the parameter. The defaults are normal and
        inverse gamma, and follow the scale of the data.
    stationary
        Whether the process is taken to be stationary.
    intercept
        The same as ``mu``, for the constant that takes its place if ``stationary`` is False.

    References
    ----------
    Füchsl, J. *Bayesian Time Series Analysis*. Diploma thesis, Vienna University of Technology.
    Section 2.6 writes autoregressions and moving averages as dynamic linear models.

    Examples
    --------
    >>> from jaxts.models import ARMA
    >>> model = ARMA(2, 1, mu=0.0)
    >>> {name: parameter.shape for name, parameter in model.parameters.items()}
    {'phi': (2,), 'theta': (1,), 'mu': (), 'sigma2': ()}
    """

    ar_order: int = 1
    ma_order: int = 1
    _: KW_ONLY
    phi: VectorPrior = None
    theta: VectorPrior = None
    mu: Prior = None
    sigma2: Prior = None
    stationary: bool = True
    intercept: Prior = None

    static_fields: ClassVar = ("ar_order", "ma_order", "stationary")

    def __post_init__(self) -> None:
        if not isinstance(self.stationary, bool):
            raise ValueError(f"stationary must be True or False, not {self.stationary!r}.")
        if (self.intercept if self.stationary else self.mu) is not None:
            raise ValueError("A stationary ARMA has a mean, mu. Any other has an intercept.")
        phi = np.array(self.phi, float) if isinstance(self.phi, list | tuple) else self.phi
        checked = phi if self.stationary else None
        part = components.ARMA(self.ar_order, self.ma_order, phi=checked, theta=self.theta)
        if not (self.stationary or self.ar_order):
            raise ValueError("With ar_order=0 the process is stationary. Leave stationary=True.")
        is_default = self.stationary or phi is None
        self.__dict__.update(phi=part.phi if is_default else phi, theta=part.theta)
        super().__post_init__()

    @property
    def traits(self) -> Traits:
        """The Kalman filter is exact, and missing values at the end change nothing."""
        return Traits(ignores_missing_end=True, has_exact_filter=True)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Each parameter by name. A prior that follows the data is None until ``priors_for``."""
        shape = (self.ar_order,)
        parameters = {
            "phi": (
                LagCoefficients(self.phi, shape=shape)
                if self.stationary
                else Parameter(self.phi, shape=shape, unit=_LAG_UNIT)
            ),
            "theta": LagCoefficients(self.theta, shape=(self.ma_order,), sign=-1),
            self._constant: Parameter(getattr(self, self._constant)),
            "sigma2": Parameter(self.sigma2, 0.0),
        }
        return {name: parameter for name, parameter in parameters.items() if parameter.size}

    def log_likelihood(self, params: Position, y: ArrayLike) -> Array:
        """Return the exact log-likelihood, from the Kalman filter."""
        return self._start.log_likelihood(*self._inputs(params, y))

    def log_joint(self, position: Position, y: ArrayLike) -> Array:
        """Joint log-density of the parameters and the series."""
        prior = log_prior(self.parameters_for(as_series(y)), position)
        return jnp.where(jnp.isneginf(prior), prior, prior + self.log_likelihood(position, y))

    def one_step_forecasts(self, params: Position, y: ArrayLike) -> tuple[Array, Array]:
        """Mean and variance of each observation given the earlier ones."""
        return self._start.one_step_forecasts(*self._inputs(params, y))

    def simulate(self, rng_key: Key, params: Position, length: int) -> tuple[Array, Position]:
        """Draw a series that starts in the stationary distribution, or else at zero."""
        params = complete(self.parameters, params)
        y, state = self._start.simulate(rng_key, params, jnp.zeros(length, params["sigma2"].dtype))
        return y, params | {"state": state}

    def replicate(self, rng_key: Key, params: Position, y: Array) -> Array:
        """Draw a series like ``y``, with the same first values if those are taken as given."""
        return self._start.simulate(rng_key, *self._inputs(params, y))[0]

    def initial_position(self, rng_key: Key, y: ArrayLike) -> Position:
        """Scatter the parameters around a rough guess. The kernel's ``init`` adds the states."""
        y = as_series(y)
        return scatter(rng_key, self.parameters_for(y), self._guess(y), y.dtype)

    def kernel(self, y: ArrayLike, method: str = "auto") -> Kernel:
        """Return the sampler for one series.

        1. Move the parameters by Metropolis-Hastings, with the states integrated out.
        2. Draw the states given the parameters.
        """
        self.check_method(method)
        y = as_series(y)
        parameters, guess = self.parameters_for(y), self._guess(y)
        log_likelihood = partial(self.log_likelihood, y=y)
        jump = arma_jump(parameters, guess, y) if self.stationary else None
        marginal = marginal_metropolis(parameters, log_likelihood, guess, y.dtype, jump_fn=jump)

        def draw_states(rng_key: Key, position: Position) -> Position:
            return {"state": self._start.draw_states(rng_key, *self._inputs(position, y))}

        empty = {"state": jnp.zeros((y.size, self._start.size), y.dtype)}
        return with_start(then_draw(marginal, draw_states), lambda at, _: at | empty)

    def forecast(
        self, rng_key: Key, params: Position, origin: Position, horizon: int
    ) -> dict[str, Array]:
        """Draw the future series."""
        params = complete(self.parameters, params, origin["state"].dtype)
        return {"y": self._start.forecast(rng_key, params, origin["state"], horizon)}

    def states(self, position: Position, y: Array) -> dict[str, Array]:
        """The series with its gaps ``filled``."""
        return {FILLED: jnp.where(jnp.isnan(y), self._start.filled(position, y), y)}

    def origin(self, position: Position, y: Array, time: Array) -> Position:
        """The state at the last observation."""
        return {"state": position["state"][time]}

    def lag_draws(
        self, draws: Mapping[str, np.ndarray], info: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, None]:
        """Return the draws of ``phi`` and of ``theta``. There are no Bayes factors."""
        none = draws["sigma2"][..., None][..., :0]
        return draws.get("phi", none), draws.get("theta", none), None

    def error_variances(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the variance of the errors, which scales the spectral density.

        Parameters
        ----------
        draws
            The draws of each parameter.

        Returns
        -------
        ndarray
            A variance for each draw.
        """
        return draws["sigma2"]

    def units(self) -> Units:
        """Say how the parameters and states depend on the units of the data.

        Returns
        -------
        Units
            The power of the data's scale in each quantity, and the quantities that follow their
            origin. A fit in float32 uses them to centre and scale the data.
        """
        powers = {self._constant: 1, "sigma2": 2, FILLED: 1, "state": 1}
        return Units(powers, {"mu": 1, FILLED: 1} if self.stationary else {})

    def check_series(self, y: np.ndarray) -> list[str]:
        """Refuse a series that has fewer than two values after those that are taken as given."""
        later = y[np.argmax(~np.isnan(y)) + self.ar_order :]
        if not self.stationary and np.sum(~np.isnan(later)) < 2:
            raise ValueError(
                f"The model needs two values after the first {self.ar_order}. Lower ar_order, or "
                "give more data."
            )
        return []

    def explain(self) -> tuple[str, dict[str, str]]:
        """Describe the process and its parameters for a report."""
        return (
            f"{'A stationary' if self.stationary else 'An'} ARMA({self.ar_order}, {self.ma_order}) "
            "process. Each value is a linear function of earlier values and earlier errors, plus "
            "a normal error of its own."
        ), {
            "phi": "the effect of each earlier value, the latest first",
            "theta": "the effect of each earlier error",
            "mu": "the mean of the series",
            "intercept": "the constant",
            "sigma2": "the variance of the errors",
        }

    def collapsed_form(self, params: Position, y: Array) -> ParticleForm:
        """Return the Rao-Blackwellised form, in which a particle is a Kalman filter."""
        return self._start.collapsed_form(*self._inputs(params, y))

    def parameters_for(self, y: Array) -> dict[str, Parameter]:
        """Return the parameters, with the priors of the constant and of ``sigma2`` scaled."""
        sd, step = jnp.nanstd(y), jnp.sqrt(typical_square(y))
        defaults = {
            "mu": normal(jnp.nanmean(y), 10 * sd),
            "intercept": normal(jnp.zeros_like(sd), weak_scales(y, None)["intercept"]),
            "sigma2": default_variance_prior(y),
        }
        return with_defaults(self.parameters, defaults, {"mu": sd / 2, "intercept": step / 2})

    @property
    def _constant(self) -> str:
        return "mu" if self.stationary else "intercept"

    @property
    def _start(self) -> StationaryStart | GivenStart:
        return (StationaryStart if self.stationary else GivenStart)(self.ar_order, self.ma_order)

    @property
    def _unused_fields(self) -> tuple[str, ...]:
        return ("stationary", "intercept") if self.stationary else ("mu",)

    def _guess(self, y: Array) -> Position:
        """Return the AR(1) process that roughly matches the series."""
        mean, variance = jnp.nanmean(y), jnp.nanvar(y)
        memory = jnp.clip(1 - typical_square(y) / (2 * variance), -0.9, 0.9)
        guess = {"mu": mean, "sigma2": variance * (1 - memory**2)}
        if not self.stationary:
            before, after = (x - jnp.nanmean(x) for x in (y[:-1] + 0 * y[1:], y[1:] + 0 * y[:-1]))
            memory = jnp.nan_to_num(jnp.nansum(before * after) / jnp.nansum(before**2))
            errors = y[1:] - memory * y[:-1]
            guess = {"intercept": jnp.nanmean(errors), "sigma2": jnp.nanvar(errors)}
        phi = jnp.zeros(self.ar_order).at[:1].set(memory)
        return guess | {"phi": phi, "theta": jnp.zeros(self.ma_order)}

    def _inputs(self, params: Position, y: ArrayLike) -> tuple[Position, Array]:
        y = as_series(y)
        return complete(self.parameters, params, y.dtype), y
