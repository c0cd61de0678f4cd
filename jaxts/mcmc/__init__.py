"""Kernels, their composition, and the runner."""

from jaxts.mcmc._gibbs import Block, gibbs
from jaxts.mcmc._kernel import Kernel
from jaxts.mcmc._particle_samplers import particle_gibbs, pmmh
from jaxts.mcmc._runner import PathSummary, Samples, sample

__all__ = ["Block", "Kernel", "PathSummary", "Samples", "gibbs", "particle_gibbs", "pmmh", "sample"]
