"""The models by their command-line names. It holds only text, so it loads without JAX."""

from typing import NamedTuple


class Entry(NamedTuple):
    """A model's class in ``jaxts.models``, and a line about it."""

    class_name: str
    description: str


MODELS = {
    "sv": Entry("StochasticVolatility", "stochastic volatility, for returns"),
    "dlm": Entry("DLM", "a dynamic linear model: trend, seasons, regression, ARMA"),
    "robust-dlm": Entry("RobustDLM", "a dynamic linear model that finds outliers and breaks"),
}
