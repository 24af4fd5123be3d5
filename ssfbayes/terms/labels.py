"""Draws under the names that users see."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ssfbayes.terms.design import Design
from ssfbayes.terms.draws import Draws, correlated_pairs, slots_of
from ssfbayes.terms.priors.assignment import suffix


class Variable(NamedTuple):
    """`values` has the draw first, and then one dimension for each of `coords`."""

    name: str
    coords: dict[str, list[str]]
    values: np.ndarray

    @property
    def rows(self) -> list[str]:
        """Its rows in a summary, as ArviZ names them."""
        labels = product(*self.coords.values())
        return [f"{self.name}[{', '.join(label)}]" if label else self.name for label in labels]


def population_variables(draws: Draws) -> list[Variable]:
    design, population = draws.design, draws.population()
    found = [
        Variable(f"beta_{kind}", {f"term_{kind}": names}, draws.fixed[:, at])
        for kind, at, names in _by_kind(design, design.fixed)
    ]
    for index, (name, family, parameter) in design.intercepts.items():
        found.append(Variable(name, {}, family._natural(parameter, population[:, index])))
    first, second = correlated_pairs(design)
    varying = [coefficient for group in design.groups for coefficient in group.coefficients]
    terms = [
        design.names[c] if design.names.count(design.names[c]) == 1 else design.label(c) for c in varying
    ]
    for group, slots in zip(design.groups, slots_of(design), strict=True):
        after = _safe(suffix(design, group.name))
        for kind, at, names in _by_kind(design, group.coefficients):
            found.append(
                Variable(f"sd_{kind}{after}", {f"varying_{kind}{after}": names}, draws.sd[:, slots][:, at])
            )
        if (own := np.flatnonzero((slots.start <= first) & (first < slots.stop))).size:
            pairs = [f"{terms[first[i]]}, {terms[second[i]]}" for i in own]
            found.append(Variable(f"corr{after}", {f"pair{after}": pairs}, draws.correlation[:, own]))
    return found


def level_variables(draws: Draws) -> list[Variable]:
    """Each level's own coefficients: the population's, its traits, its parents' effects and its own."""
    design, found = draws.design, []
    for group, effects in zip(design.groups, draws.effects, strict=True):
        own = np.repeat(draws.population()[:, None], len(group.levels), axis=1)
        for varying, fixed, values in group.traits:
            own[:, :, varying] += draws.population()[:, [fixed]] * np.array(values)
        own[:, :, group.coefficients] += effects
        shown = set(group.coefficients)
        for parent, inherited in zip(design.groups, draws.effects, strict=True):
            if parent.name in group.parents:
                own[:, :, parent.coefficients] += inherited[:, group.parents[parent.name]]
                shown |= set(parent.coefficients)
        name = _safe(group.name) + "_" * (group.name in ("chain", "draw", "step", "new", "corr", "pair"))
        for kind, at, names in _by_kind(design, sorted(shown)):
            coords = {name: group.labels, f"term_{kind}_{name}": names}
            found.append(Variable(f"beta_{kind}_{name}", coords, own[:, :, np.array(sorted(shown))[at]]))
    return found


def new_variables(draws: Draws, groups: list[int], rng: np.random.Generator) -> list[Variable]:
    """The coefficients of an animal that was not tracked."""
    shown = sorted({c for number in groups for c in draws.design.groups[number].coefficients})
    values = draws.of_new_levels(groups, rng)[:, shown]
    return [
        Variable(f"beta_{kind}_new", {f"term_{kind}_new": names}, values[:, at])
        for kind, at, names in _by_kind(draws.design, shown)
    ]


def _by_kind(design: Design, coefficients: list[int]) -> Iterator[tuple[str, list[int], list[str]]]:
    """For habitat and for movement: the places in `coefficients`, in the formulas' order, and the names."""
    for kind in "hm":
        at = [i for i, c in enumerate(coefficients) if (c < design.n_habitat) == (kind == "h")]
        at.sort(key=coefficients.__getitem__)
        if at:
            yield kind, at, [design.names[coefficients[i]] for i in at]


def _safe(name: str) -> str:
    return name.replace("/", "_")  # netCDF reads a slash as a folder
