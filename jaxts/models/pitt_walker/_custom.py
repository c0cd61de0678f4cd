"""A model from the user's own stationary process."""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxts._types import Key, Position, Scalar, TimeVector
from jaxts.core._coordinates import complete, constrain, free_names, scatter
from jaxts.core._kernel import Kernel
from jaxts.core._model import Model, Traits, as_series
from jaxts.core._parameters import Parameter, Prior, check_names
from jaxts.filters.particle._form import ParticleForm
from jaxts.models._shared import FILLED, is_inside
from jaxts.models.pitt_walker import _ensemble_sampler as sampler
from jaxts.models.pitt_walker._ensemble_sampler import AUXILIARY
from jaxts.models.pitt_walker._observed_chain import LATENT, ObservedChain
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.variates._threefry import fold_in

_MAX_MISMATCH = 1e-4
# A value is refused only if it is impossible at each of these coordinates of the parameters.
_COORDINATES_TRIED = (0.0, -15.0, 15.0)


@dataclass(frozen=True, eq=False, repr=False)
class CustomProcess(Model):
    """A stationary process of your own, with unknown parameters.

    The series is the process itself. Its transition density need not have a closed form, since the
    sampler keeps the auxiliary variable of each step. The state ``"filled"`` is the series with
    its gaps drawn.

    Parameters
    ----------
    process_fn
        A function that takes each parameter by keyword, and returns a ``StationaryProcess`` of
        scalar NumPyro distributions. The support of the auxiliary variable may depend on the value
        before it, but not on the parameters.
    priors
        For each parameter by name, a NumPyro distribution, or a number that fixes it. The support
        of a prior must hold only values that ``process_fn`` accepts.

    References
    ----------
    .. [1] Pitt, M. K. and Walker, S. G. "Construction of stationary time series via the Gibbs
       sampler with application to volatility models". Warwick Economic Research Papers, No. 595,
       Sections 1.1 and 2.6.

    Examples
    --------
    Shares with a beta marginal distribution, linked by a binomial count:

    >>> import jax
    >>> import numpyro.distributions as dist
    >>> from jaxts.models import CustomProcess, StationaryProcess
    >>> def shares(a, b):
    ...     return StationaryProcess(
    ...         dist.Beta(a, b),
    ...         lambda y: dist.Binomial(20, y),
    ...         lambda x: dist.Beta(a + x, b + 20 - x),
    ...     )
    >>> model = CustomProcess(shares, {"a": dist.LogNormal(1.0, 1.0), "b": 3.0})
    >>> list(model.parameters)
    ['a', 'b']
    """

    process_fn: Callable[..., StationaryProcess]
    priors: Mapping[str, Prior]

    static_fields: ClassVar = ("process_fn",)

    def __post_init__(self) -> None:
        if not (callable(self.process_fn) and isinstance(self.priors, Mapping) and self.priors):
            raise ValueError(
                "CustomProcess takes a function from parameters to a StationaryProcess, and a dict "
                "with a prior for each of those parameters."
            )
        if taken := self.priors.keys() & {AUXILIARY, FILLED}:
            raise ValueError(f"The sampler uses the name {taken.pop()!r}. Rename that parameter.")
        # JAX sorts the keys of a plain dict.
        self.__dict__.update(priors=OrderedDict(self.priors))
        super().__post_init__()

    @property
    def traits(self) -> Traits:
        """Missing values at the end change nothing, and each step is summed over a grid."""
        return Traits(ignores_missing_end=True, sweep_cost=sampler.NUM_NODES)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """A scalar for each prior, with that prior's support as its domain."""
        return {name: Parameter(prior) for name, prior in self.priors.items()}

    def with_priors(self, **priors: Prior) -> Self:
        """Return the model with other priors, or fixed values, for the parameters named."""
        check_names(self.parameters, priors)
        return dataclasses.replace(self, priors={**self.priors, **priors})

    def process(self, params: Position) -> StationaryProcess:
        """Return the Gibbs construction of the series.

        Parameters
        ----------
        params
            A value for each free parameter.

        Returns
        -------
        StationaryProcess
            The result of ``process_fn``.
        """
        process = self.process_fn(**complete(self.parameters, params))
        if not isinstance(process, StationaryProcess):
            raise ValueError(f"process_fn must return a StationaryProcess, not {process!r:.80}.")
        return process

    def log_joint(self, position: Position, y: ArrayLike) -> Scalar:
        """Return the joint log-density, with the ``"auxiliary"`` and ``"filled"`` values."""
        y, process = as_series(y), self.process(position)
        values = jnp.where(jnp.isnan(y), position.get(FILLED, y), y)
        steps = sampler.log_steps(process, values, position[AUXILIARY])
        return self.log_prior(position) + sampler.log_series(process, y, values, steps)

    def simulate(self, rng_key: Key, params: Position, length: int) -> tuple[TimeVector, Position]:
        """Draw a stationary series, and the auxiliary variables between its values."""
        params = complete(self.parameters, params)
        process, like = self.process(params), jnp.zeros((), jnp.result_type(*params.values()))

        def advance(value: Array, key: Key) -> tuple[Array, tuple[Array, Array]]:
            auxiliary = sampler.draw(fold_in(key, 0), process.auxiliary_fn(value), like)
            following = sampler.draw(fold_in(key, 1), process.successor_fn(auxiliary), like)
            return following, (value, auxiliary)

        first = sampler.draw(fold_in(rng_key, 0), process.marginal, like)
        keys = jax.random.split(fold_in(rng_key, 1), length)
        y, auxiliaries = jax.lax.scan(advance, first, keys)[1]
        return y, params | {FILLED: y, AUXILIARY: auxiliaries[:-1]}

    def initial_position(self, rng_key: Key, y: ArrayLike) -> Position:
        """Scatter the parameters around those that fit the marginal distribution."""
        y = as_series(y)
        guess = sampler.fit_marginal(self.parameters, self.process, y)
        return scatter(rng_key, self.parameters, guess, y.dtype)

    def kernel(self, y: ArrayLike, method: str = "auto") -> Kernel:
        """Build a sampler that nearly integrates the auxiliary variables out, and is exact."""
        self.check_method(method)
        return sampler.ensemble_kernel(self.parameters, self.process, as_series(y))

    def forecast(self, rng_key: Key, params: Position, origin: Position, horizon: int) -> Position:
        """Run the process on from the last observation."""
        return {"y": self.process(params).simulate(rng_key, horizon, origin["value"])}

    def states(self, position: Position, y: Array) -> Position:
        """Return the series with its gaps filled, which is NaN outside the observations."""
        return {FILLED: jnp.where(is_inside(y), position[FILLED], jnp.nan)}

    def origin(self, position: Position, y: Array, time: Array) -> Position:
        """Return the last observation, which is all that the future depends on."""
        return {"value": y[time]}

    def particle_form(self, params: Position, y: ArrayLike) -> ParticleForm:
        """Return the state space in which the auxiliary variable serves as the state."""
        process = self.process(params)
        form = ObservedChain(process, process.marginal.log_prob, None, jnp.nan).particle_form(  # type: ignore[arg-type]
            as_series(y)
        )

        def cdf(*arguments: Array) -> tuple[Array, Array]:
            try:
                return form.cdf_fn(*arguments)  # type: ignore[misc]
            except NotImplementedError as error:
                raise ValueError("The distribution from successor_fn has no cdf.") from error

        return form._replace(
            log_observation_fn=lambda at, value, _: sampler.log_density(
                process.successor_fn(at[LATENT]), value
            ),
            log_look_ahead_fn=None,
            cdf_fn=cdf,
        )

    def check_values(self, y: np.ndarray) -> list[tuple[np.ndarray, str]]:
        """Flag the values that lie outside the support of the marginal distribution."""
        with jax.enable_x64(True):
            supports = [self._at(x).marginal.support for x in _COORDINATES_TRIED]
            is_possible = np.any([support(y) for support in supports], axis=0)
        return [(~is_possible & ~np.isnan(y), "is outside the support of the process's marginal.")]

    def check_series(self, y: np.ndarray) -> list[str]:
        """Warn if the three distributions do not come from one joint distribution."""
        with jax.enable_x64(True):
            mismatch = float(_mismatch(self))
        if not mismatch > _MAX_MISMATCH:
            return []
        return [
            f"The process's three distributions do not come from one joint distribution: its "
            f"mismatch is {mismatch:.2g}. So it is not stationary with that marginal distribution."
        ]

    def _at(self, coordinate: Array | float) -> StationaryProcess:
        """The process at which every free parameter has this unconstrained coordinate."""
        coordinates = jnp.zeros(len(free_names(self.parameters))) + coordinate
        return self.process(constrain(self.parameters, coordinates)[0])

    def _expression(self, write: Callable[[object], str]) -> str:
        name = getattr(self.process_fn, "__name__", type(self.process_fn).__name__)
        priors = ", ".join(f"{key!r}: {write(prior)}" for key, prior in self.priors.items())
        return f"CustomProcess(<{name}>, {{{priors}}})"


@jax.jit
def _mismatch(model: CustomProcess) -> Scalar:
    # Unequal coordinates, since two parameters may be confused without harm where they are equal.
    coordinates = jnp.linspace(0.2, 0.9, len(free_names(model.parameters)))
    return model._at(coordinates).mismatch(jax.random.key(0), 10)
