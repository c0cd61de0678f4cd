"""The plain Gibbs sampler of a dynamic linear model.

A sweep has these steps:

1. Draw the variances given the errors and shocks.
2. Move any other parameters, such as ARMA coefficients, with the states integrated out.
3. Draw all the states in one block.
4. With Student-t errors, move their degrees of freedom, and draw each error's weight.
"""

import jax.numpy as jnp
from jax import Array

from jaxts._types import Key, Position
from jaxts.core._coordinates import constrain, free_names, log_posterior, unconstrain
from jaxts.core._kernel import Kernel
from jaxts.mcmc._gibbs import Block, gibbs, require_key, with_start
from jaxts.mcmc._metropolis import MoveInfo
from jaxts.mcmc._random_walk import varied_lengths, walk
from jaxts.models.dlm._problem import Problem
from jaxts.models.dlm._variances import draw_variances, move_df
from jaxts.variates._normal import normal_and_uniform

_WALK_ROUNDS = 2


def gibbs_kernel(problem: Problem) -> Kernel:
    """Build Füchsl's sampler or, with ``df``, that of Fúquene, Álvarez and Pericchi (2015).

    Neither source has ARMA parameters. Here they move with the states integrated out, just before
    the states are drawn again.
    """
    drawn_apart = (*problem.plain_variances, "df")
    tied = [name for name in free_names(problem.parameters) if name not in drawn_apart]

    def draw_path(rng_key: Key, position: Position) -> Position:
        return problem.draw_path(rng_key, position, position.get("weights"))

    blocks = [Block("variances", lambda key, at: (draw_variances(key, problem, at), None))]
    if tied:
        blocks.append(Block("arma", lambda key, at: _walk_collapsed(key, problem, tied, at)))
    blocks.append(Block("state", lambda key, at: (draw_path(key, at), None)))
    if "df" in problem.parameters:
        blocks.append(Block("df", lambda key, at: (move_df(key, problem, at), None)))
        blocks.append(Block("weights", lambda key, at: (problem.draw_weights(key, at), None)))

    def with_path(position: Position, rng_key: Key | None) -> Position:
        position = problem.as_position(position)
        if "state" in position:
            return position
        return position | draw_path(require_key(rng_key, "state"), position)

    return with_start(gibbs(*blocks), with_path)


def _walk_collapsed(
    rng_key: Key, problem: Problem, names: list[str], position: Position
) -> tuple[Position, MoveInfo]:
    """Random-walk steps for each coordinate of these parameters, with the states integrated out."""
    parameters, dtype = {name: problem.parameters[name] for name in names}, problem.y.dtype
    likelihood_fn = problem.likelihood_given(position.get("weights"))

    def log_density(coordinates: Array) -> Array:
        return log_posterior(parameters, lambda at: likelihood_fn(position | at), coordinates)

    start = unconstrain(parameters, position, dtype)
    axes = jnp.tile(jnp.eye(start.size, dtype=dtype), (_WALK_ROUNDS, 1))
    normals, uniforms = normal_and_uniform(rng_key, 2 * len(axes), len(axes), dtype)
    steps = 3 * problem.y.size**-0.5 * axes * varied_lengths(normals)[:, None]
    end, rates = walk(log_density, start, steps, uniforms)
    return constrain(parameters, end)[0], MoveInfo(rates.mean())
