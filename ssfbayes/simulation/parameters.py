"""A model that was not fitted, with parameters that the user gives."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.crs import lattice
from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Factor, Values
from ssfbayes.habitat import Habitat
from ssfbayes.simulation.process import MOVES
from ssfbayes.simulation.region import region_bounds
from ssfbayes.terms.design import Design
from ssfbayes.terms.formula.algebra import Formula
from ssfbayes.terms.formula.evaluation import as_factor
from ssfbayes.terms.formula.functions import FUNCTIONS
from ssfbayes.terms.formula.learning import learn
from ssfbayes.terms.formula.syntax import Node
from ssfbayes.terms.grouping import combine
from ssfbayes.terms.selection import Selection, SelectionTerms
from ssfbayes.terms.specification import Specification
from ssfbayes.tracks.sun import SUN_COLUMNS

_NUMBERS = np.r_[-np.geomspace(1e7, 1e-3, 100), 0, np.geomspace(1e-3, 1e7, 100)]


def design_without_data(
    model: Specification, habitat: Habitat | None, covariates: Mapping[str, Values], crs: Any
) -> Design:
    """The model's columns. Only the levels of factors are learnt, from the habitat and the covariates."""
    layers = () if habitat is None else habitat.names
    varying = [*layers, *MOVES, "x", "y"]
    per_step = [*(f"{name}_start" for name in layers), *covariates, "x_start", "y_start", "previous_heading"]
    valid = [*varying, *per_step, *(SUN_COLUMNS if crs is not None else ())]

    def examples(names: tuple[str, ...], where: str) -> dict[str, Values]:
        found: dict[str, Values] = {}
        for name in names:
            if name not in valid:
                needs = "a habitat with a CRS, or " * (name in SUN_COLUMNS)
                error = unknown("variable", name, valid, where)
                raise InputError(f"{error} For another, give {needs}covariates={{{name!r}: ...}}.")
            layer = name if name in layers else name.removesuffix("_start")
            if habitat is not None and layer in habitat.categorical:
                found[name] = _all_levels(_levels(habitat, layer))
            elif name in covariates:
                given = covariates[name]
                found[name] = _all_levels(given.levels) if isinstance(given, Factor) else np.unique(given)
            else:
                found[name] = np.array([0.0, 1.0]) if name == "night" else _NUMBERS
        count = max([1, *(values.shape[0] for values in found.values())])
        return {
            name: values[np.tile(np.arange(count)[:, None] % values.shape[0], 1 + (name in varying))]
            for name, values in found.items()
        }

    def columns(formula: Formula) -> Any:
        for part in formula.parts:
            _refuse_learning(part, valid)
        return learn(formula, examples(formula.variables, formula.where))

    terms: Any
    if isinstance(model._habitat, Selection):
        data = examples(model._habitat._variables, f"the arguments of {model._habitat}")
        levels = {name: values.levels for name, values in data.items() if isinstance(values, Factor)}
        terms = SelectionTerms(model._habitat, levels, model.random_effects)
    else:
        terms = columns(model._habitat)
    for formula in model._movement.values():
        if changing := [name for name in formula.variables if name in varying]:
            raise InputError(
                f"{listing(changing)} in {formula.where} changes within a step, and movement may depend only "
                "on what is known at the step's start. For a layer, use its name with _start."
            )
    movement = {name: columns(formula) for name, formula in model._movement.items()}
    return Design(model.step, model.turn, terms, movement, (), np.empty(0), np.empty(0), np.empty(0), 0.0)


def _all_levels(levels: tuple[str, ...]) -> Factor:
    return Factor(np.arange(len(levels)), levels)


def _levels(habitat: Habitat, name: str) -> tuple[str, ...]:
    classes = habitat._covariate(name).classes
    assert classes is not None
    if levels := classes.present or classes.levels:
        return levels
    if bounds := region_bounds(habitat, habitat.crs):
        source: Any = habitat._covariate(name).source
        time = np.datetime64(source.spans[0][0], "ns") if hasattr(source, "spans") else None
        return as_factor(habitat._sample(*lattice(bounds, 500), None, time, [name])[name]).levels
    raise InputError(f"The levels of {name!r} are not known. Name them with Layer(source, classes=...).")


def _refuse_learning(node: Node, valid: list[str]) -> None:
    for arg in node.args:
        _refuse_learning(arg, valid)
    if node.kind != "call" or not FUNCTIONS[node.value].learn:
        return
    options, x = node.options, node.args[0].text
    if node.value in ("scale", "center"):
        stated = options.get("center", True) is not True and options.get("scale", True) is not True
        remedy = f"scale({x}, center=1000, scale=200), with your own numbers"
    elif node.value == "poly":
        stated, remedy = options.get("raw", False), f"poly({x}, {options.get('degree', 1)}, raw=TRUE)"
    else:
        stated = "bounds" in options and ("knots" in options or node.value == "cc")
        remedy = f"{node.value}({x}, knots=c(...), Boundary.knots=c(low, high))"
    if not stated:
        raise InputError(
            f"{node.text} takes its meaning from the data of a fit, and this model has not been fitted. "
            f"Write {remedy}; or simulate from a fit."
        )


