"""What the transport sampler needs to know of a posterior with a latent Gaussian path."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxts._types import Key, Position, PyTree, TimeVector
from jaxts.core._parameters import Parameter


class Sites(NamedTuple):
    """The quadratics ``slope * (x - centre) - precision * (x - centre)**2 / 2``, one for each time.

    They were fitted over normal distributions with that centre and standard deviation ``spread``.
    """

    centre: TimeVector
    spread: TimeVector
    slope: TimeVector
    precision: TimeVector

    def log_likelihood(self, signal: Array) -> Array:
        """The sum of the quadratics."""
        distance = signal - self.centre
        return jnp.sum(distance * (self.slope - self.precision * distance / 2))

    def score(self, signal: Array) -> Array:
        """The derivative of each quadratic."""
        return self.slope - self.precision * (signal - self.centre)


class PathDraw(NamedTuple):
    """One draw of a path.

    ``signal`` has the value on which each observation depends, and ``entries`` has the latent
    entries of a position. ``log_density`` plus the map's log-weight is the prior log-density of the
    noise.
    """

    signal: Array
    entries: Position
    log_density: Array


class GaussianPath(Protocol):
    """A prior for a latent path that, times some sites, is a linear map of standard normal noise.

    The noise may have more elements than the path. Its prior density is the normaliser of that
    product, times a standard normal's density, over the sites' likelihood of the signal.
    """

    @property
    def name(self) -> str:
        """The name of the entry whose presence shows that a position holds a path."""

    @property
    def num_normals(self) -> int:
        """The size of the noise."""

    def condition(self, params: Position, sites: Sites) -> tuple[PyTree, Array]:
        """Build the map from noise to path, which is a pytree, and give its log-weight.

        The log-weight is the part of the noise's prior log-density that does not depend on the
        noise.
        """

    def draw(self, params: Position, linear_map: PyTree, noise: Array) -> PathDraw:
        """The path that the noise maps to. Zeros give its mean."""

    def residual_score(
        self,
        params: Position,
        linear_map: PyTree,
        noise: Array,
        score_fn: Callable[[Array], Array],
        sites: Sites | None,
    ) -> Array:
        """The gradient of the noise's log-posterior, less that of a standard normal.

        It is the map's transpose times the difference between the likelihood's ``score_fn`` of the
        signal and the sites'. ``sites`` are those of the map, or None if they follow parameters.
        """

    def to_noise(
        self, rng_key: Key | None, params: Position, linear_map: PyTree, position: Position
    ) -> Array:
        """Draw standard normal noise, conditional on its mapping to the path in this position."""

    def signal_sd(self, params: Position, linear_map: PyTree) -> Array:
        """The standard deviation of each value of the signal under the map, at least roughly."""


class PathMean(NamedTuple):
    """A parameter that is the signal's mean, and the precision with which a path determines it."""

    name: str
    precision_fn: Callable[[Position], Array]


class LatentTarget(NamedTuple):
    """A posterior with a Gaussian path, where each observation depends on one value of its signal.

    Attributes
    ----------
    parameters
        The model's parameters.
    path
        The prior of the path, given the parameters.
    site_log_likelihood_fn
        ``(params, signal)`` to the log-likelihood of each observation, up to a constant. It is
        concave in the signal, and zero where the observation is missing.
    guess, guessed_signal
        Rough parameters and a rough signal, which depend on the data alone.
    sites_follow
        Whether that likelihood depends on free parameters, so that the sites should too.
    has_partial_sites
        Whether the likelihood has a part that the sites do not capture: under leverage, or if it is
        one term that ties all the times together.
    mean
        Given if a parameter is the signal's mean.
    offset_fn
        If the observations bear on the signal plus a function of free parameters, that function.
    ridge_fn
        If the parameters' posterior may follow a curved ridge, a move along it: ``(params, step)``
        to new parameters and the log-Jacobian. A step of the same size must lead back.
    renews_path
        Whether each move should draw the path afresh, at the cost of more steps. That matters if
        the path holds quantities of interest in themselves, such as coefficients.
    has_long_tails
        Whether some parameters may be barely identified. A cycle then also makes long random-walk
        moves of single coordinates, as many as it would make along a ridge.
    """

    parameters: dict[str, Parameter]
    path: GaussianPath
    site_log_likelihood_fn: Callable[[Position, Array], Array]
    guess: Position
    guessed_signal: Array
    sites_follow: bool = False
    has_partial_sites: bool = False
    mean: PathMean | None = None
    offset_fn: Callable[[Position], Array] | None = None
    ridge_fn: Callable[[Position, Array], tuple[Position, Array]] | None = None
    renews_path: bool = False
    has_long_tails: bool = False

    @property
    def has_further_moves(self) -> bool:
        """Whether the fitted proposal is not the only move of the parameters."""
        return self.has_long_tails or self.ridge_fn is not None

    def log_density(self, params: Position, draw: PathDraw) -> Array:
        """The log-density of the data and noise given the parameters, less the map's log-weight."""
        return draw.log_density + jnp.sum(self.site_log_likelihood_fn(params, draw.signal))

    def score(self, params: Position, signal: Array) -> Array:
        """The derivative of each observation's log-likelihood."""
        return jax.grad(lambda x: jnp.sum(self.site_log_likelihood_fn(params, x)))(signal)
