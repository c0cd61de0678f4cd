import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxts.mcmc import _proposal

pytestmark = pytest.mark.usefixtures("float64")


def test_newton_steps_find_a_distant_correlated_gaussian():
    mean, covariance = np.array([4.0, -2.0]), np.array([[1e-4, 0.009], [0.009, 1.0]])
    precision = np.linalg.inv(covariance)
    step = jax.jit(
        lambda p: _proposal.newton_step(p, lambda x: -(x - mean) @ precision @ (x - mean) / 2)
    )
    proposal = _proposal.initial_proposal(jnp.zeros(2))
    for _ in range(12):
        proposal, distance = step(proposal)
    assert distance < 1e-6
    np.testing.assert_allclose(proposal.loc, mean)
    np.testing.assert_allclose(proposal.root @ proposal.root.T, covariance)
    np.testing.assert_allclose(proposal.inverse_root @ proposal.root, np.eye(2), atol=1e-9)


def test_learning_gives_the_moments_of_the_draws_and_the_first_fit():
    draws = np.random.default_rng(0).normal(size=(70, 2)) @ np.array([[1, 2], [0, 1]]) + 3
    proposal = _proposal.initial_proposal(jnp.zeros(2), scale=1.0)
    for count, draw in enumerate(draws, 1):
        proposal = _proposal.learn_from_draw(proposal, jnp.array(draw), jnp.array(count))
    total = _proposal._PRIOR_DRAWS + len(draws)
    mean = draws.sum(axis=0) / total
    second_moment = (_proposal._PRIOR_DRAWS * np.eye(2) + draws.T @ draws) / total
    np.testing.assert_allclose(proposal.loc, mean)
    np.testing.assert_allclose(
        proposal.root @ proposal.root.T, second_moment - np.outer(mean, mean)
    )
    np.testing.assert_allclose(proposal.inverse_root @ proposal.root, np.eye(2), atol=1e-12)
