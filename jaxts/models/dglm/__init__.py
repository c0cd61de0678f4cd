"""Dynamic generalised linear models: the components of a DLM, for counts, rates and amounts."""

from jaxts.models.dglm._families import Family
from jaxts.models.dglm._model import DGLM

__all__ = ["DGLM", "Family"]
