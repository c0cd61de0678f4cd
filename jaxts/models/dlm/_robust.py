"""The dynamic linear model with Student-t errors."""

from collections.abc import Sequence
from dataclasses import dataclass

from jax import Array
from jax.typing import ArrayLike

from jaxts import priors
from jaxts._types import Position
from jaxts.core._errors import weight_names, weight_states
from jaxts.core._kernel import Kernel
from jaxts.core._model import Traits
from jaxts.core._parameters import Parameter, Prior
from jaxts.models.dlm._gibbs import gibbs_kernel
from jaxts.models.dlm._linear import LinearModel
from jaxts.models.dlm._robust_sampler import robust_kernel

# The paper's scale of 1/10,000, which was for data whose changes are of order 1.
_PRIOR_SCALE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class RobustDLM(LinearModel):
    """A dynamic linear model whose observation errors and state shocks are Student-t.

    The equations are those of ``DLM``, but each error and each shock is N(0, variance / weight),
    with an independent Gamma(df / 2, rate df / 2) weight of its own. So each ``*_variance`` is a
    squared scale, and a small weight marks an outlier or a break: see ``Fit.outliers`` and
    ``Fit.breaks``.

    The default sampler alternates moves that integrate out the states with moves that integrate out
    the weights. ``method="ffbs"`` is the Gibbs sampler of Fúquene, Álvarez and Pericchi (2015). It
    is exact, but slow to cross between explaining a feature by outliers and by a break.

    Parameters
    ----------
    components
        One of ``jaxts.components``, or several added with ``+``.
    df
        The degrees of freedom of every error and shock: a number, or a prior to learn them.
    observation_variance
        A NumPyro distribution, or a number that fixes it. By default this and every other variance
        is ``ScaledBeta2(1, 1, s / 10_000)``, where s is the mean square change of the series.

    References
    ----------
    Fúquene, J., Álvarez, M. and Pericchi, L. R. (2015). A robust Bayesian dynamic linear model for
    Latin-American economic time series: "the Mexico and Puerto Rico cases". *Latin American
    Economic Review* 24:6. doi:10.1007/s40503-015-0020-z

    Examples
    --------
    >>> from numpyro.distributions import Gamma
    >>> from jaxts import components
    >>> from jaxts.models import RobustDLM
    >>> model = RobustDLM(components.Level(), df=Gamma(2.0, 0.1))
    >>> list(model.parameters)
    ['observation_variance', 'level_variance', 'df']
    """

    df: Prior = 4.0

    _default_prior_power = 1.0

    def __post_init__(self) -> None:
        if self.df is None:
            raise ValueError("df takes a number, or a prior such as Gamma(2, 0.1) to learn it.")
        super().__post_init__()

    @property
    def traits(self) -> Traits:
        """Each shock has a weight, and so has the observation error unless its variance is 0."""
        names = tuple(self._error_names()[self._is_exact :])
        return super().traits._replace(weighted_errors=names)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Each parameter by name. A prior that follows the data is None until ``priors_for``."""
        return super().parameters | {"df": Parameter(self.df, 0.0)}

    def _plain_kernel(self, y: ArrayLike, method: str) -> Kernel:
        return (gibbs_kernel if method == "ffbs" else robust_kernel)(self._problem(y))

    def states(self, position: Position, y: Array) -> dict[str, Array]:
        """Return the signal, the components, and two paths for each error and shock.

        These are its ``*_weight``, and ``*_is_large``, which says whether it is beyond three
        scales.
        """
        squares, paths = self._problem(y).standard_squares(position), super().states(position, y)
        for column, name in enumerate(self.traits.weighted_errors, self._is_exact):
            paths |= weight_states(name, position["weights"][:, column], squares[:, column])
        return paths

    def main_states(self, names: Sequence[str]) -> list[str]:
        """Return the signal and the components, without the weights."""
        weights = [name for error in self.traits.weighted_errors for name in weight_names(error)]
        return [name for name in names if name not in weights]

    def _default_prior(self, unit: Array) -> priors.ScaledBeta2:
        return priors.ScaledBeta2(1.0, 1.0, _PRIOR_SCALE * unit, validate_args=False)
