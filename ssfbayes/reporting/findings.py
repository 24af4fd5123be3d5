"""The report's figures: selection, movement, animals, checks and maps."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from ssfbayes.checking.checks import run_checks
from ssfbayes.checking.quantile_residuals import checked_variables
from ssfbayes.errors import FitWarning, InputError
from ssfbayes.habitat.sources.series import Series
from ssfbayes.inference.results.fit import Fit
from ssfbayes.plots.animals import animal_panels
from ssfbayes.plots.curves import plot_log_rss, plot_movement_kernel
from ssfbayes.plots.diagnostics import calibration_panels, draw_displacement, draw_residuals
from ssfbayes.plots.maps import KERNEL_PANEL, plot_map, plot_redistribution_kernel
from ssfbayes.plots.paths import draw_fit_alone, plot_tracks
from ssfbayes.plots.style import length_unit
from ssfbayes.prediction.conditions import Conditions, shown, stated
from ssfbayes.prediction.movement import MOVES, movement_conditions, movement_kernel
from ssfbayes.prediction.strength import habitat_conditions, partners
from ssfbayes.reporting import verdict
from ssfbayes.reporting.blocks import Section, Table, Text, figure, panel_figure, rounded
from ssfbayes.simulation.maps.redistribution import redistribution_kernel
from ssfbayes.simulation.maps.selection import selection_map
from ssfbayes.simulation.maps.space_use import utilization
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
}


def add_tracks(section: Section, fit: Fit) -> None:
    draw: partial[Any]
    caption, draw = "The steps that were used; those left out show as gaps.", partial(plot_tracks, fit)
    try:
        _ = fit.strata.habitat
    except InputError as error:
        caption, draw = f"{caption} The habitat is not shown. {error}", partial(draw_fit_alone, fit)
    section.add(figure(lambda axes: draw(ax=axes[0]), "Map of the tracks", caption, size=_MAP))


def add_selection(section: Section, fit: Fit) -> None:
    conditions, drawers = habitat_conditions(fit), []
    for name in conditions.variables:
        if fit.strata.varies(name) and name not in MOVES:
            others = [other for other in conditions.variables if other in partners(fit, [name]) - {name}]
            at = _contrast(conditions, others)
            drawers.append(lambda ax, name=name, at=at: plot_log_rss(fit, name, at=at, ax=ax))
    if not drawers:
        raise InputError("The habitat formula holds no layer.")
    caption = (
        "How much likelier a step is to end at each value than at the reference, where both are equally easy "
        "to reach: 0.69 is twice as likely, and −0.69 half. Bands and bars are 95% intervals"
        + (" for a typical animal." if fit.design.groups else ".")
    )
    section.add(*panel_figure(drawers, "Relative selection strength", caption, (3.1, 2.8)))


def _contrast(conditions: Conditions, names: list[str]) -> dict[str, list[Any]] | None:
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
    table, rows = movement_kernel(fit, at=at), []
    for _, row in table.sort_values(
        "quantity", key=lambda q: q.map(list(names).index), kind="stable"
    ).iterrows():
        centre, lower, upper = (rounded(row[name], row["se"]) for name in ("estimate", "lower", "upper"))
        where = stated(row.iloc[:-5].to_dict())
        rows.append((names[row["quantity"]] + f" at {where}" * bool(where), centre, f"{lower} to {upper}"))
    caption = (
        "How a typical animal would move in uniform habitat, with 95% bands, over the observed steps. The "
        "two need not agree, since the observed steps are also shaped by selection."
    )
    draw = lambda axes: plot_movement_kernel(fit, at=at, ax=axes)  # noqa: E731
    section.add(
        figure(draw, "The movement kernel", caption, 2, (4.6, 2.9)),
        Table(["Quantity", "Estimate", "95% interval"], rows, ["", "number", "number"]),
    )


def add_animals(section: Section, fit: Fit) -> None:
    if not fit.design.groups:
        section.add(Text("The model has no random effects, so all animals share its coefficients."))
    for group in fit.design.groups:
        drawers, (_, height) = animal_panels(fit, by=group.name)
        whose = "Each animal" if group.name == "id" else f"Each level of {group.name}"
        caption = (
            "Its own coefficients, around the population's, with 95% intervals. The band is the uncertainty "
            "of the population's value, not the range of its members."
        )
        section.add(*panel_figure(drawers, whose, caption, (3.1, min(height, 5.5))))


def add_checks(section: Section, fit: Fit, rng: np.random.Generator) -> verdict.Judgement:
    checked = run_checks(fit, seed=rng)
    rows: list[Any] = []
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
    return verdict.of_checks(checked.table)


def _p_value(p: float) -> str:
    return "–" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def add_maps(section: Section, fit: Fit, rng: np.random.Generator) -> None:
    if fit.strata.habitat is None:
        raise InputError(
            "The fit has no habitat layers. To map it, give them as ssf.load(path, habitat=...)."
        )
    for name, add in (
        ("The map of w", _add_w),
        ("The map of one step", _add_step),
        ("The map of space use", _add_use),
    ):
        with section.part(name):
            add(section, fit, rng)


def _typical(fit: Fit, names: Any) -> dict[str, Any]:
    conditions = Conditions(fit.strata, [columns for _, columns in fit.design.parts], "the model")
    return {name: conditions.typical(name) for name in conditions.variables if name in names}


def _held(covariates: dict[str, Any]) -> str:
    return f" It is drawn for {stated(covariates)}." if covariates else ""


def _add_w(section: Section, fit: Fit, rng: np.random.Generator) -> None:
    process, table = fitted_process(fit), fit.strata.table
    places = {*process.layers, "x", "y"}
    covariates = _typical(fit, partners(fit, places) - places)
    options: dict[str, Any] = {}
    if fit.strata.made:
        low, high = table[["x_end", "y_end"]].min().to_numpy(), table[["x_end", "y_end"]].max().to_numpy()
        middle, side = (low + high) / 2, (high - low).max() + 4 * table["step_length"].mean()
        half = np.maximum(0.54 * (high - low), 0.36 * side)
        options = {"bounds": (*(middle - half), *(middle + half)), "resolution": half.max() / 200}
        layers = fit.strata.habitat._covariates.values() if fit.strata.habitat is not None else ()
        if any(isinstance(one.source, Series) for one in layers):
            options["time"] = table["start_time"].median()
    maps = selection_map(fit, covariates=covariates, n_draws=2, seed=rng, **options)
    caption = (
        "Green places are chosen over brown ones that are equally easy to reach; grey has no data. It shows "
        "the estimate, however uncertain, and is not a map of where the animals spend their time."
    )
    caption += _held(covariates | ({"time": f"{options['time']:%Y-%m-%d}"} if "time" in options else {}))
    section.add(
        figure(lambda axes: plot_map(maps, ax=axes[0]), "Map of habitat selection", caption, size=_MAP)
    )


def _start(fit: Fit) -> dict[str, Any]:
    """The observed step nearest the median place, seldom an outlier. A table has the map's middle."""
    options: dict[str, Any] = {"covariates": _typical(fit, fitted_process(fit).supplied)}
    if fit.strata.made:
        table = fit.strata.table
        places = table[["x_end", "y_end"]]  # ends, unlike starts, are always in the study region
        step = table.iloc[int(np.argmin(((places - places.median()) ** 2).sum(axis=1)))]
        options |= {"start": (step["x_end"], step["y_end"]), "start_time": step["end_time"]}
        options["heading"] = step["previous_heading"] + step["turn_angle"]
    return options


