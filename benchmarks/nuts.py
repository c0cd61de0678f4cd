"""NumPyro's NUTS as a peer, with its compilation timed apart."""

import time
from collections.abc import Callable
from typing import Any

import harness
import jax
import numpy as np
import numpyro


def sampler(
    model: Callable[[jax.Array], None],
    y: np.ndarray,
    keep_fn: Callable[[Any], jax.Array],
    num_warmup: int,
    num_draws: int,
) -> tuple[harness.Sampler, float]:
    """One compiled loop that keeps ``keep_fn`` of each unconstrained draw, and its compile time."""
    kernel, data = numpyro.infer.NUTS(model), (jax.numpy.asarray(y),)

    def initial_state(seed: int) -> Any:
        return kernel.init(jax.random.key(seed), num_warmup, None, data, {})

    def step(state: Any, _: None) -> tuple[Any, jax.Array]:
        state = kernel.sample(state, data, {})
        return state, keep_fn(state.z)

    start = time.perf_counter()
    loop = jax.jit(lambda state: jax.lax.scan(step, state, length=num_warmup + num_draws)[1])
    compiled = loop.lower(initial_state(0)).compile()

    def run(seed: int) -> tuple[np.ndarray, float]:
        state = initial_state(seed)
        start = time.perf_counter()
        draws = np.asarray(compiled(state))
        return draws[num_warmup:], time.perf_counter() - start

    return run, time.perf_counter() - start
