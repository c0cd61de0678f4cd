"""The default sampler of the robust model.

A sweep of a short series opens with jumps between the modes of the scales and the weights. Every
sweep then has five cycles of these steps:

1. Move the scales and any other parameters, with the states integrated out.
2. Draw all the states given the weights.
3. Shift runs of a random-walk state, with the weights integrated out. That turns a run of outliers
   into a break and its reversal, or back.
4. Move the degrees of freedom, with the weights integrated out.
5. Draw each weight given its error.

Whatever a step integrates out is drawn afresh before any step conditions on it again.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxts._types import Key, Position
from jaxts.core._coordinates import free_names
from jaxts.core._kernel import Kernel
from jaxts.mcmc._gibbs import replace_position, with_start
from jaxts.mcmc._metropolis import MoveInfo
from jaxts.models.dlm._collapsed import Tuning, adapt_tuning, initial_tuning, move_parameters
from jaxts.models.dlm._mode_jumps import jump_between_modes
from jaxts.models.dlm._problem import Problem
from jaxts.models.dlm._shifts import shift_runs
from jaxts.models.dlm._variances import move_df
from jaxts.variates._threefry import fold_in

# The first cycle shifts runs of one date, the second runs of two, and so on.
_CYCLES = 5


class RobustState(NamedTuple):
    """The chain, and the tuning of the moves that integrate the states out."""

    position: Position
    tuning: Tuning


def robust_kernel(problem: Problem) -> Kernel:
    """Build the sampler."""
    collapsed = {k: problem.parameters[k] for k in free_names(problem.parameters) if k != "df"}

    def init(position: Position, rng_key: Key | None = None) -> RobustState:
        return RobustState(position, initial_tuning(collapsed, problem.y.dtype))

    def step(rng_key: Key, state: RobustState) -> tuple[RobustState, dict[str, MoveInfo]]:
        def cycle(position: Position, number: Array) -> tuple[Position, Array]:
            position, rates = dict(position), state.tuning.acceptance_rates
            keys = jax.vmap(fold_in, (None, 0))(fold_in(rng_key, number), jnp.arange(5))
            if collapsed:
                params, rates = move_parameters(keys[0], problem, collapsed, position, state.tuning)
                position |= params
            position |= problem.draw_path(keys[1], position, position["weights"])
            position |= shift_runs(keys[2], problem, position, run_length=number + 1)
            position |= move_df(keys[3], problem, position)
            return position | problem.draw_weights(keys[4], position), rates

        jumped = jump_between_modes(fold_in(rng_key, _CYCLES), problem, state.position)
        position, rates = lax.scan(cycle, state.position | jumped, jnp.arange(_CYCLES))
        info = {"parameters": MoveInfo(rates.mean())} if collapsed else {}
        tuning = state.tuning._replace(acceptance_rates=rates.mean(axis=0))
        return RobustState(position, tuning), info

    def adapt(state: RobustState, info: object, iteration: Array, num_warmup: int) -> RobustState:
        tuning = adapt_tuning(state.tuning, collapsed, state.position, iteration, num_warmup)
        return state._replace(tuning=tuning)

    kernel = Kernel(init, step, adapt, replace_position)
    return with_start(kernel, lambda position, _: problem.with_empty_path(position))
