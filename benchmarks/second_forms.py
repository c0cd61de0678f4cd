"""What each recursion's second form gains over the general one where it is used, on one core."""

import harness

harness.use_one_core()

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxts import components, filters, models
from jaxts._backend._compile import top_level_jit
from jaxts.filters.banded import _ar1

NUM_CALLS = 200


def microseconds(function: Callable[..., Any], *arguments: Any) -> float:
    """For one call inside a compiled loop, whose first argument changes a little each time."""

    def loop(first: Any, rest: Any) -> Any:
        def call(factor: jax.Array) -> Any:
            return function(jax.tree.map(factor.__mul__, first), *rest)

        return jax.lax.map(call, jnp.linspace(0.99, 1, NUM_CALLS))

    run = top_level_jit(loop, runs_briefly=False)
    cost = harness.repeat(lambda _: jax.block_until_ready(run(arguments[0], arguments[1:])))[1]
    return 1e6 * cost.warm / NUM_CALLS


def report(task: str, own: float, general: float) -> None:
    """One row."""
    harness.report("second_forms", task=task, own=own, general=general, ratio=general / own)


def kalman(name: str, model: models.DLM, length: int) -> None:
    """The structural filter beside the covariance form of the general one."""
    params, y = dict.fromkeys(model.parameters, 0.1), np.random.default_rng(0).normal(size=length)

    def general(params: dict[str, float], y: jax.Array) -> jax.Array:
        system = model.state_space(params, length)
        return filters.kalman_filter(system, y, form="covariance").log_likelihood

    times = (microseconds(function, params, y) for function in (model.log_likelihood, general))
    report(f"Kalman likelihood, {name}, n = {length}", *times)


def differences(name: str, model: models.RobustDLM, length: int) -> None:
    """The likelihood from the differences beside the structural filter, given the weights."""
    params, y = dict.fromkeys(model.parameters, 0.1), np.random.default_rng(0).normal(size=length)

    def likelihood_of(model: models.RobustDLM) -> Callable[..., jax.Array]:
        def log_likelihood(params: dict[str, float], y: jax.Array) -> jax.Array:
            problem = model._problem(y)
            return problem.likelihood_given(jnp.ones(problem.is_real.shape))(params)

        return log_likelihood

    forms = model.precompute(y[:, None]), model
    times = (microseconds(likelihood_of(form), params, y) for form in forms)
    report(f"Robust likelihood from differences, {name}, n = {length}", *times)


def paths(num_series: int, length: int) -> None:
    """The stacked recursions beside those of one series under ``vmap``, in a gradient."""
    prior = _ar1.AR1(*(np.full(num_series, x) for x in (0.9, 0.1, 0.5)))
    arrays = np.random.default_rng(0).uniform(size=(3, num_series, length))

    def total(prior: _ar1.AR1, precision: Any, information: Any, noise: Any) -> jax.Array:
        backward = _ar1.forward_filter(prior, precision, information)
        return jnp.sum(_ar1.backward_sample(backward, noise) ** 2)

    functions = total, lambda *given: jax.vmap(total)(*given).sum()
    times = (microseconds(jax.grad(function, (0, 3)), prior, *arrays) for function in functions)
    report(f"Gradient of {num_series} AR(1) paths, n = {length:,}", *times)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    kalman("local level", models.DLM(components.Level()), 400)
    kalman("trend and 12 seasons", models.DLM(components.Trend() + components.Seasonal(12)), 144)
    seasons = models.RobustDLM(components.Trend() + components.Seasonal(12))
    differences("trend and 12 seasons", seasons, 144)
    paths(4, 1000)
