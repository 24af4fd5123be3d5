"""Draws under the names that users see."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ssfbayes.terms.parameters.blocks import Correlations, Variable
from ssfbayes.terms.parameters.draws import Draws, effects_name
from ssfbayes.terms.parameters.layout import GaussianTerm, Layout
from ssfbayes.terms.states.design import AnyDesign


def population_variables(draws: Draws) -> list[Variable]:
    pairs = ((block, draws.of(block)) for block in draws.layout.blocks)
    return [one for block, values in pairs for one in (block.variable(values), *block.derived(values))]


def log_prior_variables(draws: Draws) -> list[Variable]:
    """Each block's log prior. Effects are left out: their distribution is part of the model."""
    hyper = {block.name: draws.of(block)[:, 0] for block in draws.layout.hyperparameters}
    return [block.variable(block.log_prior(draws.of(block), hyper)) for block in draws.layout.blocks]


class LevelLabels(NamedTuple):
    """The name of a variable such as `beta_h_id`, and which of the design's coefficients it shows."""

    name: str
    coords: dict[str, list[str]]
    indices: list[int]


def level_labels(design: AnyDesign, term: GaussianTerm) -> Iterator[LevelLabels]:
    """A level shows the coefficients that vary by its grouping, or by one that contains it."""
    varying = [group for group in design.groups if group is term.group or group.name in term.group.parents]
    for predictor, indices in design.by_predictor(
        [index for group in varying for index in group.coefficients]
    ):
        names = [design.names[index] for index in indices]
        coords = {term.dim: term.group.labels, f"{predictor.variable('term')}_{term.dim}": names}
        yield LevelLabels(f"{predictor.variable('beta')}_{term.dim}", coords, indices)


def level_coefficients(draws: Draws, number: int) -> np.ndarray:
    """[draw, level, coefficient] of one grouping: the population's, its traits, and the effects of its
    parents and its own."""
    population, group = draws.population(), draws.design.groups[number]
    own = np.repeat(population[:, None], len(group.levels), axis=1)
    for varying, fixed, values in group.traits:
        own[:, :, varying] += population[:, [fixed]] * np.array(values)
    own[:, :, group.coefficients] += draws.effects[number]
    for parent, inherited in zip(draws.design.groups, draws.effects, strict=True):
        if parent.name in group.parents:
            own[:, :, parent.coefficients] += inherited[:, group.parents[parent.name]]
    return own


def level_variables(draws: Draws) -> list[Variable]:
    found = []
    for number, term in enumerate(draws.layout.terms):
        own = level_coefficients(draws, number)
        found += [
            Variable(name, coords, own[:, :, at]) for name, coords, at in level_labels(draws.design, term)
        ]
    return found


def new_variables(draws: Draws, groups: list[int], rng: np.random.Generator) -> list[Variable]:
    """The coefficients of an animal that was not tracked."""
    design, values = draws.design, draws.of_new_levels(groups, rng)
    return [
        Variable(
            f"{predictor.variable('beta')}_new",
            {f"{predictor.variable('term')}_new": [design.names[index] for index in indices]},
            values[:, indices],
        )
        for predictor, indices in design.by_predictor(
            [i for n in groups for i in design.groups[n].coefficients]
        )
    ]


def standard_name(term: GaussianTerm) -> str:
    """The PyMC model's name for a term's standardised effects."""
    return f"z_{term.dim}"


def partial_name(block: Correlations) -> str:
    return f"partial_{block.name}"


def from_free_variables(layout: Layout, free: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays of `Draws`, from draws of the PyMC model's free variables."""
    arrays = {block.name: free[block.name] for block in layout.blocks if not isinstance(block, Correlations)}
    for term in layout.terms:
        effects = free[standard_name(term)] @ term.group.known_root.T
        if block := term.correlations:
            arrays[block.name] = block.from_partial(free[partial_name(block)])
            effects = effects @ block.cholesky(free[partial_name(block)]).mT
        values = np.empty((len(effects), layout.size))
        for scales in term.scales:
            values[:, scales.positions] = free[scales.name]
        arrays[effects_name(term)] = effects * term.sd(values)[:, None]
    return {name: x if x.ndim > 1 else x[:, None] for name, x in arrays.items()}
