"""The stochastic volatility model."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions

from jaxts import priors, variates
from jaxts._warnings import ConvergenceWarning
from jaxts.filters import _ar1
from jaxts.filters._particle_form import ParticleForm
from jaxts.mcmc._coordinates import scatter
from jaxts.mcmc._gibbs import Block, gibbs
from jaxts.mcmc._kernel import Kernel, Position
from jaxts.mcmc._protocol import Model
from jaxts.mcmc._sites import LatentTarget, approximate_path
from jaxts.mcmc._transport import require_key, transport
from jaxts.models.stochastic_volatility._conditionals import parameter_blocks
from jaxts.models.stochastic_volatility._densities import (
    PATH,
    log_likelihood,
    path_law,
    prepare_returns,
    site_log_likelihood,
)
from jaxts.models.stochastic_volatility._doubts import doubts_about_returns
from jaxts.models.stochastic_volatility._ffbs import ffbs_block
from jaxts.models.stochastic_volatility._particles import volatility_form
from jaxts.models.stochastic_volatility._single_site import (
    draw_unrestricted_phi,
    single_site_block,
)

_STARTS = ("stationary", "mean")
# E log(chi-square with one degree of freedom).
_MEAN_LOG_SQUARE = -1.2704


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StochasticVolatility(Model):
    """Returns whose log-variance h follows an autoregression.

    ``y[t] ~ N(0, exp(h[t]))`` and ``h[t] ~ N(mu + phi (h[t-1] - mu), sigma2)``. The first state
    belongs to the first observation. The states are ``"volatility"``, ``exp(h / 2)``, and
    ``"log_variance"``, h.

    Parameters
    ----------
    mu, phi, sigma2
        A NumPyro distribution, or a number that fixes the parameter. Priors are cut to
        ``-1 < phi < 1`` and ``sigma2 > 0``. The defaults are ``Normal(0, 100)``,
        ``ShiftedBeta(5, 1.5)`` and ``Gamma(0.5, rate=0.5)``.
    start
        ``"stationary"`` draws the first state from the stationary law. ``"mean"`` draws it
        from ``N(mu, sigma2)``, as De Jesús Romo, Rodrigues and Tzintzun (2012) do.
    resolution
        The step to which returns were rounded, which decides how small a zero return counts
        as. By default it is the smallest non-zero absolute return of the series.

    Examples
    --------
    >>> import jax, numpyro.distributions as dist
    >>> model = StochasticVolatility(mu=-1.0, sigma2=dist.InverseGamma(3.0, 0.3))
    >>> params = model.sample_prior(jax.random.key(0))
    >>> y, position = model.simulate(jax.random.key(1), params, 100)
    >>> position["log_variance"].shape
    (100,)
    """

    mu: Any = field(default_factory=lambda: distributions.Normal(0.0, 100.0, validate_args=False))
    phi: Any = field(default_factory=lambda: priors.ShiftedBeta(5.0, 1.5, validate_args=False))
    sigma2: Any = field(default_factory=lambda: distributions.Gamma(0.5, 0.5, validate_args=False))
    start: str = "stationary"
    resolution: float | None = None

    domains: ClassVar = {"mu": (-math.inf, math.inf), "phi": (-1.0, 1.0), "sigma2": (0.0, math.inf)}
    static_fields: ClassVar = ("start",)
    methods: ClassVar = ("auto", "ffbs", "single-site", "as-published")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start not in _STARTS:
            raise ValueError(f"start must be one of {_STARTS}, not {self.start!r}.")
        step = self.resolution
        is_positive = isinstance(step, int | float | np.number) and 0 < step < math.inf
        if not (step is None or is_positive or isinstance(step, Array)):
            raise ValueError(f"resolution must be a positive number or None, not {step!r}.")

    def log_joint(self, position: Position, y: ArrayLike) -> Array:
        """Joint log-density of ``mu``, ``phi``, ``sigma2``, ``log_variance`` and the returns."""
        path, log_prior = position[PATH], self.log_prior(position)
        log_path = _ar1.log_density(path_law(position, self.start), path - position["mu"])
        total = log_prior + log_path + log_likelihood(prepare_returns(y, self.resolution), path)
        return jnp.where(jnp.isneginf(log_prior), -jnp.inf, total)

    def simulate(self, rng_key: Array, params: Position, length: int) -> tuple[Array, Position]:
        """Draw returns, with the position that produced them."""
        dtype = jnp.result_type(*(params[name] for name in self.domains), float)
        params = {name: jnp.asarray(params[name], dtype) for name in self.domains}
        noise = variates.normal(rng_key, (2, length), dtype)
        path = params["mu"] + _ar1.simulate(path_law(params, self.start), noise[0])
        return jnp.exp(path / 2) * noise[1], {**params, PATH: path}

    def initial_position(self, rng_key: Array, y: ArrayLike) -> Position:
        """Parameters scattered around a rough guess. The kernel's ``init`` draws the path."""
        guess = self._target(y).guess
        return scatter(rng_key, self.parameters, guess, guess[PATH].dtype)

    def kernel(self, y: ArrayLike, method: str = "auto") -> Kernel:
        """The sampler for one series.

        ``"auto"`` is the transport sampler. ``"ffbs"`` and ``"single-site"`` are slower Gibbs
        samplers, and as exact. ``"as-published"`` repeats an error of the ozone paper.
        """
        doubts = self.check_method(method)
        # The runner traces y, and has warned already.
        if doubts and not isinstance(y, jax.core.Tracer):
            warnings.warn(doubts[0], ConvergenceWarning, stacklevel=2)
        target = self._target(y)
        if method == "auto":
            return transport(target)
        returns = prepare_returns(y, self.resolution)
        if method == "ffbs":
            blocks = [ffbs_block(returns, self.start), *parameter_blocks(self)]
        elif method == "single-site":
            blocks = [single_site_block(returns, self.start), *parameter_blocks(self)]
        else:
            path_block = single_site_block(returns, self.start, looks_ahead=False)
            blocks = [path_block, *parameter_blocks(self, draw_unrestricted_phi)]
        return _gibbs_with_path(target, blocks)

    def forecast(
        self, rng_key: Array, params: Position, origin: Position, horizon: int
    ) -> dict[str, Array]:
        """Draw future returns, volatilities and log-variances."""
        mu, phi = params["mu"], params["phi"]
        noise = variates.normal(rng_key, (2, horizon), origin[PATH].dtype)
        shocks = (jnp.sqrt(params["sigma2"]) * noise[0]).at[0].add(phi * (origin[PATH] - mu))
        path = mu + _ar1.linear_recurrence(jnp.full_like(shocks, phi), shocks)
        volatility = jnp.exp(path / 2)
        return {"y": volatility * noise[1], "volatility": volatility, PATH: path}

    def particle_form(self, params: Position, y: ArrayLike) -> ParticleForm:
        """A particle is a log-variance."""
        returns = prepare_returns(y, self.resolution)
        params = self._complete(params, returns.weight.dtype)
        return volatility_form(params["mu"], path_law(params, self.start), returns)

    def states(self, position: Position, y: Array) -> dict[str, Array]:
        """The volatility and the log-variance."""
        return {"volatility": jnp.exp(position[PATH] / 2), PATH: position[PATH]}

    def origin(self, position: Position, y: Array, time: Array) -> Position:
        """The log-variance at the last observation."""
        return {PATH: position[PATH][time]}

    def check_series(self, y: np.ndarray) -> list[str]:
        """Doubt prices passed as returns, a large mean, and many zeros."""
        return doubts_about_returns(y[~np.isnan(y)])

    def check_method(self, method: str) -> list[str]:
        """Also doubt the published algorithm, and refuse it where the paper has no formula."""
        if method != "as-published":
            return super().check_method(method)
        if self.start != "mean" or type(self.phi) is not distributions.Normal:
            raise ValueError(
                "The method 'as-published' needs the paper's model: start='mean' and a Normal "
                "prior for phi."
            )
        return [
            "The method 'as-published' does not sample the posterior. It repeats an error in the "
            "ozone paper that biases phi towards zero; use it only to reproduce that paper's table."
        ]

    def _target(self, y: ArrayLike) -> LatentTarget:
        returns = prepare_returns(y, self.resolution)
        level = jnp.sum(returns.log_square) / jnp.maximum(jnp.sum(returns.weight), 1)
        level -= _MEAN_LOG_SQUARE
        # Starting at or above each large return keeps the first sites out of the steep side.
        path = level + returns.weight * jnp.maximum(returns.log_square - 1 - level, 0)
        guess = {"mu": level, "phi": jnp.asarray(0.9), "sigma2": jnp.asarray(0.1), PATH: path}
        return LatentTarget(
            parameters=self.parameters,
            path_name=PATH,
            mean_name="mu",
            law_fn=lambda params: path_law(params, self.start),
            site_log_likelihood_fn=lambda _, path: site_log_likelihood(returns, path),
            guess=guess,
        )


def _gibbs_with_path(target: LatentTarget, blocks: list[Block]) -> Kernel:
    """A Gibbs kernel whose ``init`` draws the path if the position has none."""
    sweep, dtype = gibbs(*blocks), target.guess[PATH].dtype

    def init(position: Position, rng_key: Array | None = None) -> Any:
        position = {name: jnp.asarray(value, dtype) for name, value in position.items()}
        if PATH not in position:
            position[PATH] = approximate_path(require_key(rng_key, PATH), target, position)
        return sweep.init(position)

    return Kernel(init, sweep.step)
