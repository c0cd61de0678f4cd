"""When a Gaussian model can leave the Kalman filter for the frequency domain, and how it does."""

import jax
import numpy as np
from jaxtyping import Array, Bool

from jaxts._types import Key, Position
from jaxts.components._component import Component, Sum
from jaxts.components._regression import Regression
from jaxts.core._coordinates import complete
from jaxts.filters.spectral import _regression
from jaxts.filters.spectral._embedding import Block, Embedding, embed
from jaxts.models.dlm._assembly import is_time_invariant, moves
from jaxts.models.dlm._identification import matrices
from jaxts.models.dlm._problem import Problem


class SpectralProblem:
    """The likelihood and the path draws of a ``Problem``, computed on a circle."""

    def __init__(self, problem: Problem, embedding: Embedding, guess: Position) -> None:
        self._problem, self._embedding = problem, embedding
        rough = complete(problem.parameters, guess, problem.y.dtype)
        self._regression = _regression.prepare(
            embedding, problem.structure(rough), problem.variances(rough), problem.y
        )

    def log_likelihood(self, params: Position) -> Array:
        """Return the log-likelihood, with the states integrated out."""
        return _regression.log_likelihood(self._regression, self._problem.variances(params))

    def covariate_products(self, params: Position, count: int) -> Array:
        """Return the products of the last covariates and the data, as the rest weights them."""
        variances = self._problem.variances(params)
        return _regression.covariate_products(self._regression, variances, count)

    def draw_path(self, rng_key: Key, params: Position) -> Position:
        """Draw ``initial_state``, ``shocks`` and ``state`` from their joint conditional."""
        problem = self._problem
        model = problem.structure(params), problem.variances(params), problem.y.size
        return _regression.draw_path(rng_key, self._embedding, self._regression, *model)._asdict()


@jax.enable_x64(True)
@jax.core.eval_context()  # The components are concrete, though the caller may be traced.
def choose_embedding(
    components: Sum, is_missing: Bool[np.ndarray, "time series"]
) -> Embedding | None:
    """Embed the model for these series, or return None if the Kalman filter must or should run."""
    if not all(map(is_time_invariant, components.parts)) or is_missing.all():
        return None
    span = np.flatnonzero(~is_missing.all(axis=1))[-1] + 1
    blocks = [_block(part) for part in components.parts]
    embedding = embed(blocks, span, (~is_missing).sum(axis=0).min())
    if embedding is None or _spectral_cost(embedding) > _kalman_cost(components, len(is_missing)):
        return None
    return embedding


def _block(part: Component) -> Block:
    if isinstance(part, Regression):
        return Block(np.eye(part.size), np.zeros((part.size, 0)), None)
    return Block(*matrices(part), np.asarray(part.loadings(), float))


# The next two are rough nanoseconds for one likelihood on a CPU. Only their order matters.


def _spectral_cost(embedding: Embedding) -> float:
    num_dense = len(embedding.patterns) + embedding.covariate_states.size + 1
    num_filters, length = len(embedding.generators) + 1, embedding.patterns.shape[1]
    num_columns = embedding.lags.size + embedding.gap_numbers.size + num_dense
    per_time = 12 * num_filters * (num_filters + num_dense) + num_dense**2 / 4
    return 5000 + length * per_time + 3 * num_columns**2 + num_columns**3 / 40


def _kalman_cost(components: Sum, length: int) -> float:
    size = sum(part.size for part in components.parts)
    # The filter's factorisation for the coefficients is a scan, and costs as if they moved.
    num_moving = sum(x.size for x in components.parts if moves(x) or isinstance(x, Regression))
    return length * (25 + 2 * num_moving * (num_moving + size) + size**2 / 4)
