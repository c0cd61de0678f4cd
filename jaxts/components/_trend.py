"""Levels and trends."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxts._arguments import check_count
from jaxts._types import Position
from jaxts.components._component import Component, Shock
from jaxts.core._parameters import Prior


class _Polynomial(Component):
    """A component in which each state grows by the value of the one after it."""

    _start_name: ClassVar = "level"

    def transition(self, params: Position, states: Array) -> Array:
        """Add to each state the one after it."""
        return jnp.concatenate([states[:-1] + states[1:], states[-1:]])

    def readouts(self, state: Array) -> dict[str, Array]:
        """Report every state under its own name."""
        return dict(zip(self._state_names(), state.T, strict=True))

    def possible_shocks(self) -> list[Shock]:
        """One shock moves the level."""
        return [Shock("level", "level_variance", 0, is_walk=True)]

    def _state_names(self) -> list[str]:
        higher = (f"curvature_{order}" for order in range(3, self.size))
        return ["level", "slope", "curvature", *higher][: self.size]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Level(_Polynomial):
    """A level that follows a random walk.

    ``level[t] = level[t-1] + N(0, level_variance)``. The state is named ``level``.

    Parameters
    ----------
    initial_mean, initial_variance
        The independent normal priors of the states one step before the first observation, as one
        number or one for each state. An infinite variance is an exact diffuse start.
    name
        A prefix for the names of the states and parameters, to tell two components apart.
    level_variance
        The prior of the variance of the level's steps, or a number that fixes it. With 0 the level
        is a constant. The default prior follows the scale of the data.

    References
    ----------
    .. [1] Füchsl, J. *Bayesian Time Series Analysis*. Diploma thesis, Technische Universität Wien.
       Section 2.4.1.

    Examples
    --------
    >>> from jaxts import components, models
    >>> list(models.DLM(components.Level()).parameters)
    ['observation_variance', 'level_variance']
    """

    level_variance: Prior = None

    @property
    def size(self) -> int:
        """There is one state, the level."""
        return 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Drift(_Polynomial):
    """A random walk with a constant, unknown drift.

    ``level[t] = level[t-1] + drift + N(0, level_variance)``. The states are named ``level`` and
    ``drift``.

    Parameters
    ----------
    initial_mean, initial_variance
        The independent normal priors of the states one step before the first observation, as one
        number or one for each state. An infinite variance is an exact diffuse start.
    name
        A prefix for the names of the states and parameters, to tell two components apart.
    level_variance
        The prior of the variance of the level's steps around the drift, or a number that fixes it.
        With 0 the level is a straight line. The default prior follows the scale of the data.

    Examples
    --------
    A diffuse level, and a N(0, 0.01) prior for the drift:

    >>> import math
    >>> from jaxts.components import Drift
    >>> list(Drift(initial_variance=[math.inf, 0.01]).parameters)
    ['level_variance']
    """

    level_variance: Prior = None

    @property
    def size(self) -> int:
        """There are two states, the level and the drift."""
        return 2

    def _state_names(self) -> list[str]:
        return ["level", "drift"]


@dataclass(frozen=True, eq=False, repr=False)
class Trend(_Polynomial):
    """A local polynomial trend, which is linear by default.

    The states are named ``level`` and ``slope``, and follow::

        level[t] = level[t-1] + slope[t-1] + N(0, level_variance)
        slope[t] = slope[t-1] + N(0, slope_variance)

    With ``degree=2`` the slope grows in the same way by a ``curvature``, and so on.

    Parameters
    ----------
    degree
        The degree of the polynomial, at least 1.
    initial_mean, initial_variance
        The independent normal priors of the states one step before the first observation, as one
        number or one for each state. An infinite variance is an exact diffuse start.
    name
        A prefix for the names of the states and parameters, to tell two components apart.
    level_variance, slope_variance
        The prior of the variance of each state's shocks, or a number that fixes it. The default
        prior follows the scale of the data.
    curvature_variance
        The same for all the higher states, which share it. It needs a degree of 2 or more.

    References
    ----------
    .. [1] Füchsl, J. *Bayesian Time Series Analysis*. Diploma thesis, Technische Universität Wien.
       Section 2.4.1.

    Examples
    --------
    A smooth trend, in which only the slope has shocks:

    >>> from jaxts.components import Trend
    >>> smooth = Trend(level_variance=0)
    >>> smooth.size, list(smooth.parameters)
    (2, ['slope_variance'])
    """

    degree: int = 1
    _: KW_ONLY
    level_variance: Prior = None
    slope_variance: Prior = None
    curvature_variance: Prior = None

    static_fields: ClassVar = (*Component.static_fields, "degree")

    def __post_init__(self) -> None:
        check_count("degree", self.degree, 1)
        if self.degree == 1 and self.curvature_variance is not None:
            raise ValueError("A linear trend has no curvature_variance. Set degree=2.")
        super().__post_init__()

    @property
    def size(self) -> int:
        """There is a state for the level, and one for each degree."""
        return self.degree + 1

    def possible_shocks(self) -> list[Shock]:
        """Each state has a shock of its own."""
        names = self._state_names()
        higher = [Shock(names[k], f"{names[min(k, 2)]}_variance", k) for k in range(1, self.size)]
        return super().possible_shocks() + higher
