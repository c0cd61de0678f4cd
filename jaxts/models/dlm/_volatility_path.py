"""The log-variances of some of a DLM's errors, as one path for the transport sampler."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts._types import Key, Position, PyTree
from jaxts.filters.banded import _ar1
from jaxts.mcmc.transport._ar1_path import AR1Path
from jaxts.mcmc.transport._target import PathDraw, Sites

PHI, SIGMA2 = "volatility_phi", "volatility_sigma2"


def volatility_prior(params: Position) -> _ar1.AR1:
    """The AR(1) of the log-variances about their means. With no ``PHI`` it is a random walk."""
    sigma2 = params[SIGMA2]
    if PHI not in params:
        return _ar1.AR1(jnp.ones_like(sigma2), sigma2, sigma2)
    return _ar1.AR1(params[PHI], sigma2, sigma2 / (1 - params[PHI] ** 2))


class VolatilityPath(NamedTuple):
    """A ``GaussianPath`` whose signal is several independent AR(1) paths, one after another.

    A position holds them as ``weights``: each error's usual variance over its variance at the time.
    ``scales_fn`` gives the usual variances of all the errors, and ``columns`` picks among those.
    """

    length: int
    columns: tuple[int, ...]
    scales_fn: Callable[[Position], Array]
    name: str = "weights"

    @property
    def num_normals(self) -> int:
        """There is one for each time and path."""
        return self.length * len(self.columns)

    def weights(self, params: Position, signal: Array) -> Float[Array, "time error"]:
        """The weight of every error, which is 1 if its variance is constant."""
        scales, own = self.scales_fn(params), self._own(params)
        deviations = dict(zip(self.columns, self._rows(signal) - own["mean"][:, None], strict=True))
        zeros = jnp.zeros(self.length, signal.dtype)
        return jnp.exp(-jnp.column_stack([deviations.get(k, zeros) for k in range(scales.size)]))

    def condition(self, params: Position, sites: Sites) -> tuple[_ar1.Backward, Array]:
        """The approximate posterior of each path, and the log-Jacobian."""
        backward, log_jacobians = jax.vmap(self._one.condition)(
            self._own(params), self._rows(sites)
        )
        return backward, log_jacobians.sum()

    def draw(self, params: Position, linear_map: _ar1.Backward, noise: Array) -> PathDraw:
        """The paths that the noise maps to."""
        drawn = jax.vmap(self._one.draw)(self._own(params), linear_map, self._rows(noise))
        signal = drawn.signal.ravel()
        return PathDraw(signal, {self.name: self.weights(params, signal)}, drawn.log_density.sum())

    def residual_score(
        self,
        params: Position,
        linear_map: _ar1.Backward,
        noise: Array,
        score_fn: Callable[[Array], Array],
        sites: Sites | None,
    ) -> Array:
        """The gradient of the noise's log-posterior, less that of a standard normal."""
        assert sites is not None
        signal = self.draw(params, linear_map, noise).signal
        residual = self._rows(score_fn(signal) - sites.score(signal))
        return jax.vmap(_ar1.pull_back)(linear_map, residual).ravel()

    def to_noise(
        self, rng_key: Key | None, params: Position, linear_map: _ar1.Backward, position: Position
    ) -> Array:
        """The one noise that maps to the weights in this position."""
        weights = jnp.asarray(position[self.name], linear_map.scale.dtype)
        return jax.vmap(_ar1.whiten)(linear_map, -jnp.log(weights[:, self.columns].T)).ravel()

    def signal_sd(self, params: Position, linear_map: _ar1.Backward) -> Array:
        """The standard deviation of each log-variance under the map."""
        return jnp.sqrt(jax.vmap(_ar1.marginal_variance)(linear_map)).ravel()

    @property
    def _one(self) -> AR1Path:
        return AR1Path("path", self.length, "mean", volatility_prior)

    def _own(self, params: Position) -> Position:
        """The parameters of the paths, each with a first axis over those."""
        means = jnp.log(self.scales_fn(params)[jnp.array(self.columns)])
        return {"mean": means} | {name: params[name] for name in (PHI, SIGMA2) if name in params}

    def _rows(self, tree: PyTree) -> PyTree:
        return jax.tree.map(lambda x: x.reshape(-1, self.length), tree)
