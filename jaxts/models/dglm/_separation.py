"""Find data that leave the posterior improper under a flat prior on the initial state."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import null_space
from scipy.optimize import linprog

_TOLERANCE = 1e-7


def find_separated(
    design: Float[np.ndarray, "value state"], extremes: Float[np.ndarray, " value"]
) -> Bool[np.ndarray, " value"]:
    """Mark the values that are fitted ever better as some flat states go to infinity.

    ``extremes`` says in which direction, if any, each value's signal may go at no loss. The other
    signals must stay as they are. The search for such a direction is a linear program.
    """
    is_separated, is_extreme = np.zeros(len(design), bool), extremes != 0
    if not is_extreme.any() or not design.shape[1]:
        return is_separated
    norms = np.linalg.norm(design, axis=0)
    design = design / np.where(norms > 0, norms, 1)
    inner = design[~is_extreme]
    directions = null_space(inner.T @ inner, rcond=_TOLERANCE**2)
    if not directions.shape[1]:
        return is_separated
    gains = (extremes[:, None] * design)[is_extreme] @ directions
    best = linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=(-1, 1))
    if best.success:
        is_separated[is_extreme] = gains @ best.x > 100 * _TOLERANCE
    return is_separated
