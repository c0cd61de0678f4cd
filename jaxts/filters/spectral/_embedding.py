"""A structural model wrapped round a circle, which is worked out once, in NumPy.

Let the state before the first of N times be ``u`` minus the state at the last. If ``u`` has a flat
prior, so has that initial state, and the model is unchanged. But the series is now a regression on
the responses to ``u``, with errors whose covariance is skew-circulant. A Fourier transform makes
those errors independent.

The responses of a seasonal component can be chosen as lags of one series. Their products then come
from a few transforms, however long the period is.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import block_diag

# Spans and numbers of gaps are rounded up to a multiple of this, so that series share programs.
_STEP = 16
_MAX_CANDIDATES = 256
# The transform is slow if its length has a larger prime factor.
_MAX_FACTOR = 13
# A frequency of the transform must not fall on one at which the states oscillate.
_MIN_DETUNING = 1e-2
_MIN_LAGGED_STATES = 6
_MAX_CONDITION_PER_STATE = 10


class Block(NamedTuple):
    """G, R and F of one component. Constant coefficients of covariates have no ``loadings``."""

    transition: Float[np.ndarray, "size size"]
    shock_loadings: Float[np.ndarray, "size shock"]
    loadings: Float[np.ndarray, " size"] | None


class Embedding(NamedTuple):
    """The responses of the series on the circle, and the way back to the states.

    Attributes
    ----------
    shock_responses
        The response to each shock at the first time.
    patterns, generators, sources, lags
        The responses to ``u``. Lagged ones come first: each is the generator that is its source,
        delayed by its lag. The others are the patterns.
    covariate_states
        The states that are coefficients of covariates.
    to_state, log_volume
        The initial state for each lagged response and each pattern, and the log-determinant of that
        linear map.
    closure
        The inverse of ``I + G**N``.
    gap_numbers
        A number for each missing value that there is room for.
    """

    shock_responses: Float[np.ndarray, "shock time"]
    patterns: Float[np.ndarray, "pattern time"]
    generators: Float[np.ndarray, "generator time"]
    sources: Int[np.ndarray, " lagged"]
    lags: Int[np.ndarray, " lagged"]
    covariate_states: Int[np.ndarray, " covariate"]
    to_state: Float[np.ndarray, "state lagged+pattern"]
    log_volume: float
    closure: Float[np.ndarray, "state state"]
    gap_numbers: Int[np.ndarray, " gap"]


class _Responses(NamedTuple):
    """One block's share of an embedding. If it ``is_lagged``, its one column is a generator."""

    shocks: np.ndarray
    columns: np.ndarray
    to_state: np.ndarray
    closure: np.ndarray
    is_lagged: bool


def embed(blocks: Sequence[Block], span: int, num_observed: int) -> Embedding | None:
    """Embed series that end within ``span`` times, and have at least ``num_observed`` values.

    The result is None if no length suits the model, as when its states explode.
    """
    length = _circle_length(blocks, span)
    if length is None:
        return None
    parts = [_respond(block, length) for block in blocks]
    sizes = [part.to_state.shape[1] for part in parts if part.is_lagged]
    columns = np.concatenate([part.columns for part in parts])
    is_generator = np.concatenate([np.full(len(part.columns), part.is_lagged) for part in parts])
    is_lagged = np.concatenate([np.full(part.to_state.shape[1], part.is_lagged) for part in parts])
    is_covariate = np.concatenate([np.full(len(x.transition), x.loadings is None) for x in blocks])
    to_state = block_diag(*(part.to_state for part in parts))
    return Embedding(
        np.concatenate([part.shocks for part in parts]),
        columns[~is_generator],
        columns[is_generator],
        np.repeat(np.arange(len(sizes)), sizes),
        np.array([lag for size in sizes for lag in range(size)], int),
        np.flatnonzero(is_covariate),
        to_state[:, np.argsort(~is_lagged, kind="stable")],
        sum(float(np.linalg.slogdet(part.to_state)[1]) for part in parts if part.to_state.size),
        block_diag(*(part.closure for part in parts)),
        np.arange(-(-(length - num_observed) // _STEP) * _STEP),
    )


def _circle_length(blocks: Sequence[Block], span: int) -> int | None:
    roots = np.concatenate([np.linalg.eigvals(block.transition) for block in blocks])
    if span * np.log(max(np.abs(roots).max(), 1)) > 1:
        return None
    lengths = itertools.count((span // _STEP + 1) * _STEP, _STEP // 2)
    for length in itertools.islice(lengths, _MAX_CANDIDATES):
        if _has_small_factors(length) and np.abs(1 + roots**length).min() > _MIN_DETUNING:
            return length
    return None


def _has_small_factors(number: int) -> bool:
    for factor in range(2, _MAX_FACTOR + 1):
        while number % factor == 0:
            number //= factor
    return number == 1


def _respond(block: Block, length: int) -> _Responses:
    G, R, F = block
    size, identity = len(G), np.eye(len(G))
    if F is None:
        nothing = np.zeros((0, length))
        return _Responses(nothing, nothing, np.zeros((size, 0)), identity, False)
    # Row t is F G^t, built by doubling.
    rows, power = F[None], G
    while len(rows) <= max(length, size):
        rows, power = np.vstack([rows, rows @ power]), power @ power
    closure = np.linalg.inv(identity + np.linalg.matrix_power(G, length))
    basis = _lagged_basis(G, rows[1 : size + 1])
    to_state = closure if basis is None else closure @ basis
    shocks = rows[:length] @ (closure @ R)
    columns = rows[1 : length + 1] @ (to_state if basis is None else to_state[:, :1])
    return _Responses(shocks.T, columns.T, to_state, closure, basis is not None)


def _lagged_basis(transition: np.ndarray, observability: np.ndarray) -> np.ndarray | None:
    """Initial states, as columns, whose responses each begin one time later than the last.

    It is None for a few states, and where it would lose accuracy, as for slow waves.
    """
    size = len(transition)
    if size < _MIN_LAGGED_STATES or np.linalg.cond(observability) > _MAX_CONDITION_PER_STATE * size:
        return None
    states = [np.linalg.solve(observability, np.eye(size)[-1])]
    while len(states) < size:
        states.append(transition @ states[-1])
    return np.column_stack(states[::-1])
