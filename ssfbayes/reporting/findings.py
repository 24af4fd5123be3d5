"""The report's figures: selection, movement, animals, checks and maps."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import TypedDict

import numpy as np
import pandas as pd

from ssfbayes.checking.checks import run_checks
from ssfbayes.checking.quantile_residuals import checked_variables
from ssfbayes.errors import InputError
from ssfbayes.habitat.sources.series import Series
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.in_state import in_state
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.plots.animals import animal_panels
from ssfbayes.plots.curves import draw_log_rss, draw_movement_kernel
from ssfbayes.plots.diagnostics import calibration_panels, draw_displacement, draw_residuals
from ssfbayes.plots.maps import KERNEL_PANEL, plot_map, plot_redistribution_kernel
from ssfbayes.plots.paths import draw_tracks, fixes_of
from ssfbayes.plots.style import length_unit
from ssfbayes.prediction.conditions import Conditions, ConditionValues, Value, conditions_text, value_text
from ssfbayes.prediction.movement import MOVES, movement_conditions, movement_table
from ssfbayes.prediction.strength import habitat_conditions, interacting_variables
from ssfbayes.reporting.blocks import Figure, Section, Table, Text, figure, panel_figure, rounded
from ssfbayes.simulation.maps.redistribution import redistribution_kernel
from ssfbayes.simulation.maps.selection import selection_map
from ssfbayes.simulation.maps.space_use import NOT_CONVERGED, utilization
from ssfbayes.simulation.scenario import fitted_process
from ssfbayes.simulation.simulator import Simulator

_MOST_LINES = 4
_MAP = (7.6, 4.6)
_USE_STEPS, _USE_PATHS, _SLOW_PATHS = 50, 8000, 800
_QUESTIONS = {
    "calibration": "Used-habitat calibration: is each kind of habitat used as often as predicted?",
    "predictive": "Predictive checks: do the animals move as predicted?",
    "residuals": "Residuals: does each step fall where predicted, among the places within its reach?",
    "memory": "Memory: is each step's length unrelated to the last one's?",
    "speed": "Speed: is a step's length unrelated to the habitat where it starts?",
    "length-conditional": "Length-conditional: is selection the same among places at the distance moved?",
    "fix success": "Fix success: does the next fix arrive as often from each kind of habitat?",
}


def add_tracks(section: Section, fit: Fit) -> None:
    caption = "The steps that were used; those left out show as gaps."
    section.add(tracks_figure(fit, fixes_of(fit), "id", "Map of the tracks", caption))


def tracks_figure(fit: Fit, fixes: pd.DataFrame, by: str, name: str, caption: str) -> Figure:
    try:
        habitat = fit.strata.habitat
    except InputError as error:
        habitat, caption = None, f"{caption} The habitat is not shown. {error}"
    return figure(
        lambda axes: draw_tracks(axes[0], fixes, fit.strata.crs, habitat, None, by), name, caption, size=_MAP
    )


def add_selection(section: Section, fit: Fit) -> None:
    conditions, drawers = habitat_conditions(fit), []
    for name in conditions.variables:
        if fit.strata.varies(name) and name not in MOVES:
            others = [
                other
                for other in conditions.variables
                if other in interacting_variables(fit, [name]) - {name}
            ]
            at = _contrast(conditions, others)
            drawers.append(partial(draw_log_rss, fit, name, at=at))
    if not drawers:
        raise InputError("The habitat formula holds no layer.")
    caption = (
        "How much likelier a step is to end at each value than at the reference, where both are equally easy "
        "to reach: 0.69 is twice as likely, and −0.69 half. Bands and bars are 95% intervals"
        + (" for a typical animal." if fit.layout.design.groups else ".")
    )
    section.add(*panel_figure(drawers, "Relative selection strength", caption, (3.1, 2.8)))


def _contrast(conditions: Conditions, names: list[str]) -> ConditionValues | None:
    """A few values of one of these variables, to show what it changes."""
    for name in names:
        if (values := conditions.few_values(name)) and len(values) <= _MOST_LINES:
            return {name: values}
    for name in names:
        if name not in conditions.levels:
            return {
                name: list(np.unique(np.quantile(conditions.observed(name), [0.1, 0.9], method="nearest")))
            }
    return None


def add_movement(section: Section, fit: Fit) -> None:
    conditions = movement_conditions(fit)
    at, unit = _contrast(conditions, conditions.variables), length_unit(fit.strata)
    names = {
        "mean_step_length": f"Mean step length ({unit})",
        "speed": f"Straight-line speed ({unit}/h)",
        "mean_cosine": "Mean cosine of the turns",
    }
    table, rows = movement_table(fit, at=at), []
    for _, row in table.sort_values(
        "quantity", key=lambda q: q.map(list(names).index), kind="stable"
    ).iterrows():
        centre, lower, upper = (rounded(row[name], row["se"]) for name in ("estimate", "lower", "upper"))
        where = conditions_text(row.iloc[:-5].to_dict())
        rows.append((names[row["quantity"]] + f" at {where}" * bool(where), centre, f"{lower} to {upper}"))
    caption = (
        "How a typical animal would move in uniform habitat, with 95% bands, over the observed steps. The "
        "two need not agree, since the observed steps are also shaped by selection."
    )
    caption += " Each state's curve is weighted by its share of the steps." * bool(fit.model.states)
    draw = partial(draw_movement_kernel, fit, at=at)
    section.add(
        figure(draw, "The movement kernel", caption, 2, (4.6, 2.9)),
        Table(["Quantity", "Estimate", "95% interval"], rows, ["", "number", "number"]),
    )


def add_animals(section: Section, fit: Fit) -> None:
    if not fit.layout.design.groups:
        section.add(Text("The model has no random effects, so all animals share its coefficients."))
    for group in fit.layout.design.groups:
        drawers, (_, height) = animal_panels(fit, by=group.name)
        whose = "Each animal" if group.name == "id" else f"Each level of {group.name}"
        caption = (
            "Its own coefficients, around the population's, with 95% intervals. The band is the uncertainty "
            "of the population's value, not the range of its members."
        )
        section.add(*panel_figure(drawers, whose, caption, (3.1, min(height, 5.5))))


def add_checks(section: Section, fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    checked = run_checks(fit, seed=rng)
    rows: list[Sequence[str] | str] = []
    for kind, table in checked.table.groupby("check", sort=False):
        rows.append(_QUESTIONS[str(kind)])
        rows += [(one.variable, one.verdict, _p_value(one.p_value), one.note) for one in table.itertuples()]
    section.add(
        Table(["Variable", "Verdict", "p", "Finding"], rows, ["code", "verdict", "number", ""]),
        Text(
            "The p-values are adjusted for the number of checks, so a correct model has about a 5% "
            "chance of any alarm. A slight misfit is real but small, as large data sets will find.",
            "note",
        ),
    )
    with section.part("The plots of the checks"):
        drawers = calibration_panels(checked.choices, checked.chosen, checked_variables(fit, None))
        caption = (
            "Where steps ended (black), where the model predicts that they end (95% band), and what was "
            "within reach (orange). The black should stay mostly within the band."
        )
        if checked.displacement:
            drawers.append(partial(draw_displacement, checked.displacement, length_unit(fit.strata)))
            caption += " The last panel does the same for the distance from the start (a geometric mean)."
        section.add(*panel_figure(drawers, "Used and predicted values", caption))
        drawers = [partial(draw_residuals, name, values) for name, values in checked.residuals.items()]
        caption = (
            "One-step-ahead quantile residuals, less the normal quantiles that a correct model would give. "
            "The line should stay mostly within the 95% band."
        )
        section.add(*panel_figure(drawers, "Quantile residuals", caption, (3.1, 2.5)))
    return checked.table


def _p_value(p: float) -> str:
    return "–" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def add_maps(section: Section, result: Estimate | Posterior, rng: np.random.Generator) -> None:
    """The maps come from the public functions, so a reader can make them again."""
    if fit_of(result).strata.habitat is None:
        raise InputError(
            "The fit has no habitat layers. To map it, give them as ssf.load(path, habitat=...)."
        )
    parts = [
        (f"{name}{_in(state)}", partial(add, state=state))
        for name, add in (("The map of w", _add_w), ("The map of one step", _add_step))
        for state in fit_of(result).model.states or [None]
    ]
    for name, add in *parts, ("The map of space use", partial(_add_use)):
        # A caption says how rough the map of space use is. The warning names keywords that the reader lacks.
        with section.part(name, ignore=[NOT_CONVERGED]):
            add(section, result, rng)


def _in(state: str | None) -> str:
    return "" if state is None else f" in the state {state}"


def _typical(fit: Fit, names: Collection[str]) -> dict[str, Value]:
    conditions = Conditions(fit.strata, [columns for _, columns in fit.layout.design.parts], "the model")
    return {name: conditions.typical(name) for name in conditions.variables if name in names}


def _held(covariates: Mapping[str, Value]) -> str:
    return f" It is drawn for {conditions_text(covariates)}." if covariates else ""


def _add_w(
    section: Section, result: Estimate | Posterior, rng: np.random.Generator, state: str | None
) -> None:
    fit = fit_of(result)
    if state is not None and not in_state(fit, state).design.n_habitat:
        section.add(Text(f"The state {state} has no selection, so it has no map of it."))
        return
    process, table = fitted_process(fit), fit.strata.table
    places = {*process.layers, "x", "y"}
    covariates = _typical(fit, interacting_variables(fit, places) - places)
    bounds = resolution = time = None
    if fit.strata.made:
        low, high = table[["x_end", "y_end"]].min().to_numpy(), table[["x_end", "y_end"]].max().to_numpy()
        middle, side = (low + high) / 2, (high - low).max() + 4 * table["step_length"].mean()
        half = np.maximum(0.54 * (high - low), 0.36 * side)
        bounds, resolution = (*(middle - half), *(middle + half)), half.max() / 200
        assert process.habitat is not None
        if any(isinstance(one.source, Series) for one in process.habitat._covariates.values()):
            time = table["start_time"].median()
    maps = selection_map(
        result,
        state=state,
        covariates=covariates,
        time=time,
        bounds=bounds,
        resolution=resolution,
        n_draws=2,
        seed=rng,
    )
    caption = (
        "Green places are chosen over brown ones that are equally easy to reach; grey has no data. It shows "
        "the estimate, however uncertain, and is not a map of where the animals spend their time."
    )
    caption += _held(covariates | ({} if time is None else {"time": f"{time:%Y-%m-%d}"}))
    section.add(
        figure(
            lambda axes: plot_map(maps, ax=axes[0]),
            f"Map of habitat selection{_in(state)}",
            caption,
            size=_MAP,
        )
    )


class _Start(TypedDict, total=False):
    """The keywords that say where a map's paths begin."""

    covariates: dict[str, Value]
    start: tuple[float, float]
    start_time: pd.Timestamp
    heading: float


