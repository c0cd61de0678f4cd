"""Dynamic linear models, Gaussian and robust."""

from jaxts.models.dlm._box_cox import BoxCoxDLM
from jaxts.models.dlm._conjugate import ConjugateDLM
from jaxts.models.dlm._gaussian import DLM
from jaxts.models.dlm._robust import RobustDLM
from jaxts.models.dlm._volatile import VolatilityDLM

__all__ = ["DLM", "BoxCoxDLM", "ConjugateDLM", "RobustDLM", "VolatilityDLM"]
