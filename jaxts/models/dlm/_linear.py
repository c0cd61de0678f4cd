"""What the dynamic linear models with normal, Student-t and volatile errors have in common."""

import abc
import dataclasses
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike
from numpyro.distributions import InverseGamma

from jaxts import variates
from jaxts._types import Key, Position
from jaxts.components import ARMA, Drift, Fourier, Level, Regression, Seasonal, Trend
from jaxts.components._component import Component, is_zero
from jaxts.components._regression import selected_part
from jaxts.core._capabilities import Units, precomputed
from jaxts.core._coordinates import complete, log_prior, scatter
from jaxts.core._errors import OBSERVATION
from jaxts.core._kernel import Kernel
from jaxts.core._model import as_series
from jaxts.core._parameters import Parameter, Prior, with_defaults
from jaxts.core._regressors import blank_absent
from jaxts.filters.kalman import _structural
from jaxts.filters.particle._form import ParticleForm
from jaxts.models._shared import error_distribution, typical_square
from jaxts.models.dlm._assembly import (
    OBSERVATION_VARIANCE,
    assemble,
    error_columns,
    error_scales,
    log_initial_density,
    readouts,
    state_slices,
)
from jaxts.models.dlm._component_model import ComponentModel
from jaxts.models.dlm._differences import Taps, choose_taps
from jaxts.models.dlm._identification import check_identified
from jaxts.models.dlm._noise import check_noise
from jaxts.models.dlm._particles import bootstrap_form, mixture_form
from jaxts.models.dlm._problem import Problem
from jaxts.models.dlm._selection import Selection
from jaxts.variates._threefry import fold_in


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel(ComponentModel):
    """A sum of components, observed with error.

    A position holds the parameters, the ``initial_state`` of shape ``(state,)``, the ``shocks`` of
    shape ``(time, shock)``, and the ``state`` of shape ``(time, state)`` that follows from them.
    """

    _: KW_ONLY
    observation_variance: Prior = None
    _is_exact: bool = dataclasses.field(init=False)
    _taps: Taps | None = dataclasses.field(init=False, default=None)

    static_fields: ClassVar[tuple[str, ...]] = ("_is_exact",)
    methods: ClassVar[tuple[str, ...]] = ("auto", "ffbs")
    # Under the default prior, P(variance < v) is proportional to v to this power for small v.
    _default_prior_power: ClassVar[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "_is_exact", is_zero(self.observation_variance))
        super().__post_init__()
        selected_part(self.components)  # Raises if more than one part selects.
        if self._is_exact and not any(part.shocks for part in self.components.parts):
            raise ValueError("Every variance is zero, so the model has no noise. Free one of them.")

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Each parameter by name. A prior that follows the data is None until ``priors_for``."""
        noise = {OBSERVATION_VARIANCE: Parameter(self.observation_variance, 0.0)}
        return ({} if self._is_exact else noise) | self._parameters_of_parts()

    def log_joint(self, position: Position, y: ArrayLike) -> Array:
        """Joint log-density of the parameters, ``initial_state``, ``shocks`` and the data.

        A flat initial state adds nothing.
        """
        if self._is_exact:
            raise ValueError(
                "With observation_variance=0 the data and the states have no joint density."
            )
        problem = self._problem(y, position)
        params = complete(self.parameters, position, problem.y.dtype)
        structure = problem.structure(params)
        path = _structural.follow_shocks(structure, position["initial_state"], position["shocks"])
        squares = problem.standard_squares(params | path._asdict())
        # Student-t errors have their weights integrated out.
        weights = 1.0 if "df" in params else position.get("weights", 1.0)
        errors = error_distribution(params).log_density(squares * weights) + jnp.log(weights) / 2
        errors -= jnp.log(problem.scales(params))[None] / 2
        total = jnp.sum(jnp.where(problem.is_real, errors, 0))
        total += log_initial_density(structure, path.initial_state)
        return total + log_prior(problem.parameters, params)

    def simulate(self, rng_key: Key, params: Position, length: int) -> tuple[Array, Position]:
        """Draw a series. A state with a flat prior starts at its ``initial_mean``."""
        params = complete(self.parameters, params)
        dtype = jnp.result_type(*params.values())
        structure = assemble(self.components, params, length, dtype)
        noise = variates.normal(fold_in(rng_key, 0), structure.initial_mean.shape, dtype)
        initial_state = _structural.draw_initial_state(structure, noise)
        y, latent = self._run_forward(fold_in(rng_key, 1), params, initial_state, length)
        return y, params | latent

    def initial_position(self, rng_key: Key, y: ArrayLike) -> Position:
        """Scatter the parameters around a rough guess. The kernel's ``init`` adds the states."""
        problem = self._problem(y)
        if selected_part(self.components) is None:
            return scatter(rng_key, problem.parameters, self._guess(problem), problem.y.dtype)
        rest = {k: x for k, x in problem.parameters.items() if k not in self.selected_columns()}
        params = scatter(fold_in(rng_key, 0), rest, self._guess(problem), problem.y.dtype)
        return Selection(self, problem.y).start(fold_in(rng_key, 1), params)

    def kernel(self, y: ArrayLike, method: str = "auto") -> Kernel:
        """Return the sampler for one series, which the model's own description explains."""
        self.check_method(method)
        model = self
        if method == "auto":
            model = precomputed(self, y, [table.values for table in self.regressors])
        if selected_part(self.components) is None:
            return model._plain_kernel(y, method)
        return Selection(model, as_series(y)).kernel(lambda given: given._plain_kernel(y, method))

    def check_method(self, method: str) -> list[str]:
        """Only the default sampler can select covariates."""
        if method != "auto" and selected_part(self.components) is not None:
            raise ValueError("Only the default sampler of fit can select covariates.")
        return super().check_method(method)

    def forecast(
        self, rng_key: Key, params: Position, origin: Position, horizon: int
    ) -> dict[str, Array]:
        """Draw the future series and components. Any regressors must be those of the future."""
        params = complete(self.parameters, params, origin["state"].dtype)
        y, latent = self._run_forward(
            rng_key, params, origin["state"], horizon, origin.get("weights")
        )
        return {"y": y, **self._future_states(params | latent, y)}

    def particle_form(self, params: Position, y: ArrayLike) -> ParticleForm:
        """Return the form in which a particle is a state.

        A quantity that depends on a flat initial state is NaN until the data have determined it.
        """
        if self._is_exact:
            raise ValueError("With observation_variance=0 no particle can fit an observation.")
        return bootstrap_form(*self._particle_inputs(params, y))

    def states(self, position: Position, y: Array) -> dict[str, Array]:
        """The ``signal``, which is the series less its errors, and each component's paths."""
        return self._component_paths(position, position["state"])

    def check_series(self, y: np.ndarray) -> list[str]:
        """Refuse data that leave a flat initial state undetermined, or have too little noise.

        In either case the posterior is improper.
        """
        check_identified(self.components, y)
        check_noise(self.components, self.parameters, y, default_power=self._default_prior_power)
        return []

    def precompute(self, y: np.ndarray) -> Self:
        """Let the default sampler use a faster form of the likelihood, if these data allow one.

        Parameters
        ----------
        y
            All the series that will share one program, ``(time, series)``. NaN means missing.

        Returns
        -------
        Model
            The same model, whose ``kernel`` suits series with no more missing values than these,
            and none that ends later. ``fit`` and ``sample`` call this themselves.
        """
        return self._with(_taps=choose_taps(self.components, y))

    @abc.abstractmethod
    def _plain_kernel(self, y: ArrayLike, method: str) -> Kernel:
        """Return the sampler of a model that selects no covariates."""

    def _regression_products(self, y: Array, position: Position, states: slice) -> Array:
        """The products of some covariates and the data, with the other states integrated out."""
        problem = self._problem(y)
        variances = problem.variances(position, position.get("weights"))
        return _structural.regression_products(problem.structure(position), variances, y, states)

    @abc.abstractmethod
    def _default_prior(self, unit: Array) -> Prior:
        """Return a variance's default prior. ``unit`` is the largest value the data suggest."""

    def units(self) -> Units:
        """Say how the parameters and states depend on the units of the data.

        Returns
        -------
        Units
            The power of the data's scale in each quantity, and the quantities that follow their
            origin. A fit in float32 uses them to centre and scale the data.
        """
        parts, size = self.components.parts, sum(part.size for part in self.components.parts)
        if not all(map(_has_no_units, parts)):
            return Units({}, {})
        paths = ["signal", "state", *readouts(self.components, np.zeros((1, size), np.float32))]  # type: ignore[arg-type]
        powers = dict.fromkeys(paths, 1) | dict.fromkeys(error_columns(self.components), 2)
        for part, rows in zip(parts, state_slices(self.components), strict=True):
            if isinstance(part, Level | Drift | Trend):
                level = np.eye(size)[rows.start]
                return Units(powers, {"signal": 1, part.full_name("level"): 1, "state": level})
        return Units(powers, {})

    def parameters_for(self, y: Array) -> dict[str, Parameter]:
        """Return the parameters, with each default prior of a variance scaled to this series."""
        return self._problem(y).parameters

    def explain(self) -> tuple[str, dict[str, str]]:
        """Describe the components, the errors and the variances for a report."""
        is_robust = "df" in self.parameters
        noise = "Student-t, which allows for outliers and breaks" if is_robust else "normal"
        size = "squared scale" if is_robust else "variance"
        meanings = self._shock_meanings(size)
        meanings[OBSERVATION_VARIANCE] = f"the {size} of the noise about the signal"
        meanings["df"] = "the degrees of freedom of every error: the fewer, the heavier the tails"
        parts = self._part_names()
        return (
            "A dynamic linear model. The series is a signal plus noise, and the signal is the "
            f"sum of components that shocks may move over time: {parts}. Errors and shocks are "
            f"{noise}."
        ), meanings

    def replicate(self, rng_key: Key, params: Position, y: Array) -> Array:
        """Draw a series like ``y``.

        Nothing can be drawn from a flat prior, so such initial states come from their posterior.
        """
        problem = self._problem(y, params)
        structure = problem.structure(params)
        noise = variates.normal(fold_in(rng_key, 0), structure.initial_mean.shape, y.dtype)
        initial_state = jnp.where(
            jnp.isinf(structure.initial_variance),
            problem.draw_path(fold_in(rng_key, 2), params)["initial_state"],
            _structural.draw_initial_state(structure, noise),
        )
        return self._run_forward(fold_in(rng_key, 1), params, initial_state, y.size)[0]

    def collapsed_form(self, params: Position, y: Array) -> ParticleForm:
        """Return the Rao-Blackwellised form: a particle is a Kalman filter given its weights."""
        return mixture_form(*self._particle_inputs(params, y))

    def _particle_inputs(
        self, params: Position, y: ArrayLike
    ) -> tuple[Problem, Position, dict[str, Array]]:
        problem = self._problem(y, params)
        params = complete(self.parameters, params, problem.y.dtype)
        return problem, params, self._readers(params, problem.y)

    def _problem(self, y: ArrayLike, params: Position | None = None) -> Problem:
        """The model bound to a series. A model that transforms it does so by the ``params``."""
        y = blank_absent(self.regressors, as_series(y))
        return Problem(self.components, self._with_default_priors(y), y, self._taps)

    def _with_default_priors(self, y: Array) -> dict[str, Parameter]:
        return with_defaults(self.parameters, self._default_priors(y))

    def _default_priors(self, y: Array) -> dict[str, Prior]:
        units = self._variance_units(y)
        defaults = {name: self._default_prior(x) for name, x in units.items()}
        part = selected_part(self.components)
        if part is not None and part.learns_start:
            # A slab that could shrink to nothing would make inclusion meaningless.
            name = part.full_name(part.start_key)
            defaults[name] = InverseGamma(2.0, units[name] / 2, validate_args=False)
        return defaults

    def _variance_units(self, y: Array) -> dict[str, Array]:
        square, spread = typical_square(y), jnp.nanvar(y)
        units = self._component_units(square, jnp.where(spread > 0, spread, 1))
        return {OBSERVATION_VARIANCE: square} | units

    def _guess(self, problem: Problem) -> Position:
        units, count = self._variance_units(problem.y), len(error_columns(self.components))
        guess = self._rough_parameters()
        guess |= {name: unit / (4 * count) for name, unit in units.items()}
        return guess | {"df": jnp.asarray(6.0)}

    def _error_names(self) -> list[str]:
        """The name of each column of errors: the observation's, and then the shocks'."""
        parts = self.components.parts
        return [OBSERVATION, *(part.full_name(x.name) for part in parts for x in part.shocks)]

    def _draw_weights(
        self, rng_key: Key, params: Position, length: int, last: Array | None = None
    ) -> Array | float:
        """Draw the weight of each error from its prior, given any of the time before."""
        return error_distribution(params).draw_weights(rng_key, (length, len(self._error_names())))

    def _future_states(self, position: Position, y: Array) -> dict[str, Array]:
        return self._component_paths(position, position["state"])

    def _run_forward(
        self,
        rng_key: Key,
        params: Position,
        initial_state: Array,
        length: int,
        last_weights: Array | None = None,
    ) -> tuple[Array, Position]:
        dtype = initial_state.dtype
        structure = assemble(self.components, params, length, dtype)
        scales = error_scales(self.components, params, dtype)
        shape = (length, scales.size)
        weights = self._draw_weights(fold_in(rng_key, 0), params, length, last_weights)
        noise = variates.normal(fold_in(rng_key, 1), shape, dtype)
        errors = noise * jnp.sqrt(scales[None] / weights)
        latent = {"weights": jnp.asarray(weights)} if jnp.ndim(weights) else {}
        path = _structural.follow_shocks(structure, initial_state, errors[:, 1:])
        signal = blank_absent(self.regressors, _structural.signal(structure, path.state))
        return signal + errors[:, 0], latent | path._asdict()


def _has_no_units(part: Component) -> bool:
    """Whether it is one of the built-in kinds, with a start that is flat or stationary."""
    is_built_in = type(part) in (Level, Drift, Trend, Seasonal, Fourier, Regression, ARMA)
    return is_built_in and (part.is_stationary or bool(part._is_flat().all()))
