"""A step of a model with states, in the form of a plain model's step.

With all other steps held as they are, the likelihood depends on step t only through

    ℓ = log Σₛ qₛ exp ℓₛ          g = ∇ℓ = Σₛ pₛ Gₛ,    Gₛ = ∇ℓₛ + ∇ log qₛ,    pₛ = qₛ exp(ℓₛ − ℓ)

where qₛ is the probability of state s given the other steps, and ℓₛ is the state's own log density. So an
error in one state's integral moves every parameter, also those of the transitions. Steps err independently,
so their errors are found one at a time and added.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ssfbayes.likelihood.reference import Points
from ssfbayes.likelihood.states.likelihood import StatesLikelihood
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.states.design import StatesDesign, for_each_state

_STEP = 1e-6  # of the finite differences, on the scale of log w or of a link
_LEAST = 1e-300


@dataclass(frozen=True, eq=False)
class Mixture:
    design: StatesDesign
    log_densities: np.ndarray  # ℓₛ on the fit's own points, as [state, step]
    smoothed: np.ndarray  # p on the same
    log_q: np.ndarray
    log_q_gradient: np.ndarray  # [coefficient, state, step]

    @classmethod
    def of(cls, likelihood: StatesLikelihood, coefficients: np.ndarray) -> "Mixture":
        """The emissions are moved along their gradients, since their own rounding would swamp a
        difference."""
        design, log_densities = likelihood.design, likelihood.log_densities(coefficients)

        def log_q(log_densities: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
            smoother = likelihood.markov.run(log_densities, design.transition_coefficients(coefficients))
            return np.log(smoother.given_the_rest() + _LEAST)

        centre, steps = log_q(log_densities, coefficients), _STEP / design.spread
        gradient = np.empty((design.size, *centre.shape), np.float32)
        for number, (state, emission) in enumerate(zip(design.states, likelihood.emissions, strict=True)):
            scores = np.nan_to_num(emission.step_gradients(coefficients[:, state.indices]))
            for index, score in zip(state.indices, scores.T, strict=True):
                moved = log_densities.copy()
                moved[number] += steps[index] * score
                gradient[index] = (log_q(moved, coefficients) - centre) / steps[index]
        for index in range(design.first_transition, design.size):
            moved = coefficients + steps * (np.arange(design.size) == index)
            gradient[index] = (log_q(log_densities, moved) - centre) / steps[index]
        return cls(design, log_densities, special.softmax(centre + log_densities, axis=0), centre, gradient)

    def evaluate(
        self, strata: StrataData, rows: np.ndarray, coefficients: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """In chunks: their rows of `strata`, and what `Points.evaluate` gives, for `coefficients[step]`.

        `strata` holds the fit's steps `rows`. A point's share is Σₛ pₛ shareₛ. Its score is such that the
        plain model's formulas hold: −Σₖ shareₖ scoreₖ is g, and −shareₖ (scoreₖ + g) is the derivative of g
        in the log of the point's weight.
        """
        states = self.design.states
        for parts in zip(*for_each_state(self.design, lambda own: list(Points.of(own, strata))), strict=True):
            chunk = parts[0].rows
            evaluated = [
                p.evaluate(coefficients[chunk][:, s.indices]) for p, s in zip(parts, states, strict=True)
            ]
            joint = self.log_q[:, rows[chunk]] + np.array([value for value, _, _ in evaluated])
            p = special.softmax(joint, axis=0)
            own = [-np.einsum("tsk,sk->ts", scores, share) for _, share, scores in evaluated]
            whole = self.log_q_gradient[:, :, rows[chunk]].astype(float)  # G, as [coefficient, state, step]
            for number, state in enumerate(states):
                whole[state.indices, number] += own[number]
            gradient = (p * whole).sum(axis=1)

            shares = p[:, :, None] * np.array([share for _, share, _ in evaluated])
            parts_of_point = shares / (shares.sum(axis=0) + _LEAST)
            scores = np.einsum("cst,stk->ctk", whole - 2 * gradient[:, None], parts_of_point)
            for state, part, (_, _, own_scores), own_gradient in zip(
                states, parts_of_point, evaluated, own, strict=True
            ):
                scores[state.indices] += part * (own_scores + own_gradient[:, :, None])
            yield chunk, special.logsumexp(joint, axis=0), shares.sum(axis=0), scores
