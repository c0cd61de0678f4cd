"""Moves of the coefficients for when the data press them against a bound of their prior.

The normal approximation then lies mostly outside the support, so its proposals are rejected. These
steps still mix:

1. Move each bounded coefficient by random-walk Metropolis on an unconstrained scale, and shift the
   unbounded ones by the change in their conditional mean.
2. Propose the unbounded coefficients from their normal approximation given the bounded ones.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxts._backend._control import repeat
from jaxts._types import Key
from jaxts.core._coordinates import constrain, join, split, unconstrain
from jaxts.core._parameters import Parameter
from jaxts.mcmc._metropolis import accept_or_reject
from jaxts.mcmc._random_walk import varied_lengths, walk
from jaxts.models.autoregression._gaussian import Gaussian, NormalPrior, condition
from jaxts.models.autoregression._regression import sum_of_squares
from jaxts.variates._normal import normal_and_uniform
from jaxts.variates._threefry import fold_in

_STEPS_PER_COEFFICIENT = 4
# A bound matters if the approximation's mean is not this many standard deviations inside it.
_MARGIN = 2


def move_within_bounds(
    rng_key: Key,
    parameters: dict[str, Parameter],
    root: Array,
    normal_part: NormalPrior,
    approximation: Gaussian,
    log_excess_fn: Callable[[Array], Array],
    vector: Array,
) -> Array:
    """Return the ``vector`` of free coefficients after both steps.

    The posterior is the normal ``approximation``, which comes from ``root`` and ``normal_part``,
    times the exponential of ``log_excess_fn``.
    """
    dtype, size = vector.dtype, vector.size
    # These coordinates follow only the priors' bounds. log_excess_fn enforces any stationarity.
    boxes = {name: Parameter(one.prior, shape=one.shape) for name, one in parameters.items()}
    is_bounded = np.concatenate([[not one.is_unbounded] * one.size for one in boxes.values()])

    def given_bounded(values: Array) -> Gaussian:
        target = root[-1] - jnp.sum(jnp.where(is_bounded, values, 0)[:, None] * root[:-1], axis=0)
        rest = jnp.vstack([jnp.where(is_bounded[:, None], 0, root[:-1]), target[None]])
        sharpness = jnp.where(is_bounded, 1, normal_part.sharpness)
        return condition(rest, NormalPrior(normal_part.mean, sharpness))

    def log_density(values: Array) -> Array:
        squares = sum_of_squares(root, values) + normal_part.squares(values)
        return log_excess_fn(values) - squares / 2

    def carried(change: Array) -> Array:
        """The change of all coefficients that goes with a change of the bounded ones."""
        pull = jnp.where(is_bounded, 0, root[:-1] @ (change @ root[:-1]))
        return jnp.where(is_bounded, change, -spread @ (pull @ spread))

    def moved_to(coordinates: Array) -> tuple[Array, Array]:
        params, log_jacobian = constrain(boxes, coordinates)
        change = jnp.where(is_bounded, join(params, dtype) - vector, 0)
        return vector + carried(change), log_jacobian

    def walked() -> Array:
        def of_coordinates(coordinates: Array) -> Array:
            values, log_jacobian = moved_to(coordinates)
            return log_density(values) + log_jacobian

        axes = np.tile(np.eye(size, dtype=dtype)[is_bounded], (_STEPS_PER_COEFFICIENT, 1))
        normals, uniforms = normal_and_uniform(fold_in(rng_key, 1), 2 * len(axes), len(axes), dtype)
        # Long steps suit a coefficient at a bound, and short ones a gap between two modes.
        steps = axes * varied_lengths(normals, spread=1)[:, None]
        start = unconstrain(boxes, split(boxes, vector), dtype)
        return moved_to(walk(of_coordinates, start, steps, uniforms)[0])[0]

    spread = given_bounded(vector).spread
    # Whether to move depends on the approximation alone, so the step stays exact. Unlike a
    # branch, a loop is skipped under vmap if no chain needs it.
    count = _is_pressed(boxes, approximation).astype(jnp.int32)
    vector = repeat(count, 1, lambda *_: walked(), vector)
    if is_bounded.all():
        return vector
    noise, uniform = normal_and_uniform(fold_in(rng_key, 0), size, 1, dtype)
    proposed = jnp.where(is_bounded, vector, given_bounded(vector).at(noise))
    log_ratio = log_excess_fn(proposed) - log_excess_fn(vector)
    return accept_or_reject(uniform[0], log_ratio, proposed, vector)[0]


def _is_pressed(boxes: dict[str, Parameter], approximation: Gaussian) -> Array:
    """Return whether the approximation reaches a bound, or a prior's support may have gaps."""
    if any(one.support.may_have_gaps for one in boxes.values()):
        return jnp.bool_(True)
    mean = approximation.at(jnp.zeros_like(approximation.centre))
    reach = _MARGIN * jnp.sqrt(jnp.sum(approximation.spread**2, axis=1))
    ends = [unconstrain(boxes, split(boxes, x), mean.dtype) for x in (mean - reach, mean + reach)]
    return ~jnp.isfinite(jnp.stack(ends)).all()
