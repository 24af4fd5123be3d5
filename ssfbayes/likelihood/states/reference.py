"""The hidden Markov likelihood in plain float64 NumPy, as a check on the compiled one.

It takes one transition at a time, also across gaps, and starts from the exact stationary distribution.
"""

import numpy as np
from scipy.special import logsumexp

from ssfbayes.likelihood.reference import ReferenceLikelihood
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.states.chain import FROM_STATIONARY, Chain
from ssfbayes.terms.states.design import StatesDesign
from ssfbayes.terms.states.matrices import stationary, transition_matrix


def forecasts(
    design: StatesDesign, strata: StrataData, unit: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """Each step's log density given those before it, for `unit[step]` and `coefficients[unit, term]`."""
    log_densities = np.column_stack([
        ReferenceLikelihood.of(state.design, strata, unit).pointwise(coefficients[:, state.indices])
        for state in design.states
    ])  # fmt: skip
    logits = design.transition_logits(strata.values(design.transitions.variables), coefficients[unit, None])
    matrices, chain = transition_matrix(logits[:, 0]), Chain.of(strata)
    values, filtered = np.empty(len(strata)), np.empty(0)
    for step, lag in zip(chain.order, chain.lags, strict=True):
        if lag == FROM_STATIONARY:
            predicted = stationary(matrices[step])
        else:
            predicted = filtered
            for _ in range(lag):
                predicted = predicted @ matrices[step]
        joint = np.log(predicted) + log_densities[step]
        values[step] = logsumexp(joint)
        filtered = np.exp(joint - values[step])
    return values
