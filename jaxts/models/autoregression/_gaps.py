"""Draw all the missing values of an autoregression at once.

Given the parameters and the observations they are jointly normal, with a banded precision matrix.

1. Build the bands of that matrix, and the gradient of the log-density at the current values.
2. Scan forwards to find its Cholesky factor and solve the first triangular system.
3. Add the noise, and scan backwards to solve the second.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxts._types import Position
from jaxts.filters.banded import _cholesky
from jaxts.models.autoregression._regression import Regression


def fill_gaps(
    regression: Regression, params: Position, values: Array, weights: Array | float, noise: Array
) -> tuple[Array, Array]:
    """Return the series with its gaps drawn anew, and their log-density at its mode.

    Zero noise gives their conditional mean. Solving for the change from ``values`` loses fewer
    digits than solving for the values themselves.
    """
    order, length = regression.order, values.size
    is_unknown = regression.is_inside & jnp.isnan(regression.y)
    taps = jnp.append(1, -params["phi"]).astype(values.dtype)
    precisions = jnp.where(regression.is_row, weights / params["sigma2"], 0)
    start_mean, start_variance = regression.start_prior
    start_precision = jnp.where(regression.has_equation, 0, 1 / start_variance)

    def ahead(series: Array) -> Array:
        padded = jnp.pad(series, (0, order))
        return jnp.stack([padded[step : step + length] for step in range(order + 1)], axis=1)

    products = jnp.stack([taps * jnp.pad(taps, (d, 0))[: order + 1] for d in range(order + 1)], 1)
    bands = (ahead(precisions) @ products).at[:, 0].add(start_precision)
    bands = jnp.where(is_unknown[:, None] & ahead(is_unknown), bands, 0).at[:, 0].add(~is_unknown)
    slope = -ahead(precisions * regression.residuals(params, values)) @ taps
    slope = jnp.where(is_unknown, slope + start_precision * (start_mean - values), 0)

    columns, solved = _cholesky.factorise(bands, slope)
    change = _cholesky.solve_transposed(columns, solved + is_unknown * noise)
    log_peak = jnp.sum(is_unknown * (jnp.log(columns[:, 0]) - math.log(2 * math.pi) / 2))
    return values + change, log_peak
