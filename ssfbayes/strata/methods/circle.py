"""Evenly spaced directions at the observed step's own length, for a likelihood that is conditional on it.

    Lₖ = L₀,   αₖ = α₀ + 2π k / n,   k = 0 … n − 1

Each point would generate the same set, so the conditional likelihood is exact for any n. The points do not
approximate a step's integral, so they have no weights, and `make_strata` does not offer them.
"""

import numpy as np

from ssfbayes.strata.methods.rule import Nodes, Request, Rule


class Circle(Rule):
    options = frozenset()

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        assert request.n_points
        self.width = request.n_points

    def nodes(self, rows: slice) -> Nodes:
        angle = (self.angle[rows] + np.pi * (1 + 2 * np.arange(self.width) / self.width)) % (
            2 * np.pi
        ) - np.pi
        return Nodes(np.repeat(self.length[rows], self.width, axis=1), angle, None, self.width)
