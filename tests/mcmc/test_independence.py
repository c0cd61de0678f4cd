"""The block of independence moves that the wide form makes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.monte_carlo import MAX_Z, z_of_mean

from jaxts.mcmc import _proposal
from jaxts.mcmc._independence import independence_moves


@pytest.mark.slow
@pytest.mark.parametrize("is_wrong", [False, True])
def test_the_target_is_kept_only_with_the_proposals_density(is_wrong, float64, monkeypatch):
    if is_wrong:
        monkeypatch.setattr(_proposal, "log_density", lambda proposal, point: 0 * point.sum())
    proposal = _proposal.initial_proposal(jnp.full(3, 0.3), 1.0)
    proposal = _proposal.bend_towards(proposal, jnp.array([-1, 0.5, 0]))

    def change(key):
        start = jax.random.normal(jax.random.fold_in(key, 0), (3,))
        key = jax.random.fold_in(key, 1)
        end = independence_moves(key, lambda x: -jnp.sum(x**2) / 2, proposal, start)[0]
        return jnp.concatenate([end - start, end**2 - start**2])

    changes = jax.jit(jax.vmap(change))(jax.random.split(jax.random.key(0), 20_000))
    assert np.std(changes[:, 0]) > 1
    worst = np.abs(z_of_mean(changes, 0)).max()
    assert worst > 2 * MAX_Z if is_wrong else worst < MAX_Z
