"""The coefficients of a stationary autoregression or an invertible moving average."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from jaxts.core._parameters import Parameter


@dataclass(frozen=True)
class LagCoefficients(Parameter):
    """A vector c for which ``1 - sign * (c[0] z + c[1] z**2 + ...)`` has no root in the unit disc.

    Its coordinates are the inverse tanh of the partial autocorrelations, which map the cube one
    to one onto that region (Barndorff-Nielsen and Schou, 1973). If the prior may have gaps, they
    are those of a plain parameter, which skip the gaps, and ``log_prior`` enforces the region.
    """

    sign: int = 1

    @property
    def domain_text(self) -> str:
        """The name of the region, for a message."""
        return f"the {'stationary' if self.sign > 0 else 'invertible'} region"

    @property
    def may_overreach(self) -> bool:
        """The coordinates cover the whole region, of which a bounded prior may allow only part."""
        return not self.is_unbounded or super().may_overreach

    def is_inside(self, value: Array | np.ndarray) -> Array:
        """Test whether every root of the polynomial is outside the unit circle."""
        return jnp.all(jnp.isfinite(self._to_partial(jnp.asarray(value))))

    def from_real(self, coordinate: Array) -> tuple[Array, Array]:
        """Map coordinates to coefficients by the Durbin-Levinson recursion, with the Jacobian."""
        if box := self._box_with_gaps():
            return box.from_real(coordinate)
        partial = jnp.tanh(coordinate)
        coefficients = partial[:0]
        for value in partial:
            coefficients = jnp.append(coefficients - value * coefficients[::-1], value)
        lag = jnp.arange(partial.size)
        # These are log(1 - partial) and log(1 + partial). On a CPU, JAX 0.10 confuses log1p(-x)
        # with log1p(x) within one large sum.
        below, above = (math.log(2) - jax.nn.softplus(side * coordinate) for side in (2, -2))
        log_slopes = ((lag + 1) // 2 + 1) * below + (lag // 2 + 1) * above
        return self.sign * coefficients, log_slopes

    def to_real(self, value: Array) -> Array:
        """The inverse of ``from_real``."""
        box = self._box_with_gaps()
        return box.to_real(value) if box else self._to_partial(value)

    def bound_side(self, coordinate: Array) -> Array:
        """Say whether each partial autocorrelation is nearer to -1 or to 1."""
        box = self._box_with_gaps()
        return box.bound_side(coordinate) if box else jnp.tanh(2 * coordinate)

    def _to_partial(self, value: Array) -> Array:
        """The inverse tanh of each partial autocorrelation; not all finite outside the region."""
        coefficients, partial = self.sign * value, []
        while coefficients.size:
            last, rest = coefficients[-1], coefficients[:-1]
            partial.append(last)
            coefficients = (rest + last * rest[::-1]) / (1 - last**2)
        return jnp.arctanh(jnp.array(partial[::-1]))

    def _box_with_gaps(self) -> Parameter | None:
        """A plain parameter over a box around the region, if the prior may have gaps."""
        if not (isinstance(self.prior, Distribution) and self.support.may_have_gaps):
            return None
        largest = float(math.comb(self.size, self.size // 2))  # Of any coefficient in the region.
        return Parameter(self.prior, -largest, largest, self.shape)
