"""Models with a hidden state, of GARCH(1, 1) or state-space type.

They have two fast samplers. That of ``_lattice_sampler`` integrates the states out, at a cost that
grows with their persistence. That of ``_transport_sampler`` gains from
persistence, which makes each step close to normal.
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

from jaxts._backend._platform import is_wide
from jaxts._types import DType, Key, Position, Scalar, TimeVector
from jaxts.core._capabilities import precomputed
from jaxts.core._coordinates import complete, log_prior
from jaxts.core._kernel import Kernel
from jaxts.core._model import Traits, as_series
from jaxts.core._model_checks import check_inputs
from jaxts.core._regressors import blank_absent
from jaxts.filters.particle._form import ParticleForm
from jaxts.models._distributions import bracket
from jaxts.models.pitt_walker import _quadrature
from jaxts.models.pitt_walker._base import StationaryModel
from jaxts.models.pitt_walker._hidden_chain import HiddenChain
from jaxts.models.pitt_walker._lattice_sampler import lattice_kernel
from jaxts.models.pitt_walker._observed_chain import LATENT
from jaxts.models.pitt_walker._paper_sampler import paper_kernel
from jaxts.models.pitt_walker._parameterisations import StudentReturns
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.models.pitt_walker._regression import FACTOR
from jaxts.models.pitt_walker._transport_sampler import transport_kernel
from jaxts.variates._threefry import fold_in

_SWEEP_COST = 500  # About how many values a sweep handles for each observation.
# A series is persistent if its mean autocorrelation at these lags is this many standard errors.
_LAGS, _MIN_SCORE = range(4, 13), 3.0
_MIN_LENGTH = 200


class HiddenModel(StationaryModel):
    """A stationary model whose observations depend on a hidden Markov state.

    A position holds the parameters and the ``"latent"`` state at each time.
    """

    methods: ClassVar = ("auto", "lattice", "transport", "pitt-walker")
    static_fields: ClassVar = (*StationaryModel.static_fields, "_needs_transport")
    _needs_transport = False
    _is_observation_driven: ClassVar[bool] = True

    @property
    def traits(self) -> Traits:
        """A sweep is costly, and no parameter may go to zero, where the lattices become huge."""
        return super().traits._replace(may_vanish=False, sweep_cost=_SWEEP_COST)

    def process(self, params: Position) -> StationaryProcess:
        """Return the Gibbs construction of the hidden state.

        Parameters
        ----------
        params
            A value for each free parameter.

        Returns
        -------
        StationaryProcess
            The marginal distribution of the state, and the two conditional distributions that lead
            from one state to the next when the observations are integrated out.
        """
        return self._at(params).process()

    def marginal(self, params: Position) -> Distribution:
        """Return the stationary distribution of one observation.

        Parameters
        ----------
        params
            A value for each free parameter.

        Returns
        -------
        Distribution
            A scalar NumPyro distribution. With regressors, it is that at an exposure of one and
            with the covariates at their centre.
        """
        chain = self._at(params)
        return chain.family.marginal(chain.total, chain.weight, chain.size)

    def autocorrelation(self, params: Position, lags: ArrayLike) -> Array:
        """Return the autocorrelation of the series, or of its squares in a volatility model.

        From lag 1 on it decays geometrically, at the rate of the state's own autocorrelation. Any
        regressors are held at the same values as in ``marginal``.

        Parameters
        ----------
        params
            A value for each free parameter.
        lags
            One whole number, or an array of them.

        Returns
        -------
        Array
            The correlations, in the shape of ``lags``. They are NaN if the variance is infinite.
        """
        chain, lags = self._at(params), jnp.abs(jnp.asarray(lags))
        size, family = chain.size, chain.family
        share = size / (size + chain.weight - family.spare_weight)
        values = jnp.where(
            lags == 0, 1, share * chain.persistence ** (lags - chain.is_observation_driven)
        )
        return jnp.where(family.has_variance(chain.weight), values, jnp.nan)

    def log_likelihood(self, params: Position, y: ArrayLike) -> Scalar:
        """Return the log-likelihood, with the hidden variables integrated out on a lattice.

        The lattice follows the parameters and the data, and a finer, wider one must give the same
        answer to 1e-5 (0.05 in float32). If none does, this raises ``ValueError``, or gives NaN
        under ``jit``.
        """
        y = as_series(y)
        check_inputs(self, params, y)
        value = _log_likelihood(self._for(params, y), blank_absent(self.regressors, y))
        if not isinstance(value, jax.core.Tracer) and np.isnan(value):
            raise ValueError(
                f"The likelihood of {type(self).__name__} cannot be computed accurately at these "
                "parameters: its lattice would need too many nodes, "
                "or the data are too far from the model. Check the parameters, or estimate it "
                "with particle_filter."
            )
        return value

    def log_joint(self, position: Position, y: ArrayLike) -> Scalar:
        """Return the joint log-density, with the auxiliary variables integrated out."""
        y = blank_absent(self.regressors, as_series(y))
        prior = log_prior(self.parameters_for(y), position)
        total = self._for(position, y).log_density(position[LATENT], y)
        return jnp.where(jnp.isneginf(prior), prior, total + prior)

    def simulate(self, rng_key: Key, params: Position, length: int) -> tuple[TimeVector, Position]:
        """Draw a stationary series and its states. Any regressors must have ``length`` rows."""
        check_inputs(self, params)
        params = complete(self.parameters, params)
        start = self._hidden(params).process().marginal.sample(fold_in(rng_key, 0))
        chain = self._hidden(params).scaled(self._factors_after(params, {}, length))
        y, states = chain.simulate(fold_in(rng_key, 1), start, jnp.asarray(jnp.nan), length)
        return self._masked(y), params | {LATENT: states}

    def kernel(self, y: ArrayLike, method: str = "auto") -> Kernel:
        """Build the sampler for one series.

        ``"lattice"`` updates the parameters on the likelihood, then draws all the states at once.
        ``"transport"`` moves the states and the parameters together, and suits a long, persistent
        series. ``"auto"`` chooses between those two. ``"pitt-walker"`` is the paper's Gibbs
        sampler, which mixes slowly on a persistent series.
        """
        self.check_method(method)
        if method == "auto":
            model = precomputed(self, y, [table.values for table in self.regressors])
            # Steps that differ from time to time would each need a lattice of their own.
            is_uneven = (
                self.columns and self._is_observation_driven and self._value_kind() == "count"
            )
            method = "transport" if model._needs_transport or is_uneven or is_wide() else "lattice"
        y = blank_absent(self.regressors, as_series(y))
        parameters, chain_fn = self.parameters_for(y), partial(self._for, y=y)
        if method == "pitt-walker":
            return paper_kernel(parameters, chain_fn, y, self._directions())
        if method == "transport":
            return transport_kernel(parameters, chain_fn, self._estimates(y), y)
        return lattice_kernel(parameters, chain_fn, self._estimates(y), y, self._jump_fn(y))

    def precompute(self, y: np.ndarray) -> Self:
        """Let ``"auto"`` stand for ``"transport"`` if most of these series are clearly persistent.

        Parameters
        ----------
        y
            All the series that will share one program, ``(time, series)``. NaN means missing.

        Returns
        -------
        Model
            The same model. ``fit`` and ``sample`` call this themselves.
        """
        levels = np.abs(y) if isinstance(self, StudentReturns) else y
        is_persistent = np.mean([_is_persistent(series) for series in levels.T]) > 0.5
        has_large_counts = self.specialise(y)._may_have_large_counts
        return self._with(_needs_transport=bool(is_persistent) or has_large_counts)

    def particle_form(self, params: Position, y: ArrayLike) -> ParticleForm:
        """Return the state space in which a particle is the hidden state."""
        y = blank_absent(self.regressors, as_series(y))
        chain = self._for(params, y)

        def log_look_ahead(previous: Array, value: Array, time: Array) -> Array:
            step = chain.at(time - 1).step_after(y[time - 1])
            expected = (step.total + step.size * previous) / step.weight
            return chain.at(time).log_emissions(expected, value)

        return ParticleForm(
            lambda key, count: chain.process().marginal.sample(key, (count,)),
            lambda key, previous, time: chain.at(time - 1).process(y[time - 1]).step(key, previous),
            lambda states, value, time: chain.at(time).log_emissions(states, value),
            lambda state, previous, time: chain.link.log_transition(
                previous, state, chain.at(time - 1).step_after(y[time - 1])
            ),
            log_look_ahead,
            lambda states, value, time: bracket(chain.at(time).observation(states), value),
            lambda states, time: self._readouts(chain, states, time),
            lambda _, path: {LATENT: path},
            lambda position: position[LATENT],
        )

    def forecast(self, rng_key: Key, params: Position, origin: Position, horizon: int) -> Position:
        """Draw the future of the series and its state. Any regressors must be the future's."""
        params = complete(self.parameters, params, origin[LATENT].dtype)
        chain = self._hidden(params).scaled(self._factors_after(params, origin, horizon))
        y, states = chain.simulate(rng_key, origin[LATENT], origin["value"], horizon)
        return {"y": self._masked(y), **self._readouts(chain.at(slice(1, None)), states)}

    def states(self, position: Position, y: Array) -> Position:
        """Return the ``"volatility"`` or the ``"mean"`` of each observation."""
        return self._readouts(self._for(position, y), position[LATENT])

    def origin(self, position: Position, y: Array, time: Array) -> Position:
        """Return the last observation and its state."""
        origin, factors = {LATENT: position[LATENT][time], "value": y[time]}, None
        if self._is_observation_driven:
            factors = self._factors(complete(self.parameters, position, y.dtype), y.size)
        return origin if factors is None else origin | {FACTOR: factors[time]}

    @abc.abstractmethod
    def _hidden(self, params: Position) -> HiddenChain:
        """Build the chain from values for all the parameters, fixed ones included."""

    def _directions(self) -> np.ndarray | None:
        """Return, as rows, the directions in which the paper's sampler moves the coordinates.

        None means that it moves one coordinate at a time.
        """
        return None

    def _readouts(
        self, chain: HiddenChain, states: Array, time: Array | slice = slice(None)
    ) -> Position:
        """Turn the latent states, of every time or of one, into the paths that a fit reports."""
        chain = chain.at(time)
        path = self._masked(chain.family.readout(states, chain.size), time)
        has_intensity = self.columns and self._value_kind() == "count"
        return {chain.family.state_name: path} | ({"intensity": states} if has_intensity else {})

    def _at(self, params: Position, dtype: DType | None = None) -> HiddenChain:
        """Build the chain, without any regressors, from values for the free parameters."""
        return self._hidden(complete(self.parameters, params, dtype))

    def _for(self, params: Position, y: Array) -> HiddenChain:
        """Build the chain for one series, whose length must match any regressors."""
        params = complete(self.parameters, params, y.dtype)
        chain = self._hidden(params).scaled(self._factors(params, y.size))
        return chain._with(may_have_large_counts=self.specialise(y)._may_have_large_counts)


_log_likelihood = jax.jit(_quadrature.checked_log_likelihood)


def _is_persistent(series: np.ndarray) -> bool:
    """Judge by the ranks of the values, which neither outliers nor heavy tails can sway."""
    is_seen = ~np.isnan(series)
    if is_seen.sum() < _MIN_LENGTH:
        return False
    ordered = np.sort(series[is_seen])
    below, up_to = ordered.searchsorted(series, "left"), ordered.searchsorted(series, "right")
    ranks = is_seen * (below + up_to - float(len(ordered)))
    products = sum(ranks[lag:] @ ranks[:-lag] for lag in _LAGS)
    return bool(products * np.sqrt(is_seen.sum() / len(_LAGS)) > _MIN_SCORE * (ranks @ ranks))
