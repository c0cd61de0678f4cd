"""Models in which the series itself is the Markov chain, and their sampler.

One sweep has three steps:

1. Update the parameters by Metropolis-Hastings on the exact likelihood of the series, with its gaps
   filled by their current values.
2. If values are missing, propose each gap afresh from the observation on one side of it, and accept
   it on the observation on the other side. Do so forwards, and then backwards.
3. In a model of ARCH type, draw each hidden state from its conjugate distribution.
"""

import abc
from functools import partial
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from jaxts._backend._control import branch
from jaxts._backend._platform import is_wide
from jaxts._types import DType, Key, Position, Scalar, TimeVector
from jaxts.core._coordinates import complete, constrain, log_prior, nearest_coordinates
from jaxts.core._kernel import Kernel
from jaxts.core._model import Traits, as_series, find_gaps
from jaxts.core._model_checks import check_inputs
from jaxts.core._regressors import blank_absent
from jaxts.filters.particle._form import ParticleForm
from jaxts.mcmc._gibbs import then_draw, with_start
from jaxts.mcmc._marginal import marginal_metropolis
from jaxts.models._shared import FILLED, is_inside
from jaxts.models.pitt_walker._base import StationaryModel
from jaxts.models.pitt_walker._observed_chain import LATENT, ObservedChain
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.models.pitt_walker._regression import FACTOR
from jaxts.variates._threefry import fold_in


