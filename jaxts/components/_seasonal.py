"""Seasonal patterns."""

import abc
import math
import numbers
from dataclasses import KW_ONLY, dataclass, field, replace
from types import ModuleType
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxts._arguments import check_count
from jaxts._backend._fused_scan import total
from jaxts._types import Position
from jaxts.components._component import Component, Loadings, Numbers, Shock
from jaxts.core._capabilities import Season
from jaxts.core._containers import Table
from jaxts.core._parameters import Prior
from jaxts.core._regressors import CalendarTable


@dataclass(frozen=True, eq=False, repr=False)
class _Periodic(Component):
    """A pattern that moves on by one position in each row.

    After the clocks have changed, a row reads the position that is ``_clock_shifts`` further on.
    """

    _clock_shifts: Array | np.ndarray | None = field(init=False, default=None)

    is_periodic: ClassVar = True
    _start_name: ClassVar = "seasonal"

    @property
    def regressors(self) -> CalendarTable | None:
        """The clock shifts, if there are any."""
        shifts = self._clock_shifts
        return None if shifts is None else CalendarTable(shifts, ("clock shift",), None)

    def with_regressors(self, table: Table) -> Self:
        """The component with other clock shifts."""
        return self._with(_clock_shifts=table)

    def with_priors(self, **priors: Prior) -> Self:
        """Return a copy with other priors, which keeps its clock shifts."""
        return super().with_priors(**priors).with_regressors(self._clock_shifts)

    def with_season(self, season: Season) -> Self:
        """The component with that period and those clock shifts."""
        old, changes = self.season(), self._fields_for(season.period)
        try:
            part = self if old and old.period == season.period else replace(self, **changes)
        except ValueError as error:
            raise ValueError(
                f"On these dates the season has {changes['period']:g} periods. {error}"
            ) from error
        return part.with_regressors(season.clock_shifts)

    def is_observed(self) -> np.ndarray:
        """Once the clocks have changed, any state may be observed."""
        return self._usual_loadings() | (self._clock_shifts is not None)

    def loadings(self) -> Loadings:
        """Return F, or after a change of the clocks F times a power of G."""
        if self._clock_shifts is None:
            return self._usual_loadings().astype(float)
        arrays = np if isinstance(self._clock_shifts, np.ndarray) else jnp
        return self._shifted_loadings(arrays.nan_to_num(self._clock_shifts), arrays)

    def readouts(self, state: Array) -> dict[str, Array]:
        """Report the current effect as ``seasonal``."""
        if self._clock_shifts is None:
            return {"seasonal": state[:, : self._usual_loadings().sum()].sum(axis=1)}
        return {"seasonal": jnp.sum(jnp.asarray(self.loadings(), state.dtype) * state, axis=1)}

    @abc.abstractmethod
    def _usual_loadings(self) -> np.ndarray:
        """Which of the first states add up to the current effect."""

    @abc.abstractmethod
    def _shifted_loadings(self, shifts: Array | np.ndarray, arrays: ModuleType) -> Loadings:
        """``(time, size)``: the weights that give the effect this many positions further on."""

    @abc.abstractmethod
    def _fields_for(self, period: float) -> dict[str, Any]:
        """The arguments that change with the period."""


