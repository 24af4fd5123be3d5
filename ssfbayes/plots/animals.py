"""Each animal's coefficients around the population's."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, checks_keywords, unknown
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.plots import style
from ssfbayes.plots.style import AxesLike, Panel
from ssfbayes.prediction.subjects import as_list, check_level, summarise
from ssfbayes.terms.parameters.labels import level_coefficients, level_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 2000
_MOST_NAMED = 40


@checks_keywords
def plot_animals(
    fit: Estimate | Posterior,
    terms: str | Iterable[str] | None = None,
    *,
    by: str | None = None,
    level: float = 0.95,
    ax: AxesLike | None = None,
) -> np.ndarray:
    """Plot each animal's own coefficients, over the population's value and its interval.

    An animal's coefficient includes its traits, such as `forest:sex`, as in ``summary(animals=True)``. The
    population's is then that of animals with the same traits. Movement intercepts are on their natural scale.

    Parameters
    ----------
    fit : Estimate or Posterior
    terms : str or list of str, optional
        One panel each, named as in the summary: "forage", or "mean" for `beta_m[mean]`; with states,
        "slow:forage" or "slow->fast". The default is all that vary.
    by : str, optional
        The grouping, if the model has several. The default is `id`, or else the one with the most levels.
    level : float
        The probability of the equal-tailed intervals.
    ax : matplotlib.axes.Axes or an array of them, optional

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> mixed = ssf.Model("forage + (forage | id)").find_map(strata)
    >>> len(ssf.plot_animals(mixed))
    1
    """
    drawers, size = animal_panels(fit_of(fit, "plot_animals"), terms, by, check_level(level))
    axes = style.some_axes(ax, len(drawers), size)
    for draw, one in zip(drawers, axes, strict=True):
        draw(one)
    return axes


def animal_panels(
    fit: Fit, terms: str | Iterable[str] | None = None, by: str | None = None, level: float = 0.95
) -> tuple[list[Panel], tuple[float, float]]:
    """The panels, and the size that each needs."""
    design = fit.layout.design
    groups = {group.name: group for group in design.groups}
    if not groups:
        raise InputError(
            "This model has no random effects, so all animals share its coefficients. Fit one with a term "
            "such as (forage | id), or with random_effects='id'."
        )
    by = by or ("id" if "id" in groups else design.groups[0].name)
    if by not in groups:
        raise unknown("grouping", by, groups)
    point, draws = fit.draws.mean(), fit.random_draws(_DRAWS, np.random.default_rng(0))
    population = np.vstack([point.population(), draws.population()])
    number = list(groups).index(by)
    own = np.vstack([level_coefficients(point, number), level_coefficients(draws, number)])
    shown = [index for labels in level_labels(design, fit.layout.terms[number]) for index in labels.indices]

    drawers: list[Panel] = []
    group, who = groups[by], "Animal" if by == "id" else style.plain(by, 14)
    for index in _chosen(fit, terms, shown):
        expected = np.repeat(population[:, [index]], len(group.levels), axis=1)
        for varying, fixed, traits in group.traits:
            if varying == index:
                expected += population[:, [fixed]] * np.array(traits)
        both = np.array([own[:, :, index].T, expected.T])
        if index in design.intercepts:
            both = design.intercepts[index].link.inverse(both)
        tables = [summarise(fit, values, level).set_axis(group.labels) for values in both]
        label = _label(fit, index, [fixed for varying, fixed, _ in group.traits if varying == index])
        drawers.append(partial(_draw, tables[0], tables[1], label, who, not drawers))
    count = len(group.levels)
    return drawers, (3.4, 1.6 + 0.17 * count if count <= _MOST_NAMED else 4.5)


def _chosen(fit: Fit, terms: str | Iterable[str] | None, varying: list[int]) -> list[int]:
    if terms is None:
        return varying
    design = fit.layout.design
    known = {design.names[index]: index for index in reversed(varying)}
    spellings = known | {design.label(index): index for index in varying}
    spellings |= {design.intercepts[index].row: index for index in varying if index in design.intercepts}
    names = as_list(terms)
    for name in names or [None]:
        if name not in spellings:
            raise unknown("term", name, reversed(known), "those that vary")
    return [spellings[str(name)] for name in names]


def _label(fit: Fit, index: int, traits: list[int]) -> str:
    design = fit.layout.design
    owner, term, own, _ = design.places[index]
    if own is None:
        return f"{style.plain(design.names[index], 36)} (log odds)"
    where = f", {style.plain(owner, 14)}" * bool(owner)
    if index in design.intercepts:
        name, _, parameter, _ = design.intercepts[index]
        label = style.plain(name.replace("_", " ").capitalize())
        if name == "step_mean":
            label = f"Mean step length ({style.length_unit(fit.strata)})"
        indices = next(state.indices for state in design.states if state.name == owner)
        others = [
            design.places[c].term for c in indices[own.columns_of(parameter)] if c not in (index, *traits)
        ]
        zero = others[0].split(":", 1)[-1] if len(others) == 1 else "covariates"
        return label + where + f"\nat {style.plain(zero, 26)} = 0" * bool(others)
    name = style.plain(term, 36)
    return (f"Selection for {name}" if index < design.n_habitat else f"{name} (link scale)") + where


def _draw(
    animals: pd.DataFrame, population: pd.DataFrame, label: str, who: str, key: bool, ax: "Axes"
) -> None:
    y = np.arange(len(animals))
    if len(y) > _MOST_NAMED:
        order = np.lexsort((animals["estimate"], population["estimate"]))
        animals, population = animals.iloc[order], population.iloc[order]
        ax.set(yticks=[], ylabel=f"{who} ({len(y):,}, in order)")
    else:
        ax.set_yticks(y, [style.plain(name, 18) for name in animals.index])
    # The population's value steps from row to row where the animals' traits differ.
    edges = np.column_stack([y - 0.5, y + 0.5]).ravel()
    centre, lower, upper = population[["estimate", "lower", "upper"]].to_numpy().repeat(2, axis=0).T
    band = ax.fill_betweenx(edges, lower, upper, color=style.BLUE, alpha=0.18, linewidth=0)
    (line,) = ax.plot(centre, edges, color=style.BLUE, linewidth=1.2)
    ax.hlines(y, animals["lower"], animals["upper"], color="black", linewidth=1.1)
    (dots,) = ax.plot(
        animals["estimate"], y, "o", color="black", markersize=4 if len(y) <= _MOST_NAMED else 2
    )
    low, high = ax.get_xlim()
    if low < 0 < high:
        ax.axvline(0, color=style.GREY, linewidth=0.7, linestyle=":", zorder=0)
    ax.set(xlabel=label, ylim=(len(y) - 0.5, -0.5))
    ax.locator_params(axis="x", nbins=4)
    ax.tick_params(axis="y", length=0)
    if key:
        entries: list[style.LegendEntry] = [(dots, who), ((band, line), "Population")]
        style.legend(ax, entries, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)
