"""Values of all of a model's parameters, however they were found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ssfbayes.terms.design import Design
from ssfbayes.terms.grouping import Units


def slots_of(design: Design) -> list[slice]:
    """Each grouping's place among the standard deviations."""
    edges = np.cumsum([0, *(len(group.coefficients) for group in design.groups)]).tolist()
    return [slice(edges[i], edges[i + 1]) for i in range(len(design.groups))]


def correlated_pairs(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The two standard deviations that each correlation joins."""
    pairs, start = [], 0
    for block in (block for group in design.groups for block in group.blocks):
        pairs += [(start + column, start + row) for row in range(len(block)) for column in range(row)]
        start += len(block)
    first, second = np.array(pairs, np.int64).reshape(-1, 2).T
    return first, second


@dataclass(frozen=True, eq=False)
class Draws:
    """Every array has the draw as its first dimension, and is in the user's units, on the link scale."""

    design: Design
    fixed: np.ndarray  # for `design.fixed`
    sd: np.ndarray  # for each grouping's `coefficients` in turn
    correlation: np.ndarray  # for `correlated_pairs`
    effects: tuple[np.ndarray, ...]  # for each grouping, [draw, level, coefficient]: deviations

    def __len__(self) -> int:
        return len(self.fixed)

    def __getitem__(self, rows: np.ndarray | slice) -> "Draws":
        effects = tuple(effect[rows] for effect in self.effects)
        return Draws(self.design, self.fixed[rows], self.sd[rows], self.correlation[rows], effects)

    def mean(self) -> "Draws":
        fixed, sd, correlation, *effects = (
            array.mean(axis=0, keepdims=True)
            for array in (self.fixed, self.sd, self.correlation, *self.effects)
        )
        return Draws(self.design, fixed, sd, correlation, tuple(effects))

    def population(self) -> np.ndarray:
        coefficients = np.zeros((len(self), self.design.size))
        coefficients[:, self.design.fixed] = self.fixed
        return coefficients

    def of_levels(self, levels: Mapping[int, int]) -> np.ndarray:
        """[draw, coefficient], at one level of each of some groupings."""
        coefficients = self.population()
        for number, level in levels.items():
            coefficients[:, self.design.groups[number].coefficients] += self.effects[number][:, level]
        return coefficients

    def of_units(self, units: Units) -> np.ndarray:
        """[draw, unit, coefficient]."""
        coefficients = np.repeat(self.population()[:, None], len(units), axis=1)
        for group, effects, levels in zip(self.design.groups, self.effects, units.levels.T, strict=True):
            coefficients[:, :, group.coefficients] += effects[:, levels]
        return coefficients

    def covariance_root(self) -> np.ndarray:
        """[draw, sd, sd]: a square root of the covariance, which may be singular."""
        size = self.sd.shape[1]
        first, second = correlated_pairs(self.design)
        correlation = np.tile(np.eye(size), (len(self), 1, 1))
        correlation[:, first, second] = correlation[:, second, first] = np.nan_to_num(self.correlation)
        values, vectors = np.linalg.eigh(correlation)
        return self.sd[:, :, None] * ((vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.mT)

    def of_new_levels(self, groups: Sequence[int], rng: np.random.Generator) -> np.ndarray:
        """[draw, coefficient], at a level of each of these groupings that the data do not hold."""
        coefficients, slots = self.population(), slots_of(self.design)
        if groups:
            deviations = np.einsum("nij,nj->ni", self.covariance_root(), rng.standard_normal(self.sd.shape))
            for number in groups:
                coefficients[:, self.design.groups[number].coefficients] += deviations[:, slots[number]]
        return coefficients
