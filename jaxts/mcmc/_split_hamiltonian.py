"""Hamiltonian dynamics for a density that is nearly standard normal.

The dynamics of the standard normal part are solved exactly: they rotate the point and its velocity.
Only the rest of the log-density, the residual, needs a numerical step.

1. Rotate through half the step size.
2. Add to the velocity the step size times the gradient of the residual.
3. Rotate through the step size, and go back to 2. The last rotation is through half of it.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax


def trajectory(
    residual_score_fn: Callable[[Array], Array],
    start: Array,
    momentum: Array,
    step_size: Array,
    num_steps: Array | int,
    *,
    kicks_first: bool = False,
) -> tuple[Array, Array]:
    """The end point, and the gain in kinetic energy. Each step takes one gradient.

    ``residual_score_fn`` is the gradient of the log-density, less that of a standard normal.

    A trajectory that ``kicks_first`` begins and ends with half of step 2, at the cost of one more
    gradient. It is accepted more often when it starts far out in the tails.
    """

    def rotate(point: Array, velocity: Array, angle: Array) -> tuple[Array, Array]:
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        return cos * point + sin * velocity, cos * velocity - sin * point

    def kick_and_rotate(number: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        (point, velocity), is_last = pair, number + 1 >= num_kicks
        is_half = kicks_first and (number == 0) | is_last
        velocity += jnp.where(is_half, step_size / 2, step_size) * residual_score_fn(point)
        return rotate(point, velocity, jnp.where(is_last, outer_angle, step_size))

    num_kicks = num_steps + int(kicks_first)
    outer_angle = 0 * step_size if kicks_first else step_size / 2
    first = rotate(start, momentum, outer_angle)
    end, velocity = lax.fori_loop(0, num_kicks, kick_and_rotate, first)
    return end, jnp.sum(velocity**2 - momentum**2) / 2
