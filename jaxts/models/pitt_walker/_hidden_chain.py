"""A hidden state with a conjugate marginal distribution, at fixed parameters."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import Distribution

from jaxts._types import Key, PyTree, Scalar, TimeVector
from jaxts.core._node import Node
from jaxts.models.pitt_walker._families import Family, PoissonFamily
from jaxts.models.pitt_walker._links import Link, Pair, Step, link_of
from jaxts.models.pitt_walker._process import StationaryProcess
from jaxts.variates._threefry import fold_in


class Evidence(NamedTuple):
    """What each observation adds to the conjugate total and weight, and the log of its base.

    All three are zero where the observation is missing.
    """

    total: Array
    weight: Array
    log_base: Array


@dataclass(frozen=True, eq=False, repr=False)
class HiddenChain(Node):
    """A Markov chain of states, each of which is marginally the family's conjugate distribution.

    That distribution is set by ``total`` and ``weight``: see ``_families``. Each state produces an
    observation of the given ``size``, which is one number or one for each time, and an auxiliary
    variable of size ``alpha``. The next state is drawn given that variable and, if the chain
    ``is_observation_driven``, given the observation too. In such a chain, a missing observation is
    absorbed into the auxiliary variable.
    """

    family: Family
    total: Scalar
    weight: Scalar
    size: Scalar | TimeVector
    alpha: Scalar
    is_observation_driven: bool
    may_have_large_counts: bool = False

    static_fields: ClassVar = ("is_observation_driven", "may_have_large_counts")

    @property
    def link(self) -> Link:
        """The operations on the auxiliary variable."""
        return link_of(self.family)

    @property
    def memory(self) -> Array:
        """The total size of the variables on which the next state is conditioned."""
        return self.alpha + self.size if self.is_observation_driven else self.alpha

    @property
    def persistence(self) -> Array:
        """The slope of the next state's expectation on this state."""
        return self.memory / (self.weight - self.family.spare_weight + self.memory)

    @property
    def loses_digits(self) -> bool:
        """Whether terms in natural parameters may cancel, so that whole densities must be used."""
        return isinstance(self.family, PoissonFamily) and self.total.dtype == jnp.float32

    def scaled(self, factors: Array | None) -> "HiddenChain":
        """Return the chain in which the mean of each observation has any such factor."""
        if factors is None:
            return self
        family, size = self.family.scaled(self.size, factors)
        return self._with(family=family, size=size)

    def at(self, time: Array | int | slice) -> "HiddenChain":
        """Return the chain with the observations of one time, or of a slice of the times."""
        return jax.tree.map(lambda x: x[time] if jnp.ndim(x) else x, self)

    def evidence(self, y: Array) -> Evidence:
        """Return what a series, or one value, says about its states."""
        is_observed = ~jnp.isnan(y)
        y, size = jnp.where(is_observed, y, 1), jnp.where(is_observed, self.size, 1)
        parts = self.family.statistic(y, size), size, self.family.log_observation_base(y, size)
        return Evidence(*(jnp.where(is_observed, part, 0) for part in parts))

    def step_after(self, y: Array) -> Step:
        """Return the constants of the step that follows each observation."""
        weight = self.weight + self.memory
        if not self.is_observation_driven:
            return Step(self.alpha, self.total, weight)
        size = jnp.where(jnp.isnan(y), self.memory, self.alpha)
        return Step(size, self.total + self.evidence(y).total, weight)

    def steps(self, y: Array) -> Step:
        """Return the constants of the ``time - 1`` steps within a series."""
        return self.at(slice(-1)).step_after(y[:-1])

    def process(self, y: Array | float = jnp.nan) -> StationaryProcess:
        """Return the state's process, with the step that follows ``y``, by default missing."""
        step = self.step_after(jnp.asarray(y, self.total.dtype))
        return StationaryProcess(
            self.family.conjugate(self.total, self.weight),
            lambda state: self.family.variable(state, step.size),
            lambda auxiliary: self.family.conjugate(step.total + auxiliary, step.weight),
        )

    def simulate(self, rng_key: Key, state: Array, y: Array, length: int) -> Pair:
        """Draw the ``length`` observations and states that follow a state and its observation.

        Any time axis of the chain begins with that observation.
        """

        def advance(pair: Pair, time: Array) -> tuple[Pair, Pair]:
            state = self.at(time).process(pair[0]).step(fold_in(rng_key, 2 * time), pair[1])
            distribution = self.at(time + 1).observation(state)
            pair = distribution.sample(fold_in(rng_key, 2 * time + 1)).astype(state.dtype), state
            return pair, pair

        return lax.scan(advance, (jnp.asarray(y, state.dtype), state), jnp.arange(length))[1]

    def observation(self, states: Array) -> Distribution:
        """Return the distribution of each observation given its state."""
        return self.family.observation(states, self.size)

    def log_emissions(self, states: Array, y: Array) -> Array:
        """Return the log-density of each observation given its state, or zero if it is missing."""
        evidence, (eta, cumulant) = self.evidence(y), self._natural(states)
        if self.loses_digits:
            counts = self.family.observation(states, jnp.where(jnp.isnan(y), 1, evidence.weight))
            return jnp.where(jnp.isnan(y), 0, counts.log_prob(evidence.total))
        return evidence.total * eta - evidence.weight * cumulant + evidence.log_base

    def log_state_density(self, states: Array, total: Array, weight: Array) -> Array:
        """Return the log-density of each state under a conjugate distribution."""
        if self.loses_digits:
            return self.family.conjugate(total, weight).log_prob(states)
        eta, cumulant = self._natural(states)
        log_density = total * eta - weight * cumulant - self.family.log_normaliser(total, weight)
        return log_density + self.family.coordinate(states)[1]

    def log_density(self, states: Array, y: Array) -> Array:
        """Return the log-density of the states and the series, without auxiliary variables."""
        steps = self.link.log_transition(states[:-1], states[1:], self.steps(y))
        first = self.log_state_density(states[0], self.total, self.weight)
        return first + steps.sum() + self.log_emissions(states, y).sum()

    def tabulate(self) -> PyTree:
        """Return the link's table for the usual size of step, and for any other after a gap."""
        if jnp.ndim(self.memory):
            return None
        sizes = jnp.stack([self.alpha, self.memory][: 1 + self.is_observation_driven])
        return self.link.tabulate(sizes, self.weight + self.memory)

    def log_path_density(self, states: Array, y: Array, table: PyTree) -> Array:
        """Return ``log_density`` without the emissions, by way of the result of ``tabulate``."""
        step, follows_gap = self.steps(y), jnp.isnan(y[:-1])
        steps = self.link.log_tabulated_transition(
            states[:-1], states[1:], step, table, follows_gap
        )
        return self.log_state_density(states[0], self.total, self.weight) + steps.sum()

    def log_complete_density(self, states: Array, auxiliaries: Array, y: Array) -> Array:
        """Return the log-density of the states, the auxiliary variables and the series."""
        before, after, log_base = self._conjugates(auxiliaries, y)
        eta, cumulant = self._natural(states)
        terms = after[0] * eta - after[1] * cumulant - self.family.log_normaliser(*before)
        return jnp.sum(terms + self.family.coordinate(states)[1]) + log_base

    def log_reduced_density(self, auxiliaries: Array, y: Array) -> Array:
        """Return the log-density of the auxiliary variables and the series, without the states."""
        before, after, log_base = self._conjugates(auxiliaries, y)
        normalisers = self.family.log_normaliser(*after) - self.family.log_normaliser(*before)
        return normalisers.sum() + log_base

    def draw_states(self, rng_key: Key, auxiliaries: Array, y: Array) -> Array:
        """Draw the states, which are independent given the auxiliary variables."""
        return self.family.conjugate(*self._conjugates(auxiliaries, y)[1]).sample(rng_key)

    def draw_auxiliaries(self, rng_key: Key, states: Array, y: Array) -> Array:
        """Draw the ``time - 1`` auxiliary variables, which are independent given the states."""
        return self.link.draw_between(rng_key, states[:-1], states[1:], self.steps(y))

    def _natural(self, states: Array) -> Pair:
        return self.family.natural(self.family.coordinate(states)[0])

    def _conjugates(self, auxiliaries: Array, y: Array) -> tuple[Pair, Pair, Array]:
        """Return each state's total and weight given its past, and in its full conditional.

        The third result is the sum of the log-bases of the observations and auxiliary variables.
        """
        step, evidence = self.steps(y), self.evidence(y)
        sizes = jnp.broadcast_to(step.size, auxiliaries.shape)
        total = jnp.append(self.total, step.total + auxiliaries)
        weight = jnp.append(self.weight, jnp.broadcast_to(step.weight, auxiliaries.shape))
        after = (
            total + evidence.total + jnp.pad(auxiliaries, (0, 1)),
            weight + evidence.weight + jnp.pad(sizes, (0, 1)),
        )
        log_base = evidence.log_base.sum() + self.family.log_base(auxiliaries, sizes).sum()
        return (total, weight), after, log_base