@dataclass(frozen=True, eq=False, repr=False)
class Seasonal(_Periodic):
    """A seasonal pattern with a separate effect for each season.

    Any ``period`` effects in a row sum to a shock::

        seasonal[t] = -(seasonal[t-1] + ... + seasonal[t-period+1]) + N(0, seasonal_variance)

    The states are the current effect, which is reported as ``seasonal``, and the ``period - 2``
    before it. On dated data ``fit`` keeps each season in its place in the calendar, through
    holidays and changes of the clocks.

    Parameters
    ----------
    period
        The number of seasons, a whole number of at least 2. For a long or fractional period, use
        ``Fourier``.
    initial_mean, initial_variance
        The independent normal priors of the states one step before the first observation, as one
        number or one for each state. An infinite variance is an exact diffuse start.
    name
        A prefix for the names of the states and parameters, to tell two components apart.
    seasonal_variance
        The prior of the variance of the shocks, or a number that fixes it. With 0 the pattern
        repeats exactly. The default prior follows the scale of the data.

    References
    ----------
    .. [1] Füchsl, J. *Bayesian Time Series Analysis*. Diploma thesis, Technische Universität Wien.
       Section 2.4.2.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxts.components import Seasonal
    >>> Seasonal(4).transition({}, jnp.array([[1.0], [2.0], [3.0]])).ravel().tolist()
    [-6.0, 1.0, 2.0]
    """

    period: int
    _: KW_ONLY
    seasonal_variance: Prior = None

    static_fields: ClassVar = (*Component.static_fields, "period")

    def __post_init__(self) -> None:
        check_count("The period of Seasonal (Fourier takes any other)", self.period, 2)
        super().__post_init__()

    @property
    def size(self) -> int:
        """There is one state fewer than there are seasons."""
        return self.period - 1

    def transition(self, params: Position, states: Array) -> Array:
        """The new effect is minus the sum of the others, which each move back one place."""
        return jnp.concatenate([-total(states)[None], states[:-1]])

    def season(self) -> Season:
        """With a diffuse start the data must show every season, as each has its own effect."""
        return Season(self.period, bool(self._is_flat().any()))

    def default_name(self) -> str:
        """Beside another seasonal component, it is named after its period."""
        return f"period_{self.period}"

    def _usual_loadings(self) -> np.ndarray:
        return np.arange(self.size) == 0

    def _shifted_loadings(self, shifts: Array | np.ndarray, arrays: ModuleType) -> Loadings:
        lags = arrays.round(-shifts) % self.period
        return arrays.where(lags == self.size, -1.0, lags == np.arange(self.size)[None])

    def _fields_for(self, period: float) -> dict[str, Any]:
        return {"period": round(period)}

    def possible_shocks(self) -> list[Shock]:
        """One shock moves the current effect."""
        return [Shock("seasonal", "seasonal_variance", 0)]


