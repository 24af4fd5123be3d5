"""How the unknowns make up each unit's coefficients.

The latent vector v holds every level's standardised effects, the grouping with the most levels first,
and ends with the population coefficients. A unit draws on a few slots of it: its coefficients are
`loading @ C @ v[index[unit]]`, with C as in `covariance`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssfbayes.inference.hierarchy import cholesky
from ssfbayes.inference.hierarchy.covariance import factor_entries
from ssfbayes.machine.compiling import compiled
from ssfbayes.terms.design import Design
from ssfbayes.terms.draws import Draws, correlated_pairs, slots_of
from ssfbayes.terms.grouping import Units


class Pattern(NamedTuple):
    """Where things go in v, in its precision matrix and in C."""

    index: np.ndarray  # type: ignore[assignment]  # [unit, slot]
    starts: np.ndarray
    rows: np.ndarray
    positions: np.ndarray  # [unit, slot, slot], among the precision matrix's values
    row_starts: np.ndarray
    entry_rows: np.ndarray
    entry_columns: np.ndarray


@compiled
def factor_precision(
    pattern: Pattern, entries: np.ndarray, curvatures: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """The Cholesky factor of `diagonal` plus every unit's Cᵀ curvatures[unit] C."""
    rows, columns, positions = pattern.entry_rows, pattern.entry_columns, pattern.positions
    values = np.zeros(len(pattern.rows))
    for latent in range(len(diagonal)):
        values[pattern.starts[latent]] = diagonal[latent]
    for unit in range(len(curvatures)):
        for a in range(len(entries)):
            for b in range(len(entries)):
                if columns[a] >= columns[b]:
                    product = entries[a] * curvatures[unit, rows[a], rows[b]] * entries[b]
                    values[positions[unit, columns[a], columns[b]]] += product
    cholesky.factorise(pattern.starts, pattern.rows, values)
    return values


