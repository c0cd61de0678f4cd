"""Bayesian autoregressions, and ARMA models."""

from jaxts.models.autoregression._arma import ARMA
from jaxts.models.autoregression._model import AR

__all__ = ["AR", "ARMA"]
