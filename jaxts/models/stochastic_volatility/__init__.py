"""Stochastic volatility: the model, and its full conditionals as pure functions."""

from jaxts.models.stochastic_volatility._conditionals import (
    draw_mu,
    draw_phi,
    draw_sigma2,
    log_conditional_log_variance,
    log_conditional_mu,
    log_conditional_phi,
    log_conditional_sigma2,
)
from jaxts.models.stochastic_volatility._model import StochasticVolatility

__all__ = [
    "StochasticVolatility",
    "draw_mu",
    "draw_phi",
    "draw_sigma2",
    "log_conditional_log_variance",
    "log_conditional_mu",
    "log_conditional_phi",
    "log_conditional_sigma2",
]
