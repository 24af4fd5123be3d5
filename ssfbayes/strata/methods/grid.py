"""Quadrature on a square grid over a disc (Michelot et al. 2024, Section 2.3).

With cells of area A, the weights of `rule` are aₖ = A / Lₖ.

The grid runs through the observed point. Like the lattice it is then a group, which makes the likelihood
an exact conditional one, and a bounded one, at any spacing.
"""

import math

import numpy as np

from ssfbayes.distributions import wrap_angle
from ssfbayes.strata.methods.rule import Nodes, Request
from ssfbayes.strata.methods.uniform import N_POINTS, OnDisc

# A node at this share of a square cell's side has the mean of 1/L over a cell centred on the start.
_CENTRAL = 1 / (4 * math.asinh(1))


class Quadrature(OnDisc):
    """Nodes at whole multiples of two vectors from an origin near the observed point, which replaces it."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        table = request.table
        self.start = table[["x_start", "y_start"]].to_numpy(float)
        self.end = table[["x_end", "y_end"]].to_numpy(float)
        self.heading = table["previous_heading"].to_numpy(float)[:, None]

    def lay_out(self, origin: np.ndarray, basis: np.ndarray) -> None:
        """`origin` is [steps, 2], from the start; `basis` is [steps, 2, 2], a vector in each column."""
        self.origin, self.basis = origin, basis
        self.cell_area = np.abs(np.linalg.det(basis))
        inverse = np.linalg.inv(basis)
        self.middle = np.round(-np.einsum("sij,sj->si", inverse, origin))
        self.reach = np.ceil(self.radius * np.linalg.norm(inverse, axis=2).max(axis=0) + 0.5).astype(int)
        # The cells of all the nodes in the disc lie within one that is half a diagonal larger.
        diagonal = np.linalg.norm(basis @ np.array([[1, 1], [1, -1]]), axis=1).max(axis=1)
        self.width = math.ceil(np.max(np.pi * (self.radius + diagonal / 2) ** 2 / self.cell_area)) + 1

    def offsets(self, step: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Where the nodes with these [2, nodes] indices lie, from the start of each one's step."""
        return self.origin[step].T + self.basis[step, :, 0].T * index[0] + self.basis[step, :, 1].T * index[1]

    def nodes(self, rows: slice) -> Nodes:
        across, down = (np.arange(-reach, reach + 1) for reach in self.reach)
        i = self.middle[rows, 0, None, None] + across[:, None]
        j = self.middle[rows, 1, None, None] + down
        basis, origin = self.basis[rows, :, :, None, None], self.origin[rows, :, None, None]
        squares = sum((origin[:, k] + basis[:, k, 0] * i + basis[:, k, 1] * j) ** 2 for k in range(2))
        keep = (squares <= self.radius**2) & (squares >= self.request.min_length**2) & ((i != 0) | (j != 0))
        step, a, b = np.nonzero(keep)
        dx, dy = self.offsets(step + rows.start, np.stack([i[step, a, 0], j[step, 0, b]]))

        sizes = 1 + keep.sum(axis=(1, 2))
        available = np.arange(self.width) < sizes[:, None]
        available[:, 0] = False
        length, angle = (np.repeat(seen[rows], self.width, axis=1) for seen in (self.length, self.angle))
        length[available] = np.hypot(dx, dy)
        angle[available] = wrap_angle(np.arctan2(dy, dx) - self.heading[rows][step, 0])

        # A node on the start itself has no direction and an infinite 1/L, though its cell's mass is finite.
        area = self.cell_area[rows, None]
        central = available & (length < 1e-6 * np.sqrt(area))
        length, angle = (
            np.where(central, _CENTRAL * np.sqrt(area), length),
            np.where(central, np.pi / 2, angle),
        )
        length, angle = self.as_stored(length, angle, rows)
        return Nodes(length, angle, np.log(area / length), sizes)


class Grid(Quadrature):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        spacing = math.sqrt(self.area / (request.n_points or N_POINTS))
        self.lay_out(self.end - self.start, np.broadcast_to(spacing * np.eye(2), (len(self.end), 2, 2)))
