"""State-space answers from one big Gaussian, with no recursion to share a mistake with."""

import numpy as np
from scipy.linalg import block_diag

from jaxts.filters import StateSpace


def random_system(seed, length, *, is_diffuse, is_exact=False):
    """Three states and two observations that vary over time, with a singular W and gaps."""
    rng = np.random.default_rng(seed)

    def covariances(size, rank):
        roots = rng.normal(size=(length, size, rank))
        return roots @ roots.mT

    system = StateSpace(
        rng.normal(size=(length, 2, 3)),
        0.8 * np.linalg.qr(rng.normal(size=(length, 3, 3)))[0] + 0.2 * np.eye(3),
        covariances(2, 0 if is_exact else 3),
        covariances(3, 2),
        rng.normal(size=3),
        covariances(3, 2)[0],
        np.array([True, False, True]) if is_diffuse else None,
        rng.normal(size=(length, 3)),
    )
    y = 3 * rng.normal(size=(length, 2))
    y[0] = y[1, 0] = y[4:6] = y[-1, 1] = np.nan
    return system, y


def dense_posterior(system, y):
    """The log-likelihood, and the mean (time, p) and covariance (time p, time p) of all states."""
    y = np.reshape(y, (len(y), -1))
    length, size = len(y), len(system.initial_mean)
    F, G, V, W = (np.broadcast_to(part, (length, *np.shape(part)[-2:])) for part in system[:4])
    drift = np.broadcast_to(0 if system.drift is None else system.drift, (length, size))
    is_flat = np.zeros(size, bool) if system.diffuse is None else np.asarray(system.diffuse)
    rows = [np.eye(size, (length + 1) * size)]
    for time in range(length):
        rows.append(G[time] @ rows[-1] + np.eye(size, (length + 1) * size, (time + 1) * size))
    to_states = np.vstack(rows[1:])
    mean = to_states @ np.r_[system.initial_mean, drift.ravel()]
    initial = np.asarray(system.initial_covariance) * np.outer(~is_flat, ~is_flat)
    covariance = to_states @ block_diag(initial, *W) @ to_states.T
    flat = to_states[:, :size][:, is_flat]

    seen = ~np.isnan(y.ravel())
    observe = block_diag(*F)[seen]
    spread = observe @ covariance @ observe.T + block_diag(*V)[np.ix_(seen, seen)]
    precision, design = np.linalg.inv(spread), observe @ flat
    information = design.T @ precision @ design
    error = y.ravel()[seen] - observe @ mean
    shift = np.linalg.solve(information, design.T @ precision @ error)
    error -= design @ shift
    gain = covariance @ observe.T @ precision
    left = flat - gain @ design
    deviance = (seen.sum() - is_flat.sum()) * np.log(2 * np.pi) + error @ precision @ error
    deviance += np.linalg.slogdet(spread)[1] + np.linalg.slogdet(information)[1]
    return (
        -deviance / 2,
        (mean + flat @ shift + gain @ error).reshape(length, size),
        covariance - gain @ observe @ covariance + left @ np.linalg.solve(information, left.T),
    )


def diagonal_blocks(covariance, size):
    length = len(covariance) // size
    return np.einsum("titj->tij", covariance.reshape(length, size, length, size))


def z_of_draws(draws, mean, covariance):
    """Standard errors by which each mean, and each covariance across states and times, is off."""
    deviations = (np.asarray(draws, float) - mean).reshape(len(draws), -1)
    variance = np.abs(np.diag(covariance))
    floor = 1e-12 * variance.max()
    products = deviations.T @ deviations / len(draws)
    return (
        np.sqrt(len(draws))
        * np.r_[
            deviations.mean(axis=0) / np.sqrt(variance + floor),
            (
                (products - covariance)
                / np.sqrt(np.outer(variance + floor, variance + floor) + covariance**2)
            ).ravel(),
        ]
    )
