"""The runner: many chains on many series, as one pure function."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxts._backend._compile import top_level_jit
from jaxts._backend._platform import form, is_wide, lanes
from jaxts._backend._sharding import map_rows, on_any_mesh
from jaxts._types import Key, PyTree
from jaxts._warnings import ConvergenceWarning
from jaxts.core._capabilities import precomputed
from jaxts.core._model import Model, is_traced
from jaxts.core._model_checks import as_data, check_model
from jaxts.mcmc._chain import Plan, Record, advance_chain, start_chain
from jaxts.mcmc._padding import pad
from jaxts.mcmc._sharing import LANES, shared_over


class PathSummary(NamedTuple):
    """A summary of the posterior of one latent path, as ``sample`` returns it.

    Attributes
    ----------
    mean, sd
        The posterior mean and standard deviation over all kept draws, of shape ``(time,)`` or
        ``(time, series)``.
    paths
        The reservoir: evenly spaced draws of the whole path, of shape ``(chain, path, time)`` or
        ``(chain, path, time, series)``. With ``keep_paths`` it has every draw.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxts.mcmc import PathSummary
    >>> paths = jnp.arange(6.0).reshape(1, 3, 2)
    >>> summary = PathSummary(paths.mean((0, 1)), paths.std((0, 1)), paths)
    >>> summary.quantile(0.5).tolist()
    [2.0, 3.0]
    """

    mean: Float[Array, "time ..."]
    sd: Float[Array, "time ..."]
    paths: Float[Array, "chain path time ..."]

    def quantile(self, q: ArrayLike) -> Array:
        """Compute posterior quantiles at each time, from the paths in the reservoir.

        Parameters
        ----------
        q
            One level between 0 and 1, or a vector of them. For example, ``[0.05, 0.95]`` gives the
            ends of a pointwise 90% credible interval.

        Returns
        -------
        Array
            In the shape of ``mean``, after a first axis for the levels if ``q`` is a vector.
        """
        return jnp.quantile(self.paths, jnp.asarray(q), axis=(0, 1))


class Samples(NamedTuple):
    """The result of ``sample``: a pytree of the draws from every chain.

    If several series were fitted, each array of ``draws`` and ``origins`` has an axis for the
    series after ``(chain, draw)``.

    Attributes
    ----------
    draws
        The draws of each parameter and derived quantity by name, ``(chain, draw, ...)``.
    states
        A ``PathSummary`` of each latent path, by name.
    info
        What the kernel reported at each draw, such as acceptance rates, ``(chain, draw, ...)``.
    origins
        For each draw, the ``origin`` that the model's ``forecast`` takes, ``(chain, draw, ...)``.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxts.mcmc import Samples
    >>> samples = Samples({"mu": jnp.ones((4, 10))}, states={}, info={}, origins={})
    >>> float(samples.draws["mu"].mean())
    1.0
    """

    draws: dict[str, Float[Array, "chain draw ..."]]
    states: dict[str, PathSummary]
    info: PyTree
    origins: dict[str, Array]


def sample(
    rng_key: Key,
    model: Model,
    y: ArrayLike,
    *,
    num_chains: int = 4,
    num_warmup: int = 500,
    num_draws: int = 1000,
    thin: int = 1,
    method: str = "auto",
    num_particles: int | None = None,
    num_superchains: int | None = None,
    share_tuning: bool = False,
    keep_paths: bool = False,
    reservoir_size: int = 400,
) -> Samples:
    """Sample a model's posterior, as a pure function of arrays.

    It works under ``jit`` and ``vmap``, and in the dtype of ``y``. Unlike ``jaxts.fit``, it checks
    neither the values in ``y`` nor convergence.

    Parameters
    ----------
    rng_key
        A JAX random key.
    model
        The model. Its priors may be traced.
    y
        The data, of shape ``(time,)`` or ``(time, series)``. Each series is fitted separately,
        unless the model is multivariate. NaN means missing.
    num_chains
        The number of chains for each series.
    num_warmup
        The number of sweeps that tune the sampler, and are then discarded.
    num_draws
        The number of draws to keep from each chain.
    thin
        The number of sweeps for each kept draw.
    method
        The sampler: one of ``model.methods``, or ``"pmmh"`` or ``"particle-gibbs"`` for a model
        that has a particle form.
    num_particles
        The number of particles for those two. ``jaxts.mcmc.pmmh`` and ``jaxts.mcmc.particle_gibbs``
        give the defaults.
    num_superchains
        Start the chains in this many equal groups, each from one point, for the nested R-hat of
        very many short chains.
    share_tuning
        Whether the chains of a series pool what they learn in warm-up, which can then be short.
    keep_paths
        Whether to keep the latent paths of every draw.
    reservoir_size
        Otherwise, keep about this many paths for each series, and at least one from each chain.

    Returns
    -------
    Samples
        Each parameter's draws, of shape ``(chain, draw, ...)``, or ``(chain, draw, series, ...)``
        if ``y`` is a table; a summary of each latent path; the kernel's info; and the forecast
        origins.

    Examples
    --------
    >>> import jax, jaxts
    >>> import numpy as np
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> samples = jaxts.sample(jax.random.key(0), jaxts.models.AR(), y, num_chains=2)
    >>> samples.draws["sigma2"].shape
    (2, 1000)
    """
    for message in check_model(model, method):
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    plan = Plan(
        method,
        num_chains,
        num_warmup,
        num_draws,
        thin,
        keep_paths,
        reservoir_size,
        num_particles,
        num_superchains,
        share_tuning=share_tuning,
    )
    given, y = y, jnp.asarray(y)
    if y.ndim not in (1, 2) or y.size == 0:
        raise ValueError(f"y must have shape (time,) or (time, series), not {y.shape}.")
    y = as_data(model, y) if model.is_multivariate else y
    model, padded = pad(model.specialise(given), y.astype(jnp.result_type(y, float)), method)
    if method == "auto":
        model = precomputed(model, padded, [table.values for table in model.regressors])
    # Only a program of its own can have compiler options. Under jit even new zeros are traced.
    run = _nested if is_traced((rng_key, model, padded, jnp.zeros(2))) else _alone
    with form(wide=is_wide()):
        return trim_paths(run(rng_key, model, padded, plan), len(y))


def trim_paths(samples: Samples, length: int | None) -> Samples:
    """Drop from each path the times that padding added."""
    states = {
        name: PathSummary(mean[:length], sd[:length], paths[:, :, :length])
        for name, (mean, sd, paths) in samples.states.items()
    }
    return samples._replace(states=states)


def pool_chains(record: Record) -> Samples:
    """Merge the records of one series, stacked by chain. They may hold NumPy arrays."""
    states = {}
    for name, paths in record.reservoir.items():
        count = paths.shape[0] * jax.tree.leaves(record.draws)[0].shape[1]
        means = record.path_means[name]
        variance = record.path_variances[name].mean(axis=0) + means.var(axis=0)
        sd = (variance * (count / max(count - 1, 1))) ** 0.5
        states[name] = PathSummary(means.mean(axis=0), sd, paths)
    return Samples(dict(record.draws), states, record.info, record.origins)


def _sample(rng_key: Key, model: Model, y: Array, plan: Plan) -> Samples:
    is_one_fit = y.ndim == 1 or model.is_multivariate
    count = 1 if is_one_fit else y.shape[1]

    def run_series(rng_key: Key, model: Model, series: Array, values: Array) -> Samples:
        def run_chain(number: Array) -> Record:
            chain = start_chain(rng_key, series, number, model, values, plan)
            return advance_chain(chain, model, values, plan, 0, int(plan.num_rounds)).record

        with lanes(count * plan.num_chains), shared_over(*[LANES] * plan.share_tuning):
            return pool_chains(jax.vmap(run_chain, axis_name=LANES)(jnp.arange(plan.num_chains)))

    if is_one_fit:
        return on_any_mesh(run_series, rng_key, model, jnp.int32(0), y)
    stacked = map_rows(run_series, (None, None, 0, 0), rng_key, model, jnp.arange(count), y.T)

    def place_series(tree: PyTree, axis: int) -> PyTree:
        return jax.tree.map(lambda x: jnp.moveaxis(x, 0, axis), tree)

    states = {
        name: place_series(state, 1)._replace(paths=place_series(state.paths, 3))
        for name, state in stacked.states.items()
    }
    return place_series(stacked._replace(states={}), 2)._replace(states=states)


_nested = jax.jit(_sample, static_argnames="plan")
_alone = top_level_jit(_sample, runs_briefly=False, static=("plan",))
