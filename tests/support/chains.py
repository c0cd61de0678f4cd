"""Chains that every platform reproduces to rounding, for comparison with stored answers."""

import numpy as np
from scipy import signal, special

KINDS = ("good", "sticky", "drifting", "late", "apart")


def example_chains(length):
    """Three chains of each kind, ``(chain, draw, kind)``."""
    # NumPy promises that the raw stream never changes; its normal draws may.
    raw = np.random.PCG64(length).random_raw((3, length, len(KINDS)))
    noise = special.ndtri(((raw >> np.uint64(12)) + 0.5) / 2**52)
    good, sticky, drifting, late, apart = np.moveaxis(noise, 2, 0)
    share = np.linspace(0, 1, length)[None]
    columns = [
        5 + good,
        signal.lfilter([1], [1, -0.97], sticky),
        signal.lfilter([1], [1, -0.5], drifting) + 1.5 * share,
        signal.lfilter([1], [1, -0.3], late) + 1.5 * np.exp(-12 * share),
        apart * [[1], [1.5], [1]] + [[0], [0.4], [1]],
    ]
    return np.stack(columns, axis=-1)
