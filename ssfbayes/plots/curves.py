"""Plots of selection strength and of the movement kernel."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, checks_keywords
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.plots import style
from ssfbayes.plots.style import AxesLike
from ssfbayes.prediction.conditions import Conditions, ConditionValues, Value, conditions_text
from ssfbayes.prediction.movement import MOVES, movement_conditions, movement_table
from ssfbayes.prediction.strength import habitat_conditions, log_rss_table
from ssfbayes.prediction.subjects import Animals, steps_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BANDS = 4  # more would hide one another
_MOST_IN_LEGEND = 12


@checks_keywords
def plot_log_rss(
    fit: Estimate | Posterior,
    variable: str,
    reference: Value | None = None,
    *,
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
    at, animal, new_animal, level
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
    return draw_log_rss(fit_of(fit, "plot_log_rss"), variable, ax, reference, at, animal, new_animal, level)


def draw_log_rss(
    fit: Fit,
    variable: str,
    ax: "Axes | None",
    reference: Value | None = None,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
) -> "Axes":
    if not isinstance(variable, str) or pd.api.types.is_list_like(reference):
        raise InputError("Give the name of one variable and one reference value, as in (fit, 'elev', 1200).")
    x2 = None if reference is None else {variable: reference}
    table = log_rss_table(fit, variable, x2, at, animal, new_animal, level)
    ax = style.one_axes(ax)
    lines, fixed = _lines(
        table, [c for c in table.columns[:-4] if c not in (variable, f"{variable}_reference")]
    )
    classes, entries = habitat_conditions(fit).few_values(variable), []
    ax.axhline(0, color=style.PALE, linewidth=1, zorder=0)
    for index, (name, line) in enumerate(lines):
        line_style = style.line_style(index)
        if classes is None:
            (handle,) = ax.plot(line[variable], line["log_rss"], **line_style)
            if len(lines) <= _MOST_BANDS:
                _band(ax, line[variable], line, line_style["color"])
        else:
            x = np.arange(len(line)) + 0.5 * (index + 0.5) / len(lines) - 0.25
            ax.vlines(x, line["lower"], line["upper"], color=line_style["color"])
            (handle,) = ax.plot(
                x, line["log_rss"], "os^D"[index // len(style.COLOURS) % 4], color=line_style["color"]
            )
        entries.append((handle, style.plain(_words(name))))
    if classes is not None:
        class_ticks(ax, [f"{one:g}" if isinstance(one, float) else one for one in classes])
    if 1 < len(entries) <= _MOST_IN_LEGEND:
        style.legend(ax, entries)
    title = "New animal, relative to " if new_animal else "Relative to "
    title += conditions_text({variable: table[f"{variable}_reference"].iloc[0]})
    _title(ax, title + (f", with {conditions_text(fixed)}" if fixed else ""))
    ax.set(xlabel=style.axis_label(variable, fit.strata), ylabel="log relative selection strength")
    return ax


@checks_keywords
def plot_movement_kernel(
    fit: Estimate | Posterior,
    *,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
    ax: AxesLike | None = None,
) -> np.ndarray:
    """Plot the selection-free densities of step length and turn over the observed histograms.

    The two need not agree, since the observed steps are also shaped by selection: `plot_check` compares
    like with like. Each line's histogram holds the steps of its animal, and of its classes and indicators.

    Parameters
    ----------
    fit : Estimate or Posterior
    at, animal, new_animal, level
        As for `movement_kernel`. Each combination gets a line.
    ax : two matplotlib.axes.Axes, optional

    Returns
    -------
    numpy.ndarray of two matplotlib.axes.Axes

    Examples
    --------
    >>> lengths, turns = ssf.plot_movement_kernel(fit)
    """
    return draw_movement_kernel(fit_of(fit, "plot_movement_kernel"), ax, at, animal, new_animal, level)


def draw_movement_kernel(
    fit: Fit,
    ax: AxesLike | None,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
) -> np.ndarray:
    tables = [movement_table(fit, variable, None, at, animal, new_animal, level) for variable in MOVES]
    axes, conditions = style.some_axes(ax, 2, (4.6, 3.3)), movement_conditions(fit)
    named = 0  # the lines that the last legend had
    for one, variable, table in zip(axes, MOVES, tables, strict=True):
        lines, fixed = _lines(table, list(table.columns[:-5]))
        observed = fit.strata.table[variable].to_numpy(float)
        steps = [_matching(fit, conditions, fixed | name) for name, _ in lines]
        entries, top = [], 0.0
        if len(lines) > 1 and all(
            np.allclose(line["density"], lines[0][1]["density"], atol=0) for _, line in lines
        ):
            # Lines that coincide would hide one another.
            lines, steps = [({}, lines[0][1])], [np.any(steps, axis=0)]
        bins = 2 * int(np.clip(np.sqrt(np.median([own.sum() for own in steps])) / 2.5, 4, 20))
        edges = np.linspace(-np.pi, np.pi, min(bins, 24) + 1)
        if variable == "step_length":
            edges = np.linspace(fit.strata.min_length, table[variable].max(), bins + 1)
        for index, (name, line) in enumerate(lines):
            line_style, own = style.line_style(index), observed[steps[index]]
            # Divided by all the steps, and not only those on the axis, to be comparable with the density.
            heights = np.histogram(own, edges)[0] / max(len(own), 1) / np.diff(edges)
            if len(lines) == 1:
                entries.append((one.stairs(heights, edges, fill=True, color=style.PALE), "Observed"))
            else:
                one.stairs(heights, edges, color=line_style["color"], alpha=0.5, linewidth=0.8)
            (handle,) = one.plot(line[variable], line["density"], **line_style)
            if len(lines) <= _MOST_BANDS:
                _band(one, line[variable], line, line_style["color"])
            entries.append((handle, style.plain(_words(name)) or "Selection-free"))
            # Many densities are infinite at a length of zero.
            top = max(top, heights.max(), line["density"][line[variable] >= edges[:2] @ [0.6, 0.4]].max())
        unit = "radian" if variable == "turn_angle" else style.length_unit(fit.strata).removesuffix("s")
        one.set(xlabel=style.axis_label(variable, fit.strata), ylabel=f"Density (per {unit})")
        one.set(xlim=(0, edges[-1]), ylim=(0, 1.2 * top))
        if fixed:
            _title(one, f"With {conditions_text(fixed)}")
        if variable == "turn_angle":
            style.angle_ticks(one)
        if len(entries) <= _MOST_IN_LEGEND and len(lines) != named:
            style.legend(one, entries, loc="upper right")
        named = len(lines)
    return axes


def class_ticks(ax: "Axes", names: list[str]) -> None:
    ticks, labels = range(len(names)), [style.plain(name, 24) for name in names]
    if sum(map(len, names)) > 28:
        ax.set_xticks(ticks, labels, rotation=35, ha="right")
    else:
        ax.set_xticks(ticks, labels)
    ax.set_xlim(-0.5, len(names) - 0.5)


def _lines(table: pd.DataFrame, keys: list[str]) -> tuple[list[tuple[dict, pd.DataFrame]], dict]:
    """Each line with the conditions that set it apart, and the conditions that all share."""
    varying = [key for key in keys if table[key].nunique() > 1]
    fixed = {key: table[key].iloc[0] for key in keys if key not in varying}
    if not varying:
        return [({}, table)], fixed
    groups = table.groupby(varying, sort=False)
    return [(dict(zip(varying, name, strict=True)), line) for name, line in groups], fixed


def _words(conditions: dict) -> str:
    rest = conditions_text({name: value for name, value in conditions.items() if name != "animal"})
    return ", ".join(filter(None, [conditions.get("animal"), rest]))


def _band(ax: "Axes", x: pd.Series, line: pd.DataFrame, colour: str) -> None:
    ax.fill_between(x, line["lower"], line["upper"], color=colour, alpha=0.2, linewidth=0)


def _title(ax: "Axes", text: str) -> None:
    width = 32 if ax.bbox.width < 3.2 * ax.figure.dpi else 54
    ax.set_title("\n".join(map(style.plain, textwrap.wrap(text, width, max_lines=4))), fontsize="medium")


def _matching(fit: Fit, conditions: Conditions, values: dict) -> np.ndarray:
    """The observed steps that a line is about."""
    steps = None if "animal" in conditions.variables else steps_of(fit, values.get("animal"))
    steps = np.ones(len(fit.strata), bool) if steps is None else steps
    for name in conditions.variables:
        if conditions.few_values(name) is not None:
            steps = steps & (conditions.observed(name) == values[name])
    return steps
