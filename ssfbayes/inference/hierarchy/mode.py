"""The mode of the effects, and optionally of the population coefficients, for a given covariance."""

from dataclasses import dataclass

import numpy as np

from ssfbayes.inference.hierarchy.densities import LOWER, UPPER, log_prior
from ssfbayes.inference.hierarchy.structure import Hierarchy, factor_precision
from ssfbayes.inference.problem import Problem


@dataclass(frozen=True, eq=False)
class Mode:
    """A point, with the likelihood's value, gradient and curvature there, unit by unit."""

    latent: np.ndarray
    coefficients: np.ndarray
    loglik: float
    gradient: np.ndarray
    curvatures: np.ndarray
    prior_curvature: np.ndarray
    found: bool


def _penalty(priors: np.ndarray, fixed: np.ndarray) -> tuple[float, np.ndarray]:
    """The log prior and its slopes, with a barrier at each bound that keeps the mode inside."""
    total, slopes = 0.0, np.zeros(len(fixed))
    for i, (row, value) in enumerate(zip(priors, fixed, strict=False)):
        density, slopes[i] = log_prior(row, value, True)
        total += density
        for side, gap in ((1, value - row[LOWER]), (-1, row[UPPER] - value)):
            if not gap > 0:
                return -np.inf, slopes
            if np.isfinite(gap):
                total, slopes[i] = total + np.log(gap), slopes[i] + side / gap
    return total, slopes


def _penalty_curvature(priors: np.ndarray, fixed: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Measured across the posterior's width, so that a kink or a heavy tail gives a usable number."""
    bounds = priors[: len(fixed)]
    step = np.minimum(width, np.minimum(fixed - bounds[:, LOWER], bounds[:, UPPER] - fixed) / 4)
    curvature = (_penalty(priors, fixed - step)[1] - _penalty(priors, fixed + step)[1]) / (2 * step)
    return np.abs(curvature) + 1e-8 / width**2


def find_mode(
    problem: Problem,
    hierarchy: Hierarchy,
    entries: np.ndarray,
    latent: np.ndarray,
    *,
    priors: np.ndarray | None = None,
    curvatures: np.ndarray | None = None,
) -> Mode | None:
    """Newton's method from `latent`; None if the likelihood cannot be computed there.

    Without `priors`, the population coefficients stay as they are. `curvatures` from nearby save work.
    """
    effects = hierarchy.n_effects
    loading = hierarchy.loading.copy()
    if priors is None:
        loading[:, hierarchy.n_sd :] = 0
    moving = loading @ hierarchy.matrix(entries)
    diagonal, width = np.ones(hierarchy.size), 0.01 / problem.design.spread[problem.design.fixed]

    def evaluate(latent: np.ndarray) -> tuple[float, np.ndarray, tuple]:
        coefficients = hierarchy.coefficients(entries, latent)
        values, gradient = problem.likelihood(coefficients)
        penalty, slopes = (
            (0.0, np.zeros(len(width))) if priors is None else _penalty(priors, latent[effects:])
        )
        value = values.sum() + penalty - latent[:effects] @ latent[:effects] / 2
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return -np.inf, latent, ()
        slopes = hierarchy.gather(gradient @ moving) + np.concatenate([-latent[:effects], slopes])
        return value, slopes, (coefficients, float(values.sum()), gradient)

    value, slopes, state = evaluate(latent)
    if not state:
        return None
    tolerance = 1e-4 if priors is not None else 1e-8 + 1e-12 * problem.survey.steps
    gain, fresh, reduced = np.inf, False, None
    for _ in range(100):
        if curvatures is None:
            curvatures, fresh, reduced = problem.curvatures(state[0]), True, None
        if reduced is None:
            reduced = loading.T @ problem.concave(curvatures) @ loading
        if priors is not None:
            diagonal[effects:] = _penalty_curvature(priors, latent[effects:], width)
        factor = factor_precision(hierarchy.pattern, entries, reduced, diagonal)
        width = 0.5 / hierarchy.pivots(factor)[effects:]
        step = hierarchy.solve(factor, slopes)
        before, gain = gain, step @ slopes
        if not gain > tolerance:
            break
        # Far from the mode a full step can overflow, so none changes a link or log w by more than about 2.
        reach = np.abs(step[hierarchy.pattern.index] @ (problem.to_whitened @ moving).T).max()
        for length in min(1.0, 2 / reach) * 0.5 ** np.arange(20):
            trial = evaluate(latent + length * step)
            if trial[0] > value - problem.noise:
                break
        else:
            if fresh:
                break
            curvatures = None
            continue
        latent, (value, slopes, state), fresh = latent + length * step, trial, False
        if gain > before / 10 or length < 1:
            curvatures = None
    if curvatures is None or not fresh:
        curvatures = problem.curvatures(state[0])
    return Mode(latent, state[0], state[1], state[2], curvatures, diagonal, bool(gain < 1e-3))
