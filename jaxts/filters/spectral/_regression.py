"""A structural model as a weighted regression over frequencies. It has no loop over time.

On the circle of ``_embedding``, the Fourier coefficients of the series are independent, given the
flat initial states, the coefficients of any covariates, and the missing values. So the exact
likelihood has these steps:

1. Compute the spectral density, which is linear in the variances.
2. Form the products of the regressors and the data, weighted by its reciprocal. A missing value is
   one more regressor: an impulse at its time.
3. Factorise those products, to integrate the coefficients out.

A path is drawn by mean correction: subtract a draw of the errors from the data, estimate the
regression, and share its residual among the shocks at each frequency.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxts._types import Key, Scalar, TimeVector
from jaxts.filters._matrices import blocked_cholesky, solve_transposed
from jaxts.filters.kalman import _structural
from jaxts.filters.kalman._structural import Path, Structure, Variances
from jaxts.filters.spectral._embedding import Embedding
from jaxts.filters.spectral._transform import forward, inverse, transfer_function
from jaxts.variates._normal import normal

Coefficients = Complex[Array, "*row frequency"]


class Regression(NamedTuple):
    """One series in the frequency domain: all that does not depend on the variances.

    The columns of the regression are the lagged responses, the gaps, the patterns, the covariates,
    and last the data.

    Attributes
    ----------
    transfers, gains
        The transfer function of each shock, and its squared modulus.
    filters, sources, lags
        The transfer function of each generator, and last that of an impulse. A lagged response or a
        gap is the impulse response of its source, delayed by its lag.
    dense
        The patterns and the covariates, transformed.
    data, offset
        The transformed data less a first fit, and that fit's coefficients.
    places, signs, ridge
        Where ``_factorise`` finds each product, with what sign, and what it adds to the diagonal.
    covariate_scales
        The prior standard deviation of each covariate's coefficient, or 1 if the prior is flat.
    constant
        The part of the deviance that is fixed; NaN if the embedding has no room for this series.
    """

    transfers: Coefficients
    gains: Float[Array, "shock frequency"]
    filters: Coefficients
    sources: Int[Array, " delayed"]
    lags: Int[Array, " delayed"]
    dense: Coefficients
    data: Coefficients
    offset: Float[Array, " column-1"]
    places: Int[Array, "column column"]
    signs: Int[Array, "column column"]
    ridge: Float[Array, " column"]
    covariate_scales: Float[Array, " covariate"]
    constant: Scalar


def prepare(
    embedding: Embedding, structure: Structure, rough: Variances, y: TimeVector
) -> Regression:
    """Transform a series, and take out its fit at some ``rough`` variances.

    Any fit would do. It spares the sums of squares from cancellation, such as of a large mean.
    """
    length, dtype = embedding.patterns.shape[1], y.dtype
    variances = structure.initial_variance[embedding.covariate_states]
    is_proper = jnp.isfinite(variances)
    scales = jnp.sqrt(jnp.where(is_proper, variances, 1))
    rows, is_missing = _covariates_and_data(embedding, structure, scales, y)
    dense = forward(jnp.vstack([embedding.patterns, rows]))
    impulse = jnp.eye(1, length, dtype=dtype)
    responses = jnp.vstack([embedding.shock_responses, embedding.generators, impulse])
    transfers, filters = jnp.split(transfer_function(responses), [len(embedding.shock_responses)])

    sources, lags, is_spare = _delays(embedding, is_missing)
    places, signs = _locate_products(sources, lags, len(filters), len(dense), length)
    # A spare gap is a column of zeros with a proper prior, which changes nothing.
    is_unused = jnp.pad(is_spare, (0, len(dense)))
    ridge = is_unused | jnp.pad(is_proper, (lags.size + len(embedding.patterns), 1))
    num_flat = ridge.size - 1 - ridge.sum()
    constant = (length - num_flat) * math.log(2 * math.pi) - 2 * embedding.log_volume
    has_room = (is_missing.sum() <= embedding.gap_numbers.size) & jnp.isnan(y[length:]).all()
    regression = Regression(
        transfers,
        transfers.real**2 + transfers.imag**2,
        filters,
        sources,
        lags,
        dense[:-1],
        dense[-1],
        jnp.zeros(ridge.size - 1, dtype),
        places,
        (signs * jnp.outer(~is_unused, ~is_unused)).astype(jnp.int8),
        ridge.astype(dtype),
        scales,
        jnp.where(has_room, constant, jnp.nan).astype(dtype),
    )
    # Data of unit size keep the last pivot positive, whatever cancels in it.
    weights = 1 / _spectrum(regression, rough)
    size = 1 + jnp.sqrt(jnp.sum(weights * jnp.abs(regression.data) ** 2))
    root = _factorise(regression, weights, regression.data / size)
    offset = jnp.where(ridge[:-1], 0, size * jnp.nan_to_num(_estimate(root)))
    return regression._replace(data=regression.data - _fitted(regression, offset), offset=offset)


def log_likelihood(regression: Regression, variances: Variances) -> Scalar:
    """The exact log-likelihood, with flat initial states integrated out."""
    spectrum = _spectrum(regression, variances)
    pivots = jnp.diagonal(_factorise(regression, 1 / spectrum, regression.data))
    log_determinant = 2 * jnp.log(jnp.concatenate([spectrum, pivots[:-1]])).sum()
    return -(regression.constant + log_determinant + pivots[-1] ** 2 - 1) / 2


def covariate_products(regression: Regression, variances: Variances, count: int) -> Array:
    """The weighted products of the last covariates and the data, given all the other columns.

    Those covariates must have proper priors, whose standard deviations scale them.
    """
    root = _factorise(regression, 1 / _spectrum(regression, variances), regression.data)
    corner = root[-count - 1 :, -count - 1 :]
    return corner @ corner.T - jnp.eye(count + 1, dtype=corner.dtype)


def draw_path(
    rng_key: Key,
    embedding: Embedding,
    regression: Regression,
    structure: Structure,
    variances: Variances,
    length: int,
) -> Path:
    """Draw from the posterior of the states at ``length`` times."""
    (num_shocks, half), states = regression.gains.shape, embedding.covariate_states
    num_later = max(length - 2 * half, 0)
    sizes = [2 * half * (1 + num_shocks), num_shocks * num_later, states.size]
    noise = normal(rng_key, (sum(sizes),), regression.gains.dtype)
    on_circle, later, of_covariates = jnp.split(noise, [sizes[0], sizes[0] + sizes[1]])
    scales = jnp.sqrt(jnp.append(variances.error, variances.shocks))
    errors = lax.complex(*(on_circle.reshape(2, -1, half) * scales[None, :, None]))
    from_prior = regression.ridge[:-1] * jnp.pad(
        of_covariates, (regression.offset.size - states.size, 0)
    )
    data = regression.data - errors[0] - jnp.sum(regression.transfers * errors[1:], axis=0)
    data -= _dense_fit(regression, from_prior)

    weights = 1 / _spectrum(regression, variances)
    estimate = _estimate(_factorise(regression, weights, data))
    residual = weights * (data - _fitted(regression, estimate))
    corrections = variances.shocks[:, None] * regression.transfers.conj() * residual[None]
    shocks = inverse(errors[1:] + corrections).T

    coefficients = regression.offset + from_prior + estimate
    initial = _initial_state(embedding, regression, structure, coefficients, shocks)
    later = later.reshape(num_later, num_shocks) * scales[None, 1:]
    return _structural.follow_shocks(structure, initial, jnp.vstack([shocks[:length], later]))


def _covariates_and_data(
    embedding: Embedding, structure: Structure, scales: Array, y: TimeVector
) -> tuple[Float[Array, "covariate+1 time"], Array]:
    """Rows on the circle, standardised by the coefficients' priors; and where they are missing."""
    length, states = embedding.patterns.shape[1], embedding.covariate_states
    loadings = jnp.atleast_2d(structure.loadings)[:, states]
    covariates = jnp.broadcast_to(loadings, (y.size, states.size)).T
    rows = jnp.vstack(
        [covariates * scales[:, None], y - structure.initial_mean[states] @ covariates]
    )
    rows = jnp.pad(
        rows[:, :length], ((0, 0), (0, max(length - y.size, 0))), constant_values=jnp.nan
    )
    is_missing = jnp.isnan(rows[-1])
    return jnp.where(is_missing[None], 0, rows), is_missing