class Given:
    """The user's parameters, keyed as the rows of a summary."""

    def __init__(self, design: Design, parameters: Any, covariates: Mapping[str, Values]) -> None:
        self.design, self.covariates = design, covariates
        self.groups = _blocks(design)
        # Each parameter's names, the usual one first.
        self.spellings: dict[tuple, list[str]] = {(i,): [design.label(i)] for i in design.fixed}
        for index, (natural, _, _) in design.intercepts.items():
            self.spellings[index,].insert(0, natural)
        self.spellings |= dict(self._random_names())
        self.values = self._read(parameters)

    def _random_names(self) -> Iterator[tuple[tuple, list[str]]]:
        names = self.design.names
        terms = [name if names.count(name) == 1 else self.design.label(i) for i, name in enumerate(names)]
        for rank, group in enumerate(sorted(self.groups, key=lambda group: -self._codes(group).max())):
            suffixes = ["", f"_{':'.join(group)}"][rank > 0 :]
            for block in self.groups[group]:
                for place, i in enumerate(block):
                    kind = "h" if i < self.design.n_habitat else "m"
                    yield (group, i), [f"sd_{kind}{suffix}[{names[i]}]" for suffix in suffixes]
                    for j in block[:place]:
                        pairs = (f"{terms[j]}, {terms[i]}", f"{terms[i]}, {terms[j]}")
                        yield (
                            (group, j, i),
                            [f"corr{suffix}[{pair}]" for suffix in suffixes for pair in pairs],
                        )

    def _read(self, parameters: Any) -> dict[tuple, tuple[str, float]]:
        usual = [names[0] for names in self.spellings.values()]
        if not isinstance(parameters, Mapping | pd.Series):
            raise InputError(
                "A model that is not fitted needs parameters=, a dict with a number for each of: "
                f"{listing(usual)}."
            )
        keys = {"".join(name.split()): key for key, names in self.spellings.items() for name in names}
        values: dict[tuple, tuple[str, float]] = {}
        for name, value in parameters.items():
            if (key := keys.get("".join(str(name).split()))) is None:
                raise unknown("name", name, usual, "parameters")
            if (
                isinstance(value, bool)
                or not isinstance(value, numbers.Real)
                or not np.isfinite(float(value))
            ):
                raise InputError(f"{name} in parameters must be a number, not {value!r}.")
            # A summary lists each intercept on both scales.
            if key in values and not np.isclose(self._link(key, *values[key]), self._link(key, name, value)):
                raise InputError(
                    f"{values[key][0]!r} and {name!r} are one parameter, and disagree. Keep one."
                )
            values[key] = name, float(value)
        if missing := [names[0] for key, names in self.spellings.items() if key not in values]:
            raise InputError(
                f"parameters has no value for {listing(missing)}. The model needs: {listing(usual)}."
            )
        return values

    def _link(self, key: tuple, name: str, value: Any) -> float:
        if key[0] not in self.design.intercepts:
            return float(value)
        natural, family, parameter = self.design.intercepts[key[0]]
        with np.errstate(all="ignore"):
            link = float(family._link(parameter, value) if name.strip() == natural else value)
            negative = (
                parameter == "concentration" and not family.signed and family._natural(parameter, link) < 0
            )
        if negative or not np.isfinite(link):
            ranges = {"log": "above 0", "tanh": "between -1 and 1", "logit": "between 0 and 1"}
            rules = [ranges.get(family._link_name(parameter)), "positive" * (not family.signed)]
            raise InputError(f"{natural} must be {' and '.join(filter(None, rules))}; {name} is {value:g}.")
        return link

    @property
    def population(self) -> np.ndarray:
        coefficients = np.zeros(self.design.size)
        for index in self.design.fixed:
            coefficients[index] = self._link((index,), *self.values[index,])
        return coefficients

    def animals(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[path, coefficient], with each path an animal of its own."""
        coefficients = np.tile(self.population, (count, 1))
        for group, blocks in self.groups.items():
            codes = np.broadcast_to(self._codes(group), count)
            for block in blocks:
                coefficients[:, block] += (
                    rng.standard_normal((codes.max() + 1, len(block))) @ self._root(group, block).T
                )[codes]
        return coefficients

    def _root(self, group: tuple[str, ...], block: list[int]) -> np.ndarray:
        correlation = np.eye(len(block))
        for row, i in enumerate(block):
            name, sd = self.values[group, i]
            if sd < 0:
                raise InputError(f"{name} is a standard deviation, and cannot be {sd:g}.")
            for column, j in enumerate(block[:row]):
                correlation[row, column] = correlation[column, row] = self.values[group, j, i][1]
        try:
            root = np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The correlations among {listing(self.design.names[i] for i in block)} are impossible: "
                "their matrix is not positive definite. Make them smaller, and each between -1 and 1."
            ) from None
        return np.array([[self.values[group, i][1]] for i in block]) * root

    def _codes(self, group: tuple[str, ...]) -> np.ndarray:
        """Each path's level of a grouping."""
        for name in group:
            if name not in self.covariates or self.covariates[name].shape[1] > 1:
                raise InputError(
                    f"The random effects by {name!r} need one value of it for each path: give "
                    f"covariates={{{name!r}: [...]}}."
                )
        return combine([as_factor(self.covariates[name]).codes[:, 0] for name in group])[0]


def _blocks(design: Design) -> dict[tuple[str, ...], list[list[int]]]:
    """For each grouping, the sets of coefficients that are correlated."""
    spelling: dict[frozenset[str], tuple[str, ...]] = {}
    found: dict[tuple[str, ...], dict[object, list[int]]] = {}
    for first, columns in design.parts:
        for effect in columns.effects:
            group = spelling.setdefault(frozenset(effect.group), effect.group)
            for column in effect.columns:
                block = effect.tag or ((first, effect) if effect.correlated else first + column)
                found.setdefault(group, {}).setdefault(block, []).append(first + column)
    return {group: list(blocks.values()) for group, blocks in found.items()}
