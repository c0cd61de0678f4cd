"""Spectra, by frequency in cycles per period. Over -0.5 to 0.5 each integrates to the variance."""

import numpy as np
from jaxtyping import Float

_TAPERED_SHARE = 0.1


def periodogram(y: Float[np.ndarray, " time"]) -> tuple[np.ndarray, np.ndarray]:
    """The Fourier frequencies, and the power at each of the series less its linear trend.

    A tenth at each end is tapered, so that strong peaks leak less. A gap counts as zero.
    """
    times = np.flatnonzero(~np.isnan(y))
    rows, length = times - times[0], times[-1] - times[0] + 1
    to_end = (np.minimum(rows, length - 1 - rows) + 0.5) / (_TAPERED_SHARE * length)
    taper, values = np.sin(np.pi / 2 * np.minimum(to_end, 1)) ** 2, np.zeros(length)
    values[rows] = taper * (y[times] - np.polynomial.Polynomial.fit(rows, y[times], 1)(rows))
    return np.fft.rfftfreq(length)[1:], np.abs(np.fft.rfft(values)[1:]) ** 2 / np.sum(taper**2)


def arma_density(
    phi: Float[np.ndarray, "*draw lag"],
    theta: Float[np.ndarray, "*draw ma_lag"],
    variance: Float[np.ndarray, "*draw"] | float,
    frequencies: Float[np.ndarray, " frequency"],
) -> Float[np.ndarray, "*draw frequency"]:
    """The spectral density of each ARMA process."""

    def power(coefficients: np.ndarray) -> np.ndarray:
        lags = np.arange(1, coefficients.shape[-1] + 1)
        return np.abs(1 + coefficients @ np.exp(-2j * np.pi * np.outer(lags, frequencies))) ** 2

    with np.errstate(divide="ignore"):
        return np.asarray(variance)[..., None] * power(theta) / power(-phi)
