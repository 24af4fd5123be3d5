"""Random effects as PyMC variables.

Standardised effects have a standard normal prior. Their transform centres and scales each by what the data
say of it, given the variables before it, which suits well and poorly tracked animals alike. It is the
idea of `transform`, term by term so that the graph stays small, and it changes no density.
"""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.pymc.priors import Scaled, shared, times, variable
from ssfbayes.terms.draws import Draws, slots_of
from ssfbayes.terms.grouping import Group


def correlation_root(
    name: str, dims: list[str], group: Group, eta: float, transform: Scaled
) -> tuple[Any, Any]:
    """The Cholesky factor of a grouping's LKJ correlation matrix, and the correlations."""
    edges = np.cumsum([0, *map(len, group.blocks)])
    places = [
        (start + row, start + column, eta + (len(block) - 2 - column) / 2)
        for start, block in zip(edges, group.blocks, strict=False)
        for row in range(len(block))
        for column in range(row)
    ]
    rows, columns, shapes = map(np.array, zip(*places, strict=True))
    partial = variable(
        name,
        label="LKJ",
        draw=lambda: 2 * pm.Beta.dist(shapes, shapes) - 1,
        log_density=lambda value: pm.logp(pm.Beta.dist(shapes, shapes), (value + 1) / 2) - math.log(2),
        transform=transform,
        shape=shapes.shape,
        dims=dims,
    )
    size = int(edges[-1])
    chosen = np.zeros((size, size, len(rows)))
    chosen[rows, columns, np.arange(len(rows))] = 1
    # Each entry takes its share of the length that the entries before it in its row have left.
    left = pt.exp(times(chosen.cumsum(axis=1) - chosen, pt.log1p(-(partial**2)) / 2))
    root = (np.eye(size) + times(chosen, partial)) * left
    return root, (root[rows] * root[columns]).sum(axis=1)


class Conditional(Transform):
    """The variable's parents are the covariance's root, and the data's pull on each effect."""

    name = "conditional"

    def __init__(self, precision: np.ndarray, depth: int) -> None:
        self.arrays, self.depth, self.size = {"precision": precision}, depth, precision.shape[1]

    def _normal(self, before: Any, root: Any, pull: Any, precision: Any) -> tuple[Any, Any]:
        """Each effect's centre and width, given the values of those before it in its block."""
        diagonal = root if root.ndim == 1 else (root * np.eye(self.size)).sum(axis=1)
        if before is not None and root.ndim == 2:
            pull -= precision * times(root * np.tri(self.size, k=-1), before)
        variance = 1 / (1 + precision * diagonal**2)
        return variance * diagonal * pull, pt.sqrt(variance)

    def backward(self, value: Any, *inputs: Any) -> Any:
        standard = None
        for _ in range(self.depth):  # each pass settles one more term of every correlated block
            centre, width = self._normal(standard, *inputs[1:4])
            standard = centre + width * value
        return standard

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, width = self._normal(value, *inputs[1:4])
        return (value - centre) / width

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._normal(None, *inputs[1:4])[1]).sum()


def add_effects(
    problem: Problem,
    coordinates: Coordinates,
    mode: Draws,
    population: Any,
    roots: list[Any],
    dims: list[list[str]],
) -> tuple[Any, list[Any]]:
    """Each unit's coefficients, and each grouping's effects. An uncorrelated root is a vector."""
    design, units = problem.design, problem.units
    coefficients = pt.broadcast_to(population, (len(units), design.size))
    at_mode = np.tile(mode.population(), (len(units), 1))
    curvatures = problem.concave(coordinates.mode.curvatures)
    effects: list[Any] = [None] * len(design.groups)
    for number in reversed(range(len(design.groups))):  # herds before their animals
        group, level, root = design.groups[number], units.levels[:, number], roots[number]
        at, shape = group.coefficients, (len(group.levels), len(group.coefficients))
        coupling = _coupling(problem, mode, curvatures, number)
        precision = _sum_by(level, coupling[:, np.arange(len(at)), at])
        pull = coordinates.mode.gradient[:, at] + np.einsum("uij,uj->ui", coupling, at_mode)
        pull = _sum_by(level, pull) + precision * mode.effects[number][0]
        push, index = times(shared(coupling), coefficients), shared(level)
        one_each = np.array_equal(level, np.arange(len(units)))
        standard = variable(
            f"z_{dims[number][0]}",
            root,
            shared(pull) - (push if one_each else pt.inc_subtensor(pt.zeros(shape)[index], push)),
            label="Normal",
            draw=lambda shape=shape: pm.Normal.dist(shape=shape),  # type: ignore[misc]
            log_density=lambda value: -(value**2 + math.log(2 * math.pi)) / 2,
            transform=Conditional(precision, max(map(len, group.blocks))),
            shape=shape,
            dims=dims[number],
        )
        effects[number] = standard * root if root.ndim == 1 else times(root, standard)
        placed = times(np.eye(design.size)[:, at], effects[number])
        coefficients += placed if one_each else placed[index]
        at_mode[:, at] += mode.effects[number][0, level]
    return coefficients, effects


def _coupling(problem: Problem, mode: Draws, curvatures: np.ndarray, number: int) -> np.ndarray:
    """[unit, effect, coefficient]: how a change in a coefficient moves the pull on a grouping's effects."""
    groups, levels = problem.design.groups, problem.units.levels
    at = groups[number].coefficients
    coupling = curvatures[:, at].copy()
    # A term whose own effects are still to come will absorb its changes.
    open_terms = np.isin(
        np.arange(problem.design.size), [c for g in groups[: number + 1] for c in g.coefficients]
    )
    coupling[:, open_terms & (np.arange(problem.design.size) != np.array(at)[:, None])] = 0
    for finer, slots in enumerate(slots_of(problem.design)[:number]):
        for coefficient, sd in zip(groups[finer].coefficients, mode.sd[0, slots], strict=True):
            if coefficient in at:
                row, level = at.index(coefficient), levels[:, finer]
                coupling[:, row] /= 1 + sd**2 * _sum_by(level, coupling[:, row, coefficient])[level, None]
    return coupling


def _sum_by(level: np.ndarray, values: np.ndarray) -> np.ndarray:
    total = np.zeros((level.max() + 1, *values.shape[1:]))
    np.add.at(total, level, values)
    return total
