"""The marginal distribution of a Student-t error under the scaled Beta2 prior."""

import jax
import numpy as np
import pytest
from scipy import integrate, special
from support.monte_carlo import MAX_Z, z_of_mean

from jaxts.priors import StudentBeta2


def closed_form(x, df, p, q, scale):
    d = x**2 / (df * scale)
    constant = special.beta(q + 0.5, p + df / 2) / (special.beta(p, q) * special.beta(0.5, df / 2))
    series = special.hyp2f1(p + q, q + 0.5, p + q + (df + 1) / 2, 1 - 1 / d)
    return constant / np.sqrt(df * scale) * d ** -(q + 0.5) * series


@pytest.mark.parametrize("arguments", [(4.0, 1.0, 1.0, 1e-4), (1.0, 0.3, 2.5, 3.0), (9, 20, 7, 1)])
def test_the_density_is_the_hypergeometric_formula_and_the_draws_follow_it(arguments, float64):
    prior, sd = StudentBeta2(*map(float, arguments), loc=2.0), np.sqrt(arguments[3])
    x = sd * np.array([-300, -1, 0.02, 0.5, 4])
    found = jax.jit(StudentBeta2.log_prob)(prior, 2 + x)
    np.testing.assert_allclose(found, np.log(closed_form(x, *arguments)), atol=1e-7)
    draws = jax.jit(lambda prior: prior.sample(jax.random.key(0), (20_000,)))(prior)
    inside = 2 * integrate.quad(closed_form, 0, sd, arguments)[0]
    assert abs(z_of_mean(np.abs(draws - 2) < sd, inside)) < MAX_Z


def test_the_density_is_continuous_at_its_centre(float64):
    at_centre, beside = StudentBeta2(4.0, 1.0, 1.0, 1.0).log_prob(np.array([0, 1e-9]))
    assert at_centre == pytest.approx(float(beside), abs=1e-7)
