"""Independent draws from a movement kernel that is taken as known (Equation 4 of the paper)."""

from typing import Any

import numpy as np

from ssfbayes.strata.methods.importance import Importance
from ssfbayes.strata.proposals.proposal import COLUMNS, FEWEST_TO_FIT, Proposal


class Kernel(Importance):
    """Importance sampling whose proposal is the kernel itself: not widened, and perhaps empirical."""

    def choose_proposal(self) -> Proposal:
        return (self.request.proposal or Proposal())._resolve(self.request.table, self.request.min_length)

    def marginal(self, kind: str) -> Any:
        if self.proposal._families[kind]:
            return super().marginal(kind)
        table = self.request.table
        groups = self.proposal._groups(table).values() if self.proposal._by else ()
        return Resampled(table[COLUMNS[kind]].to_numpy(float), list(groups))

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

    def ppf(self, u: np.ndarray, rows: slice) -> np.ndarray:
        return self.pool[self.first[rows] + (u * self.count[rows]).astype(int)]
