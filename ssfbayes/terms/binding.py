"""Bring a model's formulas to strata."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Factor
from ssfbayes.strata.data import Rows, StrataData
from ssfbayes.terms.design import Design
from ssfbayes.terms.formula.algebra import Formula
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.formula.learning import learn
from ssfbayes.terms.grouping import Group, learn_groups
from ssfbayes.terms.selection import Selection, SelectionTerms
from ssfbayes.terms.specification import Behaviour, Specification
from ssfbayes.terms.spreads import centre_and_spread, habitat_scales
from ssfbayes.terms.state_names import changes
from ssfbayes.terms.states.design import AnyDesign, StatesDesign, first_alike
from ssfbayes.terms.survey import require_finite, warn_of_stray_words

_AMT_NAMES = {"sl_": "step_length", "ta_": "turn_angle"}


def bind(model: Specification, strata: StrataData) -> AnyDesign:
    """Learn the model's columns, groupings and scales. Scales come from the observed steps alone."""
    like = first_alike(model)
    designs = {first: _bind_state(model._behaviours[first], strata) for first in dict.fromkeys(like)}
    design: AnyDesign = designs[0]
    if model.states:
        by_state = {name: designs[first] for name, first in zip(model.states, like, strict=True)}
        design = _with_transitions(model, by_state, strata)
    warn_of_stray_words(design, strata)
    groups = learn_groups(design.parts, design.names, strata)
    if model.states:
        _require_whole_animals(groups, strata)
    return replace(design, groups=groups)


def _bind_state(model: Behaviour, strata: StrataData) -> Design:
    if model.step and not (strata.has_weights and all(map(strata.varies, ["step_length", "turn_angle"]))):
        raise InputError(
            "These strata do not say how their points were drawn, so no movement kernel can be estimated. "
            "Use Model(formula, step=None, turn=None), or give read_strata the step lengths and turning "
            "angles with proposal= or log_h=."
        )
    habitat = _habitat(model, strata)
    movement = {name: _per_step(formula, strata, "movement") for name, formula in model.movement.items()}
    empty = np.empty(0)
    design = Design(model.step, model.turn, habitat, movement, (), empty, empty, empty, 0.0)
    if not design.size:
        raise InputError("The model has nothing to estimate. Give it a habitat term or a movement kernel.")
    _require_enough_steps(design, strata)

    observed = strata.observed()
    data = observed.values(design.variables)
    moving = design.movement_columns(data, len(strata))
    require_finite(moving.T[:, :, None], design, design.n_habitat, strata, slice(0, len(strata)))
    for _, variable in design.families:
        _check_moves(variable, strata)
    log_scale = float(np.log(observed.numbers("step_length")).mean()) if design.step else 0.0

    if isinstance(habitat, SelectionTerms):
        centre, spread = _parameter_scales(habitat)
    else:
        columns = habitat.matrix(data, len(strata)).T
        require_finite(columns[:, :, None], design, 0, strata, slice(0, len(strata)))
        centre, spread = habitat_scales(habitat, columns, strata)
    centre, spread = (
        np.concatenate(pair) for pair in zip((centre, spread), centre_and_spread(moving.T), strict=True)
    )
    start = starting_values(design, observed, slice(None))
    return replace(design, centre=centre, spread=spread, start=start, log_scale=log_scale)


def starting_values(design: Design, observed: StrataData, rows: Rows) -> np.ndarray:
    """No selection, and the kernel that fits these observed steps."""
    start = np.zeros(design.size)
    if isinstance(design.habitat, SelectionTerms):
        start[: design.n_habitat] = _parameter_scales(design.habitat)[0]
    for family, variable in design.families:
        for name, value in family._fit(observed.numbers(variable, rows)[:, 0]).items():
            if name == "concentration" and not family.signed:
                value = max(value, 0.05)
            columns = design.movement[name]
            level = constant_coefficients(
                columns, columns.matrix(observed.values(columns.variables), len(observed))
            )
            start[design.columns_of(name)] = family._link(name, value) * level
    return start


def constant_coefficients(columns: Columns, matrix: np.ndarray) -> np.ndarray:
    """The population coefficients that come nearest to giving one at every step of `matrix[step, column]`."""
    coefficients, fixed = np.zeros(len(columns.names)), list(columns.fixed)
    if intercept := [column for column in fixed if columns.names[column] == "Intercept"]:
        coefficients[intercept] = 1.0
    else:
        coefficients[fixed] = np.linalg.lstsq(matrix[:, fixed], np.ones(len(matrix)))[0]
    return coefficients


