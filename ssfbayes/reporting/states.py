"""The report's section on behavioural states."""

from functools import partial
from typing import TYPE_CHECKING

from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.plots.budget import plot_time_budget
from ssfbayes.plots.paths import decoded_fixes
from ssfbayes.prediction.budget import budget_table
from ssfbayes.prediction.conditions import conditions_text
from ssfbayes.prediction.decoding import state_probabilities, states_design
from ssfbayes.reporting.blocks import Section, Table, Text, panel_figure, rounded
from ssfbayes.reporting.findings import tracks_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def add_budget(section: Section, result: Estimate | Posterior) -> None:
    fit = fit_of(result)
    covariates = states_design(fit, "report").transitions.variables
    table, rows = budget_table(fit).set_index(["state", "quantity"]), []
    bout = "bout_steps" if fit.strata.interval is None else "bout_hours"
    for name, probabilities in zip(fit.model.states, state_probabilities(fit), strict=True):
        cells = [name, f"{probabilities.mean():.2f}"]
        for row in table.loc[name, "share"], table.loc[name, bout]:
            centre, lower, upper = (rounded(row[key], row["se"]) for key in ("estimate", "lower", "upper"))
            cells.append(f"{centre} ({lower} to {upper})")
        rows.append(cells)
    header = ["State", "Share of the steps", "Stationary share", f"Mean bout ({bout.removeprefix('bout_')})"]
    note = "The last two columns are for a typical animal, with 95% intervals"
    note += f", at {conditions_text(table.iloc[0][list(covariates)].to_dict())}." if covariates else "."
    note += " A state is a way of moving. Calling it a behaviour takes your knowledge of the animal."
    section.add(Table(header, rows, ["name", *["number"] * 3]), Text(note, "note"))

    def draw(covariate: str, ax: "Axes") -> None:
        plot_time_budget(result, covariate, ax=ax)

    caption = "The share of time that each state would settle at if the covariate stayed at each value."
    section.add(
        *panel_figure([partial(draw, name) for name in covariates], "Time budget", caption, (3.6, 2.8))
    )


def add_map(section: Section, fit: Fit) -> None:
    caption = "Each step in its state on the most probable sequence. Slower states lie on top."
    section.add(tracks_figure(fit, decoded_fixes(fit), "state", "Map of the states", caption))
