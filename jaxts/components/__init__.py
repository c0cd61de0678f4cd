"""The parts of a dynamic linear model, which add with ``+``.

Each takes priors for its own parameters: a NumPyro distribution, a number that fixes the parameter,
or by default a prior that follows the scale of the data. A variance of 0 makes that part
deterministic.

They share three keywords. ``initial_mean`` and ``initial_variance`` give independent normal priors
for the states one step before the first observation, as one number or one for each state. The
default variance, infinity, is an exact diffuse start. A distribution, or None for a default one, is
the prior of a variance that is learnt, so that a pattern that is not there shrinks to nothing.
``name`` is put before the names of the component's states and parameters, to tell two of a kind
apart.

To write a new kind of component, subclass ``Component``.
"""

from jaxts.components._arma import AR, ARMA, MA
from jaxts.components._component import Component, Shock
from jaxts.components._custom import Custom
from jaxts.components._damped import DampedTrend
from jaxts.components._holidays import Holidays
from jaxts.components._regression import Regression
from jaxts.components._seasonal import Fourier, Seasonal
from jaxts.components._trend import Drift, Level, Trend
from jaxts.core._capabilities import Season

__all__ = [
    "AR",
    "ARMA",
    "MA",
    "Component",
    "Custom",
    "DampedTrend",
    "Drift",
    "Fourier",
    "Holidays",
    "Level",
    "Regression",
    "Season",
    "Seasonal",
    "Shock",
    "Trend",
]
