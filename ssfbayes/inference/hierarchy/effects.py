"""The random effects given the population, when each unit's log-likelihood is taken to be quadratic.

A unit's coefficients are β = base + J u, for standard normal u. With the quadratic's negative Hessian H, and
its gradient g at the base, u given the data is normal:

    precision A = I + Σᵤ Jᵀ H J,      mean = A⁻¹ Σᵤ Jᵀ g

`base` is [unit, coefficient], and u has the shape of v in `structure`. See Bates et al. (2015), section 3.
"""

from typing import NamedTuple

import numpy as np

from ssfbayes.inference.hierarchy.cholesky import solve_upper
from ssfbayes.inference.hierarchy.mode import multiply_each
from ssfbayes.inference.hierarchy.structure import Hierarchy
from ssfbayes.inference.hierarchy.transform import factor_precision


class Expansion(NamedTuple):
    """Each unit's log-likelihood to second order about `centre`, less its value there."""

    centre: np.ndarray
    gradient: np.ndarray
    curvatures: np.ndarray

    def gradient_at(self, coefficients: np.ndarray) -> np.ndarray:
        return self.gradient - multiply_each(self.curvatures, coefficients - self.centre)

    def value_at(self, coefficients: np.ndarray) -> float:
        return float(
            ((self.gradient + self.gradient_at(coefficients)) * (coefficients - self.centre)).sum() / 2
        )


class ConditionalEffects:
    """`root` is any square root of the effects' covariance. Only the `free[unit, slot]` effects are
    unknown."""

    def __init__(
        self, hierarchy: Hierarchy, root: np.ndarray, expansion: Expansion, free: np.ndarray | None = None
    ) -> None:
        self.hierarchy, self.expansion, pattern = hierarchy, expansion, hierarchy.pattern
        self.jacobian = np.zeros((len(pattern.index), *hierarchy.loading.shape))
        self.jacobian[:, :, : len(root)] = hierarchy.loading[:, : len(root)] @ root
        if free is not None:
            self.jacobian[:, :, : len(root)] *= free[:, None]
        # The root need not be triangular, so it goes into the curvatures, and C is left as the identity.
        identity = (pattern.entry_rows == pattern.entry_columns).astype(float)
        curvatures = self.jacobian.mT @ expansion.curvatures @ self.jacobian
        self.factor = factor_precision(pattern, identity, curvatures, np.empty(0))

    def _linear(self, base: np.ndarray) -> np.ndarray:
        return self.hierarchy.gather(multiply_each(self.jacobian.mT, self.expansion.gradient_at(base)))

    def mean(self, base: np.ndarray) -> np.ndarray:
        return self.hierarchy.solve(self.factor, self._linear(base))

    def draw(self, base: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """u, from one standard normal value for each effect."""
        noise = np.pad(normal, (0, self.hierarchy.size - len(normal)))
        solve_upper(self.hierarchy.pattern.starts, self.hierarchy.pattern.rows, self.factor, noise)
        return self.mean(base) + noise

    def coefficients(self, base: np.ndarray, standard: np.ndarray) -> np.ndarray:
        return base + multiply_each(self.jacobian, standard[self.hierarchy.pattern.index])

    def mode(self, base: np.ndarray) -> np.ndarray:
        return self.coefficients(base, self.mean(base))

    def log_integral(self, base: np.ndarray) -> float:
        """The log of the mean of exp(quadratic) over the effects' prior."""
        log_det = np.log(self.hierarchy.pivots(self.factor)).sum()
        return self.expansion.value_at(base) + self._linear(base) @ self.mean(base) / 2 - log_det
