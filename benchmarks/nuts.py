"""NumPyro's NUTS as a peer, with its compilation left out."""

from collections.abc import Callable
from typing import Any

import harness
import jax
import numpy as np
import numpyro

NUM_WARMUP = 500


def runs(
    model: Callable[[jax.Array], None],
    y: np.ndarray,
    keep_fn: Callable[[Any], jax.Array],
    num_draws: int,
    compared_draws: int,
    **options: Any,
) -> list[harness.Run]:
    """One chain for each seed, which keeps ``keep_fn`` of each unconstrained draw.

    It is shorter than the chains of ``compared_draws``, so it is charged that share of its warm-up.
    """
    kernel, data = numpyro.infer.NUTS(model, **options), (jax.numpy.asarray(y),)

    def step(state: Any, _: None) -> tuple[Any, jax.Array]:
        state = kernel.sample(state, data, {})
        return state, keep_fn(state.z)

    def run(state: Any) -> harness.Run:
        pieces, seconds = [], []
        for _ in range(1 + num_draws // NUM_WARMUP):
            (state, draws), taken = harness.timed(
                lambda at: jax.block_until_ready(piece(at)), state
            )
            pieces.append(draws)
            seconds.append(taken)
        warmup = seconds[0] * num_draws / compared_draws
        return np.concatenate(pieces[1:]), warmup + sum(seconds[1:])

    starts = [
        kernel.init(jax.random.key(seed), NUM_WARMUP, None, data, {}) for seed in harness.SEEDS
    ]
    piece = jax.jit(lambda at: jax.lax.scan(step, at, length=NUM_WARMUP)).lower(starts[0]).compile()
    return list(map(run, starts))
