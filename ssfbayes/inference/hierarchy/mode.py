"""The mode of v for a given covariance, by Newton's method with step halving.

It maximises  Σᵤ loglik(βᵤ) − ½ |effects|² + log p(population),  where βᵤ = loading C v[index[unit]]. Without
a prior, the population coefficients stay as they are. See Nocedal & Wright (2006), section 3.4.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssfbayes.inference.hierarchy.structure import Hierarchy
from ssfbayes.inference.hierarchy.transform import factor_precision
from ssfbayes.inference.problem import Problem
from ssfbayes.terms.parameters.log_prior import LogPrior


@dataclass(frozen=True, eq=False)
class Mode:
    """A point, with the likelihood's value, gradient and curvature there."""

    latent: np.ndarray  # v
    coefficients: np.ndarray  # [unit, coefficient]
    loglik: float
    gradient: np.ndarray  # [unit, coefficient]
    curvatures: np.ndarray  # [unit, coefficient, coefficient]: negative Hessians
    prior_precision: np.ndarray  # of each population coefficient
    found: bool


class _Point(NamedTuple):
    value: float
    by_latent: np.ndarray
    coefficients: np.ndarray
    loglik: float
    by_coefficient: np.ndarray


def multiply_each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each unit's matrix times its vector."""
    return np.einsum("uij,uj->ui", matrices, vectors)


def _prior_precision(prior: LogPrior, fixed: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Measured across the posterior's width, so that a kink or a heavy tail gives a usable number."""
    step = np.minimum(width, np.minimum(fixed - prior.lower, prior.upper - fixed) / 4)
    curvature = (prior.with_barrier(fixed - step)[1] - prior.with_barrier(fixed + step)[1]) / (2 * step)
    return np.abs(curvature) + 1e-8 / width**2


def find_mode(
    problem: Problem,
    hierarchy: Hierarchy,
    entries: np.ndarray,
    latent: np.ndarray,
    *,
    prior: LogPrior | None = None,
    curvatures: np.ndarray | None = None,
) -> Mode | None:
    """From `latent`; None if the likelihood cannot be computed there. `curvatures` from nearby save work."""
    effects = hierarchy.n_effects
    loading = hierarchy.effects_loading if prior is None else hierarchy.loading
    jacobian = loading @ hierarchy.matrix(entries)  # of a unit's coefficients in its part of v
    width = 0.01 / problem.design.spread[problem.design.fixed]
    precision = np.ones(len(width))

    def evaluate(latent: np.ndarray) -> _Point | None:
        coefficients = hierarchy.coefficients(entries, latent)
        values, gradient = problem.likelihood(coefficients)
        log_prior, by_fixed = prior.with_barrier(latent[effects:]) if prior else (0.0, np.zeros(len(width)))
        value = values.sum() + log_prior - latent[:effects] @ latent[:effects] / 2
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return None
        by_latent = hierarchy.gather(gradient @ jacobian) + np.concatenate([-latent[:effects], by_fixed])
        return _Point(value, by_latent, coefficients, float(values.sum()), gradient)

    if (point := evaluate(latent)) is None:
        return None
    tolerance = 1e-4 if prior else 1e-8 + 1e-12 * problem.survey.steps
    decrement, fresh, reduced = np.inf, False, None  # Newton's decrement, squared
    for _ in range(100):
        if curvatures is None:
            curvatures, fresh, reduced = problem.curvatures(point.coefficients), True, None
        if reduced is None:
            reduced = loading.T @ problem.concave(curvatures) @ loading
        if prior:
            precision = _prior_precision(prior, latent[effects:], width)
        factor = factor_precision(hierarchy.pattern, entries, reduced, precision)
        width = 0.5 / hierarchy.pivots(factor)[effects:]
        step = hierarchy.solve(factor, point.by_latent)
        before, decrement = decrement, step @ point.by_latent
        if not decrement > tolerance:
            break
        # Far from the mode a full step can overflow, so none changes a link or log w by more than about 2.
        change = np.abs(step[hierarchy.pattern.index] @ (problem.to_whitened @ jacobian).T).max()
        for length in min(1.0, 2 / change) * 0.5 ** np.arange(20):
            trial = evaluate(latent + length * step)
            if trial and trial.value > point.value - problem.noise:
                break
        else:
            if fresh:
                break
            curvatures = None
            continue
        latent, point, fresh = latent + length * step, trial, False
        if decrement > before / 10 or length < 1:
            curvatures = None
    if curvatures is None or not fresh:
        curvatures = problem.curvatures(point.coefficients)
    found = bool(decrement < 1e-3)
    return Mode(latent, point.coefficients, point.loglik, point.by_coefficient, curvatures, precision, found)
