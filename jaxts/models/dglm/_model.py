"""The dynamic generalised linear model."""

import dataclasses
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike
from numpyro import distributions

from jaxts._types import DType, Key, Position, TimeVector
from jaxts.components._component import is_zero
from jaxts.components._regression import refuse_selection
from jaxts.core._containers import Table
from jaxts.core._coordinates import complete, free_names, log_prior, scatter
from jaxts.core._kernel import Kernel
from jaxts.core._model import Traits, as_series, is_traced
from jaxts.core._parameters import Parameter, Prior, with_defaults
from jaxts.core._regressor_fields import RegressorFields
from jaxts.core._regressors import Regressors, SeriesTable, TrialsTable, blank_absent
from jaxts.filters.kalman import _structural
from jaxts.filters.particle._form import ParticleForm
from jaxts.mcmc.transport._sites import approximate_path
from jaxts.mcmc.transport._structural_path import StructuralPath
from jaxts.mcmc.transport._target import LatentTarget
from jaxts.mcmc.transport._transport import transport
from jaxts.models.dglm._families import FAMILIES, Binomial, Family, Named
from jaxts.models.dglm._filters import System, bootstrap_form, quadrature_form
from jaxts.models.dglm._observations import Observations
from jaxts.models.dglm._separation import find_separated
from jaxts.models.dlm._assembly import assemble, error_scales, log_initial_density
from jaxts.models.dlm._component_model import ComponentModel
from jaxts.models.dlm._identification import check_determined, flat_design
from jaxts.variates._normal import normal
from jaxts.variates._threefry import fold_in

# The scale of the default prior of a shock's sd, if it moves the signal at once or only later.
_LEVEL_SCALE, _SLOPE_SCALE = 1.0, 0.1
# The guess of each variance, as a share of its prior's squared scale.
_GUESSED_SHARE = 0.01
_DISPERSION_SIDE = 0.3
# A fit needs a parameter, so a plain regression reports this one as fixed at zero.
_NO_SHOCKS = "shock_variance"


class _Dispersion(Parameter):
    """Its posterior has the longer tail towards infinity, where it ceases to matter."""

    def bound_side(self, coordinate: Array) -> Array:
        return jnp.full_like(coordinate, _DISPERSION_SIDE)


