"""The bootstrap filter of the package ``particles``, which needs an environment with NumPy 1.

Arguments: a file of returns, mu, phi, sigma, the particles and the runs. Prints the version, then
each run's seconds and log-likelihood.
"""

import sys
import time
from importlib.metadata import version

import numpy as np
import particles
from particles import state_space_models

y, (mu, phi, sigma) = np.loadtxt(sys.argv[1]), map(float, sys.argv[2:5])
model = state_space_models.Bootstrap(state_space_models.StochVol(mu=mu, rho=phi, sigma=sigma), y)
print(version("particles"))
for _ in range(int(sys.argv[6])):
    run = particles.SMC(model, N=int(sys.argv[5]), resampling="systematic", ESSrmin=0.5)
    start = time.perf_counter()
    run.run()
    print(time.perf_counter() - start, run.logLt)
