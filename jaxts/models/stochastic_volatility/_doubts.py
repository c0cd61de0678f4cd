"""Signs that a series is not the zero-mean returns that the model expects."""

import numpy as np

_MAX_ZERO_SHARE = 0.1
_MIN_LENGTH = 10


def doubts_about_returns(observed: np.ndarray, has_mean: bool = False) -> list[str]:
    """Describe what looks wrong with the observed values of one series."""
    doubts = []
    if observed.size >= _MIN_LENGTH:
        scaled = observed / np.max(np.abs(observed))
        centred = scaled - scaled.mean()
        autocorrelation = centred[1:] @ centred[:-1] / (centred @ centred)
        if autocorrelation > 0.8 or np.all(observed > 0):
            doubts.append(
                "It looks like prices or levels, not returns. Fit its log returns: "
                "transforms.log_returns(prices), or --transform log-returns."
            )
        elif not has_mean and abs(scaled.mean()) > scaled.std() * max(
            0.25, 4 / np.sqrt(observed.size)
        ):
            doubts.append(
                f"Its mean is {observed.mean():.3g}, but the model's returns have mean zero. "
                "Subtract the mean (--demean), or fit it with intercept=True."
            )
    zero_share = np.mean(observed == 0)
    if zero_share > _MAX_ZERO_SHARE:
        doubts.append(
            f"It is exactly zero {zero_share:.0%} of the time, so the results depend on how small "
            "a zero counts as. Set resolution= to the rounding step, mark days without trade "
            "as missing, or use longer periods."
        )
    return doubts
