"""The design of a model that was not fitted, which has no data to learn from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyproj import CRS

from ssfbayes.crs import lattice
from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Factor, Values
from ssfbayes.habitat import Habitat
from ssfbayes.simulation.process import MOVES
from ssfbayes.simulation.region import region_bounds
from ssfbayes.terms.design import Design
from ssfbayes.terms.formula.algebra import Formula
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.formula.evaluation import as_factor
from ssfbayes.terms.formula.functions import FUNCTIONS
from ssfbayes.terms.formula.learning import learn
from ssfbayes.terms.formula.syntax import Node
from ssfbayes.terms.selection import Selection, SelectionTerms
from ssfbayes.terms.specification import Behaviour, Specification
from ssfbayes.terms.state_names import changes
from ssfbayes.terms.states.design import AnyDesign, StatesDesign, first_alike
from ssfbayes.tracks.sun import SUN_COLUMNS

_NUMBERS = np.r_[-np.geomspace(1e7, 1e-3, 100), 0, np.geomspace(1e-3, 1e7, 100)]


def design_without_data(
    model: Specification, habitat: Habitat | None, covariates: Mapping[str, Values], crs: CRS | None
) -> AnyDesign:
    """The model's columns. Only the levels of factors are learnt, from the habitat and the covariates.

    Centres, spreads and starts are all one. They serve priors and optimisers, and play no part here.
    """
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

    def columns(formula: Formula) -> Columns:
        for part in formula.parts:
            _refuse_learning(part, valid)
        return learn(formula, examples(formula.variables, formula.where))

    def per_step_columns(formula: Formula, subject: str) -> Columns:
        if changing := [name for name in formula.variables if name in varying]:
            raise InputError(
                f"{listing(changing)} in {formula.where} changes within a step, and {subject} may depend "
                "only on what is known at the step's start. For a layer, use its name with _start."
            )
        return columns(formula)

    def of_state(own: Behaviour) -> Design:
        terms: Columns | SelectionTerms
        if isinstance(own.habitat, Selection):
            data = examples(own.habitat._variables, f"the arguments of {own.habitat}")
            levels = {name: values.levels for name, values in data.items() if isinstance(values, Factor)}
            terms = SelectionTerms(own.habitat, levels, model.random_effects)
        else:
            terms = columns(own.habitat.with_layers(varying.__contains__))
        movement = {name: per_step_columns(formula, "movement") for name, formula in own.movement.items()}
        ones = np.ones(sum(len(part.names) for part in (terms, *movement.values())))
        return Design(own.step, own.turn, terms, movement, (), ones, ones, ones, 0.0)

    if not model.states:
        return of_state(model._behaviour)
    designs = {own.name: of_state(own) for own in model._behaviours}
    transitions = per_step_columns(model._transitions, "a change of state")
    ones = np.ones((len(changes(model.states)), len(transitions.names)))
    return StatesDesign(designs, first_alike(model), transitions, ones[0], ones[0], ones, ())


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
