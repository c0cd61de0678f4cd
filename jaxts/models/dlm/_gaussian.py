"""The Gaussian dynamic linear model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpyro import distributions

from jaxts import filters
from jaxts._types import Key, Position
from jaxts.components import Regression
from jaxts.core._coordinates import complete
from jaxts.core._kernel import Kernel
from jaxts.core._model import Traits
from jaxts.core._regressors import blank_absent
from jaxts.filters.spectral._embedding import Embedding
from jaxts.mcmc._gibbs import then_draw, with_start
from jaxts.mcmc._marginal import marginal_metropolis
from jaxts.models.dlm._assembly import as_state_space, state_slices
from jaxts.models.dlm._gibbs import gibbs_kernel
from jaxts.models.dlm._innovations import Gains, log_innovation_variance, spectral_gains
from jaxts.models.dlm._linear import LinearModel
from jaxts.models.dlm._problem import Problem
from jaxts.models.dlm._spectral import SpectralProblem, choose_embedding


@dataclass(frozen=True, eq=False, repr=False)
class DLM(LinearModel):
    """A dynamic linear model: a sum of components, observed with normal error.

    The model is ``y[t] = F[t] . x[t] + v[t]`` and ``x[t] = G x[t-1] + R w[t]``, where the error v
    is N(0, observation_variance) and the shocks w are independent normals. The components supply F,
    G, R and the variances of the shocks. The initial state precedes the first observation. The
    reported states are ``"signal"``, which is ``F[t] . x[t]``, and those that the components name.

    The default sampler moves the parameters with the states integrated out, and then draws the
    states. ``method="ffbs"`` is the plain Gibbs sampler, which mixes slowly where a variance is
    small.

    Parameters
    ----------
    components
        One of ``jaxts.components``, or several added with ``+``.
    observation_variance
        A NumPyro distribution, or a number that fixes it; 0 is allowed. By default the square root
        of this and every other variance is half-normal, with the root mean square change of the
        series as its scale.

    References
    ----------
    West, M. and Harrison, J. (1997). *Bayesian Forecasting and Dynamic Models*, 2nd edition.
    Springer.

    Füchsl, J. *Bayesian Time Series Analysis*. Diploma thesis, Vienna University of Technology.
    Chapter 2.

    Examples
    --------
    >>> from jaxts import components
    >>> from jaxts.models import DLM
    >>> model = DLM(components.Trend() + components.Seasonal(4, seasonal_variance=0))
    >>> list(model.parameters)
    ['observation_variance', 'level_variance', 'slope_variance']
    """

    _embedding: Embedding | None = field(init=False, default=None)
    _gains: Gains | None = field(init=False, default=None)

    _default_prior_power = 0.5

    @property
    def traits(self) -> Traits:
        """The Kalman filter is exact."""
        return super().traits._replace(has_exact_filter=True)

    def log_likelihood(self, params: Position, y: ArrayLike) -> Array:
        """The exact log-likelihood, with its constant. Flat initial states are integrated out."""
        problem = self._problem(y, params)
        return problem.log_likelihood(complete(self.parameters, params, problem.y.dtype))

    def draw_states(
        self, rng_key: Key, params: Position, y: ArrayLike
    ) -> Float[Array, "time state"]:
        """Draw the whole path of the state, given the parameters and the data.

        Parameters
        ----------
        rng_key
            A JAX random key.
        params
            The value of each parameter. Fixed ones may be left out.
        y
            The series, of shape ``(time,)``. NaN means missing.

        Returns
        -------
        Array
            The states, ``(time, state)``, which ``split_state`` divides among the components.
        """
        problem = self._problem(y, params)
        params = complete(self.parameters, params, problem.y.dtype)
        return problem.draw_path(rng_key, params)["state"]

    def state_space(self, params: Position, length: int) -> filters.StateSpace:
        """Build the model's matrices, for the functions of ``jaxts.filters``.

        Parameters
        ----------
        params
            The value of each parameter. Fixed ones may be left out.
        length
            The length of the series, which must be the number of rows of any regressors.

        Returns
        -------
        StateSpace
            Its observation matrix has shape ``(1, state)``, or ``(time, 1, state)`` if it varies
            over time. States with a flat prior are marked as ``diffuse``.
        """
        params = complete(self.parameters, params)
        return as_state_space(self.components, params, length, jnp.result_type(*params.values()))

    def one_step_forecasts(self, params: Position, y: ArrayLike) -> tuple[Array, Array]:
        """Mean and variance of each observation given the earlier ones."""
        system = self.state_space(params, len(jnp.asarray(y)))
        y = blank_absent(self.regressors, jnp.asarray(y))
        forecasts = filters.kalman_filter(system, y, form="covariance").forecasts
        mean, variance = forecasts.mean[:, 0], forecasts.variance[:, 0]
        return blank_absent(self.regressors, mean), blank_absent(self.regressors, variance)

    def precompute(self, y: np.ndarray) -> Self:
        """Also find the spectrum, and whether it is faster to work in the frequency domain."""
        embedding = choose_embedding(self.components, np.isnan(y))
        return (
            super()
            .precompute(y)
            ._with(_embedding=embedding, _gains=spectral_gains(self.components))
        )

    def _plain_kernel(self, y: ArrayLike, method: str) -> Kernel:
        problem = self._problem(y)
        if method == "ffbs":
            return gibbs_kernel(problem)
        guess = self._guess(problem)
        log_likelihood, draw_path = self._fastest_forms(problem, guess)
        scale_fn = None if self._gains is None else log_innovation_variance(problem, self._gains)
        marginal = marginal_metropolis(
            problem.parameters, log_likelihood, guess, problem.y.dtype, log_scale_fn=scale_fn
        )
        sweep = then_draw(marginal, draw_path)
        return with_start(sweep, lambda position, _: problem.with_empty_path(position))

    def _fastest_forms(
        self, problem: Problem, guess: Position
    ) -> tuple[Callable[[Position], Array], Callable[[Key, Position], Position]]:
        """The log-likelihood, less a constant, and the draw of the states."""
        if self._embedding is None or problem.y.dtype != jnp.float64:
            return problem.likelihood_given(), problem.draw_path
        spectral = SpectralProblem(problem, self._embedding, guess)
        return spectral.log_likelihood, spectral.draw_path

    def _regression_products(self, y: Array, position: Position, states: slice) -> Array:
        parts = self.components.parts
        places = zip(parts, state_slices(self.components), strict=True)
        last = [rows for part, rows in places if isinstance(part, Regression)][-1]
        if self._embedding is None or y.dtype != jnp.float64 or states != last:
            return super()._regression_products(y, position, states)
        spectral = SpectralProblem(self._problem(y), self._embedding, position)
        return spectral.covariate_products(position, states.stop - states.start)

    def _default_prior(self, unit: Array) -> distributions.Gamma:
        return distributions.Gamma(0.5, 0.5 / unit, validate_args=False)
