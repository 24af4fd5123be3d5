"""The forward, backward and Viterbi recursions (Zucchini, MacDonald & Langrock 2016, chapters 4 and 5).

With Γₜ the matrix that leads to step t, and eₜ each state's density of that step,

    αₜ = (αₜ₋₁ Γₜ) ∘ eₜ          βₜ₋₁ = Γₜ (eₜ ∘ βₜ)          L = Σⱼ α_T(j)

    ∂ log L / ∂ log eₜ(j) = αₜ(j) βₜ(j) / L,  the smoothed probability of state j
    ∂ log L / ∂ Γₜ(i, j)  = αₜ₋₁(i) eₜ(j) βₜ(j) / L

An animal's first Γ has the stationary distribution in every row, so any α before it will do. Arrays of
[state, step] are in the order of the strata; those of [t, ...] are in the order of `Chain`. `states` is as
in `transitions`.
"""

import math
from typing import NamedTuple

import numpy as np

from ssfbayes.likelihood.fused.elementary import exp
from ssfbayes.likelihood.fused.lanes import LANES, if_less, load, store
from ssfbayes.machine.compiling import compiled, inlined

_RESCALE_BELOW = 1e-30  # dividing α by its sum at every step would double the time of the recursion


class Pass(NamedTuple):
    """What one forward and one backward recursion give."""

    loglik: np.ndarray  # [animal]
    smoothed: np.ndarray  # [state, step]
    by_matrix: np.ndarray  # [kind, from, to]: the gradient in each transition matrix
    alpha: np.ndarray  # [t, state], each row up to a factor
    beta: np.ndarray


@inlined
def _scaled_emissions(log_emissions: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """e over its largest entry, as [state, step] with padding; and the log of that entry."""
    steps = log_emissions.shape[1]
    rows = (steps + LANES - 1) // LANES
    emissions, top = np.empty((n, rows * LANES)), np.empty(rows * LANES)
    for state in range(n):
        for step in range(steps):
            emissions[state, step] = log_emissions[state, step]
        for step in range(steps, rows * LANES):
            emissions[state, step] = 0.0
    for row in range(rows):
        highest = load(emissions, row)
        for state in range(1, n):
            own = load(emissions, state * rows + row)
            highest = if_less(highest, own, own, highest)
        store(top, row, highest)
        for state in range(n):
            store(emissions, state * rows + row, exp(load(emissions, state * rows + row) - highest))
    return emissions, top


@compiled
def forward_backward(
    log_emissions: np.ndarray,
    matrices: np.ndarray,
    kind: np.ndarray,
    order: np.ndarray,
    edges: np.ndarray,
    states: tuple,
) -> Pass:
    """From `log_emissions[state, step]`. Step `order[t]` is reached by `matrices[kind[t]]`."""
    n, steps = len(states), len(order)
    emissions, top = _scaled_emissions(log_emissions, n)
    loglik, smoothed, by_matrix = np.empty(len(edges) - 1), np.empty((n, steps)), np.zeros(matrices.shape)
    alpha, beta, ahead = np.empty((steps, n)), np.empty((steps, n)), np.empty(n)
    for animal in range(len(loglik)):
        first, last = edges[animal], edges[animal + 1] - 1
        log_scale = total = 0.0
        for t in range(first, last + 1):
            step, total = order[t], 0.0
            for j in range(n):
                if t == first:
                    predicted = matrices[kind[t], 0, j]
                else:
                    predicted = 0.0
                    for i in range(n):
                        predicted += alpha[t - 1, i] * matrices[kind[t], i, j]
                alpha[t, j] = predicted * emissions[j, step]
                total += alpha[t, j]
            log_scale += top[step]
            if total < _RESCALE_BELOW:
                for j in range(n):
                    alpha[t, j] /= total
                    emissions[j, step] /= total  # so that the backward recursion is scaled alike
                log_scale, total = log_scale + math.log(total), 1.0
        loglik[animal] = log_scale + math.log(total)

        for j in range(n):
            beta[last, j] = 1 / total
        for t in range(last, first - 1, -1):
            step = order[t]
            for j in range(n):
                smoothed[j, step] = alpha[t, j] * beta[t, j]
                ahead[j] = emissions[j, step] * beta[t, j]
            if t == first:
                for j in range(n):
                    by_matrix[kind[t], 0, j] += ahead[j]
                break
            for i in range(n):
                expected = 0.0
                for j in range(n):
                    expected += matrices[kind[t], i, j] * ahead[j]
                    by_matrix[kind[t], i, j] += alpha[t - 1, i] * ahead[j]
                beta[t - 1, i] = expected
    return Pass(loglik, smoothed, by_matrix, alpha, beta)


@compiled
def viterbi(
    log_emissions: np.ndarray,
    log_matrices: np.ndarray,
    kind: np.ndarray,
    order: np.ndarray,
    edges: np.ndarray,
) -> np.ndarray:
    """state[step] on each animal's most probable sequence:  ξₜ(j) = maxᵢ ξₜ₋₁(i) Γₜ(i, j) eₜ(j)."""
    n, steps = log_emissions.shape
    best, came_from = np.empty((steps, n)), np.zeros((steps, n), np.int64)
    path = np.empty(steps, np.int64)
    for animal in range(len(edges) - 1):
        first, last = edges[animal], edges[animal + 1] - 1
        for t in range(first, last + 1):
            for j in range(n):
                highest = -math.inf
                for i in range(n):
                    value = log_matrices[kind[t], i, j] + (best[t - 1, i] if t > first else 0.0)
                    if value > highest:
                        highest, came_from[t, j] = value, i
                best[t, j] = highest + log_emissions[j, order[t]]
        state = 0
        for j in range(n):
            if best[last, j] > best[last, state]:
                state = j
        for t in range(last, first - 1, -1):
            path[order[t]], state = state, came_from[t, state]
    return path
