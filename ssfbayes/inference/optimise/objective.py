"""What `find_mle` and `find_map` maximise: Laplace's marginal likelihood, and for the second the priors.

    f(x) = log L(μ, C(sd, angles)) + log p(μ) + log p(|sd|) + (η − 1) log det R

x holds the population coefficients μ, the standard deviations, and the angles whose sines are the partial
correlations. Standard deviations may take either sign and angles any value, so a variance of zero and a
perfect correlation are ordinary points (Pinheiro & Bates 1996). The priors take no Jacobian.
"""

from functools import cached_property

import numpy as np

from ssfbayes.inference.hierarchy.covariance import factor_entries_reverse
from ssfbayes.inference.optimise.laplace import Laplace
from ssfbayes.terms.parameters.blocks import Correlations
from ssfbayes.terms.parameters.log_prior import LogPrior


class Objective:
    def __init__(self, laplace: Laplace, *, use_priors: bool) -> None:
        self.laplace, self.hierarchy, self.use_priors = laplace, laplace.hierarchy, use_priors
        layout, design = self.hierarchy.layout, self.hierarchy.design
        self.n_fixed = len(design.fixed)
        self.first_angle = self.n_fixed + self.hierarchy.n_scales
        self._priors = layout.priors[: self.first_angle]
        self._prior = LogPrior(
            self._priors, 1 / design.spread[design.fixed + self.hierarchy.scaled], jacobian=False
        )
        self._eta = np.array([one.prior._numbers()["eta"] for one in layout.priors_of(Correlations)])

    def split(self, x: np.ndarray) -> list[np.ndarray]:
        return np.split(x, [self.n_fixed, self.first_angle])

    def entries(self, x: np.ndarray) -> np.ndarray:
        _, sd, angles = self.split(x)
        return self.hierarchy.entries(sd, np.sin(angles), np.cos(angles))

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        fixed, sd, angles = self.split(x)
        c, s = np.sin(angles), np.cos(angles)
        value, by_fixed, by_entry = self.laplace(fixed, self.entries(x))
        by_sd, by_c, by_s = factor_entries_reverse(sd, c, s, self.hierarchy.pattern.factor_rows, by_entry)
        gradient = np.concatenate([by_fixed, by_sd, by_c * s - by_s * c])
        if not self.use_priors:
            return value, gradient
        log_prior, by_prior = self._prior(np.concatenate([fixed, np.abs(sd)]))
        by_prior[self.n_fixed :] *= np.sign(sd)
        gradient += np.concatenate([by_prior, -2 * (self._eta - 1) * c / s])
        return value + log_prior + 2 * (self._eta - 1) @ np.log(np.abs(s)), gradient

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Bounds on x, and the value at which an optimum may lie exactly, or NaN: a kink, or no variation."""
        lower, upper = self._prior.lower.copy(), self._prior.upper
        kinked = [
            one.prior.name in ("Laplace", "AsymmetricLaplace") and not one.link.names for one in self._priors
        ]
        kinks = np.where(
            kinked, np.array([one.prior._numbers().get("mu", np.nan) for one in self._priors]), np.nan
        )
        kinks[(kinks <= lower) | (kinks >= upper)] = np.nan
        signless = (np.arange(self.first_angle) >= self.n_fixed) & (lower == 0)
        lower[signless], kinks[signless] = -upper[signless], 0.0
        rest = np.full(len(self._eta), np.inf)
        return np.append(lower, -rest), np.append(upper, rest), np.append(kinks, rest * np.nan)

    def reported(self, x: np.ndarray) -> np.ndarray:
        """The parameters that users see, in the layout's order."""
        latent = np.concatenate([np.zeros(self.hierarchy.n_effects), self.split(x)[0]])
        return self.hierarchy.draws(latent[None], self.entries(x)[None]).values[0]

    def escape_saddle(self, x: np.ndarray, errors: np.ndarray, noise: float) -> np.ndarray | None:
        """A higher point than `x`, if there is one nearby. `errors` are the standard deviations' own.

        Where the covariance is singular, some angles have no gradient, and the search can stop at a saddle.
        The gradient in the covariance itself still shows how to turn its axes, or where to add one.
        """
        hierarchy, pattern = self.hierarchy, self.hierarchy.pattern
        (fixed, sd, _), level, whole = self.split(x), self(x)[0], hierarchy.matrix(self.entries(x))
        # A shared scale has no axes to turn, so it stays as it is.
        own = np.concatenate(
            [np.arange(len(g.scales)) < sum(map(len, g.blocks)) for g in hierarchy.design.groups]
        )
        slots, errors, sd = hierarchy.scale_slots[own], errors[own], sd.copy()
        n, square, (first, second) = len(slots), np.ix_(slots, slots), np.searchsorted(slots, hierarchy.pairs)
        root = whole[square] / errors[:, None]
        regular = np.linalg.cholesky(root @ root.T + 0.03**2 * np.eye(n))
        whole[square] = errors[:, None] * regular
        by_entry = self.laplace(fixed, whole[pattern.entry_rows, pattern.entry_columns])[2]
        # With G the gradient in the covariance, that in C is the lower triangle of 2 G C.
        lower, inverse = np.tril((whole.T @ hierarchy.matrix(by_entry))[square]), np.linalg.inv(regular)
        gradient = inverse.T @ (lower + np.tril(lower, -1).T) @ inverse
        turn, (rises, axes) = gradient @ root, np.linalg.eigh(gradient)
        turn /= np.linalg.norm(turn) + 1e-12
        for size in (0.5, 0.2, 0.05):
            added = [np.column_stack([root, size * axes[:, -1]])] if rises[-1] > 0 else []
            for moved in (root + size * turn, *added):
                factor = errors[:, None] * np.linalg.cholesky(moved @ moved.T + 1e-6 * np.eye(n))
                rest = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1))[:, ::-1]
                angles = np.arctan2(factor[second, first], rest[second, first + 1])
                sd[own] = rest[:, 0]
                trial = np.minimum(np.concatenate([fixed, sd, angles]), self.limits[1])
                if self(trial)[0] > level + noise:
                    return trial
        return None
