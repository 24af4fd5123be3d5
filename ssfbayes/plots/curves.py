"""Plots of selection strength and of the movement kernel."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, checks_keywords
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.plots import style
from ssfbayes.plots.lines import (
    MOST_BANDS,
    MOST_IN_LEGEND,
    draw_band,
    draw_lines,
    line_label,
    set_title,
    split_lines,
)
from ssfbayes.plots.style import AxesLike, LineStyle
from ssfbayes.prediction.conditions import Conditions, ConditionValues, Value, conditions_text
from ssfbayes.prediction.movement import MOVES, lengths_up_to, movement_conditions, movement_table
from ssfbayes.prediction.strength import habitat_conditions, log_rss_table
from ssfbayes.prediction.subjects import Animals, States, chosen_states, steps_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@checks_keywords
def plot_log_rss(
    fit: Estimate | Posterior,
    variable: str,
    reference: Value | None = None,
    *,
    state: States | None = None,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot relative selection strength along one variable, with the reference and what is held fixed.

    Parameters
    ----------
    fit : Estimate or Posterior
    variable : str
    reference : float or str, optional
        The value that the others are compared with. The default is the median used, or the reference level.
    state, at, animal, new_animal, level
        As for `log_rss`. Each combination gets a line; intervals are drawn for up to four lines.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ssf.plot_log_rss(fit, "forage", 0).get_title()
    'Relative to forage = 0'
    """
    return draw_log_rss(
        fit_of(fit, "plot_log_rss"), variable, ax, reference, at, animal, new_animal, level, state
    )


def draw_log_rss(
    fit: Fit,
    variable: str,
    ax: "Axes | None",
    reference: Value | None = None,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
    state: States | None = None,
) -> "Axes":
    if not isinstance(variable, str) or pd.api.types.is_list_like(reference):
        raise InputError("Give the name of one variable and one reference value, as in (fit, 'elev', 1200).")
    x2 = None if reference is None else {variable: reference}
    table = log_rss_table(fit, variable, x2, at, animal, new_animal, level, state)
    ax = style.one_axes(ax)
    lines, fixed = split_lines(
        table, [c for c in table.columns[:-4] if c not in (variable, f"{variable}_reference")]
    )
    ax.axhline(0, color=style.PALE, linewidth=1, zorder=0)
    draw_lines(ax, lines, variable, "log_rss", habitat_conditions(fit).few_values(variable), fit.model.states)
    title = "New animal, relative to " if new_animal else "Relative to "
    title += conditions_text({variable: table[f"{variable}_reference"].iloc[0]})
    set_title(ax, title + (f", with {conditions_text(fixed)}" if fixed else ""))
    ax.set(xlabel=style.axis_label(variable, fit.strata), ylabel="log relative selection strength")
    return ax


@checks_keywords
def plot_movement_kernel(
    fit: Estimate | Posterior,
    *,
    state: States | None = None,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
    ax: AxesLike | None = None,
) -> np.ndarray:
    """Plot the selection-free densities of step length and turn over the observed histograms.

    The two need not agree, since the observed steps are also shaped by selection: `plot_check` compares
    like with like. Each line's histogram holds the steps of its animal, and of its classes and indicators.

    With states, each state's density and its band are multiplied by its share of the histogram's steps, and
    a black line is their sum. With `state`, the histogram weights each step by its probability of being in
    the states that are shown.

    Parameters
    ----------
    fit : Estimate or Posterior
    state, at, animal, new_animal, level
        As for `movement_kernel`. Each combination gets a line.
    ax : two matplotlib.axes.Axes, optional

    Returns
    -------
    numpy.ndarray of two matplotlib.axes.Axes

    Examples
    --------
    >>> lengths, turns = ssf.plot_movement_kernel(fit)
    """
    return draw_movement_kernel(fit_of(fit, "plot_movement_kernel"), ax, at, animal, new_animal, level, state)