@dataclass(frozen=True, eq=False, repr=False)
class DGLM(RegressorFields, ComponentModel):
    """A dynamic generalised linear model: a sum of components behind counts, rates or amounts.

    The components add up to a signal, exactly as in ``DLM``. Given the signal, the observations are
    independent, and follow one of these families::

        "poisson"              mean = exposure * exp(signal)
        "negative-binomial"    the same mean;  variance = mean + mean**2 / dispersion
        "gamma"                the same mean;  variance = mean**2 / dispersion
        "binomial"             successes in the trials, with logit(probability) = signal

    The reported states are the observation's ``"mean"``, the ``"signal"``, and those that the
    components name. With an exposure there is also the ``"rate"`` for each unit of it, and with
    trials the ``"probability"``.

    Parameters
    ----------
    components
        One of ``jaxts.components``, or several added with ``+``. By default the standard deviation
        of each shock is half-normal with a scale of 1, or of 0.1 for a slope.
    family
        One of the names above, or a ``Family`` of your own.
    exposure
        A known factor of the mean, such as a population: a number, or a series that ``fit`` matches
        to the data by date. For several series, it may be a table with a column for each.
    trials
        The binomial family's number of trials, in the same forms. The default is 1, for yes or no.
    dispersion
        A prior for the dispersion, or a number that fixes it. The default is
        ``LogNormal(log(10), 2.5)``.
    columns
        The names under which a forecast looks for the future exposure or trials. By default they
        are those of the table.

    References
    ----------
    West, M. and Harrison, J. (1997). *Bayesian Forecasting and Dynamic Models*, 2nd edition.
    Springer. Chapter 14.

    Examples
    --------
    >>> from jaxts import components, models
    >>> model = models.DGLM(components.Trend(), family="negative-binomial")
    >>> list(model.parameters)
    ['level_variance', 'slope_variance', 'dispersion']
    """

    family: Any = "poisson"  # Given as a name or a Family, and kept as a Family.
    _: KW_ONLY
    exposure: Any = None
    trials: Any = None
    dispersion: Prior = None
    columns: Any = None
    _has_flat_start: bool = dataclasses.field(init=False)

    static_fields: ClassVar = ("columns", "_has_flat_start")
    _table_fields: ClassVar = ("exposure", "trials")

    def __post_init__(self) -> None:
        object.__setattr__(self, "family", _read_family(self.family, self.dispersion))
        wrong = "exposure" if isinstance(self.family, Binomial) else "trials"
        if isinstance(self.family, Named) and getattr(self, wrong) is not None:
            right = ({"exposure", "trials"} - {wrong}).pop()
            raise ValueError(f"The {self.family.name} family takes {right}=, and no {wrong}.")
        if self.exposure is not None and self.trials is not None:
            raise ValueError("Give exposure or trials, not both.")
        self._read_tables()
        given = self._given_size
        if not self.columns and not is_traced(given):
            is_bad, complaint = self._table_kind(np.asarray(given, float), ()).faults()
            if is_bad or not 0 < given < np.inf:
                complaint = complaint if is_bad else "is not a finite number above zero."
                raise ValueError(f"{self._size_name}={given!r} {complaint}")
        super().__post_init__()
        refuse_selection(self.components, "DGLM")
        known = (part for part in self.components.parts if not is_traced(part.initial_variance))
        is_flat = any(part._is_flat().any() for part in known)
        object.__setattr__(self, "_has_flat_start", is_flat)

    @property
    def traits(self) -> Traits:
        """Its filter needs no particles, and its mean, not its signal, fits the data."""
        return super().traits._replace(
            has_exact_filter=True,
            has_costly_filter=True,
            fitted_state="mean",
            fits_constant_series=isinstance(self.family, Named) and self.family.name != "gamma",
        )

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Each parameter by name. A default prior is None until ``priors_for``."""
        kind = _Dispersion if isinstance(self.family, Named) else Parameter
        own = {k: kind(getattr(self.family, k), *ends) for k, ends in self.family.domains.items()}
        return self._parameters_of_parts() | own or {_NO_SHOCKS: Parameter(0.0)}

    @property
    def regressors(self) -> list[Regressors]:
        """The tables of the components, and then any of the exposure or the trials."""
        own = [self._table_kind(*table) for table in self._tables()]
        return super().regressors + own

    def with_regressors(self, tables: Sequence[Table]) -> Self:
        """The model with other values in each table, such as those of the future."""
        count = len(super().regressors)
        model = super().with_regressors(tables[:count])
        return model._with_tables(tables[count:]) if self.columns else model

    def with_series(self, places: Sequence[int]) -> Self:
        """Return the model with only these columns of its exposure or its trials."""
        values, names = self._given_size[:, list(places)], tuple(self.columns[k] for k in places)
        return self._with(**{self._size_name: values}, columns=names)

    def with_priors(self, **priors: Any) -> Self:
        """The model with other priors, or fixed values, for the parameters named."""
        if _NO_SHOCKS in self.parameters and is_zero(priors.get(_NO_SHOCKS)):
            del priors[_NO_SHOCKS]
        own = {name: priors.pop(name) for name in self.family.domains if name in priors}
        dispersion = own.get("dispersion", self.dispersion)
        family = dataclasses.replace(self.family, **own) if own else self.family
        return RegressorFields.with_priors(
            self._with(family=family, dispersion=dispersion), **priors
        )

    def parameters_for(self, y: Array) -> dict[str, Parameter]:
        """Return the parameters with their default priors, which do not depend on the series."""
        units = self._variance_units(y.dtype).items()
        defaults = {k: distributions.Gamma(0.5, 0.5 / x, validate_args=False) for k, x in units}
        return with_defaults(self.parameters, defaults)

    def log_joint(self, position: Position, y: ArrayLike) -> Array:
        """Joint log-density of the parameters, ``initial_state``, ``shocks`` and the data.

        A flat initial state adds nothing, and terms in the data alone may be left out.
        """
        target = self._target(y)
        length, dtype = target.guessed_signal.size, target.guessed_signal.dtype
        params = complete(self.parameters, position, dtype)
        structure = assemble(self.components, params, length, dtype)
        path = _structural.follow_shocks(structure, position["initial_state"], position["shocks"])
        sd = self._shock_sd(params, dtype)[None]
        total = log_initial_density(structure, path.initial_state)
        total -= jnp.sum((path.shocks / sd) ** 2 / 2 + jnp.log(sd))
        terms = target.site_log_likelihood_fn(params, _structural.signal(structure, path.state))
        return total + terms.sum() + log_prior(target.parameters, params)

    def simulate(self, rng_key: Key, params: Position, length: int) -> tuple[Array, Position]:
        """Draw a series. A state with a flat prior starts at its ``initial_mean``."""
        params = complete(self.parameters, params)
        dtype = jnp.result_type(*params.values(), float)
        start = self._draw_start(fold_in(rng_key, 0), params, length, dtype)
        y, latent = self._run_forward(fold_in(rng_key, 1), params, start, length)
        return y, params | latent

    def initial_position(self, rng_key: Key, y: ArrayLike) -> Position:
        """Scatter the parameters around a rough guess. The kernel's ``init`` adds the states."""
        target = self._target(y)
        return scatter(rng_key, target.parameters, target.guess, target.guessed_signal.dtype)

    def kernel(self, y: ArrayLike, method: str = "auto") -> Kernel:
        """Return the transport sampler, which moves the parameters and the states together."""
        self.check_method(method)
        return transport(self._target(y))

    def forecast(
        self, rng_key: Key, params: Position, origin: Position, horizon: int
    ) -> dict[str, Array]:
        """Draw the future series and states. Any regressors and sizes must be the future's."""
        params = complete(self.parameters, params, origin["state"].dtype)
        y, latent = self._run_forward(rng_key, params, origin["state"], horizon)
        return {"y": y, **self.states(params | latent, y)}

    def replicate(self, rng_key: Key, params: Position, y: Array) -> Array:
        """Draw a series like ``y``.

        Nothing can be drawn from a flat prior, so such initial states come from a Gaussian
        approximation to their posterior.
        """
        start = self._draw_start(fold_in(rng_key, 0), params, y.size, y.dtype)
        fitted = approximate_path(fold_in(rng_key, 2), self._target(y), params)["initial_state"]
        variance = assemble(self.components, params, y.size, y.dtype).initial_variance
        start = jnp.where(jnp.isinf(variance), fitted, start)
        return self._run_forward(fold_in(rng_key, 1), params, start, y.size)[0]

    def states(self, position: Position, y: Array) -> dict[str, Array]:
        """The ``mean``, any ``rate`` or ``probability``, the ``signal``, and the components."""
        paths = self._component_paths(position, position["state"])
        signal = paths["signal"]
        return self._means(position, signal, self._sizes(signal.size, signal.dtype)) | paths

    def main_states(self, names: Sequence[str]) -> list[str]:
        """Return the mean, any rate or probability, and the components."""
        return [name for name in names if name != "signal"]

    def particle_form(self, params: Position, y: ArrayLike) -> ParticleForm:
        """Return the form in which a particle is a state. It needs a proper initial prior."""
        if self._has_flat_start:
            raise ValueError(
                "No particle can be drawn from a flat prior. Give each component a finite "
                "initial_variance."
            )
        return bootstrap_form(self._system(params, as_series(y)))

    def collapsed_form(self, params: Position, y: Array) -> ParticleForm:
        """Return the form whose one particle is a whole filter, by quadrature over the signal."""
        return quadrature_form(self._system(params, y))

    def check_values(self, y: np.ndarray) -> list[tuple[np.ndarray, str]]:
        """Flag values that the family cannot produce, and any that make the posterior improper."""
        given = self._given_size
        if np.ndim(given) and len(given) != len(y):
            raise ValueError(f"{self._size_name} has {len(given)} rows; the series has {len(y)}.")
        sizes = np.broadcast_to(np.ravel(given), y.shape)
        name = "exposure" if self.trials is None else "number of trials"
        is_seen = ~np.isnan(y)
        faults = [
            (is_seen & (sizes < 0), f"has a negative {name}."),
            (
                is_seen & (sizes == 0) & (y != 0),
                f"cannot occur where the {name} is zero. Correct one of them, or mark it missing.",
            ),
            *self.family.check_values(np.where(sizes > 0, y, np.nan), sizes),
        ]
        return faults if any(x.any() for x, _ in faults) else [self._separated(y, sizes)]

    def check_series(self, y: np.ndarray) -> list[str]:
        """Refuse data that leave a flat initial state undetermined."""
        is_used = ~np.isnan(y) & (np.ravel(self._given_size) > 0)
        check_determined(*flat_design(self.components, is_used), y.dtype)
        return []

    def explain(self) -> tuple[str, dict[str, str]]:
        """Describe the family, the components and the parameters for a report."""
        name = self.family.name if isinstance(self.family, Named) else type(self.family).__name__
        link = {"binomial": "the logit of the probability of success"}.get(
            name, "the log of their mean" if name in FAMILIES else "what they depend on"
        )
        per_unit = " for each unit of exposure" * (self.exposure is not None)
        meanings = self._shock_meanings("variance")
        meanings["dispersion"] = "the larger it is, the less the values vary about their mean"
        return (
            f"A dynamic generalised linear model. The values follow the {name} family. The signal "
            f"is {link}{per_unit}, and is the sum of components that shocks may move over time: "
            f"{self._part_names()}."
        ), meanings

    @property
    def _size_name(self) -> str:
        return "exposure" if self.trials is None else "trials"

    @property
    def _table_kind(self) -> type[SeriesTable]:
        return SeriesTable if self.trials is None else TrialsTable

    @property
    def _given_size(self) -> Any:
        given = getattr(self, self._size_name)
        return 1.0 if given is None else given

    def _given_fields(self) -> list[str]:
        """A single number for every date is no table."""
        given = self._given_size
        is_number = isinstance(given, numbers.Real) or getattr(given, "ndim", 1) == 0
        return [] if is_number else [self._size_name]

    def _sizes(self, length: int, dtype: DType) -> TimeVector:
        given = jnp.asarray(self._given_size, dtype)
        if given.ndim and given.shape != (length, 1):
            raise ValueError(
                f"{self._size_name} has shape {given.shape}, but one series of {length} rows needs "
                f"({length}, 1). Only fit and the functions like it take a column for each series."
            )
        return jnp.broadcast_to(given.ravel(), length)

    def _observations(self, y: Array) -> Observations:
        sizes = self._sizes(y.size, y.dtype)
        return Observations.of(self.family, blank_absent(self.regressors, y), sizes)

    def _variance_units(self, dtype: DType) -> dict[str, Array]:
        """The squared scale of each variance's default prior, which its first shock decides."""
        square = jnp.asarray(_LEVEL_SCALE**2, dtype)
        units = self._component_units(square, square)
        for part in self.components.parts:
            firsts = {shock.variance: shock.place for shock in reversed(part.shocks)}
            slopes = [key for key, place in firsts.items() if not part.is_observed()[place]]
            for name in units.keys() & map(part.full_name, [*slopes, "drift_variance"]):
                units[name] = jnp.full_like(units[name], _SLOPE_SCALE**2)
        return units

    def _shock_sd(self, params: Position, dtype: DType) -> Array:
        return jnp.sqrt(error_scales(self.components, params, dtype)[1:])

    def _target(self, y: ArrayLike) -> LatentTarget:
        y = as_series(y)
        parameters, data, parts = (
            self.parameters_for(y),
            self._observations(y),
            self.components.parts,
        )
        guess = self._rough_parameters()
        guess |= {name: _GUESSED_SHARE * x for name, x in self._variance_units(y.dtype).items()}
        guess |= {name: jnp.asarray(5.0) for name in self.family.domains}
        path = StructuralPath(
            sum(part.size + y.size * len(part.shocks) for part in parts),
            lambda params: assemble(self.components, params, y.size, y.dtype),
            lambda params: self._shock_sd(params, y.dtype),
        )
        follows = not self.family.domains.keys().isdisjoint(free_names(parameters))
        return LatentTarget(
            parameters,
            path,
            data.log_terms,
            guess,
            data.rough_signal,
            follows,
            renews_path=True,
            has_long_tails=any(x.learns_start or "drift_variance" in x.parameters for x in parts),
        )

    def _means(self, params: Position, signal: Array, sizes: Array) -> dict[str, Array]:
        def mean(sizes: Array) -> Array:
            return jnp.asarray(self.family.distribution(params, signal, sizes).mean, signal.dtype)

        if self.exposure is None and self.trials is None:
            return {"mean": mean(sizes)}
        name = "rate" if self.trials is None else "probability"
        return {"mean": mean(sizes), name: mean(jnp.ones_like(signal))}

    def _draw_start(self, rng_key: Key, params: Position, length: int, dtype: DType) -> Array:
        structure = assemble(self.components, params, length, dtype)
        noise = normal(rng_key, structure.initial_mean.shape, dtype)
        return _structural.draw_initial_state(structure, noise)

    def _run_forward(
        self, rng_key: Key, params: Position, start: Array, length: int
    ) -> tuple[Array, Position]:
        structure = assemble(self.components, params, length, start.dtype)
        sd, sizes = self._shock_sd(params, start.dtype), self._sizes(length, start.dtype)
        shocks = sd[None] * normal(fold_in(rng_key, 0), (length, sd.size), start.dtype)
        path = _structural.follow_shocks(structure, start, shocks)
        signal = _structural.signal(structure, path.state)
        distribution = self.family.distribution(params, signal, jnp.where(sizes > 0, sizes, 1))
        y = jnp.asarray(distribution.sample(fold_in(rng_key, 1)), start.dtype)
        y = jnp.where(sizes < 0, jnp.nan, jnp.where(sizes == 0, 0, y))
        return blank_absent(self.regressors, y), path._asdict()

    def _system(self, params: Position, y: Array) -> System:
        params, data = complete(self.parameters, params, y.dtype), self._observations(y)
        sizes = self._sizes(y.size, y.dtype)

        def means_fn(signals: Array, time: Array) -> dict[str, Array]:
            return self._means(params, signals, jnp.broadcast_to(sizes[time], signals.shape))

        structure = assemble(self.components, params, y.size, y.dtype)
        sd = self._shock_sd(params, y.dtype)
        return System(params, structure, sd, data, means_fn, self._readers(params, y))

    def _separated(self, y: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, str]:
        is_used, is_separated = ~np.isnan(y) & (sizes > 0), np.zeros(y.shape, bool)
        extremes = self.family.extremes(y, sizes)[is_used]
        if extremes.any():
            design = flat_design(self.components, is_used)[0]
            is_separated[is_used] = find_separated(design, extremes)
        count, values = is_separated.sum(), np.unique(y[is_separated])
        which = (
            "all zero" if not values.any() else "perfectly separated into failures and successes"
        )
        which = "all successes" if values.size and values.all() else which
        cause = (
            f"begins a series whose values are {which}"
            if count == is_used.sum()
            else f"is the first of {count:,} values that are {which} and that a season, a "
            "covariate or a trend tells apart from the rest"
        )
        return is_separated, (
            f"{cause}. Under a flat prior the signal there has no bound, so the posterior is "
            "improper. Give the components a proper start, such as initial_variance=25."
        )


def _read_family(family: object, dispersion: Prior) -> Family:
    if isinstance(family, str) and family in FAMILIES:
        family = FAMILIES[family]()
    if not isinstance(family, Family):
        raise ValueError(
            f"family must be one of {', '.join(map(repr, FAMILIES))}, or a Family of your own, and "
            f"not {family!r:.80}."
        )
    if dispersion is None:
        return family
    if "dispersion" not in family.domains:
        raise ValueError(f"The family {family!r} has no dispersion. Try 'negative-binomial'.")
    return dataclasses.replace(family, dispersion=dispersion)  # type: ignore[type-var]
