"""Ways in which a model with states can mislead though it has converged."""

from itertools import pairwise

import numpy as np

from ssfbayes.errors import Notice, listing
from ssfbayes.habitat.extents import cell_area
from ssfbayes.inference.results.fit import Fit, rounded
from ssfbayes.inference.starts import RIVAL_WITHIN
from ssfbayes.terms.design import State
from ssfbayes.tracks.steps import TOO_SHORT, ZERO_LENGTH

_STEPS_PER_COEFFICIENT = 10
_MOST_DROPPED = 0.02  # of the steps
_MOST_OUT_OF_ORDER = 0.01  # of a posterior's draws


def nearly_empty_states(fit: Fit) -> list[Notice]:
    if not fit.model.states:
        return []
    counts, notices = fit.smoother().smoothed.sum(axis=1), []
    for state, count in zip(fit.layout.design.states, counts, strict=True):
        if count < _STEPS_PER_COEFFICIENT * (state.design.size + len(counts) - 1):
            text = (
                f"The state {state.name!r} is nearly empty: it holds about {count:,.0f} of the "
                f"{len(fit.strata):,} steps, too few for its {state.design.size} coefficients. It may be a "
                f"few stray fixes and not a behaviour. Look at them with ssf.decode(fit), and {_fewer(fit)}."
            )
            notices.append(Notice(text, "nearly-empty-state"))
    return notices


def second_optimum(fit: Fit) -> list[Notice]:
    optima = fit.problem.optima
    if len(optima) < 2 or (gap := optima[0].loglik - optima[1].loglik) > RIVAL_WITHIN:
        return []
    own, other = (_means_text(fit, optimum.point) for optimum in optima[:2])
    text = (
        f"The likelihood has a second optimum, only {gap:.1f} below the best: the steps can be divided into "
        f"states in another way{other and f', with mean steps of {other} in place of {own}'}. The intervals "
        f"cover the first way alone. More animals, or states={len(fit.model.states) + 1}, may settle it; "
        "otherwise report what the states select as uncertain."
    )
    return [Notice(text, "second-optimum")]


def steps_within_a_cell(fit: Fit) -> list[Notice]:
    """Such steps cross an edge mostly by the error of a fix, and see next to nothing of the layer."""
    if not fit.model.states or not fit.strata.made or (habitat := fit.strata.habitat) is None:
        return []
    notices, population = [], fit.coefficients()
    for state in fit.layout.design.states:
        layers = [name for name in state.design.habitat.variables if name in habitat.names]
        grids = {name: grid for name in layers if (grid := habitat._covariate(name).source.grid)}
        sides = {name: np.sqrt(cell_area(grid, fit.strata.crs)) for name, grid in grids.items()}
        mean = _mean_step(state, population)
        if coarse := [name for name, side in sides.items() if mean < side < np.inf]:
            formulas = {one.name: one.formula for one in fit.model._behaviours} | {state.name: ""}
            text = (
                f"The mean step in the state {state.name!r} is {rounded(float(mean))}, which is less than a "
                f"cell of {listing(coarse)} ({rounded(min(sides[name] for name in coarse))}). Most of its "
                "steps stay within one cell, so its selection for those layers says little, and is easily "
                f"biased by the error of the fixes. Use finer layers, or formula={formulas!r}."
            )
            notices.append(Notice(text, "steps-within-cell"))
    return notices


def states_out_of_order(fit: Fit) -> list[Notice]:
    """The names promise that each state is slower than the next, for every animal and in every draw."""
    if not fit.model.states:
        return []
    by_unit, by_draw, notices = fit.unit_coefficients(), fit.draws.population(), []
    animals = fit.strata.table["id"].astype(str).to_numpy()
    for slower, faster in pairwise(fit.layout.design.states):
        share = np.mean(_mean_step(slower, by_draw) > _mean_step(faster, by_draw))
        swapped = (_mean_step(slower, by_unit) > _mean_step(faster, by_unit))[fit.units.of_step]
        if share > _MOST_OUT_OF_ORDER:
            where = f"in {share:.0%} of the draws" if len(by_draw) > 1 else "at these estimates"
        elif swapped.any():
            where = f"for {listing(dict.fromkeys(animals[swapped]), 5)}"
        else:
            continue
        text = (
            f"The state {slower.name!r} has longer steps than {faster.name!r} {where}, so the lengths do not "
            "tell these two apart, and their names may not mean the same throughout. Give 'step_mean[...]' "
            f"priors that keep them apart, or {_fewer(fit)}."
        )
        notices.append(Notice(text, "states-out-of-order"))
    return notices


def short_steps_dropped(fit: Fit) -> list[Notice]:
    """The chain crosses a gap as if nothing were known of it, but these gaps are nearly all rest."""
    short = sum(fit.strata.dropped.get(reason, 0) for reason in (ZERO_LENGTH, TOO_SHORT))
    if not fit.model.states or short <= _MOST_DROPPED * len(fit.strata):
        return []
    remedy = (
        "Lower min_length=, so that a state can hold them"
        if fit.strata.min_length
        else "Use a longer interval="
    )
    text = (
        f"{short:,} steps were left out for being too short, beside the {len(fit.strata):,} that were used. "
        f"The chain takes them for ordinary gaps, though most were probably in the state "
        f"{fit.model.states[0]!r}. So that state's share of the time and its bouts come out too small, and "
        f"the transitions are biased. {remedy}."
    )
    return [Notice(text, "short-steps-dropped")]


def _mean_step(state: State, coefficients: np.ndarray) -> np.ndarray:
    """At the covariates' means, from `coefficients[..., coefficient]`. NaN if a user's family has no mean."""
    design = state.design
    if design.step is None or "mean" not in design.step.parameters:
        return np.full(coefficients.shape[:-1], np.nan)
    columns = design.columns_of("mean")
    return design.step._natural("mean", coefficients[..., state.indices[columns]] @ design.centre[columns])


def _means_text(fit: Fit, coefficients: np.ndarray) -> str:
    means = [float(_mean_step(state, coefficients)) for state in fit.layout.design.states]
    return " and ".join(map(rounded, means)) if np.isfinite(means).all() else ""


def _fewer(fit: Fit) -> str:
    return f"try states={len(fit.model.states) - 1}"
