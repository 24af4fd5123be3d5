"""The likelihood of steps whose states are hidden (Nicosia et al. 2017; Klappstein, Thomas & Michelot 2023).

    L = δ E₁ Γ₂ E₂ ⋯ Γ_T E_T 1     for each animal,

where Eₜ is diagonal and holds each state's density of step t, as the one-state likelihood gives it. The
gradient in a state's coefficients is that of its own likelihood, with each step weighted by the smoothed
probability of the state.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from ssfbayes.likelihood.base import Likelihood
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood, Pullback
from ssfbayes.likelihood.states.markov import Markov, Smoother
from ssfbayes.terms.states.design import StatesDesign


@dataclass(frozen=True, eq=False)
class StatesLikelihood:
    """A `Likelihood`. No animal may lie in more than one unit.

    A step's weight is the power to which its densities are raised, so the chain runs on through a step with
    a weight of zero as it does through a gap.
    """

    design: StatesDesign
    emissions: tuple[Likelihood, ...]  # each state's own
    markov: Markov
    shape: tuple[int, int]
    weights: np.ndarray | None = None

    @np.errstate(all="ignore")
    def __call__(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = self._by_state(coefficients)
        log_densities, pullbacks = zip(*map(_with_pullback, self.emissions, own), strict=True)
        smoother = self._run(np.array(log_densities), coefficients)
        gradient = np.empty(self.shape)
        for state, pullback, weights in zip(
            self.design.states, pullbacks, self._shares(smoother), strict=True
        ):
            gradient[:, state.indices] = pullback(weights)
        gradient[:, self.design.first_transition :] = smoother.by_coefficient().reshape(len(gradient), -1)
        values = np.bincount(self.unit_of_animal, smoother.loglik, len(gradient))
        if not (possible := np.isfinite(values + gradient.sum(axis=1))).all():
            values[~possible], gradient[~possible] = -np.inf, 0.0
        return values, gradient

    @property
    def unit_of_animal(self) -> np.ndarray:
        return self.markov.kinds.unit[self.markov.kind[self.markov.chain.edges[:-1]]]

    def log_densities(self, coefficients: np.ndarray) -> np.ndarray:
        """[state, step]."""
        pairs = zip(self.emissions, self._by_state(coefficients), strict=True)
        return np.array([emission.pointwise(own) for emission, own in pairs])

    def smoother(self, coefficients: np.ndarray) -> Smoother:
        return self._run(self.log_densities(coefficients), coefficients)

    def pointwise(self, coefficients: np.ndarray) -> np.ndarray:
        """Each step's log density given the steps before it. These add up to the log-likelihood."""
        return self._mixed(coefficients, Smoother.predicted)

    def leave_one_out(self, coefficients: np.ndarray) -> np.ndarray:
        """Each step's log density given all the others: the likelihood over that with a gap in its place."""
        return self._mixed(coefficients, Smoother.given_the_rest)

    def step_gradients(self, coefficients: np.ndarray) -> np.ndarray:
        """Each step's share of the gradient, given all the data: its own, and the transition's that led to
        it."""
        separate = replace(self, markov=self.markov.separately())
        smoother, markov = separate.smoother(coefficients), separate.markov
        gradients = np.empty((len(markov.kind), self.shape[1]))
        parts = self.design.states, self.emissions, self._by_state(coefficients), smoother.smoothed
        for state, emission, own, weights in zip(*parts, strict=True):
            gradients[:, state.indices] = np.where(weights > 0, weights * emission.step_gradients(own).T, 0).T
        by_coefficient = smoother.by_logit()[:, :, None] * markov.kinds.columns[:, None]
        gradients[markov.chain.order, self.design.first_transition :] = by_coefficient.reshape(
            len(gradients), -1
        )
        return gradients

    def weighted(self, weights: np.ndarray) -> "StatesLikelihood":
        return replace(self, weights=np.asarray(weights, float))

    def threaded(self, threads: int) -> "StatesLikelihood":
        return replace(self, emissions=tuple(emission.threaded(threads) for emission in self.emissions))

    def _by_state(self, coefficients: np.ndarray) -> list[np.ndarray]:
        if coefficients.shape != self.shape:  # compiled code checks no bounds
            raise ValueError(f"Expected coefficients of shape {self.shape}, not {coefficients.shape}.")
        return [coefficients.take(state.indices, axis=1) for state in self.design.states]

    @np.errstate(invalid="ignore")
    def _run(self, log_densities: np.ndarray, coefficients: np.ndarray) -> Smoother:
        if self.weights is not None:
            log_densities = np.where(self.weights == 0, 0.0, self.weights * log_densities)
        return self.markov.run(log_densities, self.design.transition_coefficients(coefficients))

    def _shares(self, smoother: Smoother) -> np.ndarray:
        """[state, step]: the log-likelihood's derivative in each log density."""
        return smoother.smoothed if self.weights is None else smoother.smoothed * self.weights

    @np.errstate(all="ignore")
    def _mixed(self, coefficients: np.ndarray, probabilities: Callable[[Smoother], np.ndarray]) -> np.ndarray:
        log_densities = self.log_densities(coefficients)
        log_probabilities = np.log(probabilities(self._run(log_densities, coefficients)))
        values = logsumexp(log_densities + log_probabilities, axis=0)
        return np.where(np.isfinite(values), values, -np.inf)


def _with_pullback(emission: Likelihood, coefficients: np.ndarray) -> tuple[np.ndarray, Pullback]:
    """Each step's log density. The fused kernel keeps each step's gradient; any other goes round again."""
    if isinstance(emission, FusedLikelihood):
        return emission.pointwise_with_pullback(coefficients)

    def pullback(weights: np.ndarray) -> np.ndarray:
        values, gradient = emission.weighted(weights)(coefficients)
        return np.where(np.isfinite(values)[:, None], gradient, np.nan)

    return emission.pointwise(coefficients), pullback
