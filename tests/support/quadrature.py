"""The stochastic volatility posterior on a grid: an answer that shares no code with a sampler."""

import numpy as np
from scipy import stats

GRID = np.linspace(-12, 12, 401)


def smooth(y, mu, phi, sigma2):
    """The log-likelihood, and each state's posterior weights on GRID, by forward-backward."""
    spacing = GRID[1] - GRID[0]
    transition = stats.norm.pdf(GRID[None], mu + phi * (GRID[:, None] - mu), sigma2**0.5) * spacing
    likelihoods = np.nan_to_num(stats.norm.pdf(y[:, None], 0, np.exp(GRID / 2)[None]), nan=1.0)
    predicted = stats.norm.pdf(GRID, mu, np.sqrt(sigma2 / (1 - phi**2))) * spacing
    log_likelihood, weights = 0.0, np.empty_like(likelihoods)
    for time, likelihood in enumerate(likelihoods):
        total = predicted @ likelihood
        log_likelihood += np.log(total)
        weights[time] = predicted * likelihood / total
        predicted = weights[time] @ transition
    future = np.ones_like(GRID)
    for time in reversed(range(len(y) - 1)):
        future = transition @ (likelihoods[time + 1] * future)
        future /= future.max()
        weights[time] *= future
    return log_likelihood, weights / weights.sum(axis=1, keepdims=True)
