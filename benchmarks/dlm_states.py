"""State draws per second beside statsmodels' simulation smoother, on one core, in float64.

Both run four chains from an exact diffuse start, on the same simulated series. Each draw has new
variances, as in a Gibbs sampler, so each runs the whole filter.
"""

import time
import timeit

import harness

harness.use_one_core()

import jax
import numpy as np
import statsmodels
import statsmodels.api as sm
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE

from jaxts.components import Level, Seasonal, Trend
from jaxts.models import DLM

NUM_CHAINS, NUM_SWEEPS, NUM_REPEATS = 4, 100, 7
CASES = {
    "local level": (Level(), 400, {"level": "llevel"}),
    "trend + 12 seasons": (Trend() + Seasonal(12), 468, {"level": "lltrend", "seasonal": 12}),
}


def compare(model: DLM, length: int, peer_options: dict[str, object]) -> str:
    """Time both in turn, and keep the median of each."""
    base = np.array([1.0, 0.1, 0.001, 0.01])[: len(model.parameters)]
    y = np.asarray(
        model.simulate(jax.random.key(0), dict(zip(model.parameters, base, strict=True)), length)[0]
    )
    variances = base * np.random.default_rng(0).lognormal(
        0, 0.1, (NUM_SWEEPS, NUM_CHAINS, base.size)
    )

    def draw(key: jax.Array, values: jax.Array, y: jax.Array) -> jax.Array:
        return model.draw_states(key, dict(zip(model.parameters, values, strict=True)), y)

    def sweeps(keys: jax.Array, values: jax.Array, y: jax.Array) -> jax.Array:
        def sweep(total: jax.Array, inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
            return total + jax.vmap(draw, (0, 0, None))(*inputs, y), None

        size = sum(part.size for part in model.components.parts)
        return jax.lax.scan(sweep, np.zeros((NUM_CHAINS, length, size)), (keys, values))[0]

    arguments = jax.random.split(jax.random.key(1), (NUM_SWEEPS, NUM_CHAINS)), variances, y
    start = time.perf_counter()
    ours = jax.jit(sweeps).lower(*arguments).compile()
    compile_seconds = time.perf_counter() - start

    peer = sm.tsa.UnobservedComponents(y, use_exact_diffuse=True, **peer_options)
    smoother = peer.simulation_smoother(simulation_output=SIMULATION_STATE)

    def theirs() -> np.ndarray:
        total = 0
        for values in variances.reshape(-1, base.size):
            peer.update(values)
            smoother.simulate()
            total += smoother.simulated_state
        return total.T

    count = NUM_SWEEPS * NUM_CHAINS
    gap = np.abs(np.asarray(ours(*arguments)).sum(axis=0) - theirs())[:, 0].max() / count
    runs = (lambda: ours(*arguments).block_until_ready(), theirs)
    seconds = np.median(
        [[timeit.timeit(run, number=1) for run in runs] for _ in range(NUM_REPEATS)], axis=0
    )
    return (
        f"n = {length}: jaxts {count / seconds[0]:,.0f} a second "
        f"(compile {compile_seconds:.1f} s), "
        f"statsmodels {count / seconds[1]:,.0f}, ratio {seconds[1] / seconds[0]:.1f}; "
        f"the mean levels differ by at most {gap:.2f}"
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(f"{harness.describe_machine()}, statsmodels {statsmodels.__version__}")
    for name, (components, length, options) in CASES.items():
        print(f"{name}, {compare(DLM(components), length, options)}")
