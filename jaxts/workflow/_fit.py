"""``fit``: check the data, run the chains, and judge the result."""

import contextlib
import warnings
from typing import Any

import jax
import numpy as np

from jaxts._warnings import ConvergenceWarning, DataWarning
from jaxts.mcmc._chain import Plan
from jaxts.mcmc._protocol import Model
from jaxts.mcmc._runner import Samples, check_model
from jaxts.workflow._execution import Batch, run_chains
from jaxts.workflow._inputs import check_seed, prepare_inputs
from jaxts.workflow._original import align_original
from jaxts.workflow._result import Fit, Posterior
from jaxts.workflow._summary import path_statistics

# Paths behind each state's quantiles: fewer for a long series, to bound the memory.
_RESERVOIR_RANGE = (200, 1000)
_RESERVOIR_VALUES = 2**22


def fit(
    model: Model,
    y: Any,
    *,
    seed: int = 0,
    num_chains: int = 4,
    num_warmup: int = 500,
    num_draws: int = 1000,
    thin: int = 1,
    method: str = "auto",
    num_particles: int | None = None,
    num_superchains: int | None = None,
    keep_paths: bool = False,
    original: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to one series, or to each of several, in float64 on all cores.

    The columns of a table are fitted separately, unless the model ``is_multivariate``.

    Parameters
    ----------
    model
        For example ``jaxts.models.StochasticVolatility()``.
    y
        A pandas Series or DataFrame, or an array with time first. NaN means missing, as does a
        date absent from a regular index.
    seed
        The same seed gives the same draws.
    num_chains, num_warmup, num_draws
        Chains per series; sweeps to tune and discard; draws kept from each chain.
    thin
        Sweeps for each kept draw.
    method
        One of ``model.methods``, where ``"auto"`` is the fastest exact sampler; or ``"pmmh"`` or
        ``"particle-gibbs"``.
    num_particles
        For those two: see ``jaxts.mcmc.pmmh`` and ``jaxts.mcmc.particle_gibbs``.
    num_superchains
        Start the chains in this many equal groups, each from one point, for the nested R-hat of
        very many short chains.
    keep_paths
        Keep every draw of the latent paths, in ``Fit.paths``, and not just their summaries.
    original
        The levels whose log returns, or logs, ``y`` is. Forecasts then include them.
    progress
        Show a progress bar. By default one is shown in a terminal or notebook.

    Raises
    ------
    ValueError
        If the data or settings cannot be used.

    Warns
    -----
    ConvergenceWarning
        On a high R-hat, a low effective sample size or a stuck chain.
    DataWarning
        If the data do not look like what the model describes.

    Examples
    --------
    >>> import jaxts, numpy as np
    >>> y = np.random.default_rng(0).standard_t(5, size=300)
    >>> list(jaxts.fit(jaxts.models.StochasticVolatility(), y).summary().index)
    ['mu', 'phi', 'sigma2']
    """
    method_doubts = check_model(model, method)
    check_seed(seed)
    model, table, is_single, data_doubts = prepare_inputs(model, y)
    reservoir_size = int(np.clip(_RESERVOIR_VALUES // len(table), *_RESERVOIR_RANGE))
    plan = Plan(
        method,
        num_chains,
        num_warmup,
        num_draws,
        thin,
        bool(keep_paths),
        reservoir_size,
        num_particles,
        num_superchains,
    )
    levels = None if original is None else align_original(original, table)
    for category, doubts in ((ConvergenceWarning, method_doubts), (DataWarning, data_doubts)):
        for doubt in doubts:
            warnings.warn(doubt, category, stacklevel=2)

    values = table.to_numpy()
    batch = Batch(values[None] if model.is_multivariate else values.T)
    with contextlib.closing(run_chains(seed, model, batch, plan, progress)) as runs:
        parts = [_reduce(samples, keep_paths) for samples in runs]
    if model.is_multivariate:
        parts[0][1].update(
            {k: x[..., None].repeat(values.shape[1], -1) for k, x in parts[0][1].items()}
        )
    draws, info, origins, states, paths = (
        _stack_series(group, None if model.is_multivariate else axis)
        for group, axis in zip(zip(*parts, strict=True), (2, 2, 2, 1, 3), strict=True)
    )
    counts = {
        "num_chains": num_chains,
        "num_warmup": num_warmup,
        "num_draws": num_draws,
        "thin": thin,
        "num_particles": num_particles,
        "num_superchains": num_superchains,
    }
    settings = {"seed": int(seed), "method": method} | {
        name: int(n) for name, n in counts.items() if n is not None
    }
    doubts = method_doubts + data_doubts
    result = Fit(
        model,
        settings,
        Posterior(table, levels, is_single, draws, info, origins, states, paths, doubts),
    )
    for problem in result.warnings[len(doubts) :]:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    return result


def _reduce(samples: Samples, keep_paths: bool) -> tuple[dict[str, Any], ...]:
    """What is kept of one series, so that its reservoir can be freed before the next ends."""
    info = {
        jax.tree_util.keystr(path, simple=True, separator="_") or "info": values
        for path, values in jax.tree.leaves_with_path(samples.info)
    }
    states = {name: path_statistics(state) for name, state in samples.states.items()}
    paths = {name: state.paths for name, state in samples.states.items() if keep_paths}
    return samples.draws, info, samples.origins, states, paths


def _stack_series(parts: tuple[Any, ...], axis: int | None) -> Any:
    """Stack nested dicts of arrays in the order of their keys; a joint fit needs no new axis."""
    if isinstance(parts[0], dict):
        return {name: _stack_series(tuple(part[name] for part in parts), axis) for name in parts[0]}
    stacked = np.array(parts[0]) if axis is None else np.stack(parts, axis)
    stacked.flags.writeable = False  # The summary is cached, so the draws must not change.
    return stacked
