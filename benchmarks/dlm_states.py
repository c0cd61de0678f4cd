"""State draws per second beside statsmodels' simulation smoother, on one core."""

import harness

harness.use_one_core()

import jax
import numpy as np
import statsmodels
import statsmodels.api as sm
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE

from jaxts.components import Level, Seasonal, Trend
from jaxts.models import DLM

NUM_CHAINS, NUM_SWEEPS = 4, 250
CASES = {
    "local level": (Level(), 400, {"level": "llevel"}),
    "trend and 12 seasons": (Trend() + Seasonal(12), 468, {"level": "lltrend", "seasonal": 12}),
}


def compare(name: str, model: DLM, length: int, peer_options: dict[str, object]) -> None:
    """Time both on one simulated series, with new variances for each draw."""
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

    def ours(seed: int) -> np.ndarray:
        keys = jax.random.split(jax.random.key(seed), (NUM_SWEEPS, NUM_CHAINS))
        return np.asarray(compiled(keys, variances, y)).sum(axis=0)

    compiled = jax.jit(sweeps)
    runs, cost = harness.repeat(ours)
    peer = sm.tsa.UnobservedComponents(y, use_exact_diffuse=True, **peer_options)

    def theirs(seed: int) -> np.ndarray:
        total, smoother = 0, peer.simulation_smoother(SIMULATION_STATE, rng=seed)
        for values in variances.reshape(-1, base.size):
            peer.update(values)
            smoother.simulate()
            total += smoother.simulated_state
        return total.T

    peer_runs, count = [harness.timed(theirs, k) for k in harness.SEEDS], NUM_SWEEPS * NUM_CHAINS
    gaps = [(a - b)[:, 0] / count for (a, _), (b, _) in zip(runs, peer_runs, strict=True)]
    harness.report_ratio(
        f"State draws a second, {name}",
        f"statsmodels {statsmodels.__version__}",
        (count / cost.warm, count / np.mean([seconds for _, seconds in peer_runs])),
        cost,
        f"levels within {np.abs(np.mean(gaps, axis=0)).max():.2f}",
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for name, (components, length, options) in CASES.items():
        compare(name, DLM(components), length, options)
