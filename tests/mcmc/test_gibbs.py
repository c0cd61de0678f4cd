import jax
import pytest

from jaxts.mcmc import Block, gibbs


def test_blocks_run_in_order_on_fresh_values_and_their_own_keys():
    init, step = gibbs(
        Block("z", lambda key, at: ({"z": at["a"] + 1}, jax.random.uniform(key))),
        Block("a", lambda key, at: ({"a": at["z"] * 10}, jax.random.uniform(key))),
    )
    state, info = jax.jit(step)(jax.random.key(0), init({"a": 1.0, "z": 0.0}))
    assert state.position == {"a": 20.0, "z": 2.0}
    assert info["a"] != info["z"]


def test_repeated_and_unknown_names_are_refused():
    block = Block("a", lambda key, at: ({"typo": 1.0}, None))
    with pytest.raises(ValueError, match="name of its own"):
        gibbs(block, block)
    init, step = gibbs(block)
    with pytest.raises(ValueError, match="'a' returned 'typo'"):
        step(jax.random.key(0), init({"a": 1.0}))
