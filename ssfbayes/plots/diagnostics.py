"""Plots of the model checks."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ssfbayes.checking.choices import Choices
from ssfbayes.checking.displacement import Displacement
from ssfbayes.checking.quantile_residuals import checked_variables, residual_table
from ssfbayes.errors import InputError, checks_keywords, unknown, whole_number
from ssfbayes.factor import Factor
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.plots import style
from ssfbayes.plots.lines import class_ticks
from ssfbayes.plots.style import AxesLike, Panel
from ssfbayes.seeds import Seed, as_generator

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer

_KINDS = ("calibration", "residuals", "displacement")
_TITLES = {"step_length": "Step length", "turn_angle": "Turning angle"}
_BAND = (0.025, 0.975)


@checks_keywords
def plot_check(
    fit: Estimate | Posterior,
    variables: str | Iterable[str] | None = None,
    *,
    kind: str = "calibration",
    horizon: int = 12,
    n_draws: int = 100,
    seed: Seed = 0,
    ax: AxesLike | None = None,
) -> np.ndarray:
    """Plot what `check` tests. The black line should stay mostly within the 95% band.

    Parameters
    ----------
    fit : Estimate or Posterior
    variables : str or list of str, optional
        One panel each. The default is as for `check`.
    kind : {"calibration", "residuals", "displacement"}
        The used values against those predicted and those available; the quantile residuals' departure
        from the normal (a worm plot); or the distance covered against the number of steps.
    horizon, n_draws, seed
        As for `check`.
    ax : matplotlib.axes.Axes or an array of them, optional

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> len(ssf.plot_check(fit, ["forage", "step_length"], n_draws=20))
    2
    """
    fitted = fit_of(fit, "plot_check")
    if kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    n_draws, rng = whole_number("n_draws", n_draws, 10), as_generator(seed)
    if kind == "calibration":
        names, choices = checked_variables(fitted, variables), Choices.of(fitted)
        drawers = calibration_panels(choices, choices.replicate(n_draws, rng), names)
    elif kind == "residuals":
        table = residual_table(fitted, variables, rng).drop(columns=["id", "start_time"], errors="ignore")
        drawers = [partial(draw_residuals, str(name), column.to_numpy()) for name, column in table.items()]
    elif variables is not None:
        raise InputError("kind='displacement' has no variables. Leave them out.")
    else:
        found = Displacement.of(fitted, whole_number("horizon", horizon, 2), n_draws, rng)
        drawers = [partial(draw_displacement, found, style.length_unit(fitted.strata))]
    if not drawers:
        raise InputError("No numeric variable differs among a step's points, so there are no residuals.")
    axes = style.some_axes(ax, len(drawers))
    for draw, one in zip(drawers, axes, strict=True):
        draw(one)
    return axes


def calibration_panels(choices: Choices, chosen: np.ndarray, names: list[str]) -> list[Panel]:
    available = choices.available()
    return [partial(_calibration, choices, chosen, available, name, name == names[0]) for name in names]


def _calibration(
    choices: Choices, chosen: np.ndarray, available: np.ndarray, name: str, key: bool, ax: "Axes"
) -> None:
    variable = choices.values(name)
    classes = list(variable.levels) if isinstance(variable, Factor) else None
    values = variable.codes if isinstance(variable, Factor) else variable
    used, taken = values[:, 0], choices.taken(name, chosen)
    within_reach = values[(available > 0) & np.isfinite(values)]
    if classes:
        edges = np.arange(len(classes) + 1) - 0.5
    elif len(np.unique(used)) <= 2 and len(few := np.unique(within_reach)) == 2:
        classes, edges = [f"{one:g}" for one in few], np.array([few[0] - 1, few.mean(), few[1] + 1])
    else:
        edges = _edges(name, np.r_[used, taken[:5].ravel()], len(used))
    heights = np.array([np.histogram(one, edges)[0] for one in (used, *taken)]) / len(used) * 100
    reachable = np.histogram(values, edges, weights=available)[0] / len(used) * 100
    low, high = np.quantile(heights[1:], _BAND, axis=0)
    handles: list[Artist | BarContainer]
    if classes:
        x: np.ndarray = np.arange(len(classes))
        handles = [ax.bar(x, high - low, 0.5, bottom=low, color=style.BLUE, alpha=0.35)]
        handles += ax.plot(x, heights[0], "o", color="black", markersize=4)
        handles += ax.plot(x, reachable, "x", color=style.RED)
        class_ticks(ax, classes)
    else:
        x = np.sqrt(edges[1:] * edges[:-1]) if name == "step_length" else (edges[1:] + edges[:-1]) / 2
        handles = [ax.fill_between(x, low, high, color=style.BLUE, alpha=0.35, linewidth=0)]
        handles += ax.plot(x, heights[0], color="black", linewidth=1.2, zorder=3)
        handles += ax.plot(x, reachable, "--", color=style.RED, linewidth=1.2)
        if name == "step_length":
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:,g}")
            ax.xaxis.set_minor_formatter("")
        elif name == "turn_angle":
            style.angle_ticks(ax)
    ax.set(xlabel=style.axis_label(name, choices.strata), ylabel="Steps (%)")
    ax.set_ylim(0, max(high.max(), heights[0].max(), reachable.max(), 1) * (1.5 if key else 1.08))
    if key:
        labels = ["Predicted", "Used", "Available"]
        style.legend(ax, list(zip(handles, labels, strict=True)), loc="upper right", labelspacing=0.2)


def _edges(name: str, values: np.ndarray, steps: int) -> np.ndarray:
    count = int(np.clip(np.sqrt(steps) / 2, 6, 24)) + 1
    if name == "turn_angle":
        return np.linspace(-np.pi, np.pi, count)
    values = values[np.isfinite(values) & ((values > 0) | (name != "step_length"))]
    low, high = np.quantile(values, [0.002, 0.998]) if values.size else (1.0, 1.0)
    high = high if high > low else low + 1
    return np.geomspace(low, high, count) if name == "step_length" else np.linspace(low, high, count)


def draw_residuals(name: str, values: np.ndarray, ax: "Axes") -> None:
    values = np.sort(values[np.isfinite(values)])
    count = len(values)
    ranks = np.unique((count * special.ndtr(np.linspace(-3.1, 3.1, 200))).astype(int))[:count]
    normal = special.ndtri((ranks + 0.5) / count)
    # The order statistics of uniform draws follow beta distributions.
    low, high = (special.ndtri(special.betaincinv(ranks + 1, count - ranks, p)) - normal for p in _BAND)
    ax.fill_between(normal, low, high, color=style.BLUE, alpha=0.35, linewidth=0)
    ax.plot(normal, values[ranks] - normal, color="black", linewidth=1.2)
    ax.set(xlabel="Normal quantile (SD)", ylabel="Departure (SD)")
    ax.set_title(_TITLES.get(name) or style.plain(name), fontsize="medium")


def draw_displacement(displacement: Displacement, unit: str, ax: "Axes") -> None:
    steps = np.arange(1, displacement.horizon + 1)
    low, high = np.quantile(displacement.predicted, _BAND, axis=0)
    band = ax.fill_between(steps, low, high, color=style.BLUE, alpha=0.35, linewidth=0)
    (line,) = ax.plot(steps, displacement.observed, color="black", linewidth=1.2)
    ax.set(xlabel="Steps", ylabel=f"Typical displacement ({unit})", ylim=(0, None))
    ax.locator_params(axis="x", integer=True)
    style.legend(ax, [(band, "Predicted"), (line, "Observed")], loc="lower right")
