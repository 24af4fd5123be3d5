"""The likelihood with the random effects integrated out, by Laplace's approximation."""

from dataclasses import replace

import numpy as np

from ssfbayes.inference.hierarchy.mode import Mode, find_mode
from ssfbayes.inference.hierarchy.structure import Hierarchy, factor_precision
from ssfbayes.inference.problem import Problem


class Laplace:
    """Each call starts from the mode that the last one found, which it leaves in `mode`."""

    def __init__(self, problem: Problem, hierarchy: Hierarchy, mode: Mode) -> None:
        self.problem, self.hierarchy, self.mode = problem, hierarchy, mode
        self._loading = hierarchy.loading.copy()  # of the effects alone
        self._loading[:, hierarchy.n_sd :] = 0

    def __call__(self, fixed: np.ndarray, entries: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, and its slopes in the population coefficients and in C's entries."""
        problem, hierarchy = self.problem, self.hierarchy
        index, effects, population = hierarchy.pattern.index, hierarchy.n_effects, slice(hierarchy.n_sd, None)
        failed = -np.inf, np.zeros(len(fixed)), np.zeros(len(entries))
        if not effects:
            values, gradient = problem.likelihood(hierarchy.coefficients(entries, fixed))
            self.mode = replace(self.mode, latent=fixed, found=True)
            finite = np.isfinite(values[0]) and np.isfinite(gradient).all()
            return (float(values[0]), gradient[0] @ hierarchy.loading, failed[2]) if finite else failed

        moving = self._loading @ hierarchy.matrix(entries)
        mode = self._find(fixed, entries, moving)
        if mode is None:
            return failed
        factor = self._factor(entries, mode.curvatures)
        if not np.isfinite(factor).all():
            return failed
        self.mode = mode
        standard = np.concatenate([mode.latent[:effects], 0 * fixed])
        value = mode.loglik - standard @ standard / 2 - np.log(hierarchy.pivots(factor)).sum()

        # One more Newton step, taken on the quadratic, removes the search's leftovers from the gradient.
        bent = mode.curvatures @ moving
        step = hierarchy.solve(factor, hierarchy.gather(mode.gradient @ moving) - standard)
        gradient, standard = mode.gradient - _times(bent, step[index]), standard + step

        # The determinant moves with the mode, and the mode with the parameters.
        inverse = hierarchy.inverse_blocks(factor)
        skew = self._skew(mode, moving @ inverse @ moving.T)
        adjoint = hierarchy.solve(factor, hierarchy.gather(skew @ moving))[index]
        by_coefficient = gradient + skew - _times(bent, adjoint)
        by_moving = by_coefficient.T @ standard[index] + gradient.T @ adjoint - (bent @ inverse).sum(axis=0)
        by_entry = (self._loading.T @ by_moving)[
            hierarchy.pattern.entry_rows, hierarchy.pattern.entry_columns
        ]
        return value, by_coefficient.sum(axis=0) @ hierarchy.loading[:, population], by_entry

    def _factor(self, entries: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        reduced = self._loading.T @ curvatures @ self._loading
        return factor_precision(self.hierarchy.pattern, entries, reduced, np.ones(self.hierarchy.size))

    def _find(self, fixed: np.ndarray, entries: np.ndarray, moving: np.ndarray) -> Mode | None:
        hierarchy, last = self.hierarchy, self.mode
        plain = np.concatenate([np.zeros(hierarchy.n_effects), fixed])
        concave = self.problem.concave(last.curvatures)
        pull = last.gradient + _times(concave, last.coefficients - hierarchy.coefficients(entries, plain))
        guess = plain + hierarchy.solve(self._factor(entries, concave), hierarchy.gather(pull @ moving))
        mode = find_mode(self.problem, hierarchy, entries, guess, curvatures=last.curvatures)
        return mode if mode and mode.found else find_mode(self.problem, hierarchy, entries, plain)

    def _skew(self, mode: Mode, covariance: np.ndarray) -> np.ndarray:
        """The slope of −½ log det in each unit's coefficients: third derivatives along `covariance`."""
        problem = self.problem
        variances, axes = np.linalg.eigh(problem.to_whitened @ covariance @ problem.to_whitened.T)
        skew = np.zeros(mode.gradient.shape)
        for k in range(max(0, problem.design.size - self.hierarchy.n_sd), problem.design.size):
            reach = 3 / np.linalg.norm(axes[:, :, k] / problem.reach, axis=1, keepdims=True)
            nudge = reach * axes[:, :, k] @ problem.directions.T
            above, below = (problem.likelihood(mode.coefficients + side * nudge)[1] for side in (1, -1))
            skew += variances[:, [k]] * (above + below - 2 * mode.gradient) / (2 * reach**2)
        return skew


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("uij,uj->ui", matrices, vectors)
