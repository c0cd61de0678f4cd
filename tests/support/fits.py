"""Comparing fits."""

import numpy as np


def assert_same(found, expected):
    for name, draws in expected.draws.items():
        np.testing.assert_allclose(found.draws[name], draws, rtol=1e-9, atol=1e-12)
    for name, state in expected._posterior.states.items():
        for statistic in ("mean", "sd"):
            values = found._posterior.states[name][statistic]
            np.testing.assert_allclose(values, state[statistic], rtol=1e-7, atol=1e-9)
