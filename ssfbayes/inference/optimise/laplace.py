"""The likelihood with the random effects integrated out, by Laplace's approximation.

With û the mode of the standardised effects, Hᵤ a unit's negative Hessian there, and J = ∂βᵤ/∂u,

    log L(μ, C) ≈ Σᵤ loglik(βᵤ) − ½ |û|² − ½ log det(I + Σᵤ Jᵀ Hᵤ J).

The gradient follows Kristensen et al. (2016), "TMB: automatic differentiation and Laplace approximation". The
determinant depends on û, whose own dependence on the parameters is taken in by one more linear solve.
Arrays are [unit, coefficient] for β, and [coefficient, slot] for J; `structure` explains the slots.
"""

from dataclasses import replace

import numpy as np

from ssfbayes.inference.hierarchy.effects import ConditionalEffects, Expansion
from ssfbayes.inference.hierarchy.mode import Mode, find_mode, multiply_each
from ssfbayes.inference.hierarchy.structure import Hierarchy
from ssfbayes.inference.hierarchy.transform import factor_precision
from ssfbayes.inference.problem import Problem


class Laplace:
    """Each call starts from the mode that the last one found, which it leaves in `mode`."""

    def __init__(self, problem: Problem, hierarchy: Hierarchy, mode: Mode) -> None:
        self.problem, self.hierarchy, self.mode = problem, hierarchy, mode

    def __call__(self, fixed: np.ndarray, entries: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, and its gradients in the population coefficients and in C's entries."""
        problem, hierarchy = self.problem, self.hierarchy
        pattern, effects = hierarchy.pattern, hierarchy.n_effects
        failed = -np.inf, np.zeros(len(fixed)), np.zeros(len(entries))
        if not effects:
            values, gradient = problem.likelihood(hierarchy.coefficients(entries, fixed))
            self.mode = replace(self.mode, latent=fixed, found=True)
            finite = np.isfinite(values[0]) and np.isfinite(gradient).all()
            return (float(values[0]), gradient[0] @ hierarchy.loading, failed[2]) if finite else failed

        jacobian = hierarchy.effects_loading @ hierarchy.matrix(entries)
        mode = self._find_mode(fixed, entries)
        if mode is None:
            return failed
        loading = hierarchy.effects_loading
        factor = factor_precision(pattern, entries, loading.T @ mode.curvatures @ loading, np.empty(0))
        if not np.isfinite(factor).all():
            return failed
        self.mode = mode
        standard = np.concatenate([mode.latent[:effects], 0 * fixed])
        value = mode.loglik - standard @ standard / 2 - np.log(hierarchy.pivots(factor)).sum()

        # One more Newton step, taken on the quadratic, removes the search's leftovers from the gradient.
        hessian_jacobian = mode.curvatures @ jacobian
        step = hierarchy.solve(factor, hierarchy.gather(mode.gradient @ jacobian) - standard)
        gradient, standard = (
            mode.gradient - multiply_each(hessian_jacobian, step[pattern.index]),
            standard + step,
        )

        # The determinant moves with the mode, and the mode with the parameters.
        inverse = hierarchy.inverse_blocks(factor)
        log_det_gradient = self._log_det_gradient(mode, jacobian @ inverse @ jacobian.T)
        adjoint = hierarchy.solve(factor, hierarchy.gather(log_det_gradient @ jacobian))[pattern.index]
        by_coefficient = gradient + log_det_gradient - multiply_each(hessian_jacobian, adjoint)
        by_jacobian = by_coefficient.T @ standard[pattern.index] + gradient.T @ adjoint
        by_jacobian -= (hessian_jacobian @ inverse).sum(axis=0)
        by_entry = (hierarchy.effects_loading.T @ by_jacobian)[pattern.entry_rows, pattern.entry_columns]
        return value, by_coefficient.sum(axis=0) @ hierarchy.loading[:, hierarchy.n_sd :], by_entry

    def _find_mode(self, fixed: np.ndarray, entries: np.ndarray) -> Mode | None:
        """From where the last mode's quadratic puts it, or failing that from no effects."""
        hierarchy, last = self.hierarchy, self.mode
        plain = np.concatenate([np.zeros(hierarchy.n_effects), fixed])
        expansion = Expansion(last.coefficients, last.gradient, self.problem.concave(last.curvatures))
        root = hierarchy.matrix(entries)[: hierarchy.n_sd, : hierarchy.n_sd]
        guess = plain + ConditionalEffects(hierarchy, root, expansion).mean(
            hierarchy.coefficients(entries, plain)
        )
        mode = find_mode(self.problem, hierarchy, entries, guess, curvatures=last.curvatures)
        return mode if mode and mode.found else find_mode(self.problem, hierarchy, entries, plain)

    def _log_det_gradient(self, mode: Mode, covariance: np.ndarray) -> np.ndarray:
        """That of −½ log det in each unit's coefficients: ½ Σⱼₖ covariance[j, k] ∂³loglik / ∂βⱼ ∂βₖ ∂β.

        It is found by second differences of the likelihood's gradient along the covariance's axes.
        """
        problem = self.problem
        variances, axes = np.linalg.eigh(problem.to_whitened @ covariance @ problem.to_whitened.T)
        total = np.zeros(mode.gradient.shape)
        for k in range(max(0, problem.design.size - self.hierarchy.n_sd), problem.design.size):
            length = 3 / np.linalg.norm(axes[:, :, k] / problem.step_sizes, axis=1, keepdims=True)
            step = length * axes[:, :, k] @ problem.directions.T
            above, below = (problem.likelihood(mode.coefficients + side * step)[1] for side in (1, -1))
            total += variances[:, [k]] * (above + below - 2 * mode.gradient) / (2 * length**2)
        return total