def draw_movement_kernel(
    fit: Fit,
    ax: AxesLike | None,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
    state: States | None = None,
) -> np.ndarray:
    states, chances, points = fit.model.states, _chances(fit, state), {}
    if state is not None:  # a slow state's steps would fill a sliver of the axis of all steps
        lengths, weights = fit.strata.table["step_length"].to_numpy(), chances.to_numpy().sum(axis=1) + 1e-12
        longest = np.quantile(lengths, 0.99, weights=weights, method="inverted_cdf")
        points["step_length"] = lengths_up_to(fit, float(longest))
    tables = [
        movement_table(fit, one, points.get(one), at, animal, new_animal, level, state) for one in MOVES
    ]
    axes, conditions = style.some_axes(ax, 2, (4.6, 3.3)), movement_conditions(fit)
    named = 0  # the lines that the last legend had
    for one, variable, table in zip(axes, MOVES, tables, strict=True):
        lines, fixed = split_lines(table, [key for key in table.columns[:-5] if key != "state" or not states])
        observed = fit.strata.table[variable].to_numpy(float)
        steps = [_matching(fit, conditions, fixed | name) for name, _ in lines]
        entries: list[style.LegendEntry] = []
        if len(lines) > 1 and all(
            np.allclose(line["density"], lines[0][1]["density"], atol=0) for _, line in lines
        ):
            # Lines that coincide would hide one another.
            lines, steps = [({}, lines[0][1])], [np.any(steps, axis=0)]
        bins = 2 * int(np.clip(np.sqrt(np.median([own.sum() for own in steps])) / 2.5, 4, 20))
        edges, top = np.linspace(-np.pi, np.pi, min(bins, 24) + 1), 0.0
        if variable == "step_length":
            edges = np.linspace(fit.strata.min_length, table[variable].max(), bins + 1)
        for index, ((name, line), own) in enumerate(zip(lines, steps, strict=True)):
            weights = chances[own].to_numpy().sum(axis=1)
            # Divided by all the steps, and not only those on the axis, to be comparable with the density.
            heights = (
                np.histogram(observed[own], edges, weights=weights)[0] / (weights.sum() or 1) / np.diff(edges)
            )
            if states:
                curves = _weighted(
                    states, line, chances[own] if own.any() else chances, name, index, len(lines)
                )
            else:
                curves = [_Curve(line, style.line_style(index), line_label(name, ()) or "Selection-free")]
            if len(lines) == 1:
                label = "Observed" if len(chances.columns) >= len(states) else "Observed, weighted by state"
                entries.append((one.stairs(heights, edges, fill=True, color=style.PALE), label))
            else:
                outline = curves[-1].style if states else {"color": curves[-1].style["color"]}
                one.stairs(heights, edges, **outline, alpha=0.5, linewidth=0.8)
            for rows, line_style, label in curves:
                entries.append((one.plot(rows[variable], rows["density"], **line_style)[0], label))
                if len(lines) * len(chances.columns) <= MOST_BANDS and "lower" in rows:
                    draw_band(one, rows[variable], rows, line_style["color"])
                # Many densities are infinite at a length of zero.
                top = max(top, heights.max(), rows["density"][rows[variable] >= edges[:2] @ [0.6, 0.4]].max())
        unit = "radian" if variable == "turn_angle" else style.length_unit(fit.strata).removesuffix("s")
        one.set(xlabel=style.axis_label(variable, fit.strata), ylabel=f"Density (per {unit})")
        one.set(xlim=(0, edges[-1]), ylim=(0, 1.2 * top))
        if fixed:
            set_title(one, f"With {conditions_text(fixed)}")
        if variable == "turn_angle":
            style.angle_ticks(one)
        if len(entries) <= MOST_IN_LEGEND and len(lines) != named:
            style.legend(one, entries, loc="upper right")
        named = len(lines)
    return axes


class _Curve(NamedTuple):
    rows: pd.DataFrame
    style: LineStyle
    label: str


def _chances(fit: Fit, state: States | None) -> pd.DataFrame:
    """Each step's probability of being in each of the states that are shown."""
    shown = [one.name for one in chosen_states(fit, state)]
    if not fit.model.states:
        return pd.DataFrame(1.0, range(len(fit.strata)), shown)
    chances = pd.DataFrame(fit.smoother().smoothed.T, columns=list(fit.model.states))
    return chances[shown]


def _weighted(
    states: tuple[str, ...],
    line: pd.DataFrame,
    chances: pd.DataFrame,
    name: dict[str, Value],
    index: int,
    count: int,
) -> list[_Curve]:
    """Each state's density times its share of these steps; and, if there are several, their sum."""
    curves, several = [], len(chances.columns) > 1
    for state, share in (chances.sum() / chances.to_numpy().sum()).items():
        rows = line[line["state"] == state].reset_index(drop=True)
        rows[["density", "lower", "upper"]] *= share
        label = line_label(name | {"state": str(state)}, states) + f" ({share:.0%})" * several
        curves.append(_Curve(rows, style.state_style(states.index(state), index, count), label))
    if several:
        total = (
            curves[0].rows.drop(columns="lower").assign(density=sum(one.rows["density"] for one in curves))
        )
        label = line_label(name | {"state": "Together"}, states)
        curves.append(_Curve(total, style.state_style(None, index, count), label))
    return curves


def _matching(fit: Fit, conditions: Conditions, values: dict) -> np.ndarray:
    """The observed steps that a line is about."""
    steps = None if "animal" in conditions.variables else steps_of(fit, values.get("animal"))
    steps = np.ones(len(fit.strata), bool) if steps is None else steps
    for name in conditions.variables:
        if conditions.few_values(name) is not None:
            steps = steps & (conditions.observed(name) == values[name])
    return steps
