"""Quadrature on the centres of the finest raster's cells, over a disc, with the weights of `grid`.

The observed point stands for its own cell. Were it left out of the sum, a kernel could pile its mass on
the observed points, between the centres, and the likelihood would have no bound.
"""

import math

import numpy as np
from affine import Affine

from ssfbayes.crs import move
from ssfbayes.errors import InputError, warn
from ssfbayes.strata.methods.grid import Quadrature
from ssfbayes.strata.methods.rule import Request
from ssfbayes.strata.methods.uniform import N_POINTS

_MOST_BY_DEFAULT = 10_000_000  # points in all


class Cells(Quadrature):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        grid = None if request.habitat is None else request.habitat._grid()
        if grid is None:
            raise InputError("method='cells' needs a raster layer in the habitat. Use method='grid' instead.")
        self.transform, _, self.raster_crs = grid
        x, y = self.end.T
        position = _apply(~self.transform, move(x, y, request.crs, self.raster_crs))

        cells = self.area / np.abs(np.linalg.det(self._basis(position))).mean()
        wanted = request.n_points or min(cells, max(N_POINTS, _MOST_BY_DEFAULT / len(self.end)))
        side = math.sqrt(cells / wanted)  # the spacing wanted, in cells
        parts = max(1, round(1 / side))
        self.stride = max(1, round(side)) / parts
        if request.n_points is None and self.stride > 1:
            warn(
                f"A disc of {self.radius:,.0f} m holds {cells:,.0f} cells, so only one row and column in "
                f"{self.stride:.0f} is used. For every cell, pass n_points={round(cells)}.",
                code="cells-thinned",
            )
        self.centre = (np.floor(position * parts) + 0.5) / parts
        self.lay_out(self._ground(self.centre).T - self.start, self._basis(self.centre) * self.stride)

    def _ground(self, position: np.ndarray) -> np.ndarray:
        """Fractional columns and rows as coordinates of the steps."""
        x, y = _apply(self.transform, position)
        return np.array(move(x, y, self.raster_crs, self.request.crs))

    def _basis(self, position: np.ndarray) -> np.ndarray:
        """The sides of a cell on the ground, which vary by place when the raster has its own CRS."""
        halves = np.eye(2)[:, :, None] / 2
        return np.stack([(self._ground(position + h) - self._ground(position - h)).T for h in halves], axis=2)

    def offsets(self, step: np.ndarray, index: np.ndarray) -> np.ndarray:
        return self._ground(self.centre[:, step] + self.stride * index) - self.start[step].T


def _apply(transform: Affine, points: np.ndarray | tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """By hand, since affine's operator is * in one version and @ in the next."""
    (a, b, c, d, e, f), (x, y) = transform[:6], points
    return np.array([a * x + b * y + c, d * x + e * y + f])
