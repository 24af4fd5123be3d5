"""Independent draws from a movement kernel that is taken as known (Michelot et al. 2024, Equation 4).

The kernel then cancels, and a step's likelihood is w(z₀) / Σₖ w(zₖ): conditional logistic regression. A
parametric kernel also gets the weights of `importance`, so that its points can serve any model.
"""

import functools

import numpy as np

from ssfbayes.strata.methods.importance import Importance
from ssfbayes.strata.proposals.proposal import COLUMNS, FEWEST_TO_FIT, Proposal


class Kernel(Importance):
    """Importance sampling whose proposal is the kernel itself: not widened, and perhaps empirical."""

    def choose_proposal(self) -> Proposal:
        return (self.request.proposal or Proposal())._resolve(self.request.table, self.request.min_length)

    @functools.cached_property
    def resampled(self) -> "dict[str, Resampled]":
        """The lengths, the angles or both, where the proposal is empirical."""
        table, kinds = self.request.table, [k for k, family in self.proposal._families.items() if not family]
        groups = list(self.proposal._groups(table).values()) if kinds and self.proposal._by else []
        return {kind: Resampled(table[COLUMNS[kind]].to_numpy(float), groups) for kind in kinds}

    def quantiles(self, kind: str, u: np.ndarray, rows: slice) -> np.ndarray:
        if kind in self.resampled:
            return self.resampled[kind].ppf(u, rows)
        return super().quantiles(kind, u, rows)

    def check_reach(self) -> None:
        """A known kernel cancels from the likelihood, so its tail does no harm."""


class Resampled:
    """The observed values as a distribution: each group's own, or everyone's for a small group."""

    def __init__(self, observed: np.ndarray, groups: list[np.ndarray]) -> None:
        self.first, self.count = np.zeros((len(observed), 1), int), np.full((len(observed), 1), len(observed))
        pools, end = [observed], len(observed)
        for rows in groups:
            if len(rows) >= FEWEST_TO_FIT:
                self.first[rows], self.count[rows] = end, len(rows)
                pools.append(observed[rows])
                end += len(rows)
        self.pool = np.concatenate(pools)

    def ppf(self, u: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        return self.pool[self.first[rows] + (u * self.count[rows]).astype(int)]
