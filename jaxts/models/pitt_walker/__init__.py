"""Stationary processes built from the Gibbs sampler, after Pitt and Walker."""

from jaxts.models.pitt_walker._arch import ConjugateARCH, DurationARCH, StudentARCH
from jaxts.models.pitt_walker._autoregressions import (
    DispersionAR,
    GammaAR,
    GaussianAR,
    InverseGammaAR,
    PoissonAR,
)
from jaxts.models.pitt_walker._baselines import IndependentPoisson, IndependentPoissonGamma
from jaxts.models.pitt_walker._garch import ConjugateGARCH, PoissonGARCH, StudentGARCH
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.models.pitt_walker._state_space import InverseGammaVolatility, PoissonGamma

__all__ = [
    "ConjugateARCH",
    "ConjugateGARCH",
    "DispersionAR",
    "DurationARCH",
    "GammaAR",
    "GaussianAR",
    "IndependentPoisson",
    "IndependentPoissonGamma",
    "InverseGammaAR",
    "InverseGammaVolatility",
    "PoissonAR",
    "PoissonGARCH",
    "PoissonGamma",
    "StationaryProcess",
    "StudentARCH",
    "StudentGARCH",
]
