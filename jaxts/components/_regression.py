"""Regression on other series."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Bernoulli

from jaxts._types import Position
from jaxts.components._component import Component, Numbers, Shock, Sum
from jaxts.core._containers import Table
from jaxts.core._indicators import Indicators
from jaxts.core._model import is_traced
from jaxts.core._parameters import Parameter, Prior
from jaxts.core._regressor_fields import RegressorFields
from jaxts.core._regressors import Regressors

INCLUSION = "inclusion"
_EXPECTED_COLUMNS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Regression(RegressorFields, Component):
    """A regression on other series, with constant or time-varying coefficients.

    The component adds ``covariates[t] . coefficients[t]`` to the observation. If it is dynamic,
    ``coefficients[t] = coefficients[t-1] + N(0, coefficient_variance)``. There is no intercept, so
    add a ``Level`` for one.

    The states that it reports are ``regression``, the whole effect, and ``<column>_coefficient``
    for each column.

    Parameters
    ----------
    covariates
        A table of pandas, polars or xarray, which ``fit`` matches to the data by date; or an array
        of shape ``(time,)`` or ``(time, column)``, with a row for each row of the data. A value may
        be missing only where the data are.
    initial_mean, initial_variance
        The independent normal priors of the states one step before the first observation, as one
        number or one for each state. An infinite variance is an exact diffuse start.
    name
        A prefix for the names of the states and parameters, to tell two components apart.
    dynamic
        Whether each coefficient follows a random walk. Giving ``coefficient_variance`` implies it.
    coefficient_variance
        The prior of the variance of each coefficient's steps, or numbers that fix them. Its last
        axis is the column. The default prior follows the scales of the data and of that column.
    columns
        The names of the table's columns to use, or new names for all of them. The columns of an
        array are by default ``x0``, ``x1`` and so on.
    select
        Whether each coefficient has a spike-and-slab prior: it is exactly zero unless its column is
        included, and otherwise normal. The parameter ``inclusion`` is then 1 or 0 for each column,
        and there may be more columns than rows. Unless ``initial_variance`` is a number, the
        variance of the slab is learnt.
    inclusion
        The prior of that, such as ``Bernoulli(0.1)``, or ones and zeros that fix it. The default
        expects three columns, or half of them if there are under six.
    scale
        The size of each column. A coefficient's prior variance is ``initial_variance`` over its
        square. If that variance is learnt, or with ``select``, the default is the column's standard
        deviation.

    References
    ----------
    .. [1] Füchsl, J. *Bayesian Time Series Analysis*. Diploma thesis, Technische Universität Wien.
       Section 2.4.3.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxts.components import Regression
    >>> part = Regression(np.ones((5, 2)), columns=["price", "rain"], dynamic=True)
    >>> [shock.name for shock in part.shocks]
    ['price_coefficient', 'rain_coefficient']
    """

    covariates: Table
    _: KW_ONLY
    dynamic: bool = False
    coefficient_variance: Prior | Numbers = None
    columns: Any = None
    select: bool = False
    inclusion: Any = None
    scale: Any = None

    static_fields: ClassVar = (*Component.static_fields, "dynamic", "columns", "select")
    _start_name: ClassVar = "coefficient"

    def __post_init__(self) -> None:
        if self.covariates is None:
            raise ValueError("Regression needs covariates: a table, or an array with time first.")
        self._read_tables()
        if self.select:
            self._settle_selection()
        elif self.inclusion is not None:
            raise ValueError("inclusion needs select=True.")
        if self.scale is None and (self.select or self.learns_start):
            self._set("scale", column_scales(self.covariates))
        super().__post_init__()
        if self.scale is not None and not is_traced(self.scale):
            is_positive = np.all((np.asarray(self.scale) > 0) & np.isfinite(self.scale))
            if np.shape(self.scale) not in ((), (self.size,)) or not is_positive:
                raise ValueError(f"scale takes one positive number, or {self.size}.")

    @property
    def size(self) -> int:
        """There is one state, its coefficient, for each column."""
        return len(self.columns)

    @property
    def regressors(self) -> Regressors:
        """The covariates."""
        return self._tables()[0]

    def with_regressors(self, table: Table) -> Self:
        """The component with other covariates."""
        return self._with_tables([table])

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The variances of the coefficients, if they move or are learnt; and any inclusion."""
        variance = Parameter(self.coefficient_variance, 0.0, shape=(self.size,))
        own = ({"coefficient_variance": variance} if self.shocks else {}) | self._start_parameter()
        included = Indicators(self.inclusion, shape=(self.size,))
        return own | ({INCLUSION: included} if self.select else {})

    def start_variances(self, params: Position) -> Numbers:
        """The variance over the square of any scale, or zero for a column that is left out."""
        variances: Any = super().start_variances(params)
        if self.scale is not None:
            variances = variances / jnp.asarray(self.scale) ** 2
        return variances * params[INCLUSION] if self.select else variances

    def transition(self, params: Position, states: Array) -> Array:
        """G is the identity, so each coefficient carries itself forward."""
        return states

    def is_observed(self) -> np.ndarray:
        """Every coefficient bears on the observation."""
        return np.ones(self.size, bool)

    def loadings(self) -> Array:
        """Return the covariates, with zero for an absent one, where there is no observation."""
        return jnp.where(jnp.isnan(self.covariates), 0, self.covariates)

    def readouts(self, state: Array) -> dict[str, Array]:
        """Report each coefficient, and the whole effect, which is NaN without a covariate."""
        effect = jnp.sum(jnp.asarray(self.covariates, state.dtype) * state, axis=1)
        return {"regression": effect, **dict(zip(self._state_names(), state.T, strict=True))}

    def variance_unit(self) -> Array:
        """Return the reciprocal of each covariate's mean square."""
        return 1 / jnp.nanmean(jnp.asarray(self.covariates) ** 2, axis=0)

    @property
    def _unused_fields(self) -> list[str]:
        """Leaving these out keeps the text by which stored checkpoints know their model."""
        return ["select", "inclusion"] * (not self.select) + ["scale"] * (self.scale is None)

    def _settle_selection(self) -> None:
        if self.dynamic or self.coefficient_variance is not None:
            raise ValueError("select=True needs constant coefficients. Leave dynamic out.")
        if not is_traced(self.initial_mean) and np.any(self.initial_mean):
            raise ValueError("With select=True the slab has mean zero. Leave initial_mean out.")
        if not is_traced(self.initial_variance) and self._is_flat().all():
            self._set("initial_variance", None)
        if not is_traced(self.initial_variance) and self._is_flat().any():
            raise ValueError("With select=True no initial_variance may be infinite.")
        if self.inclusion is None:
            self._set("inclusion", Bernoulli(min(0.5, _EXPECTED_COLUMNS / self.size)))

    def _state_names(self) -> list[str]:
        # A slash would start a group in a saved fit.
        return [f"{column.replace('/', '_')}_coefficient" for column in self.regressors.columns]

    def possible_shocks(self) -> list[Shock]:
        """Each coefficient has a shock if the regression is dynamic."""
        if not self.dynamic and self.coefficient_variance is None:
            return []
        names = enumerate(self._state_names())
        return [Shock(name, "coefficient_variance", place, is_walk=True) for place, name in names]


