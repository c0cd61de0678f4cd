"""Stochastic volatility for several series whose errors are correlated."""

from jaxts.models.correlated_volatility._model import CorrelatedVolatility

__all__ = ["CorrelatedVolatility"]