def _with_transitions(model: Specification, designs: dict[str, Design], strata: StrataData) -> StatesDesign:
    columns = _per_step(model._transitions, strata, "a change of state")
    matrix = columns.matrix(strata.values(columns.variables), len(strata))
    start = np.zeros((len(changes(model.states)), len(columns.names)))
    design = StatesDesign(designs, first_alike(model), columns, *centre_and_spread(matrix.T), start, ())
    require_finite(matrix.T[:, :, None], design, design.first_transition, strata, slice(0, len(strata)))
    _require_enough_steps(design, strata)
    return design


def _require_enough_steps(design: AnyDesign, strata: StrataData) -> None:
    if len(strata) < max(3, len(design.fixed) + 1):
        raise InputError(
            f"Too few steps: {len(strata)} cannot estimate {len(design.fixed)} coefficients. Use more of the "
            "track, a wider tolerance in steps(), or a smaller model."
        )


def _require_whole_animals(groups: tuple[Group, ...], strata: StrataData) -> None:
    for group in groups:
        levels = strata.table.assign(level=group.level_of_step(strata)).groupby("id", observed=True)["level"]
        if len(divided := (counts := levels.nunique()).index[counts > 1]):
            raise InputError(
                f"The random effects by {group.name!r} divide the steps of {listing(divided, 3)}, and with "
                "states each animal's chain needs one set of coefficients. Group by 'id' or by something "
                "that holds whole animals; or give each part, such as an animal in one year, an id of its "
                "own."
            )


def _require_variables(names: tuple[str, ...], where: str, strata: StrataData) -> None:
    for name in names:
        if name not in strata.names:
            error = unknown("variable", name, strata.names, where)
            if name in ("night", "sun_elevation", "solar_hour"):
                # Steps with a CRS have these variables, unless their fixes had dates alone.
                if strata.made and strata.crs is not None:
                    raise InputError(
                        f"{name!r} in {where} cannot be computed, because the fixes have dates but no time "
                        "of day. If that is in another column, name both in read_tracks(time=...). "
                        f"Otherwise leave {name!r} out."
                    )
                raise InputError(
                    f"{error} The time of day needs tracks with a known CRS: read_tracks(crs=...)."
                )
            if _AMT_NAMES.get(name) in strata.names:
                raise InputError(
                    f"Unknown variable {name!r} in {where}. amt's {name} is called {_AMT_NAMES[name]} here, "
                    "but the movement kernel is estimated without such terms. To let the kernel vary, "
                    "give it a formula, as in step=ssf.Gamma(mean='night')."
                )
            raise error


def _habitat(model: Behaviour, strata: StrataData) -> Columns | SelectionTerms:
    formula = model.habitat
    if isinstance(formula, Selection):
        _require_variables(formula._variables, f"the arguments of {formula} that have no prior", strata)
        _require_variables((model.random_effects,) if model.random_effects else (), "random_effects", strata)
        values = strata.values(formula._variables, slice(0, 1))
        levels = {name: v.levels for name, v in values.items() if isinstance(v, Factor)}
        return SelectionTerms(formula, levels, model.random_effects)
    _require_variables(formula.variables + formula.groups, formula.where, strata)
    formula = formula.with_layers(strata.varies)
    return learn(formula, *strata.to_learn_from(formula.variables))


def _per_step(formula: Formula, strata: StrataData, subject: str) -> Columns:
    _require_variables(formula.variables + formula.groups, formula.where, strata)
    if varying := [name for name in formula.variables if strata.varies(name)]:
        at_start = [f"{name}_start" for name in varying if f"{name}_start" in strata.names]
        remedy = f"Use its value at the start, {listing(at_start)}." if at_start else "Use a track column."
        raise InputError(
            f"{listing(varying)} in {formula.where} changes within a step, and {subject} may depend only on "
            f"what is known at the step's start. {remedy}"
        )
    return learn(formula, strata.values(formula.variables))


def _check_moves(variable: str, strata: StrataData) -> None:
    """Only a table can hold a length or an angle that no kernel could have made."""
    if strata.made:
        return
    values: Any = strata.values([variable])[variable]
    valid = values > 0 if variable == "step_length" else np.isfinite(values)
    if (wrong := np.flatnonzero((~valid & strata.inside()).any(axis=1))).size:
        raise InputError(
            f"{variable} is missing{' or zero' * (variable == 'step_length')} in {len(wrong):,} strata, "
            f"first in stratum {wrong[0]}, so no movement kernel can be fitted. Leave those strata out of "
            "the table."
        )


def _parameter_scales(terms: SelectionTerms) -> tuple[np.ndarray, np.ndarray]:
    """A start for each parameter, and the inverse of its scale, from its prior.

    The start is off the prior's centre, where a product of parameters would have no gradient.
    """
    low, start, high = np.array(
        [p._quantile(np.array([0.16, 0.6, 0.84])) for p in terms.selection._priors.values()]
    ).T
    return start, 2 / (high - low)
