"""The models, and the base class for your own."""

from jaxts.mcmc._protocol import Model
from jaxts.models.dlm import DLM, RobustDLM
from jaxts.models.stochastic_volatility import StochasticVolatility

__all__ = ["DLM", "Model", "RobustDLM", "StochasticVolatility"]
