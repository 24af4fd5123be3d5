"""A Markov chain over the steps, ready for any emissions and any transition coefficients."""

from dataclasses import dataclass

import numpy as np

from ssfbayes.likelihood.states import forward, transitions
from ssfbayes.likelihood.states.transitions import Kinds
from ssfbayes.terms.states.chain import Chain


@dataclass(frozen=True, eq=False)
class Markov:
    chain: Chain
    kinds: Kinds
    kind: np.ndarray  # [t]
    states: tuple[int, ...]

    @classmethod
    def of(cls, chain: Chain, columns: np.ndarray, unit: np.ndarray, n_states: int) -> "Markov":
        """From the transition formula's `columns[step, column]`, and `unit[step]`."""
        return cls(chain, *transitions.kinds_of(chain, columns, unit), tuple(range(n_states)))

    def separately(self) -> "Markov":
        """With a matrix for each step, so that the gradient comes step by step too."""
        return Markov(
            self.chain, Kinds(*(x[self.kind] for x in self.kinds)), np.arange(len(self.kind)), self.states
        )

    def run(self, log_emissions: np.ndarray, coefficients: np.ndarray) -> "Smoother":
        """From `log_emissions[state, step]` and `coefficients[unit, change, column]`."""
        coefficients, chain = np.ascontiguousarray(coefficients, float), self.chain
        matrices = transitions.transition_matrices(coefficients, self.kinds, self.states)
        found = forward.forward_backward(
            log_emissions, matrices, self.kind, chain.order, chain.edges, self.states
        )
        return Smoother(self, log_emissions, coefficients, matrices, found)


@dataclass(frozen=True, eq=False)
class Smoother:
    """What is known of the states, for one set of coefficients. Probabilities are [state, step]."""

    markov: Markov
    log_emissions: np.ndarray
    coefficients: np.ndarray
    matrices: np.ndarray
    recursions: forward.Pass

    @property
    def loglik(self) -> np.ndarray:
        """[animal]."""
        return self.recursions.loglik

    @property
    def smoothed(self) -> np.ndarray:
        """Given all of the animal's steps."""
        return self.recursions.smoothed

    def predicted(self) -> np.ndarray:
        """Given the steps before."""
        return self._by_step(self._predicted())

    def given_the_rest(self) -> np.ndarray:
        """Given all steps but the step itself."""
        return self._by_step(self._predicted() * self.recursions.beta)

    def viterbi(self) -> np.ndarray:
        chain = self.markov.chain
        with np.errstate(divide="ignore"):
            log_matrices = np.log(self.matrices)
        return forward.viterbi(self.log_emissions, log_matrices, self.markov.kind, chain.order, chain.edges)

    def by_logit(self) -> np.ndarray:
        """The log-likelihood's gradient in the logits of each kind of transition, as [kind, change]."""
        markov, by_matrix = self.markov, self.recursions.by_matrix
        return transitions.logit_gradients(
            self.coefficients, markov.kinds, markov.states, self.matrices, by_matrix
        )

    def by_coefficient(self) -> np.ndarray:
        """The same in the transition coefficients, as [unit, change, column]."""
        return transitions.coefficient_gradients(self.by_logit(), self.markov.kinds, len(self.coefficients))

    def _predicted(self) -> np.ndarray:
        before = np.roll(self.recursions.alpha, 1, axis=0)
        before[self.markov.chain.edges[:-1]] = 1.0
        return np.einsum("ti,tij->tj", before, self.matrices[self.markov.kind])

    def _by_step(self, weights: np.ndarray) -> np.ndarray:
        return self.markov.chain.by_step(weights / weights.sum(axis=1, keepdims=True)).T
