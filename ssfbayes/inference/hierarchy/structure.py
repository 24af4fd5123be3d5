"""How the unknowns make up each unit's coefficients.

    β[unit] = loading C v[index[unit]]

The latent vector v holds every level's standardised effects, the grouping with the most levels first,
and ends with the population coefficients. A unit draws on a few entries of it, its slots: one for each effect
and each population coefficient. C[slot, slot] is as in `covariance`, and loading[coefficient, slot] adds each
slot to its coefficient. This is lme4's spherical form of random effects (Bates et al. 2015).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ssfbayes.inference.hierarchy import cholesky
from ssfbayes.inference.hierarchy.covariance import Rows, factor_entries
from ssfbayes.inference.hierarchy.transform import Pattern
from ssfbayes.terms.grouping import Units
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.states.design import AnyDesign


@dataclass(frozen=True, eq=False)
class Hierarchy:
    layout: Layout
    pattern: Pattern
    loading: np.ndarray
    varying: list[int]  # the coefficient of each effect's slot

    @classmethod
    def of(cls, layout: Layout, units: Units, *, centred: bool = False) -> "Hierarchy":
        """With `centred`, v ends with `layout.centring @` the population coefficients."""
        design = layout.design
        varying = [coefficient for group in design.groups for coefficient in group.coefficients]
        loading = np.eye(design.size)[:, varying + design.fixed]
        if centred:
            loading[:, len(varying) :] = loading[:, len(varying) :] @ np.linalg.inv(layout.centring)
        return cls(layout, _pattern(layout, units), np.ascontiguousarray(loading), varying)

    @property
    def design(self) -> AnyDesign:
        return self.layout.design

    @property
    def size(self) -> int:
        return len(self.pattern.starts) - 1

    @property
    def n_effects(self) -> int:
        return self.size - len(self.design.fixed)

    @property
    def n_sd(self) -> int:
        """The number of slots that hold effects. Several may share one standard deviation."""
        return len(self.varying)

    @cached_property
    def scale_slots(self) -> np.ndarray:
        """The first slot of each standard deviation."""
        return np.unique(self.pattern.factor_rows.scales, return_index=True)[1]

    @property
    def n_scales(self) -> int:
        return len(self.scale_slots)

    @property
    def scaled(self) -> list[int]:
        """The coefficient in each of those slots."""
        return [self.varying[slot] for slot in self.scale_slots]

    @property
    def n_correlations(self) -> int:
        return len(self.pairs[0])

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The two slots that each correlation joins."""
        free = self.pattern.factor_rows.pairs >= 0
        return self.pattern.entry_columns[free], self.pattern.entry_rows[free]

    @cached_property
    def effects_loading(self) -> np.ndarray:
        """The loading with the population coefficients left out, for when they are held."""
        return self.loading * (np.arange(self.loading.shape[1]) < self.n_sd)

    def entries(self, sd: np.ndarray, c: np.ndarray, s: np.ndarray) -> np.ndarray:
        return factor_entries(sd, c, s, self.pattern.factor_rows)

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
        """[unit, slot, slot] of the inverse matrix, which is the gradient of the log determinant."""
        gradient, diagonal = np.zeros(len(factor)), self.pattern.starts[:-1]
        gradient[diagonal] = 2 / factor[diagonal]
        cholesky.factorise_reverse(self.pattern.starts, self.pattern.rows, factor, gradient)
        gradient[diagonal] *= 2
        return gradient[self.pattern.positions] / 2

    def population_precision(self, factor: np.ndarray) -> np.ndarray:
        """Of the population coefficients, with the effects integrated out."""
        lower = np.tril(factor[self.pattern.positions[0, self.n_sd :, self.n_sd :]])
        return lower @ lower.T

    def effects(self, latent: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each term's effects[draw, level, effect], from `latent[draw]` and the covariance's root."""
        found, start = [], 0
        for term in self.layout.terms:
            shape = len(latent), len(term.group.levels), len(term.group.coefficients)
            standard = latent[:, start : (start := start + shape[1] * shape[2])].reshape(shape)
            found.append(standard @ root[..., term.slots, term.slots].mT)
        return tuple(found)

    def draws(self, latent: np.ndarray, entries: np.ndarray) -> Draws:
        """In the user's terms, from `latent[draw]` and `entries[draw]`."""
        root = self.matrix(entries)[:, : self.n_sd, : self.n_sd]
        covariance, (first, second) = root @ root.mT, self.pairs
        sd = np.sqrt(np.einsum("nii->ni", covariance))
        with np.errstate(invalid="ignore"):  # a term that does not vary has no correlation
            correlation = covariance[:, first, second] / (sd[:, first] * sd[:, second])
        fixed = latent[:, self.n_effects :] @ self.loading[self.design.fixed, self.n_sd :].T
        rows = self.pattern.factor_rows  # the first row of a shared scale holds one known number
        scales = sd[:, self.scale_slots] / rows.known[rows.starts[self.scale_slots + 1] - 1]
        return Draws(self.layout, np.hstack([fixed, scales, correlation]), self.effects(latent, root))


def _pattern(layout: Layout, units: Units) -> Pattern:
    design = layout.design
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

    sparse = map(_integers, (index, np.cumsum([0, *lengths]), rows, positions))
    return Pattern._make([*sparse, *_factor_pattern(layout)])


def _factor_pattern(layout: Layout) -> tuple[Rows, np.ndarray, np.ndarray]:
    """C's rows, and each entry's row and column."""
    groups, fixed = layout.design.groups, np.eye(len(layout.design.fixed))
    known = block_diag(*(group.known_root for group in groups), fixed)
    free = np.zeros(known.shape, bool)
    for term in layout.terms:
        if pairs := term.correlations:
            free[term.slots, term.slots][pairs.second, pairs.first] = True
    at = np.nonzero(free | (known != 0))
    rows = Rows(
        starts=_integers(np.searchsorted(at[0], np.arange(len(known) + 1))),
        scales=_integers([position - len(fixed) for term in layout.terms for position in term.sd_positions]),
        pairs=_integers(np.where(free[at], np.cumsum(free[at]) - 1, -1)),
        known=known[at],
    )
    return rows, _integers(at[0]), _integers(at[1])


def _integers(values: ArrayLike) -> np.ndarray:
    return np.ascontiguousarray(values, np.int64)