def selected_part(components: Sum) -> Regression | None:
    """The regression with a spike-and-slab prior, if there is one."""
    parts = [part for part in components.parts if isinstance(part, Regression) and part.select]
    if len(parts) > 1:
        raise ValueError("Only one component can have select=True. Join their tables.")
    return parts[0] if parts else None


def refuse_selection(components: Sum, owner: str) -> None:
    """Raise ``ValueError`` if a model that cannot select covariates is asked to."""
    if selected_part(components) is not None:
        raise ValueError(
            f"{owner} cannot select covariates. Use DLM, RobustDLM or VolatilityDLM; or shrink the "
            "coefficients instead, with initial_variance=None in place of select=True."
        )


def column_scales(table: Table) -> Array | np.ndarray:
    """Each column's standard deviation; or, if it is constant, its size; or else 1."""
    arrays = jnp if is_traced(table) else np
    is_known = arrays.isfinite(table)
    count, values = arrays.maximum(is_known.sum(axis=0), 1), arrays.where(is_known, table, 0)
    mean = values.sum(axis=0) / count
    sd = arrays.sqrt((is_known * (values - mean[None]) ** 2).sum(axis=0) / count)
    return arrays.where(sd > 1e-12 * abs(mean), sd, arrays.where(mean == 0, 1, abs(mean)))
