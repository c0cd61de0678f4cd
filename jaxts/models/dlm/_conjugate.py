"""The conjugate dynamic linear model, whose posterior has a closed form."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import InverseGamma

from jaxts import filters, variates
from jaxts._types import DType, Key, Position, Scalar
from jaxts.components._component import Component
from jaxts.components._regression import refuse_selection
from jaxts.core._coordinates import as_position, complete, log_prior
from jaxts.core._kernel import Kernel
from jaxts.core._model import Traits, as_series, is_traced
from jaxts.core._parameters import Parameter, Prior, with_defaults
from jaxts.core._regressors import blank_absent
from jaxts.filters.kalman._conjugate import discount_variances
from jaxts.filters.kalman._kalman import Filtered, backward_sampler, simulate
from jaxts.filters.particle._form import ParticleForm, exact_form
from jaxts.mcmc._gibbs import Block, gibbs, then_draw, with_start
from jaxts.models._shared import default_variance_prior, draw_conjugate_variance, typical_square
from jaxts.models.dlm._assembly import OBSERVATION_VARIANCE, as_state_space
from jaxts.models.dlm._component_model import ComponentModel
from jaxts.models.dlm._identification import check_identified
from jaxts.variates._threefry import fold_in

_SHOCKS = "shock_covariance"


@dataclass(frozen=True, eq=False, repr=False)
class ConjugateDLM(ComponentModel):
    """A dynamic linear model with discount factors, and one unknown variance that scales the rest.

    The observation variance has an inverse-gamma prior, and every other variance is a known
    multiple of it. The posterior then has a closed form, so each draw is exact and independent of
    the others. A discount factor stands in for the variances of a component: at each step its
    states keep that share of their precision.

    Parameters
    ----------
    components
        One of ``jaxts.components``, or several added with ``+``. A component is discounted if any
        of its variances is left out. A variance that is given, or an ``initial_variance``, is a
        multiple of the observation variance. Any other parameter must be a number.
    discount
        A factor in (0, 1], or a list with one for each component. At 1 the states do not drift.
    observation_variance
        An ``InverseGamma`` distribution, or a number that fixes it. The default is weak, and
        follows the scale of the data.

    Notes
    -----
    The variance that discounting adds is worked out as if no value were missing, so it does not
    grow within a gap. For that purpose alone, a state with a flat prior starts with the precision
    of one observation. A forecast keeps the variance of its first step.

    References
    ----------
    West, M. and Harrison, J. (1997). *Bayesian Forecasting and Dynamic Models*, 2nd edition.
    Springer.

    Füchsl, J. *Bayesian Time Series Analysis*. Diploma thesis, Vienna University of Technology.
    Section 2.5.

    Examples
    --------
    >>> from jaxts import components
    >>> from jaxts.models import ConjugateDLM
    >>> model = ConjugateDLM(components.Trend() + components.Seasonal(4), discount=[0.9, 0.98])
    >>> list(model.parameters)
    ['observation_variance']
    """

    _: KW_ONLY
    discount: float | Sequence[float] = 0.95
    observation_variance: Prior = None

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_selection(self.components, "ConjugateDLM")
        for part in self.components.parts:
            _check_component(part)
        prior = self.parameters[OBSERVATION_VARIANCE]
        if not (prior.prior is None or prior.is_fixed or type(prior.prior) is InverseGamma):
            raise ValueError(
                "observation_variance takes an InverseGamma or a number. For other priors, use DLM."
            )
        if not is_traced(self.discount):
            count = len(self.components.parts)
            self.__dict__.update(discount=_checked_discount(self.discount, count))

    @property
    def traits(self) -> Traits:
        """The filter is exact. Discounting would inflate a coefficient over padded covariates."""
        return super().traits._replace(
            has_exact_filter=True, ignores_missing_end=not self.regressors, may_vanish=False
        )

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The observation variance, which is all that is unknown beside the states."""
        return {OBSERVATION_VARIANCE: Parameter(self.observation_variance, 0.0)}

    def parameters_for(self, y: Array) -> dict[str, Parameter]:
        """Return the parameters, with the default prior scaled to this series."""
        return with_defaults(self.parameters, {OBSERVATION_VARIANCE: default_variance_prior(y)})

    def log_likelihood(self, params: Position, y: ArrayLike) -> Scalar:
        """Return the exact log-likelihood. Flat initial states are integrated out."""
        return self._filter(params, y).log_likelihood

    def log_joint(self, position: Position, y: ArrayLike) -> Scalar:
        """Return the joint log-density of the observation variance and the series."""
        prior = log_prior(self.parameters_for(as_series(y)), position)
        return jnp.where(jnp.isneginf(prior), prior, prior + self.log_likelihood(position, y))

    def one_step_forecasts(self, params: Position, y: ArrayLike) -> tuple[Array, Array]:
        """Return the mean and variance of each observation given the earlier ones."""
        forecasts = self._filter(params, y).forecasts
        mean, variance = forecasts.mean[:, 0], forecasts.variance[:, 0]
        return blank_absent(self.regressors, mean), blank_absent(self.regressors, variance)

    def simulate(self, rng_key: Key, params: Position, length: int) -> tuple[Array, Position]:
        """Draw a series. A state with a flat prior starts at its ``initial_mean``."""
        params = complete(self.parameters, params)
        variance = params[OBSERVATION_VARIANCE]
        system = _scaled(self._system(length, variance.dtype)[0], variance)
        y, state = simulate(rng_key, system, length)
        return blank_absent(self.regressors, y), params | {"state": state}

    def replicate(self, rng_key: Key, params: Position, y: Array) -> Array:
        """Draw a series like ``y``, in which flat states start from their posterior."""
        y, variance = blank_absent(self.regressors, y), params[OBSERVATION_VARIANCE]
        system = _scaled(self._system(y.size, y.dtype)[0], variance)
        first = filters.simulation_smoother(fold_in(rng_key, 0), system, y, form="covariance")[0]
        is_drawn = ~jnp.asarray(system.diffuse)
        shocks = jnp.asarray(system.state_covariance)
        system = system._replace(
            initial_mean=is_drawn * system.initial_mean,
            state_covariance=shocks.at[0].multiply(jnp.outer(is_drawn, is_drawn)),
            drift=jnp.zeros((y.size, first.size), y.dtype).at[0].set(~is_drawn * first),
        )
        return blank_absent(self.regressors, simulate(fold_in(rng_key, 1), system, y.size)[0])

    def initial_position(self, rng_key: Key, y: ArrayLike) -> Position:
        """Return any start, since no draw depends on it."""
        y = as_series(y)
        return as_position(self.parameters, {OBSERVATION_VARIANCE: typical_square(y)}, y.dtype)

    def kernel(self, y: ArrayLike, method: str = "auto") -> Kernel:
        """Return a kernel whose every step is an independent draw from the posterior.

        It draws the variance from its inverse-gamma posterior, and then the states backwards in
        time. The filter runs once, since the variance only scales its covariances.
        """
        self.check_method(method)
        y = blank_absent(self.regressors, as_series(y))
        system, parameter = self._system(y.size, y.dtype)[0], self.parameters_for(y)
        forecasts = filters.kalman_filter(system, y).forecasts
        squares = (y - forecasts.mean[:, 0]) ** 2 / forecasts.variance[:, 0]
        is_used = ~jnp.isnan(y) & jnp.isfinite(forecasts.variance[:, 0])
        count, total = is_used.sum(dtype=y.dtype), jnp.where(is_used, squares, 0).sum()
        path_fn, size = backward_sampler(system, y), len(system.initial_mean)

        def draw_variance(rng_key: Key, position: Position) -> tuple[Position, None]:
            prior, current = parameter[OBSERVATION_VARIANCE].prior, position[OBSERVATION_VARIANCE]
            drawn = draw_conjugate_variance(rng_key, prior, current, count, total)
            return ({} if drawn is None else {OBSERVATION_VARIANCE: drawn}), None

        def draw_states(rng_key: Key, position: Position) -> Position:
            noise = variates.normal(rng_key, (y.size + 1, 2 * size), y.dtype)
            return {"state": path_fn(jnp.sqrt(position[OBSERVATION_VARIANCE]) * noise)}

        def start(position: Position, _: Key | None) -> Position:
            return as_position(parameter, {"state": jnp.zeros((y.size, size))} | position, y.dtype)

        return with_start(then_draw(gibbs(Block("variance", draw_variance)), draw_states), start)

    def states(self, position: Position, y: Array) -> dict[str, Array]:
        """Return the ``signal``, which is the series less its errors, and each component."""
        return self._component_paths(self._known(y.dtype), position["state"])

    def origin(self, position: Position, y: Array, time: Array) -> Position:
        """Return the state at the last observation, and the covariance of its next shocks."""
        return {"state": position["state"][time], _SHOCKS: self._system(y.size, y.dtype)[1][time]}

    def constants(self, origins: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """There are none, since discounting lets every state move."""
        return {}

    def forecast(
        self, rng_key: Key, params: Position, origin: Position, horizon: int
    ) -> dict[str, Array]:
        """Draw the future series and components. Any regressors must be those of the future."""
        dtype = origin["state"].dtype
        system = as_state_space(self.components, self._known(dtype), horizon, dtype)._replace(
            state_covariance=origin[_SHOCKS],
            initial_mean=origin["state"],
            initial_covariance=0 * origin[_SHOCKS],
        )
        variance = complete(self.parameters, params, dtype)[OBSERVATION_VARIANCE]
        y, state = simulate(rng_key, _scaled(system, variance), horizon)
        paths = self._component_paths(self._known(dtype), state)
        return {"y": blank_absent(self.regressors, y), **paths}

    def collapsed_form(self, params: Position, y: Array) -> ParticleForm:
        """Return the form in which the one particle is the Kalman filter."""
        forecasts, states = (run := self._filter(params, y)).forecasts, run.states
        is_known = jnp.isfinite(states.variance).all(axis=1)
        paths = self._component_paths(self._known(y.dtype), states.mean)
        filtered = {name: jnp.where(is_known, path, jnp.nan) for name, path in paths.items()}
        return exact_form(forecasts.mean[:, 0], forecasts.variance[:, 0], filtered)

    def check_series(self, y: np.ndarray) -> list[str]:
        """Refuse data that leave a flat initial state undetermined."""
        check_identified(self.components, y)
        return []

    def explain(self) -> tuple[str, dict[str, str]]:
        """Describe the components and the discount factors for a report."""
        factors = np.broadcast_to(self.discount, len(self.components.parts))
        parts = ", ".join(
            type(part).__name__ + f" (discount {factor:g})" * _is_discounted(part)
            for part, factor in zip(self.components.parts, factors, strict=True)
        )
        return (
            "A conjugate dynamic linear model. The series is a signal plus normal noise, and the "
            f"signal is the sum of components: {parts}. The lower a discount, the faster its "
            "component may change. The draws are exact and independent."
        ), {OBSERVATION_VARIANCE: "the variance of the noise, which scales all the others"}

    def _known(self, dtype: DType) -> Position:
        """Every parameter in units of the observation variance, or zero if it is discounted."""
        return {OBSERVATION_VARIANCE: jnp.ones((), dtype)} | {
            name: one.fixed_value(dtype) if one.is_fixed else jnp.zeros(one.shape, dtype)
            for name, one in self._parameters_of_parts().items()
        }

    def _system(
        self, length: int, dtype: DType
    ) -> tuple[filters.StateSpace, Float[Array, "time state state"]]:
        """The model in those units, and the covariance of the shocks that follow each time."""
        parts = self.components.parts
        system = as_state_space(self.components, self._known(dtype), length, dtype)
        units = [jnp.broadcast_to(jnp.asarray(x.variance_unit(), dtype), x.size) for x in parts]
        vague = jnp.diag(jnp.asarray(system.diffuse) * jnp.concatenate(units))
        proper = system._replace(initial_covariance=system.initial_covariance + vague, diffuse=None)
        is_discounted = np.array([_is_discounted(part) for part in parts])
        discount = jnp.where(is_discounted, jnp.asarray(self.discount, dtype), 1)
        added = discount_variances(proper, length, discount, [part.size for part in parts])
        shocks = added + jnp.asarray(system.state_covariance)[None]
        return system._replace(state_covariance=shocks[:-1]), shocks[1:]

    def _filter(self, params: Position, y: ArrayLike) -> Filtered:
        y = blank_absent(self.regressors, as_series(y))
        variance = complete(self.parameters, params, y.dtype)[OBSERVATION_VARIANCE]
        system = _scaled(self._system(y.size, y.dtype)[0], variance)
        return filters.kalman_filter(system, y, form="covariance")


def _scaled(system: filters.StateSpace, variance: Scalar) -> filters.StateSpace:
    return system._replace(
        observation_covariance=variance * system.observation_covariance,
        state_covariance=variance * system.state_covariance,
        initial_covariance=variance * system.initial_covariance,
    )


def _is_discounted(part: Component) -> bool:
    return any(parameter.prior is None for parameter in part.parameters.values())


def _check_component(part: Component) -> None:
    variances = {shock.variance for shock in part.shocks if not part.is_stationary}
    for keyword, parameter in part.parameters.items():
        if not (parameter.is_fixed or (parameter.prior is None and keyword in variances)):
            choice = ", or leave it out to discount it" * (keyword in variances)
            raise ValueError(
                f"ConjugateDLM cannot learn {part.full_name(keyword)}. Give it a number{choice}, "
                "or use DLM."
            )


def _checked_discount(discount: object, count: int) -> float | np.ndarray:
    values = np.asarray(discount)
    is_valid = values.dtype.kind in "iuf" and np.all((values > 0) & (values <= 1))
    if not is_valid or values.shape not in ((), (count,)):
        raise ValueError(
            f"discount takes a number in (0, 1], or one for each of the {count} components, not "
            f"{discount!r}."
        )
    return values.astype(float) if values.ndim else float(values)
