"""Values of all of a model's parameters, however they were found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssfbayes.terms.grouping import Units
from ssfbayes.terms.parameters.blocks import Block, Coefficients
from ssfbayes.terms.parameters.layout import GaussianTerm, Layout
from ssfbayes.terms.states.design import AnyDesign


@dataclass(frozen=True, eq=False)
class Draws:
    """Values in the user's units, with movement coefficients on their link scale."""

    layout: Layout
    values: np.ndarray  # [draw, parameter] of the population
    effects: tuple[np.ndarray, ...] = ()  # for each Gaussian term, [draw, level, effect]

    @classmethod
    def from_arrays(cls, layout: Layout, arrays: Mapping[str, np.ndarray]) -> "Draws":
        """The inverse of `to_arrays`."""
        values = np.empty((len(arrays[layout.blocks[0].name]), layout.size))
        for block in layout.blocks:
            values[:, block.positions] = np.reshape(arrays[block.name], (len(values), len(block.positions)))
        return cls(layout, values, tuple(np.asarray(arrays[effects_name(term)]) for term in layout.terms))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Each block and each term's effects, by name, with the draw first."""
        effects = zip(map(effects_name, self.layout.terms), self.effects, strict=True)
        return {block.name: self.of(block) for block in self.layout.blocks} | dict(effects)

    @property
    def design(self) -> AnyDesign:
        return self.layout.design

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: np.ndarray | slice) -> "Draws":
        return Draws(self.layout, self.values[rows], tuple(effects[rows] for effects in self.effects))

    def of(self, block: Block) -> np.ndarray:
        return self.values[:, block.positions]

    def of_kind(self, kind: type[Block]) -> np.ndarray:
        return self.values[:, self.layout.positions_of(kind)]

    def with_kind(self, kind: type[Block], new: np.ndarray | float) -> "Draws":
        """A copy with other values for all the blocks of one kind."""
        values = self.values.copy()
        values[:, self.layout.positions_of(kind)] = new
        return replace(self, values=values)

    def mean(self) -> "Draws":
        values, *effects = (array.mean(axis=0, keepdims=True) for array in (self.values, *self.effects))
        return Draws(self.layout, values, tuple(effects))

    def population(self) -> np.ndarray:
        """[draw, coefficient], with zero for a coefficient that has effects alone."""
        coefficients = np.zeros((len(self), self.design.size))
        for block in self.layout.blocks_of(Coefficients):
            coefficients[:, block.indices] = self.of(block)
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
        """[draw, slot, slot]: a square root of the covariance of all the terms' effects."""
        size = sum(len(group.coefficients) for group in self.design.groups)
        root = np.zeros((len(self), size, size))
        for term in self.layout.terms:
            root[:, term.slots, term.slots] = term.covariance_root(self.values)
        return root

    def of_new_levels(self, groups: Sequence[int], rng: np.random.Generator) -> np.ndarray:
        """[draw, coefficient], at a level of each of these groupings that the data do not hold."""
        coefficients = self.population()
        if groups:
            root = self.covariance_root()
            effects = np.einsum("nij,nj->ni", root, rng.standard_normal(root.shape[:2]))
            for term in (self.layout.terms[number] for number in groups):
                coefficients[:, term.group.coefficients] += effects[:, term.slots]
        return coefficients


def effects_name(term: GaussianTerm) -> str:
    return f"effects_{term.dim}"