def _delays(embedding: Embedding, is_missing: Array) -> tuple[Array, Array, Array]:
    """The source and the lag of each lagged response and each gap, and which gaps are spare."""
    numbers = embedding.gap_numbers
    is_spare = numbers >= is_missing.sum()
    times = jnp.nonzero(is_missing, size=numbers.size)[0]
    return (
        jnp.concatenate([embedding.sources, jnp.full(numbers.size, len(embedding.generators))]),
        jnp.concatenate([embedding.lags, times]),
        jnp.pad(is_spare, (embedding.lags.size, 0)),
    )


def _initial_state(
    embedding: Embedding,
    regression: Regression,
    structure: Structure,
    coefficients: Array,
    shocks: Array,
) -> Array:
    """The state that the regression's coefficients and the shocks round the circle imply."""
    num_lagged, states = embedding.lags.size, embedding.covariate_states
    first_covariate = coefficients.size - states.size
    own = jnp.concatenate(
        [coefficients[:num_lagged], coefficients[regression.lags.size : first_covariate]]
    )
    start = jnp.zeros_like(structure.initial_mean)
    reached = _structural.follow_shocks(structure, start, shocks).state[-1]
    state = embedding.to_state @ own - embedding.closure @ reached
    slopes = regression.covariate_scales * coefficients[first_covariate:]
    state = state.at[states].set(structure.initial_mean[states] + slopes)
    return jnp.where(jnp.isnan(regression.constant), jnp.nan, state)


