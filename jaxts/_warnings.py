"""The warnings that jaxts gives."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


class DataWarning(UserWarning):
    """The data can be fitted, but may not be what the model expects."""
