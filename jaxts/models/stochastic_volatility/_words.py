"""The volatility models as a report puts them."""

from typing import Any

PATH_IN_WORDS = "the log of the variance drifts about its mean, as an autoregression"
MEANINGS = {
    "mu": "the mean of the log-variance",
    "phi": "how much of a change in the log-variance lasts to the next period",
    "sigma2": "the variance of a shock to the log-variance",
    "df": "the degrees of freedom of the errors: the fewer, the heavier the tails",
    "rho": "the correlation of a return's error with the next shock to the log-variance",
    "intercept": "the constant in the mean",
    "lag_coefficients": "the effect of earlier returns on the mean",
    "coefficients": "the effect of the covariates on the mean",
    "correlation": "the correlations of the series' errors",
}


def volatility_in_words(model: Any) -> str:
    """A paragraph on a ``StochasticVolatility``."""
    terms = {
        "intercept": "a constant",
        "lag_coefficients": f"an autoregression of order {model.order}",
        "coefficients": f"a regression on {', '.join(model.columns or ())}",
    }
    mean = " plus ".join(text for name, text in terms.items() if name in model.parameters)
    errors = "Student-t" if model.errors == "student" else "normal"
    leverage = " A return also moves the next volatility, which is leverage." * model.leverage
    return (
        f"Stochastic volatility. Each return has a {errors} error whose variance changes over "
        f"time: {PATH_IN_WORDS}. The mean return is {mean or 'zero'}.{leverage}"
    )