def _start(fit: Fit) -> _Start:
    """The observed step nearest the median place, seldom an outlier. A table has the map's middle."""
    options: _Start = {"covariates": _typical(fit, fitted_process(fit).supplied)}
    if fit.strata.made:
        table = fit.strata.table
        places = table[["x_end", "y_end"]]  # ends, unlike starts, are always in the study region
        step = table.iloc[int(np.argmin(((places - places.median()) ** 2).sum(axis=1)))]
        options |= {"start": (step["x_end"], step["y_end"]), "start_time": step["end_time"]}
        options["heading"] = step["previous_heading"] + step["turn_angle"]
    return options


def _add_step(
    section: Section, result: Estimate | Posterior, rng: np.random.Generator, state: str | None
) -> None:
    options = _start(fit_of(result))
    maps = redistribution_kernel(result, state=state, **options, n_draws=20, seed=rng)
    caption = (
        "The model at work, for one step from the middle of the study area. The arrow is the direction of "
        f"arrival. Densities are on a log scale.{_held(options['covariates'])}"
    )
    draw = lambda axes: plot_redistribution_kernel(maps, ax=axes)  # noqa: E731
    section.add(figure(draw, f"Where one step may end{_in(state)}", caption, 3, KERNEL_PANEL))


def _add_use(section: Section, result: Estimate | Posterior, rng: np.random.Generator) -> None:
    """Transient use: the steady state can take minutes, and on a wide map says little of these animals."""
    fit = fit_of(result)
    options = _start(fit)
    n_paths = _SLOW_PATHS if Simulator.of(fit).why_approximate else _USE_PATHS
    maps = utilization(result, kind="transient", n_steps=_USE_STEPS, n_paths=n_paths, seed=rng, **options)
    caption = (
        f"Where {maps.n_paths:,} simulated paths of a typical animal spend their first {_USE_STEPS} steps "
        f"from the middle of the study area, in cells of {value_text(maps.resolution)} "
        f"{length_unit(fit.strata)}. "
        f"Simulation noise: two halves of the paths place {maps.disagreement:.0%} of the time differently. "
        f"For the long run, use ssf.utilization.{_held(options['covariates'])}"
    )
    section.add(figure(lambda axes: plot_map(maps, ax=axes[0]), "Map of space use", caption, size=_MAP))
