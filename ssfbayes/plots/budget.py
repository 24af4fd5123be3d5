"""A plot of time budgets against a covariate."""

from typing import TYPE_CHECKING

import pandas as pd

from ssfbayes.errors import InputError, checks_keywords, unknown
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.plots import style
from ssfbayes.plots.lines import draw_lines, set_title, split_lines
from ssfbayes.prediction.budget import budget_table, transition_conditions
from ssfbayes.prediction.conditions import ConditionValues, conditions_text
from ssfbayes.prediction.decoding import states_design
from ssfbayes.prediction.subjects import Animals, States, chosen_states

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "share": "Stationary share of the time",
    "bout_steps": "Mean length of a bout (steps)",
    "bout_hours": "Mean length of a bout (hours)",
}


@checks_keywords
def plot_time_budget(
    fit: Estimate | Posterior,
    variable: str | None = None,
    *,
    quantity: str = "share",
    state: States | None = None,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot each state's stationary share of the time, or the length of its bouts, against a covariate.

    Parameters
    ----------
    fit : Estimate or Posterior
        Of a model with states.
    variable : str, optional
        A covariate in `transitions`, drawn over the middle 98% of its values or over its levels. The default
        is the first that `at` leaves out. With none, each state is a point.
    quantity : {"share", "bout_steps", "bout_hours"}
    state : str or list of str, optional
        The default is all.
    at, animal, new_animal, level
        As for `time_budget`. Each combination gets a line; bands are drawn for up to four lines.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> two = ssf.Model("forage", states=2, transitions="elev_start").find_map(strata)
    >>> ssf.plot_time_budget(two).get_xlabel()
    'elev_start'
    """
    fitted = fit_of(fit, "plot_time_budget")
    conditions = transition_conditions(fitted, states_design(fitted, "plot_time_budget"))
    names = [one.name for one in chosen_states(fitted, state)]
    held = conditions.combinations(at, "at")
    if variable is None:
        variable = next((name for name in conditions.variables if name not in held), None)
    if variable is not None:
        span = conditions.span(variable)
        if variable in held:
            raise InputError(f"{variable!r} is both on the axis and held fixed. Leave it out of at=.")
        held = held.merge(pd.DataFrame({variable: span}), how="cross")
    table = budget_table(fitted, held if len(held.columns) else None, animal, new_animal, level)
    if quantity not in (quantities := table["quantity"].unique().tolist()):
        raise unknown("quantity", quantity, quantities, "this fit's time budget")
    table = table[(table["quantity"] == quantity) & table["state"].isin(names)]

    ax, x = style.one_axes(ax), variable or "state"
    lines, fixed = split_lines(table, [column for column in table.columns[:-5] if column != x])
    classes = table["state"].unique().tolist() if variable is None else conditions.few_values(variable)
    draw_lines(ax, lines, x, "estimate", classes, fitted.model.states)
    title = "A new animal" * new_animal + (f" with {conditions_text(fixed)}" if fixed else "")
    set_title(ax, title if new_animal else title.replace(" with", "With", 1))
    ax.set(xlabel="State" if variable is None else style.axis_label(variable, fitted.strata))
    ax.set(ylabel=_LABELS[quantity], ylim=(0, 1 if quantity == "share" else None))
    return ax
