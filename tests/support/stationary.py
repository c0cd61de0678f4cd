"""Each Pitt-Walker model at some parameters, with its distributions written again in SciPy."""

from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy import stats

from jaxts import models


class Case(NamedTuple):
    model: Any
    params: dict
    marginal: Any
    first_correlation: float
    decay: float
    is_returns: bool = False


def gamma(shape, rate):
    return stats.gamma(shape, scale=1 / rate)


def negative_binomial(shape, rate):
    return stats.nbinom(shape, rate / (1 + rate))


_THINNED = {"mu": 4.0, "shape": 2.5, "rho": 0.6}
_LINKED = {"nu": 3.0, "beta": 1.5, "alpha": 2.5}
_RETURNS = {"nu": 12.0, "beta": 0.7, "alpha": 4.0}
_T = stats.t(12, scale=0.7)

# fmt: off
CASES = {
    "gaussian-ar": Case(
        models.GaussianAR(), {"mu": -2.0, "sigma2": 4.0, "rho": 0.6}, stats.norm(-2, 2), 0.6, 0.6),
    "poisson-ar": Case(models.PoissonAR(), {"mu": 4.0, "rho": 0.6}, stats.poisson(4), 0.6, 0.6),
    "negative-binomial-ar": Case(
        models.DispersionAR(), _THINNED, negative_binomial(2.5, 2.5 / 4), 0.6, 0.6),
    "thinned-gamma-ar": Case(models.DispersionAR("gamma"), _THINNED, gamma(2.5, 2.5 / 4), 0.6, 0.6),
    "gamma-ar": Case(models.GammaAR(), _LINKED, gamma(3, 1.5), 2.5 / 4, 2.5 / 4),
    "inverse-gamma-ar": Case(
        models.InverseGammaAR(), {"nu": 9.0, "beta": 5.0, "alpha": 8.0},
        stats.invgamma(9, scale=5), 0.5, 0.5),
    "student-arch": Case(models.StudentARCH(), {"nu": 12.0, "beta": 0.7}, _T, 1 / 11, 1 / 11, True),
    "duration-arch": Case(
        models.DurationARCH(), {"alpha": 7.0, "beta": 3.0}, stats.lomax(7, scale=3), 1 / 7, 1 / 7),
    "poisson-arch": Case(
        models.ConjugateARCH(), {"mu": 3.0, "phi": 1.5}, negative_binomial(4.5, 1.5), 0.4, 0.4),
    "gamma-arch": Case(
        models.ConjugateARCH("gamma"), {"mu": 3.0, "phi": 1.5, "shape": 6.0},
        stats.betaprime(6, 10, scale=4.5), 0.4, 0.4),
    "normal-arch": Case(
        models.ConjugateARCH("normal"), {"mu": -1.0, "phi": 1.5, "variance": 0.6},
        stats.norm(-1, 1), 0.4, 0.4),
    "binomial-arch": Case(
        models.ConjugateARCH("binomial", trials=8), {"mu": 3.0, "phi": 1.5},
        stats.betabinom(8, 4.5, 7.5), 0.4, 0.4),
    "student-garch": Case(models.StudentGARCH(), _RETURNS, _T, 1 / 11, 9 / 19, True),
    "poisson-garch": Case(models.PoissonGARCH(), _LINKED, negative_binomial(3, 1.5), 0.4, 0.7),
    "conjugate-poisson-garch": Case(
        models.ConjugateGARCH(), {"mu": 2.0, "phi": 1.5, "alpha": 2.5},
        negative_binomial(3, 1.5), 0.4, 0.7),
    "gamma-garch": Case(
        models.ConjugateGARCH("gamma"), {"mu": 3.0, "phi": 1.5, "alpha": 2.5, "shape": 6.0},
        stats.betaprime(6, 10, scale=4.5), 0.4, 0.7),
    "normal-garch": Case(
        models.ConjugateGARCH("normal"), {"mu": -1.0, "phi": 1.5, "alpha": 2.5, "variance": 0.6},
        stats.norm(-1, 1), 0.4, 0.7),
    "inverse-gamma-sv": Case(models.InverseGammaVolatility(), _RETURNS, _T, 4 / 99, 4 / 9, True),
    "poisson-gamma": Case(models.PoissonGamma(), _LINKED, negative_binomial(3, 1.5), 0.25, 2.5 / 4),
    "poisson-state-space": Case(
        models.ConjugateStateSpace(), {"mu": 2.0, "phi": 1.5, "alpha": 2.5},
        negative_binomial(3, 1.5), 0.25, 2.5 / 4),
    "gamma-state-space": Case(
        models.ConjugateStateSpace("gamma"), {"mu": 3.0, "phi": 1.5, "alpha": 2.5, "shape": 6.0},
        stats.betaprime(6, 10, scale=4.5), 0.25, 2.5 / 4),
    "normal-state-space": Case(
        models.ConjugateStateSpace("normal"),
        {"mu": -1.0, "phi": 1.5, "alpha": 2.5, "variance": 0.6}, stats.norm(-1, 1), 0.25, 2.5 / 4),
    "independent-poisson": Case(models.IndependentPoisson(), {"mu": 4.0}, stats.poisson(4), 0, 0),
    "independent-poisson-gamma": Case(
        models.IndependentPoissonGamma(), {"nu": 3.0, "beta": 1.5},
        negative_binomial(3, 1.5), 0, 0),
}
# fmt: on


def mostly_slow(names, *usual):
    """Test parameters, of which only the ``usual`` ones run by default."""
    return [pytest.param(name, marks=[] if name in usual else pytest.mark.slow) for name in names]


def counts_log_likelihood(params, y, sizes=1.0, is_observation_driven=False, num_states=300):
    """Of the Poisson-gamma models, by a plain sum over every count z up to ``num_states``."""
    nu, beta, alpha = params["nu"], params["beta"], params["alpha"]
    z = np.arange(num_states)
    shapes, rate, weights, total = nu + 0 * z, beta, np.eye(num_states)[0], 0.0
    for value, size in zip(y, np.broadcast_to(sizes, len(y)), strict=True):
        is_seen = not np.isnan(value)
        if is_seen:
            weights = weights * negative_binomial(shapes, rate / size).pmf(value)
            total, weights = total + np.log(weights.sum()), weights / weights.sum()
            shapes, rate = shapes + value, rate + size
        link = alpha + size * (is_observation_driven and not is_seen)
        weights = weights @ negative_binomial(shapes[:, None], rate / link).pmf(z[None])
        shapes = nu + z + (value if is_observation_driven and is_seen else 0)
        rate = beta + alpha + size * is_observation_driven
    return total
