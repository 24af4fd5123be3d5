"""A table of predictions as lines with intervals, one for each state, animal and set of conditions."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ssfbayes.plots import style
from ssfbayes.prediction.conditions import Value, conditions_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BANDS = 4  # more would hide one another
MOST_IN_LEGEND = 12

Line = tuple[dict[str, Value], pd.DataFrame]  # the conditions that set it apart, and its rows


def split_lines(table: pd.DataFrame, keys: list[str]) -> tuple[list[Line], dict[str, Value]]:
    """The lines, and the conditions that all share."""
    varying = [key for key in keys if table[key].nunique() > 1]
    fixed = {key: table[key].iloc[0] for key in keys if key not in varying}
    if not varying:
        return [({}, table)], fixed
    groups = table.groupby(varying, sort=False)
    return [(dict(zip(varying, name, strict=True)), line) for name, line in groups], fixed


def draw_lines(
    ax: "Axes", lines: list[Line], x: str, y: str, classes: Sequence[Value] | None, states: Sequence[str]
) -> None:
    """Curves with bands; or, where `x` has `classes`, points with bars."""
    entries: list[style.LegendEntry] = []
    for index, ((name, line), line_style) in enumerate(zip(lines, _styles(lines, states), strict=True)):
        colour = line_style["color"]
        if classes is None:
            (handle,) = ax.plot(line[x], line[y], **line_style)
            if len(lines) <= MOST_BANDS:
                draw_band(ax, line[x], line, colour)
        else:
            places = np.arange(len(line)) + 0.5 * (index + 0.5) / len(lines) - 0.25
            ax.vlines(places, line["lower"], line["upper"], color=colour)
            (handle,) = ax.plot(places, line[y], style.MARKERS[line_style["linestyle"]], color=colour)
        entries.append((handle, line_label(name, states)))
    if classes is not None:
        class_ticks(ax, [f"{one:g}" if isinstance(one, float) else one for one in classes])
    if 1 < len(entries) <= MOST_IN_LEGEND:
        style.legend(ax, entries)


def _styles(lines: list[Line], states: Sequence[str]) -> list[style.LineStyle]:
    if not states or (len(lines) > 1 and "state" not in lines[0][0]):
        return [style.line_style(index) for index in range(len(lines))]
    rest = [tuple(value for key, value in name.items() if key != "state") for name, _ in lines]
    kinds = list(dict.fromkeys(rest))
    return [
        style.state_style(states.index(line["state"].iloc[0]), kinds.index(own), len(kinds))
        for (_, line), own in zip(lines, rest, strict=True)
    ]


def line_label(conditions: dict[str, Value], states: Sequence[str]) -> str:
    """Animals and states go by their names alone."""
    named = ("animal", "state") if states else ("animal",)
    rest = conditions_text({name: value for name, value in conditions.items() if name not in named})
    return style.plain(", ".join(filter(None, [*(str(conditions.get(key, "")) for key in named), rest])))


def draw_band(ax: "Axes", x: pd.Series, line: pd.DataFrame, colour: str) -> None:
    ax.fill_between(x, line["lower"], line["upper"], color=colour, alpha=0.2, linewidth=0)


def set_title(ax: "Axes", text: str) -> None:
    width = 32 if ax.bbox.width < 3.2 * ax.figure.dpi else 54
    ax.set_title("\n".join(map(style.plain, textwrap.wrap(text, width, max_lines=4))), fontsize="medium")


def class_ticks(ax: "Axes", names: list[str]) -> None:
    ticks, labels = range(len(names)), [style.plain(name, 24) for name in names]
    if sum(map(len, names)) > 28:
        ax.set_xticks(ticks, labels, rotation=35, ha="right")
    else:
        ax.set_xticks(ticks, labels)
    ax.set_xlim(-0.5, len(names) - 0.5)
