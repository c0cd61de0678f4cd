"""Stationary processes with a chosen marginal distribution, after Pitt and Walker.

Each model is a Gibbs sampler read as a time series (``_process``). There are two kinds. In an
``ObservedModel`` the series is itself a Markov chain, so its likelihood is a product of transition
densities. In a ``HiddenModel`` the Markov chain is a hidden state, which is integrated out by
quadrature. Each kind has a chain class that holds its mathematics at fixed parameters.
"""

from jaxts.models.pitt_walker._arch import ConjugateARCH, DurationARCH, StudentARCH
from jaxts.models.pitt_walker._autoregressions import (
    DispersionAR,
    GammaAR,
    GaussianAR,
    InverseGammaAR,
    PoissonAR,
)
from jaxts.models.pitt_walker._baselines import IndependentPoisson, IndependentPoissonGamma
from jaxts.models.pitt_walker._custom import CustomProcess
from jaxts.models.pitt_walker._garch import ConjugateGARCH, PoissonGARCH, StudentGARCH
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.models.pitt_walker._state_space import (
    ConjugateStateSpace,
    InverseGammaVolatility,
    PoissonGamma,
)

__all__ = [
    "ConjugateARCH",
    "ConjugateGARCH",
    "ConjugateStateSpace",
    "CustomProcess",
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
