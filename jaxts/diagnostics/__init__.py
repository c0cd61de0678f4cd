"""Functions of stacked draws, of shape ``(chain, draw, ...)``, and of residuals."""

from jaxts.diagnostics._convergence import ess_bulk, ess_tail, mcse_mean, mcse_sd, rhat
from jaxts.diagnostics._residuals import chi_square, portmanteau

__all__ = ["chi_square", "ess_bulk", "ess_tail", "mcse_mean", "mcse_sd", "portmanteau", "rhat"]
