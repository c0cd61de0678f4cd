"""Which stationary models are limits of which, as dependence or overdispersion vanishes."""

from jaxts.core._model import Model

_POISSON_ARCH, _NEGATIVE_BINOMIAL = "ConjugateARCH poisson", "IndependentPoissonGamma"
# By class and family: the models that are reached when one parameter goes to an end of its domain.
_LIMITS = {
    _NEGATIVE_BINOMIAL: ["IndependentPoisson"],
    "PoissonAR poisson": ["IndependentPoisson"],
    "DispersionAR poisson": ["IndependentPoisson"],
    "DispersionAR negative-binomial": ["PoissonAR poisson", "DispersionAR poisson"],
    "PoissonGamma": [_NEGATIVE_BINOMIAL],
    "ConjugateStateSpace poisson": [_NEGATIVE_BINOMIAL],
    _POISSON_ARCH: ["IndependentPoisson"],
    "PoissonGARCH": [_POISSON_ARCH],
    "ConjugateGARCH poisson": [_POISSON_ARCH],
    "ConjugateGARCH gamma": ["ConjugateARCH gamma"],
    "ConjugateGARCH normal": ["ConjugateARCH normal"],
    "ConjugateStateSpace normal": ["GaussianAR normal", "DispersionAR normal"],
    "ConjugateStateSpace gamma": ["InverseGammaAR"],
    "StudentGARCH": ["StudentARCH"],
}


def tends_to(model: Model, other: Model) -> bool:
    """Whether the other model is a limit of this one, in one step or several."""
    reached = [_kind(model)]
    # With regressors, the two have different variances at the same mean.
    if reached == ["DispersionAR negative-binomial"] and not model.regressors:
        reached.append(_NEGATIVE_BINOMIAL)
    for kind in reached:
        reached.extend(_LIMITS.get(kind, ()))
    return _kind(other) in reached[1:]


def _kind(model: Model) -> str:
    return f"{type(model).__name__} {getattr(model, 'family', '')}".strip()
