"""Bring a model's formulas to strata."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Factor
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design
from ssfbayes.terms.formula.algebra import Formula
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.formula.learning import learn
from ssfbayes.terms.grouping import learn_groups
from ssfbayes.terms.selection import Selection, SelectionTerms
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.spreads import centre_and_spread, habitat_scales
from ssfbayes.terms.survey import require_finite, warn_of_stray_words

_AMT_NAMES = {"sl_": "step_length", "ta_": "turn_angle"}


def bind(model: Specification, strata: StrataData) -> Design:
    """Learn the model's columns, groupings and scales. Scales come from the observed steps alone."""
    if model.step and not (strata.has_weights and all(map(strata.varies, ["step_length", "turn_angle"]))):
        raise InputError(
            "These strata do not say how their points were drawn, so no movement kernel can be estimated. "
            "Use Model(formula, step=None, turn=None), or give read_strata the step lengths and turning "
            "angles with proposal= or log_h=."
        )
    habitat = _habitat(model, strata)
    movement = {name: _movement(formula, strata) for name, formula in model._movement.items()}
    empty = np.empty(0)
    design = Design(model.step, model.turn, habitat, movement, (), empty, empty, empty, 0.0)
    warn_of_stray_words(design, strata)
    if not design.size:
        raise InputError("The model has nothing to estimate. Give it a habitat term or a movement kernel.")
    if len(strata) < max(3, len(design.fixed) + 1):
        raise InputError(
            f"Too few steps: {len(strata)} cannot estimate {len(design.fixed)} coefficients. Use more of the "
            "track, a wider tolerance in steps(), or a smaller model."
        )

    data = strata.observed().values(design.variables)
    moving = design.movement_columns(data, len(strata))
    require_finite(moving.T[:, :, None], design, design.n_habitat, strata, slice(0, len(strata)))
    start, log_scale = np.zeros(design.size), 0.0
    for family, variable in design.families:
        observed = np.ravel(data[variable])  # type: ignore[arg-type]
        _check_moves(variable, strata)
        if variable == "step_length":
            log_scale = float(np.log(observed).mean())
        for name, value in family._fit(observed).items():
            if name == "concentration" and not family.signed:
                value = max(value, 0.05)
            fixed = np.array(design.columns_of(name))[list(movement[name].fixed)]
            level = np.full(len(strata), family._link(name, value))
            if intercept := [index for index in fixed if index in design.intercepts]:
                start[intercept] = level[0]
            else:
                start[fixed] = np.linalg.lstsq(moving[:, fixed - design.n_habitat], level)[0]

    if isinstance(habitat, SelectionTerms):
        centre, spread = _parameter_scales(habitat)
        start[: design.n_habitat] = centre
    else:
        columns = [np.broadcast_to(c, (len(strata), 1)).T for c in habitat.evaluate(data)]
        observed = np.vstack([np.empty((0, len(strata))), *columns])
        require_finite(observed[:, :, None], design, 0, strata, slice(0, len(strata)))
        centre, spread = habitat_scales(habitat, observed, strata)
    centre, spread = (
        np.concatenate(pair) for pair in zip((centre, spread), centre_and_spread(moving.T), strict=True)
    )
    groups = learn_groups(design.parts, design.names, strata)
    return replace(design, groups=groups, centre=centre, spread=spread, start=start, log_scale=log_scale)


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


def _habitat(model: Specification, strata: StrataData) -> Columns | SelectionTerms:
    formula = model._habitat
    if isinstance(formula, Selection):
        _require_variables(formula._variables, f"the arguments of {formula} that have no prior", strata)
        _require_variables((model.random_effects,) if model.random_effects else (), "random_effects", strata)
        values = strata.values(formula._variables, slice(0, 1))
        levels = {name: v.levels for name, v in values.items() if isinstance(v, Factor)}
        return SelectionTerms(formula, levels, model.random_effects)
    _require_variables(formula.variables + formula.groups, formula.where, strata)
    formula = formula.with_layers(strata.varies)
    return learn(formula, *strata.to_learn_from(formula.variables))


def _movement(formula: Formula, strata: StrataData) -> Columns:
    _require_variables(formula.variables + formula.groups, formula.where, strata)
    if varying := [name for name in formula.variables if strata.varies(name)]:
        at_start = [f"{name}_start" for name in varying if f"{name}_start" in strata.names]
        remedy = f"Use its value at the start, {listing(at_start)}." if at_start else "Use a track column."
        raise InputError(
            f"{listing(varying)} in {formula.where} changes within a step, and movement may depend only on "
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
