"""Check that the data determine the initial states that have a flat prior."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxts._backend._compile import top_level_jit
from jaxts.components._component import Component, Sum
from jaxts.components._regression import INCLUSION, Regression
from jaxts.core._coordinates import constrain

# Singular values of the scaled design under this lose the normal equations most of their digits.
_RANK_TOLERANCE, _FLOAT32_TOLERANCE = 1e-6, 1e-2
_MAX_GROWTH = 1e8


def check_identified(components: Sum, y: np.ndarray) -> None:
    """Raise ``ValueError`` where a Gaussian posterior would be improper or beyond float64."""
    is_observed = ~np.isnan(y)
    basis = check_determined(*flat_design(components, is_observed), y.dtype)
    values = y[is_observed]
    rest = values - basis @ (values @ basis)
    if basis.size and np.abs(rest).max() <= 1e-13 * np.abs(values).max():
        raise ValueError(
            "The components fit it exactly, so it has no noise to model. Leave it out."
        )


def flat_design(components: Sum, is_observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each flat initial state adds to each observed value, and the kind of its component."""
    parts = [part for part in components.parts if not part.is_stationary]
    effects = [_flat_effects(part, len(is_observed))[is_observed] for part in parts]
    owners = [type(part).__name__ for part, x in zip(parts, effects, strict=True) for _ in x.T]
    return np.column_stack([np.empty((is_observed.sum(), 0)), *effects]), np.array(owners)


def check_determined(design: np.ndarray, owners: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Raise ``ValueError`` unless the design has full rank. Return an orthonormal basis of it."""
    if design.shape[1] == 0:
        return design
    if len(design) <= design.shape[1]:
        raise ValueError(
            f"It has {len(design)} values, and the diffuse start alone takes {design.shape[1]}. "
            "Use fewer components, or give them an initial_variance."
        )
    norms = np.linalg.norm(design, axis=0)
    basis, singular_values, directions = np.linalg.svd(
        design / np.where(norms > 0, norms, 1), full_matrices=False
    )
    if singular_values[-1] < _RANK_TOLERANCE:
        involved = " and ".join(dict.fromkeys(owners[np.abs(directions[-1]) > 1e-3]))
        raise ValueError(
            f"The data cannot determine the states of {involved}. Look for a constant or repeated "
            "regressor, seasonals that overlap, or a season that is never observed. Drop what is "
            "repeated, or give it an initial_variance."
        )
    if dtype == np.float32 and singular_values[-1] < _FLOAT32_TOLERANCE:
        raise ValueError(
            "Its components are so nearly collinear that float32 cannot tell them apart. Use "
            "dtype='float64', or centre the covariates."
        )
    return basis


def _flat_effects(part: Component, length: int) -> np.ndarray:
    """What each flat initial state of a component adds to the series."""
    is_flat = part._is_flat()
    if isinstance(part, Regression):
        return np.nan_to_num(part.covariates)[:, is_flat]
    G = matrices(part)[0]
    if length * np.log(max(np.abs(np.linalg.eigvals(G)).max(), 1)) > np.log(_MAX_GROWTH):
        raise ValueError(
            f"The transition of {type(part).__name__} is too explosive for {length:,} steps. "
            "Take logs or differences, or use jaxts.filters."
        )
    # A change of the clocks gives a seasonal a few different loadings.
    loadings = np.broadcast_to(np.asarray(part.loadings(), float), (length, part.size))
    kinds, kind_of_row = np.unique(loadings, axis=0, return_inverse=True)
    # Row t is F G^(t+1), built by doubling.
    rows, power = (kinds @ G)[None], G
    while len(rows) < length:
        rows, power = np.vstack([rows, rows @ power]), power @ power
    return rows[np.arange(length), kind_of_row.ravel()][:, is_flat]


def matrices(part: Component) -> tuple[np.ndarray, np.ndarray]:
    """A component's G and R in float64, with any free parameters at an arbitrary value."""
    with jax.enable_x64(True):
        return jax.device_get(_matrices(part))


def _at_some_parameters(part: Component) -> tuple[jax.Array, jax.Array]:
    known = {name: one for name, one in part.parameters.items() if one.prior is not None}
    known.pop(INCLUSION, None)
    size = sum(one.size for one in known.values())
    params = dict.fromkeys(part.parameters, jnp.ones(())) | constrain(known, jnp.full(size, 0.3))[0]
    return part.transition(params, jnp.eye(part.size)), jnp.asarray(part.shock_loadings(params))


_matrices = top_level_jit(_at_some_parameters, runs_briefly=True)