class ObservedModel(StationaryModel):
    """A stationary model whose series is a Markov chain.

    A position holds the parameters, the series with its gaps ``"filled"``, and in a model of ARCH
    type the ``"latent"`` state.
    """

    # The wide form takes this many steps through the gaps, or else one for every time.
    _most_missing: int | None = None
    static_fields: ClassVar = (*StationaryModel.static_fields, "_most_missing")

    @property
    def traits(self) -> Traits:
        """The wide form takes a serial step for each missing value, so it is not padded."""
        return super().traits._replace(ignores_missing_end=not is_wide())

    def process(self, params: Position) -> StationaryProcess:
        """Return the Gibbs construction of the series.

        Parameters
        ----------
        params
            A value for each free parameter.

        Returns
        -------
        StationaryProcess
            The marginal distribution of an observation, and the two conditional distributions that
            lead from one observation to the next.
        """
        return self._at(params).process

    def marginal(self, params: Position) -> Distribution:
        """Return the stationary distribution of one observation.

        Parameters
        ----------
        params
            A value for each free parameter.

        Returns
        -------
        Distribution
            A scalar NumPyro distribution.
        """
        return self.process(params).marginal

    def autocorrelation(self, params: Position, lags: ArrayLike) -> Array:
        """Return the autocorrelation of the series, or of its squares in a volatility model.

        It decays geometrically: at lag k it is the lag-1 correlation to the power ``abs(k)``.

        Parameters
        ----------
        params
            A value for each free parameter.
        lags
            One whole number, or an array of them.

        Returns
        -------
        Array
            The correlations, in the shape of ``lags``. Beyond lag zero they are NaN if the variance
            is infinite.
        """
        return self._at(params).correlation ** jnp.abs(jnp.asarray(lags))

    def log_likelihood(self, params: Position, y: ArrayLike) -> Scalar:
        """Return the exact log-likelihood, with the first value from the marginal distribution.

        Most of these models have no exact likelihood across a gap. A gap then raises
        ``ValueError``, or gives NaN under ``jit``.
        """
        y = as_series(y)
        check_inputs(self, params, y, needs_likelihood=True)
        return self.specialise(y)._for(params, y).log_likelihood(blank_absent(self.regressors, y))

    def log_joint(self, position: Position, y: ArrayLike) -> Scalar:
        """Return the joint log-density, taking missing values from ``position["filled"]``."""
        y = blank_absent(self.regressors, as_series(y))
        values = jnp.where(jnp.isnan(y), position.get(FILLED, y), y)
        total = self._for(position, y).log_density(values, jnp.ones(y.size, bool))
        prior = log_prior(self.parameters_for(y), position)
        return jnp.where(jnp.isneginf(prior), prior, total + prior)

    def simulate(self, rng_key: Key, params: Position, length: int) -> tuple[TimeVector, Position]:
        """Draw a stationary series, and any hidden states given that series."""
        check_inputs(self, params)
        params = complete(self.parameters, params)
        chain = self._with_factors(params, self._factors_after(params, {}, length))
        start = chain.between(0, 0).process.marginal.sample(fold_in(rng_key, 0))
        start = start.astype(jnp.result_type(*params.values()))
        y = chain.simulate(fold_in(rng_key, 1), length, start)
        return self._masked(y), params | _with_latent(fold_in(rng_key, 2), self._for(params, y), y)

    def kernel(self, y: ArrayLike, method: str = "auto") -> Kernel:
        """Build a Metropolis-Hastings sampler on the exact likelihood, which also fills gaps."""
        self.check_method(method)
        y, model = blank_absent(self.regressors, as_series(y)), self.specialise(y)
        parameters, guess, has_gaps = self.parameters_for(y), self._estimates(y), jnp.isnan(y).any()
        most_missing = y.size if self._most_missing is None else min(self._most_missing, y.size)
        marginal = marginal_metropolis(
            parameters,
            lambda at: model._for(at, y).log_density(at[FILLED], is_inside(y)),
            guess,
            y.dtype,
            is_stale=has_gaps,
            jump_fn=self._jump_fn(y),
        )

        def start(position: Position, rng_key: Key | None) -> Position:
            key = jax.random.key(0) if rng_key is None else rng_key
            rough = constrain(parameters, nearest_coordinates(parameters, guess, y.dtype))[0]
            chain = self._for(rough, y)
            if FILLED not in position:
                position = position | {FILLED: chain.draw_marginals(key, y.size)}
            filled = jnp.where(jnp.isnan(y), position[FILLED], y).astype(y.dtype)
            return position | _with_latent(fold_in(key, 1), chain, filled)

        def draw_latent(rng_key: Key, position: Position) -> Position:
            chain, filled = model._for(position, y), position[FILLED]
            fill = partial(chain.fill_gaps, fold_in(rng_key, 0), y, filled, most_missing)
            filled = branch(has_gaps, fill, lambda: position[FILLED]) if most_missing else filled
            return _with_latent(fold_in(rng_key, 1), chain, filled)

        return with_start(then_draw(marginal, draw_latent, is_collapsed=False), start)

    def precompute(self, y: np.ndarray) -> Self:
        """Tell the wide form of the sampler how many missing values it must provide for.

        Parameters
        ----------
        y
            All the series that will share one program, ``(time, series)``. NaN means missing.

        Returns
        -------
        Model
            The same model, whose ``kernel`` suits series with no more missing values than these.
            ``fit`` and ``sample`` call this themselves.
        """
        most = int(np.isnan(y).sum(axis=0).max())
        return (
            self._with(_most_missing=most and 1 << (most - 1).bit_length()) if is_wide() else self
        )

    def particle_form(self, params: Position, y: ArrayLike) -> ParticleForm:
        """Return the state space in which the auxiliary variable serves as the state."""
        y = blank_absent(self.regressors, as_series(y))
        return self._for(params, y).particle_form(y)

    def forecast(self, rng_key: Key, params: Position, origin: Position, horizon: int) -> Position:
        """Run the process on from the last observation, and draw any hidden state too."""
        last = origin["value"]
        params = complete(self.parameters, params, last.dtype)
        chain = self._with_factors(params, self._factors_after(params, origin, horizon))
        paths = {"y": chain.simulate(fold_in(rng_key, 0), horizon, last)}
        if chain.hidden is not None:
            latent = _with_latent(fold_in(rng_key, 1), chain, jnp.append(last, paths["y"]))
            paths |= {name: path[1:] for name, path in chain.readouts(latent).items()}
        return {name: self._masked(path) for name, path in paths.items()}

    def states(self, position: Position, y: Array) -> Position:
        """Return the hidden state if there is one, or else the series with its gaps filled."""
        paths = self._for(position, y).readouts(position)
        return {name: self._masked(path) for name, path in paths.items()}

    def origin(self, position: Position, y: Array, time: Array) -> Position:
        """Return the last observation, which is all that the future depends on."""
        factors = self._for(position, y).factors
        return {"value": y[time]} | ({} if factors is None else {FACTOR: factors[time]})

    @abc.abstractmethod
    def _chain(self, params: Position) -> ObservedChain:
        """Build the chain from values for all the parameters, fixed ones included."""

    def check_likelihood(self, y: np.ndarray) -> list[tuple[np.ndarray, str]]:
        """Flag the gaps in a series, unless the model has an exact likelihood across them."""
        ones = {name: jnp.ones(one.shape) / 2 for name, one in self.parameters.items()}
        is_gap = find_gaps(y)
        complaint = (
            f"is a gap, across which {type(self).__name__} has no exact likelihood. Use fit, which "
            "fills gaps, or particle_filter."
        )
        is_refused = is_gap.any() and not self._for(ones, jnp.asarray(y)).spans_gaps
        return [(is_gap, complaint)] if is_refused else []

    def _at(self, params: Position, dtype: DType | None = None) -> ObservedChain:
        """Build the chain, without any regressors, from values for the free parameters."""
        return self._chain(complete(self.parameters, params, dtype))

    def _for(self, params: Position, y: Array) -> ObservedChain:
        """Build the chain for one series, whose length must match any regressors."""
        params = complete(self.parameters, params, y.dtype)
        return self._with_factors(params, self._factors(params, y.size))

    def _with_factors(self, params: Position, factors: Array | None) -> ObservedChain:
        if factors is None:
            return self._chain(params)
        between_fn = partial(self._chain_between, params)
        return between_fn(factors, factors)._replace(factors=factors, between_fn=between_fn)

    def _chain_between(self, params: Position, before: Array, after: Array) -> ObservedChain:
        """Build the chain of a step between two factors, which by default multiply the values."""
        return self._chain(params).scaled(before, after)


def _with_latent(rng_key: Key, chain: ObservedChain, values: Array) -> Position:
    """Return the values, and draw any hidden state given its own value and the one before."""
    hidden = chain.hidden
    if hidden is None:
        return {FILLED: values}
    total, weight = (part + jnp.pad(part[:-1], (1, 0)) for part in hidden.evidence(values)[:2])
    distribution = hidden.family.conjugate(hidden.total + total, hidden.weight + weight)
    return {FILLED: values, LATENT: distribution.sample(rng_key)}
