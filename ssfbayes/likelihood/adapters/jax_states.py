"""The hidden Markov likelihood of `likelihood.states` in plain `jax.numpy`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ssfbayes.likelihood.adapters.jax_form import lane_values, with_gradient
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood
from ssfbayes.likelihood.states.likelihood import StatesLikelihood
from ssfbayes.likelihood.states.transitions import Kinds
from ssfbayes.terms.states.chain import FROM_STATIONARY


def values_and_gradient(likelihood: StatesLikelihood, coefficients: Array) -> tuple[Array, Array]:
    """As the compiled form gives them."""
    return with_gradient(functools.partial(_unit_values, likelihood), jnp.asarray(coefficients))


def _unit_values(likelihood: StatesLikelihood, coefficients: Array) -> Array:
    design, markov, order = likelihood.design, likelihood.markov, likelihood.markov.chain.order
    n, by_state = len(design.states), []
    for state, emission in zip(design.states, likelihood.emissions, strict=True):
        assert isinstance(emission, FusedLikelihood)
        by_state.append(
            lane_values(emission, coefficients[:, state.indices]).ravel()[emission.position[order]]
        )
    log_emissions = jnp.stack(by_state, axis=1)
    if likelihood.weights is not None:
        weights = likelihood.weights[order, None]
        log_emissions = jnp.where(weights == 0, 0, weights * log_emissions)
    top = jax.lax.stop_gradient(log_emissions.max(axis=1))
    own = coefficients[:, design.first_transition :].reshape(len(coefficients), n * (n - 1), -1)

    def advance(filtered: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, emission = step
        alpha = (filtered[:, None] * matrix).sum(axis=0) * emission
        return alpha / alpha.sum(), alpha.sum()

    steps = _matrices(own, markov.kinds, n)[markov.kind], jnp.exp(log_emissions - top[:, None])
    totals = jax.lax.scan(advance, jnp.full(n, 1 / n), steps)[1]
    return jax.ops.segment_sum(top + jnp.log(totals), markov.kinds.unit[markov.kind], len(coefficients))


def _matrices(coefficients: Array, kinds: Kinds, n: int) -> Array:
    """Γ to the power of each kind's lag, by repeated squaring."""
    logits = (coefficients[kinds.unit] * kinds.columns[:, None]).sum(axis=2)
    rows, columns = np.nonzero(~np.eye(n, dtype=bool))
    matrices = jax.nn.softmax(jnp.zeros((len(logits), n, n)).at[:, rows, columns].set(logits))

    def next_bit(carried: tuple[Array, Array], is_set: Array) -> tuple[tuple[Array, Array], None]:
        product, square = carried
        product, square = jnp.where(is_set[:, None, None], product @ square, product), square @ square
        return (product, square / square.sum(axis=2, keepdims=True)), None

    later = np.flatnonzero(kinds.lag > 1)
    bits = (kinds.lag[later] >> np.arange(FROM_STATIONARY.bit_length())[:, None]) & 1 == 1
    identity = jnp.broadcast_to(jnp.eye(n), (len(later), n, n))
    return matrices.at[later].set(jax.lax.scan(next_bit, (identity, matrices[later]), bits)[0][0])
