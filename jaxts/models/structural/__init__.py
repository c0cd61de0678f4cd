"""One model for forecasting, whose priors shrink away whatever is not in the data."""

from jaxts.models.structural._model import Structural

__all__ = ["Structural"]
