"""What several families have in common."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

# The state that is the series with its gaps drawn.
FILLED = "filled"
# An error beyond this many scales counts as an outlier or a break.
LARGE_ERROR = 3


def typical_square(y: Array) -> Array:
    """The mean square of the changes between observed values: the unit of every default prior."""
    is_observed = ~jnp.isnan(y)
    latest = lax.cummax(jnp.where(is_observed, jnp.arange(y.size), 0))
    square = jnp.nanmean((y[1:] - y[latest[:-1]]) ** 2)
    return jnp.where(square > 0, square, 1)


def log_student_density(squares: Array, df: Array) -> Array:
    """Log-density of standard t values, from their squares."""
    constant = gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(df * jnp.pi) / 2
    return constant - (df + 1) / 2 * jnp.log(1 + squares / df)