def _add_step(section: Section, fit: Fit, rng: np.random.Generator) -> None:
    maps = redistribution_kernel(fit, **_start(fit), n_draws=20, seed=rng)
    covariates = _start(fit)["covariates"]
    caption = (
        "The model at work, for one step from the middle of the study area. The arrow is the direction of "
        f"arrival. Densities are on a log scale.{_held(covariates)}"
    )
    draw = lambda axes: plot_redistribution_kernel(maps, ax=axes)  # noqa: E731
    section.add(figure(draw, "Where one step may end", caption, 3, KERNEL_PANEL))


def _add_use(section: Section, fit: Fit, rng: np.random.Generator) -> None:
    """Transient use: the steady state can take minutes, and on a wide map says little of these animals."""
    options = _start(fit)
    n_paths = _SLOW_PATHS if Simulator.of(fit).obstacle else _USE_PATHS
    with warnings.catch_warnings():
        # The caption says how rough the map is. The warning's advice is about keywords that the reader lacks.
        warnings.filterwarnings("ignore", "The transient utilization has not converged", FitWarning)
        maps = utilization(fit, kind="transient", n_steps=_USE_STEPS, n_paths=n_paths, seed=rng, **options)
    caption = (
        f"Where {maps.n_paths:,} simulated paths of a typical animal spend their first {_USE_STEPS} steps "
        f"from the middle of the study area, in cells of {shown(maps.resolution)} {length_unit(fit.strata)}. "
        f"Simulation noise: two halves of the paths place {maps.disagreement:.0%} of the time differently. "
        f"For the long run, use ssf.utilization.{_held(options['covariates'])}"
    )
    section.add(figure(lambda axes: plot_map(maps, ax=axes[0]), "Map of space use", caption, size=_MAP))
