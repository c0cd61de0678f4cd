"""The states of a structural model, as a path for the transport sampler."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxts._types import Key, Position
from jaxts.filters.kalman import _information
from jaxts.filters.kalman._structural import Structure
from jaxts.mcmc.transport._target import PathDraw, Sites


class StructuralMap(NamedTuple):
    """The approximate posterior of the states, and the sites that gave it."""

    forward: _information.Forward
    sites: Sites


class StructuralPath(NamedTuple):
    """A ``GaussianPath`` whose map gives the initial state and the shocks, and is one-to-one.

    The prior density of the noise is theirs times the map's Jacobian. So rounding in the filter can
    cost speed, but not exactness.

    Attributes
    ----------
    num_normals
        The number of states, plus that of the shocks at all times.
    structure_fn, shock_sd_fn
        The model's matrices, and the standard deviation of each shock, from the parameters.
    """

    num_normals: int
    structure_fn: Callable[[Position], Structure]
    shock_sd_fn: Callable[[Position], Array]
    name: str = "state"

    def condition(self, params: Position, sites: Sites) -> tuple[StructuralMap, Array]:
        """The approximate posterior of the states, and the log-Jacobian of its map."""
        forward = _information.backward_filter(
            self.structure_fn(params),
            self.shock_sd_fn(params),
            sites.precision,
            sites.score(jnp.zeros_like(sites.centre)),
        )
        return StructuralMap(forward, sites), _information.log_jacobian(forward)

    def draw(self, params: Position, linear_map: StructuralMap, noise: Array) -> PathDraw:
        """The path that the noise maps to."""
        structure = self.structure_fn(params)
        path, signal, density = _information.forward_sample(structure, linear_map.forward, noise)
        return PathDraw(signal, path._asdict(), density)

    def residual_score(
        self,
        params: Position,
        linear_map: StructuralMap,
        noise: Array,
        score_fn: Callable[[Array], Array],
        sites: Sites | None,
    ) -> Array:
        """The gradient of the noise's log-posterior, less that of a standard normal."""
        signal = self.draw(params, linear_map, noise).signal
        residual = score_fn(signal) - linear_map.sites.score(signal)
        return _information.pull_back(self.structure_fn(params), linear_map.forward, residual)

    def to_noise(
        self, rng_key: Key | None, params: Position, linear_map: StructuralMap, position: Position
    ) -> Array:
        """The one noise that maps to the initial state and the shocks in this position."""
        dtype = linear_map.sites.centre.dtype
        unknowns = (jnp.asarray(position[name], dtype) for name in ("initial_state", "shocks"))
        return _information.whiten(self.structure_fn(params), linear_map.forward, *unknowns)

    def signal_sd(self, params: Position, linear_map: StructuralMap) -> Array:
        """The standard deviation of each value of the signal under the map."""
        structure = self.structure_fn(params)
        return jnp.sqrt(_information.signal_variance(structure, linear_map.forward))