def _spectrum(regression: Regression, variances: Variances) -> Float[Array, " frequency"]:
    return variances.error + jnp.sum(variances.shocks[:, None] * regression.gains, axis=0)


def _factorise(regression: Regression, weights: Array, data: Array) -> Array:
    """The Cholesky factor of the weighted products of the columns.

    One is added to the data's sum of squares, which is zero if the regression fits exactly.
    """
    filters, dense = regression.filters, jnp.vstack([regression.dense, data])
    every = jnp.vstack([filters / math.sqrt(data.size), dense])
    at_every_lag = inverse((weights[None] * filters.conj())[:, None] * every[None])
    parts = jnp.hstack([dense.real, dense.imag])
    of_dense = (parts * jnp.tile(weights, 2)[None]) @ parts.T
    products = jnp.concatenate([at_every_lag.ravel(), of_dense.ravel()])
    products = regression.signs * products.at[regression.places].get(mode="promise_in_bounds")
    # LAPACK reads by columns, so the transpose of this symmetric matrix needs no rearranging.
    return blocked_cholesky((products + jnp.diag(regression.ridge.at[-1].set(1))).T)


def _locate_products(
    sources: Array, lags: Array, num_filters: int, num_dense: int, length: int
) -> tuple[Array, Array]:
    """For each pair of columns, the place of their product in ``_factorise``, and its sign."""
    num_rows = num_filters + num_dense
    rows = jnp.concatenate([sources, num_filters + jnp.arange(num_dense)])
    differences = lags[:, None] - jnp.pad(lags, (0, num_dense))[None]
    delayed = (sources[:, None] * num_rows + rows[None]) * length + differences % length
    dense = num_filters * num_rows * length + jnp.arange(num_dense**2).reshape(num_dense, -1)
    places = jnp.vstack([delayed, jnp.hstack([delayed[:, lags.size :].T, dense])])
    signs = jnp.pad(jnp.where(differences < 0, -1, 1), ((0, num_dense), (0, 0)), constant_values=1)
    return places.astype(jnp.int32), signs


def _estimate(root: Array) -> Array:
    """The coefficients that minimise the weighted sum of squares."""
    return solve_transposed(root[:-1, :-1], root[-1, :-1])


def _fitted(regression: Regression, coefficients: Array) -> Coefficients:
    """The transform of the regression's mean."""
    filters, delayed = regression.filters, coefficients[: regression.lags.size]
    impulses = jnp.zeros((len(filters), 2 * filters.shape[1]), coefficients.dtype)
    impulses = impulses.at[regression.sources, regression.lags].add(delayed)
    return jnp.sum(filters * forward(impulses), axis=0) + _dense_fit(regression, coefficients)


def _dense_fit(regression: Regression, coefficients: Array) -> Coefficients:
    return jnp.sum(coefficients[regression.lags.size :, None] * regression.dense, axis=0)
