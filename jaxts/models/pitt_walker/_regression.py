"""Covariates and an exposure, which multiply the mean of each count or duration by a factor."""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions
from numpyro.distributions import Distribution

from jaxts._types import DType, Position, TimeVector
from jaxts.core._parameters import Parameter, Prior
from jaxts.core._regressor_fields import CovariateModel
from jaxts.models._shared import carried_forward

REGRESSION_FIELDS = ("covariates", "exposure", "coefficients", "columns", "centre")
# In a forecast's origin: the factor of the last observation.
FACTOR = "factor"
_FAR_FROM_ZERO = 2  # In standard deviations of a covariate.


class MeanRegression(CovariateModel):
    """A model whose mean has the factor ``exposure exp((covariates - centre) . coefficients)``.

    A subclass takes regressors if it declares the ``REGRESSION_FIELDS`` as its own fields.
    """

    # The constructor turns tables, lists and numbers into arrays, so no one type fits those fields.
    covariates: Any = None
    exposure: Any = None
    coefficients: Prior = None
    columns: Any = None
    centre: Any = None

    static_fields: ClassVar[tuple[str, ...]] = ("columns",)
    _table_fields: ClassVar = ("covariates", "exposure")

    def __post_init__(self) -> None:
        for name in ("coefficients", "centre"):
            if self.covariates is None and getattr(self, name) is not None:
                raise ValueError(f"{name} needs covariates.")
        self._read_tables()
        _check_exposure(self.exposure)
        if self.centre is not None:
            self.__dict__.update(centre=_checked_centre(self.centre, self.covariates.shape[1]))
        self._settle_priors()
        super().__post_init__()

    def with_regressors(self, tables: Sequence[Any]) -> Self:
        """Return the model with other values in each table, refusing a negative exposure."""
        model = super().with_regressors(tables)
        _check_exposure(model.exposure)
        return model

    def check_values(self, y: np.ndarray) -> list[tuple[np.ndarray, str]]:
        """Flag a value whose exposure is zero, or one of whose regressors is absent."""
        faults, is_seen = [], ~np.isnan(y)
        if self.exposure is not None and len(self.exposure) == len(y):
            complaint = "has an exposure of zero. Mark the count missing with NaN."
            faults.append((is_seen & (self.exposure[:, 0] == 0), complaint))
        for values, columns, _ in self.regressors:
            for name, column in zip(columns, np.asarray(values).T, strict=True):
                if len(column) == len(y):
                    words = f"has no value of {name!r}. Fill that in, or mark the count missing."
                    faults.append((np.isnan(column) & is_seen, words))
        return faults

    def check_series(self, y: np.ndarray) -> list[str]:
        """Warn if a given prior or value describes the series far from the covariates."""
        centre = self._distant_means()
        if centre is None or not (given := self._given_levels()):
            return []
        names = ", ".join(name for name, mean in zip(self.columns, centre, strict=False) if mean)
        return [
            f"The given {' and '.join(given)} will describe the series where {names} is zero, "
            f"which is far from the data. Pass centre={[float(f'{x:.6g}') for x in centre]} "
            "(--centre) to describe it at the mean, or centre=0 if zero is meant."
        ]

    def centred(self) -> Self:
        """Centre the covariates that lie far from zero, if the level has its default priors.

        Returns
        -------
        Model
            The model with ``centre`` set to the mean of each such covariate. It is unchanged if
            there is none, or if ``centre`` or a parameter that sets the level was given.
        """
        # At year zero, say, the level would lie far outside any default prior.
        centre = self._distant_means()
        return self if centre is None or self._given_levels() else self._with(centre=centre)

    @property
    def _unused_fields(self) -> Sequence[str]:
        return [name for name in REGRESSION_FIELDS if getattr(self, name) is None]

    def _settle_priors(self) -> None:
        """Check the regressors against the model's options, and set any priors known by now."""

    def _level_powers(self) -> dict[str, int]:
        """The power of the exposure's unit in each parameter that depends on it."""
        return {}

    def _given_levels(self) -> list[str]:
        """Those of these parameters that do not have their default priors."""
        return [name for name in self._level_powers() if getattr(self, name) is not None]

    def _factors(self, params: Position, length: int) -> TimeVector | None:
        """The factor at each time, or None if there are no regressors.

        Where a regressor is absent or the exposure is zero, the process goes on unseen, at the
        latest usable factor.
        """
        if not self.columns:
            return None
        for table in self.regressors:
            if len(table.values) != length:
                raise ValueError(
                    f"The regressors have {len(table.values)} rows, but the series has {length}."
                )
        dtype = jnp.result_type(*params.values())
        is_usable, factors = self._masked(jnp.ones(length, dtype)) > 0, jnp.ones(length, dtype)
        if self.exposure is not None:
            factors = jnp.where(is_usable, jnp.asarray(self.exposure, dtype)[:, 0], 1)
        if self.covariates is not None:
            # Replacing absent values by zero keeps NaN out of the derivatives.
            covariates = jnp.nan_to_num(self._centred_covariates(dtype))
            factors *= jnp.exp(covariates @ params["coefficients"])
        return carried_forward(factors, is_usable)

    def _factors_after(self, params: Position, origin: Position, length: int) -> Array | None:
        """The factor of the value that comes before these regressors, and then theirs."""
        factors = self._factors(params, length)
        return None if factors is None else jnp.append(origin.get(FACTOR, factors[0]), factors)

    def _masked(self, values: Array, time: Array | slice = slice(None)) -> Array:
        """Counts, durations or their means: NaN with no regressor, and zero with no exposure."""
        if self.exposure is not None:
            values = jnp.where(jnp.asarray(self.exposure)[time, 0] == 0, 0, values)
        for table in self.regressors:
            values = jnp.where(jnp.isnan(table.values).any(axis=1)[time], jnp.nan, values)
        return values

    def _mean_exposure(self) -> Any:
        return 1.0 if self.exposure is None else _arrays(self.exposure).nanmean(self.exposure)

    def _at_mean_exposure(self, y: Array) -> Array:
        """Roughly what the series would have been if its exposure were constant."""
        if self.exposure is None or len(self.exposure) != len(y):
            return y
        return y * jnp.asarray(self._mean_exposure() / self.exposure[:, 0], y.dtype)

    def _coefficient_parameters(self) -> dict[str, Parameter]:
        if self.covariates is None:
            return {}
        return {"coefficients": Parameter(self.coefficients, shape=self.covariates.shape[1:])}

    def _priors_with_regressors(self, priors: dict[str, Distribution]) -> dict[str, Distribution]:
        """Move log-normal priors from the mean exposure to one, and add the coefficients'."""
        priors, unit = dict(priors), self._mean_exposure()
        for name, power in self._level_powers().items() if self.exposure is not None else ():
            shift = power * (math.log(unit) if isinstance(unit, float) else _arrays(unit).log(unit))
            loc, scale = priors[name].loc + shift, priors[name].scale
            priors[name] = distributions.LogNormal(loc, scale, validate_args=False)
        if self.covariates is not None:
            arrays = _arrays(self.covariates)
            spread = arrays.nanstd(self.covariates, axis=0)
            scale = 2.5 / arrays.where(spread > 0, spread, 1)
            priors["coefficients"] = distributions.Normal(0.0, scale, validate_args=False)
        return priors

    def _guess_with_regressors(self, guess: Position) -> Position:
        """Do the same for rough estimates."""
        unit, powers = self._mean_exposure(), self._level_powers()
        zeros = {name: jnp.zeros(one.shape) for name, one in self._coefficient_parameters().items()}
        return guess | {name: guess[name] * unit**power for name, power in powers.items()} | zeros

    def _coefficient_units(self, dtype: DType) -> Position:
        if self.covariates is None:
            return {}
        size = jnp.sqrt(jnp.nanmean(self._centred_covariates(dtype) ** 2, axis=0))
        return {"coefficients": 0.3 / jnp.where(size > 0, size, 1)}

    def _centred_covariates(self, dtype: DType) -> Array:
        centre = 0 if self.centre is None else self.centre[None]
        return jnp.asarray(self.covariates - centre, dtype)

    def _distant_means(self) -> np.ndarray | None:
        """Return the mean of each covariate that is far from zero, and zero for the others.

        The result is None if no covariate is far from zero, or if a centre is already chosen.
        """
        if self.covariates is None or self.centre is not None:
            return None
        values = np.asarray(self.covariates)
        mean, sd = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        has_one_sign = np.nanmin(values, axis=0) * np.nanmax(values, axis=0) > 0
        is_far = has_one_sign & (np.abs(mean) > _FAR_FROM_ZERO * sd)
        return np.where(is_far, mean, 0) if is_far.any() else None


def _arrays(table: Array | np.ndarray) -> ModuleType:
    """Choose NumPy unless the table is traced, as JAX would round a default prior to float32."""
    return jnp if isinstance(table, jax.core.Tracer) else np


def _checked_centre(centre: object, count: int) -> np.ndarray:
    values = np.asarray(centre)
    is_numeric = values.dtype.kind in "iuf" and np.isfinite(values).all()
    if not is_numeric or values.shape not in ((), (count,)):
        raise ValueError(f"centre takes a number, or one for each covariate, not {centre!r}.")
    return np.broadcast_to(values, count).astype(float)


def _check_exposure(exposure: Array | np.ndarray | None) -> None:
    if exposure is None:
        return
    if exposure.shape[1] != 1:
        raise ValueError(f"exposure takes one series, not {exposure.shape[1]}.")
    if not isinstance(exposure, jax.core.Tracer) and not 0 <= np.nanmin(exposure) < math.inf:
        row = int(np.nanargmin(exposure))
        raise ValueError(
            f"The exposure is {exposure[row, 0]:g} in row {row}. It cannot be negative."
        )
