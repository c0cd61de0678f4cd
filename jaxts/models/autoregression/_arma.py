"""The ARMA model, whose exact likelihood comes from the Kalman filter."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar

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
from jaxts.models._shared import FILLED, VectorPrior, typical_square
from jaxts.models.autoregression._arma_jump import arma_jump
from jaxts.models.autoregression._priors import default_variance_prior, normal
from jaxts.models.dlm import DLM


@dataclass(frozen=True, eq=False, repr=False)
class ARMA(Model):
    """A stationary and invertible autoregressive moving-average process.

    The model is ``y[t] - mu = phi . (y[t-1] - mu, ...) + e[t] + theta . (e[t-1], ...)``, where the
    errors e are independent N(0, sigma2). The process starts in its stationary distribution, so the
    likelihood is exact from the first value on. The state ``"filled"`` is the series with its
    missing values drawn.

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

    static_fields: ClassVar = ("ar_order", "ma_order")

    def __post_init__(self) -> None:
        part = components.ARMA(self.ar_order, self.ma_order, phi=self.phi, theta=self.theta)
        self.__dict__.update(phi=part.phi, theta=part.theta)
        super().__post_init__()

    @property
    def traits(self) -> Traits:
        """The Kalman filter is exact, and missing values at the end change nothing."""
        return Traits(ignores_missing_end=True, has_exact_filter=True)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Each parameter by name. A prior that follows the data is None until ``priors_for``."""
        parameters = {
            "phi": LagCoefficients(self.phi, shape=(self.ar_order,)),
            "theta": LagCoefficients(self.theta, shape=(self.ma_order,), sign=-1),
            "mu": Parameter(self.mu),
            "sigma2": Parameter(self.sigma2, 0.0),
        }
        return {name: parameter for name, parameter in parameters.items() if parameter.size}

    def log_likelihood(self, params: Position, y: ArrayLike) -> Array:
        """Return the exact log-likelihood, from the Kalman filter."""
        dlm, params, centred = self._centre(params, y)
        return dlm.log_likelihood(params, centred)

    def log_joint(self, position: Position, y: ArrayLike) -> Array:
        """Joint log-density of the parameters and the series."""
        prior = log_prior(self.parameters_for(as_series(y)), position)
        return jnp.where(jnp.isneginf(prior), prior, prior + self.log_likelihood(position, y))

    def one_step_forecasts(self, params: Position, y: ArrayLike) -> tuple[Array, Array]:
        """Mean and variance of each observation given the earlier ones."""
        dlm, params, centred = self._centre(params, y)
        mean, variance = dlm.one_step_forecasts(params, centred)
        return params["mu"] + mean, variance

    def simulate(self, rng_key: Key, params: Position, length: int) -> tuple[Array, Position]:
        """Draw a series that starts in the stationary distribution."""
        params = complete(self.parameters, params)
        y, position = self._as_dlm().simulate(rng_key, _with_dlm_names(params), length)
        return params["mu"] + y, params | {"state": position["state"]}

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
        log_likelihood, jump = partial(self.log_likelihood, y=y), arma_jump(parameters, guess, y)
        marginal = marginal_metropolis(parameters, log_likelihood, guess, y.dtype, jump_fn=jump)

        def draw_states(rng_key: Key, position: Position) -> Position:
            dlm, params, centred = self._centre(position, y)
            return {"state": dlm.draw_states(rng_key, params, centred)}

        empty = {"state": jnp.zeros((y.size, max(self.ar_order, self.ma_order + 1)), y.dtype)}
        return with_start(then_draw(marginal, draw_states), lambda at, _: at | empty)

    def forecast(
        self, rng_key: Key, params: Position, origin: Position, horizon: int
    ) -> dict[str, Array]:
        """Draw the future series."""
        params = _with_dlm_names(complete(self.parameters, params, origin["state"].dtype))
        return {"y": params["mu"] + self._as_dlm().forecast(rng_key, params, origin, horizon)["y"]}

    def states(self, position: Position, y: Array) -> dict[str, Array]:
        """The series with its gaps ``filled``."""
        return {FILLED: jnp.where(jnp.isnan(y), position["mu"] + position["state"][:, 0], y)}

    def origin(self, position: Position, y: Array, time: Array) -> Position:
        """The state at the last observation."""
        return {"state": position["state"][time]}

    def lag_draws(
        self, draws: Mapping[str, np.ndarray], info: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, None]:
        """Return the draws of ``phi`` and of ``theta``. There are no Bayes factors."""
        none = draws["mu"][..., None][..., :0]
        return draws.get("phi", none), draws.get("theta", none), None

    def units(self) -> Units:
        """Say how the parameters and states depend on the units of the data.

        Returns
        -------
        Units
            The power of the data's scale in each quantity, and the quantities that follow their
            origin. A fit in float32 uses them to centre and scale the data.
        """
        return Units({"mu": 1, "sigma2": 2, FILLED: 1, "state": 1}, {"mu": 1, FILLED: 1})

    def explain(self) -> tuple[str, dict[str, str]]:
        """Describe the process and its parameters for a report."""
        return (
            f"A stationary ARMA({self.ar_order}, {self.ma_order}) process. Each value is a linear "
            "function of earlier values and earlier errors, plus a normal error of its own."
        ), {
            "phi": "the effect of each earlier value, the latest first",
            "theta": "the effect of each earlier error",
            "mu": "the mean of the series",
            "sigma2": "the variance of the errors",
        }

    def collapsed_form(self, params: Position, y: Array) -> ParticleForm:
        """Return the Rao-Blackwellised form, in which a particle is a Kalman filter."""
        dlm, params, centred = self._centre(params, y)
        form: Any = dlm.collapsed_form(params, centred)
        return form._replace(
            log_observation_fn=lambda at, _, time: form.log_observation_fn(at, centred[time], time),
            cdf_fn=lambda at, _, time: form.cdf_fn(at, centred[time], time),
            readout_fn=lambda at, _: {FILLED: params["mu"] + at["mean"][:, 0]},
        )

    def parameters_for(self, y: Array) -> dict[str, Parameter]:
        """Return the parameters, with the priors of ``mu`` and ``sigma2`` scaled to this series."""
        sd = jnp.nanstd(y)
        defaults = {"mu": normal(jnp.nanmean(y), 10 * sd), "sigma2": default_variance_prior(y)}
        return with_defaults(self.parameters, defaults, {"mu": sd / 2})

    def _guess(self, y: Array) -> Position:
        """Return the AR(1) process that roughly matches the moments of the series."""
        lags = {"phi": jnp.zeros(self.ar_order), "theta": jnp.zeros(self.ma_order)}
        memory = jnp.clip(1 - typical_square(y) / (2 * jnp.nanvar(y)), -0.9, 0.9)
        lags["phi"] = lags["phi"].at[:1].set(memory)
        return lags | {"mu": jnp.nanmean(y), "sigma2": jnp.nanvar(y) * (1 - memory**2)}

    def _as_dlm(self) -> DLM:
        """Return the process less its mean, as a dynamic linear model with no observation error."""
        return DLM(components.ARMA(self.ar_order, self.ma_order), observation_variance=0)

    def _centre(self, params: Position, y: ArrayLike) -> tuple[DLM, Position, Array]:
        """Return that model, the parameters as it names them, and the series less its mean."""
        y = as_series(y)
        params = _with_dlm_names(complete(self.parameters, params, y.dtype))
        return self._as_dlm(), params, y - params["mu"]


def _with_dlm_names(params: Position) -> Position:
    return params | {"arma_variance": params["sigma2"]}