@dataclass(frozen=True, eq=False, repr=False)
class Fourier(_Periodic):
    """A seasonal pattern that is a sum of waves, with any period of at least 2.

    Harmonic j is a pair of states that rotates by the angle ``w = 2 pi j / period`` at each step::

        a[t] =  cos(w) a[t-1] + sin(w) b[t-1] + N(0, seasonal_variance)
        b[t] = -sin(w) a[t-1] + cos(w) b[t-1] + N(0, seasonal_variance)

    The effect, which is reported as ``seasonal``, is the sum of ``a`` over the harmonics. In the
    state, every ``a`` comes before every ``b``. A harmonic with ``j = period / 2`` has no ``b``.

    Parameters
    ----------
    period
        The length of the pattern in steps, such as 365.25. On dated data ``fit`` keeps it in step
        with the calendar.
    harmonics
        The number of waves, up to ``period / 2``. Fewer waves give a smoother pattern.
    initial_mean, initial_variance
        The independent normal priors of the states one step before the first observation, as one
        number or one for each state. An infinite variance is an exact diffuse start.
    name
        A prefix for the names of the states and parameters, to tell two components apart.
    seasonal_variance
        The prior of the variance that all the shocks share, or a number that fixes it. With 0 the
        pattern repeats exactly. The default prior follows the scale of the data.
    decay
        The initial variance of harmonic j is divided by ``j**decay``. With 2, a pattern that starts
        from a proper prior is expected to be smooth.

    References
    ----------
    .. [1] West, M. and Harrison, J. (1989). *Bayesian Forecasting and Dynamic Models*. Springer.

    Examples
    --------
    >>> from jaxts.components import Fourier
    >>> Fourier(365.25, harmonics=3).size
    6
    >>> Fourier(4, harmonics=1).seasonal_effects([2.0, 1.0]).round(3).tolist()
    [2.0, 1.0, -2.0, -1.0]
    """

    period: float
    harmonics: int
    _: KW_ONLY
    seasonal_variance: Prior = None
    decay: float = 0

    static_fields: ClassVar = (*Component.static_fields, "period", "harmonics", "decay")

    def __post_init__(self) -> None:
        check_count("harmonics", self.harmonics, 1)
        if not isinstance(self.decay, numbers.Real) or not 0 <= self.decay < math.inf:
            raise ValueError(f"decay must be a number from 0 up, not {self.decay!r}.")
        shortest = 2 * self.harmonics
        if not isinstance(self.period, numbers.Real) or not shortest <= self.period < math.inf:
            raise ValueError(
                f"Fourier with {self.harmonics} harmonics needs a period of at least "
                f"{shortest}, not {self.period!r}."
            )
        super().__post_init__()

    @property
    def size(self) -> int:
        """There are two states for each harmonic, but one for a harmonic at half the period."""
        return 2 * self.harmonics - (2 * self.harmonics == self.period)

    @property
    def _unused_fields(self) -> list[str]:
        return ["decay"] * (not self.decay)

    def start_variances(self, params: Position) -> Numbers:
        """Each harmonic's is divided by its number to the power ``decay``."""
        shares = np.tile(np.arange(1.0, self.harmonics + 1) ** -self.decay, 2)[: self.size]
        variances: Any = super().start_variances(params)
        return variances * shares if self.decay else variances

    def seasonal_effects(self, state: ArrayLike) -> Array:
        """Turn this component's state into the effect of each season.

        Parameters
        ----------
        state
            Of shape ``(..., size)``.

        Returns
        -------
        Array
            Of shape ``(..., ceil(period))``: the effect of the current season, and then those of
            the seasons that follow it.
        """
        angles = np.outer(self._angles(), np.arange(math.ceil(self.period)))
        state = jnp.asarray(state)
        waves = np.vstack([np.cos(angles), np.sin(angles)])[: self.size]
        return state @ waves.astype(jnp.result_type(state, float))

    def transition(self, params: Position, states: Array) -> Array:
        """Rotate each pair of states by the angle of its harmonic."""
        num_pairs = self.size - self.harmonics
        angles = self._angles()[:num_pairs, None]
        cos, sin = np.cos(angles).astype(states.dtype), np.sin(angles).astype(states.dtype)
        first, second = states[:num_pairs], states[self.harmonics :]
        lone = -states[num_pairs : self.harmonics]
        return jnp.concatenate([cos * first + sin * second, lone, cos * second - sin * first])

    def season(self) -> Season:
        """The data need not show every position, since the waves cover those that are unseen."""
        return Season(self.period, False)

    def default_name(self) -> str:
        """Beside another seasonal component, it is named after its period."""
        return f"period_{self.period:g}"

    def _usual_loadings(self) -> np.ndarray:
        return np.arange(self.size) < self.harmonics

    def _shifted_loadings(self, shifts: Array | np.ndarray, arrays: ModuleType) -> Loadings:
        angles = shifts * self._angles()[None]
        return arrays.hstack([arrays.cos(angles), arrays.sin(angles)])[:, : self.size]

    def _fields_for(self, period: float) -> dict[str, Any]:
        return {"period": period, "harmonics": min(self.harmonics, int(period // 2))}

    def _angles(self) -> np.ndarray:
        return 2 * np.pi * np.arange(1, self.harmonics + 1) / self.period

    def possible_shocks(self) -> list[Shock]:
        """Each state has a shock of its own, and they all share one variance."""
        waves = range(1, self.harmonics + 1)
        names = [f"seasonal_{side}{j}" for side in ("cos", "sin") for j in waves]
        return [Shock(names[place], "seasonal_variance", place) for place in range(self.size)]