@dataclass(frozen=True, eq=False)
class Hierarchy:
    design: Design
    pattern: Pattern
    loading: np.ndarray  # [coefficient, slot]

    @classmethod
    def of(cls, design: Design, units: Units, centring: np.ndarray | None = None) -> "Hierarchy":
        """With `centring`, v ends with `centring @` the population coefficients."""
        varying = [coefficient for group in design.groups for coefficient in group.coefficients]
        loading = np.eye(design.size)[:, varying + design.fixed]
        if centring is not None:
            loading[:, len(varying) :] = loading[:, len(varying) :] @ np.linalg.inv(centring)
        return cls(design, _pattern(design, units), np.ascontiguousarray(loading))

    @property
    def size(self) -> int:
        return len(self.pattern.starts) - 1

    @property
    def n_effects(self) -> int:
        return self.size - len(self.design.fixed)

    @property
    def n_sd(self) -> int:
        return self.loading.shape[1] - len(self.design.fixed)

    @property
    def n_correlations(self) -> int:
        return len(self.pattern.entry_rows) - self.loading.shape[1]

    @cached_property
    def partial_depths(self) -> np.ndarray:
        """For each partial correlation: its grouping, and how many of its block's terms it leaves free."""
        depths = [
            (number, len(block) - 2 - column)
            for number, group in enumerate(self.design.groups)
            for block in group.blocks
            for row in range(len(block))
            for column in range(row)
        ]
        return np.array(depths, np.int64).reshape(-1, 2)

    def entries(self, sd: np.ndarray, c: np.ndarray, s: np.ndarray) -> np.ndarray:
        return factor_entries(sd, c, s, self.pattern.row_starts)

    def matrix(self, entries: np.ndarray) -> np.ndarray:
        """C, for any leading dimensions."""
        matrix = np.zeros((*entries.shape[:-1], self.loading.shape[1], self.loading.shape[1]))
        matrix[..., self.pattern.entry_rows, self.pattern.entry_columns] = entries
        return matrix

    def coefficients(self, entries: np.ndarray, latent: np.ndarray) -> np.ndarray:
        return latent[self.pattern.index] @ (self.loading @ self.matrix(entries)).T

    def gather(self, by_slot: np.ndarray) -> np.ndarray:
        """Add up [unit, slot] into the shape of v."""
        return np.bincount(self.pattern.index.ravel(), by_slot.ravel(), self.size)

    def solve(self, factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
        solution = vector.copy()
        cholesky.solve_lower(self.pattern.starts, self.pattern.rows, factor, solution)
        cholesky.solve_upper(self.pattern.starts, self.pattern.rows, factor, solution)
        return solution

    def pivots(self, factor: np.ndarray) -> np.ndarray:
        return factor[self.pattern.starts[:-1]]

    def inverse_blocks(self, factor: np.ndarray) -> np.ndarray:
        """[unit, slot, slot] of the inverse matrix, which is the slope of the log determinant."""
        slopes, diagonal = np.zeros(len(factor)), self.pattern.starts[:-1]
        slopes[diagonal] = 2 / factor[diagonal]
        cholesky.factorise_reverse(self.pattern.starts, self.pattern.rows, factor, slopes)
        slopes[diagonal] *= 2
        return slopes[self.pattern.positions] / 2

    def population_precision(self, factor: np.ndarray) -> np.ndarray:
        """Of the population coefficients, with the effects integrated out."""
        lower = np.tril(factor[self.pattern.positions[0, self.n_sd :, self.n_sd :]])
        return lower @ lower.T

    def draws(self, latent: np.ndarray, entries: np.ndarray) -> Draws:
        """In the user's terms, from `latent[draw]` and `entries[draw]`."""
        root = self.matrix(entries)[:, : self.n_sd, : self.n_sd]
        covariance = root @ root.mT
        sd = np.sqrt(np.einsum("nii->ni", covariance))
        first, second = correlated_pairs(self.design)
        with np.errstate(invalid="ignore"):  # a term that does not vary has no correlation
            correlation = covariance[:, first, second] / (sd[:, first] * sd[:, second])
        effects, start = [], 0
        for group, slots in zip(self.design.groups, slots_of(self.design), strict=True):
            end = start + len(group.levels) * len(group.coefficients)
            standard = latent[:, start:end].reshape(len(latent), len(group.levels), -1)
            effects.append(standard @ root[:, slots, slots].mT)
            start = end
        fixed = latent[:, start:] @ self.loading[self.design.fixed, self.n_sd :].T
        return Draws(self.design, fixed, sd, correlation, tuple(effects))


def _pattern(design: Design, units: Units) -> Pattern:
    # A node is one level's effects. The population coefficients are the last node, and touch all others.
    counts = [len(group.levels) for group in design.groups] + [1]
    widths = [len(group.coefficients) for group in design.groups] + [len(design.fixed)]
    nodes = np.column_stack([units.levels, np.zeros(len(units), np.int64)]) + np.cumsum([0, *counts[:-1]])
    edges = np.cumsum([0, *np.repeat(widths, counts)])
    index = np.hstack(
        [edges[node, None] + np.arange(width) for node, width in zip(nodes.T, widths, strict=True)]
    )

    later: list[set[int]] = [set() for _ in range(sum(counts))]
    for first, *others in nodes.tolist():
        later[first].update(others)
    columns = []
    for node, neighbours in enumerate(later):
        ordered = sorted(neighbours)
        if ordered:  # eliminating a node joins its neighbours
            later[ordered[0]].update(ordered[1:])
        rows = np.concatenate([np.arange(edges[one], edges[one + 1]) for one in (node, *ordered)])
        columns += [rows[skip:] for skip in range(edges[node + 1] - edges[node])]
    lengths, size = [len(column) for column in columns], edges[-1]
    rows = np.concatenate(columns)
    keys = np.repeat(np.arange(size), lengths) * size + rows
    a, b = index[:, :, None], index[:, None, :]
    positions = np.searchsorted(keys, np.minimum(a, b) * size + np.maximum(a, b))

    row_sizes = [row + 1 for group in design.groups for block in group.blocks for row in range(len(block))]
    row_sizes += [1] * len(design.fixed)
    entry_rows = np.repeat(np.arange(len(row_sizes)), row_sizes)
    entry_columns = np.concatenate([np.arange(row + 1 - n, row + 1) for row, n in enumerate(row_sizes)])
    arrays = (
        index,
        np.cumsum([0, *lengths]),
        rows,
        positions,
        np.cumsum([0, *row_sizes]),
        entry_rows,
        entry_columns,
    )
    return Pattern(*(np.ascontiguousarray(array, np.int64) for array in arrays))
