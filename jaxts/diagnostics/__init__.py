"""Functions of stacked draws, of shape ``(chain, draw, ...)``."""

from jaxts.diagnostics._convergence import ess_bulk, ess_tail, mcse_mean, mcse_sd, rhat

__all__ = ["ess_bulk", "ess_tail", "mcse_mean", "mcse_sd", "rhat"]
