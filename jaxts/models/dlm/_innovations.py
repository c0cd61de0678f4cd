"""How the variances of a structural model trade off against each other.

The data determine the variance of the one-step forecast errors far better than they do the share
of each error and shock in it. By Kolmogorov's formula its log is the average of the log of the
spectral density, so the variances' posterior follows a curved ridge on which that is constant.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._types import Scalar
from jaxts.components._component import Sum
from jaxts.components._regression import Regression
from jaxts.core._coordinates import free_names
from jaxts.models.dlm._assembly import error_columns, is_time_invariant
from jaxts.models.dlm._identification import matrices
from jaxts.models.dlm._problem import Problem
from jaxts.variates._special import fast_log

_NUM_FREQUENCIES = 64
# The spectral density is taken just inside the unit circle, where it has no poles.
_RADIUS = 0.995

Gains = Float[np.ndarray, "error frequency"]


@jax.enable_x64(True)
@jax.core.eval_context()  # The components are concrete, though the caller may be traced.
def spectral_gains(components: Sum) -> Gains | None:
    """What a unit variance of the error and of each shock adds to the spectrum, if it has one."""
    if not all(map(is_time_invariant, components.parts)):
        return None
    points = _RADIUS * np.exp(1j * np.pi * (np.arange(_NUM_FREQUENCIES) + 0.5) / _NUM_FREQUENCIES)
    gains = [np.ones((1, _NUM_FREQUENCIES))]
    for part in (x for x in components.parts if x.shocks and not isinstance(x, Regression)):
        (G, R), F = matrices(part), np.asarray(part.loadings(), float)
        responses = [F @ np.linalg.solve(np.eye(len(G)) - point * G, R) for point in points]
        gains.append(np.abs(responses).T ** 2)
    return np.concatenate(gains)


def log_innovation_variance(problem: Problem, gains: Gains) -> Callable[[Array], Scalar] | None:
    """Return that as a function of the logs of the free variances, if there are several."""
    names, columns = free_names(problem.parameters), error_columns(problem.components)
    if len(names) < 2 or any(problem.parameters[name].shape for name in names):
        return None
    own = jnp.stack([gains[columns[name]].sum(axis=0) for name in names]).astype(problem.y.dtype)

    def of_logs(logs: Array) -> Scalar:
        spectrum = jnp.sum(jnp.exp(logs - logs.max())[:, None] * own, axis=0)
        return logs.max() + jnp.mean(fast_log(spectrum))

    return of_logs
