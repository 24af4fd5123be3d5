"""The report's tables: the data, the model, the estimates and how well they were computed."""

import numpy as np
import pandas as pd

from ssfbayes.crs import crs_name
from ssfbayes.durations import duration_text
from ssfbayes.errors import InputError
from ssfbayes.inference.integration_error import accuracy
from ssfbayes.inference.results.diagnostics import FEWEST_EFFECTIVE, HIGHEST_R_HAT
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.meanings import MARK, footnotes
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.plots.style import length_unit
from ssfbayes.prediction.conditions import value_text
from ssfbayes.reporting.blocks import Section, Table, Text, rounded
from ssfbayes.reporting.concerns import MOVEMENT, SELECTION, Topic
from ssfbayes.reporting.summary import Summary
from ssfbayes.reporting.verdict import BAD, DOUBT, FINE, Judgement
from ssfbayes.terms.description import prior_rows
from ssfbayes.tracks.display import counted

_MOST_ANIMALS = 60
_SEVERE_R_HAT, _SEVERE_EFFECTIVE, _SEVERE_DIVERGENT = 1.05, 100, 0.01
_SEVERE_ERROR = 1.0  # standard errors


def add_data(section: Section, fit: Fit) -> None:
    strata, table = fit.strata, fit.strata.table
    facts = {
        "Steps used": fit.heading(),
        "Step interval": strata.interval and duration_text(strata.interval),
        "Shortest step allowed": strata.min_length and f"{strata.min_length:g} {length_unit(strata)}",
        "Coordinates": (crs_name(strata.crs) if strata.crs else "no CRS") if strata.made else None,
        "Layers": ", ".join(strata.layers),
    }
    section.add(Table([], [(name, str(text)) for name, text in facts.items() if text], ["key", ""]))
    left_out: list[tuple[str, str, str]] = []
    for title, dropped in (("Fixes", strata.fixes_dropped), ("Steps", strata.dropped)):
        left_out += [(title, reason, f"{count:,}") for reason, count in dropped.items() if count]
    if left_out:
        section.add(Table(["Left out", "Reason", "Number"], left_out, ["key", "", "number"]))
    else:
        section.add(Text("Nothing was left out." if strata.made else "Nothing in the table was left out."))
    if strata.notes:
        section.add(Text(" ".join(["How the data were read.", *strata.notes]), "note"))

    animals = table.groupby("id", sort=False, observed=True)
    columns = {"Steps": animals.size().map("{:,}".format)}
    if strata.made:
        columns["From (UTC)"] = animals["start_time"].min().dt.strftime("%Y-%m-%d")
        columns["To"] = animals["end_time"].max().dt.strftime("%Y-%m-%d")
    if "step_length" in table:
        columns[f"Median step ({length_unit(strata)})"] = animals["step_length"].median().map(rounded)
    rows = [(str(name), *rest) for name, *rest in pd.DataFrame(columns).head(_MOST_ANIMALS).itertuples()]
    section.add(Table(["Animal", *columns], rows, ["name", *["number"] * len(columns)]))
    if len(animals) > _MOST_ANIMALS:
        section.add(Text(f"These are the first {_MOST_ANIMALS} of {len(animals):,} animals.", "note"))


def add_model(section: Section, fit: Fit) -> None:
    model = fit.model
    rows = [("States", ", ".join(model.states)), ("Transitions", model.transitions)] if model.states else []
    for one in model._behaviours[:1] if model._alike else model._behaviours:
        where = "" if model._alike else f", {one.name}"
        rows.append((f"Habitat selection{where}", str(one.formula or "(no terms)")))
        if one.step:
            rows += [(f"Step lengths{where}", repr(one.step)), (f"Turning angles{where}", repr(one.turn))]
        else:
            rows.append(("Movement kernel", "known (conditional logistic regression)"))
    if model.random_effects:
        rows.append(("Every coefficient varies by", model.random_effects))
    section.add(Table([], rows, ["key", "code"]))
    if fit.method == "mle":
        section.add(Text("Priors play no part in a maximum likelihood fit."))
    elif not fit.has_priors:
        section.add(Text("The priors and any random effects are those of your own PyMC model."))
    else:
        section.add(Table(["Parameter", "Prior"], prior_rows(fit.layout), ["code", "code"]))


def add_estimates(section: Section, fit: Fit) -> Summary:
    summary, sampled = Summary.of(fit), fit.method == "nuts"
    robust = summary.robust.reindex(summary.table.index)
    header = ["Mean", "SD", "95% HDI"] if sampled else ["Estimate", "SE", "95% interval"]
    header += ["Robust interval"] * (not summary.robust.empty) + ["ESS", "R-hat"] * sampled
    by_animal = [group.name for group in fit.layout.design.groups] == ["id"]
    words = {"unit": length_unit(fit.strata), "levels": "animals" if by_animal else "groups"}
    rows: list[list[str] | str] = []
    parts: dict[str, list[str]] = {}
    for block in fit.layout.blocks:
        values = fit.draws[:1].of(block)
        for variable in (*block.derived(values), block.variable(values)):
            parts.setdefault(variable.title, []).extend(variable.rows)
    for title, names in parts.items():
        rows.append(title.format(**words))
        for name in names:
            row, label = summary.table.loc[name], f"{name} {MARK}" if name in summary.meanings else name
            centre, error, lower, upper = row.iloc[:4]
            cells = [label, rounded(centre, error), rounded(error, error), _interval(lower, upper, error)]
            if not summary.robust.empty:
                cells.append(_interval(robust["lower"][name], robust["upper"][name], error))
            if sampled:
                cells += [rounded(row["ess_bulk"], 10), rounded(row["r_hat"], 0.01)]
            rows.append(cells)
    classes = ["interval" if name.endswith(("interval", "HDI")) else "number" for name in header]
    section.add(Table(["Parameter", *header], rows, ["code", *classes]))
    if isinstance(fit, OptimisedFit):
        note = f"Log-likelihood {fit.loglik:,.2f}, AIC {fit.aic:,.1f}.".replace(" -", " −")
    else:
        note = "HDI: highest density interval. ESS: effective sample size."
    section.add(*(Text(line, "note") for line in footnotes(summary.meanings)))
    section.add(Text(" ".join([summary.about_robust, note, *_scalings(fit)]), "note"))
    return summary


def _interval(lower: float, upper: float, error: float) -> str:
    return "–" if np.isnan([lower, upper]).all() else f"{rounded(lower, error)} to {rounded(upper, error)}"


def _scalings(fit: Fit) -> list[str]:
    """A scaled term's coefficient means nothing without them."""
    states = {
        k: v for _, columns in fit.layout.design.parts for k, v in getattr(columns, "_states", {}).items()
    }
    return [
        f"{term} is zero at {value_text(state['center'])}, and its unit is {value_text(state['scale'])}."
        for term, state in states.items()
        if set(state) == {"center", "scale"}
    ]


def add_convergence(section: Section, fit: Fit) -> Judgement:
    if isinstance(fit, OptimisedFit):
        lacking = int(fit.summary()["se"].isna().sum())
        said = "The optimiser converged." if fit.converged else "The optimiser did not converge."
        said += f" There is no standard error for {counted(lacking, 'parameter')}." * bool(lacking)
        section.add(Text(f"{said} Intervals come from the curvature at the optimum, a normal approximation."))
        # A parameter at a limit has no standard error, and its own warning says whether that matters.
        level = BAD if not fit.converged else DOUBT if lacking and not fit.warnings else FINE
        return Judgement(
            level, said, Topic.CONVERGENCE, remedy="Simplify the model, or sample its posterior."
        )
    assert isinstance(fit, SampledFit)
    summary, (chains, draws) = fit.summary(animals=True), fit.shape
    diverged = int(fit.stats["diverging"].sum())
    # NaN is the worst value, as when there is one chain.
    r_hat, ess, tail = (
        choose(summary[name].to_numpy())
        for name, choose in (("r_hat", np.max), ("ess_bulk", np.min), ("ess_tail", np.min))
    )
    r_hat = r_hat if chains > 1 else np.nan
    rows = [
        ("Largest R-hat", rounded(r_hat, 0.01), f"at most {HIGHEST_R_HAT}"),
        ("Smallest effective sample size", rounded(ess, 10), f"at least {FEWEST_EFFECTIVE}"),
        ("Smallest effective sample size in the tails", rounded(tail, 10), "–"),
        ("Divergent draws", f"{diverged:,}", "none"),
    ]
    section.add(
        Text(f"{counted(chains, 'chain')} of {draws:,} draws. These figures cover every parameter."),
        Table(["Diagnostic", "Found", "Wanted"], rows, ["", "number", "number"]),
    )
    faults = {
        "one chain cannot show convergence": chains < 2,
        f"R-hat reaches {rounded(r_hat, 0.01)}": chains > 1 and not r_hat <= HIGHEST_R_HAT,
        f"the effective sample size falls to {rounded(ess, 10)}": not ess >= FEWEST_EFFECTIVE,
        f"{counted(diverged, 'draw')} diverged": diverged > 0,
    }
    if not any(faults.values()):
        return Judgement(
            FINE, "The sampler converged: its chains agree, and no draw diverged.", Topic.CONVERGENCE
        )
    severe = (
        r_hat > _SEVERE_R_HAT or not ess >= _SEVERE_EFFECTIVE or diverged > _SEVERE_DIVERGENT * chains * draws
    )
    found = "; ".join(fault for fault, present in faults.items() if present)
    text, remedy = (
        f"The sampler may not have converged: {found}.",
        "Sample again, with more chains and draws.",
    )
    return Judgement(BAD if severe else DOUBT, text, Topic.CONVERGENCE, remedy=remedy)


def add_points(section: Section, fit: Fit) -> None:
    strata = fit.strata
    fewest, most = int(strata.sizes.min()), strata.n_points
    at_hand = strata.in_region.shape[1] == most  # not when the points are spread over a cluster
    outside = int(strata.sizes.sum() - strata.in_region.sum()) if at_hand else 0
    facts = {
        "Method": strata.method,
        "Points a step": f"{fewest:,} to " * (fewest < most) + f"{most:,}, with the observed one",
        "Proposal": strata.proposal and repr(strata.proposal),
        "Radius": strata.radius and f"{strata.radius:,.6g} {length_unit(strata)}",
        "Seed": strata.seed is not None and str(strata.seed),
        "Off the map": outside and f"{counted(outside, 'point')} ({outside / strata.sizes.sum():.2%})",
    }
    section.add(Table([], [(name, str(text)) for name, text in facts.items() if text], ["key", ""]))


def add_integration_error(section: Section, fit: Fit) -> Judgement:
    found = accuracy.integration_error(fit)
    errors = found.parameters.dropna().sort_values("error", ascending=False, kind="stable")
    if errors.empty:
        raise InputError("It is measured in standard errors, and no parameter has one.")
    rows = [(name, *(rounded(value, 0.01) for value in row)) for name, *row in errors.head(5).itertuples()]
    effective, loglik = found.steps["effective_points"], found.loglik["error"]
    note = f"{found.basis} A step has {effective.median():,.0f} effective points at the median, and "
    note += f"{effective.min():,.1f} at least."
    note += f" The log-likelihood's error is {rounded(loglik, loglik)}." if np.isfinite(loglik) else ""
    section.add(
        Text("How far the estimates are from those of infinitely many points, in standard errors:"),
        Table(["Largest errors", "Error", "Bias", "Noise"], rows, ["code", *["number"] * 3]),
        Text(note, "note"),
    )
    size = f"{rounded(found.largest, found.largest)} standard errors"
    known = not fit.has_kernel or not fit.strata.made
    limit = accuracy.ERROR_LIMIT_FOR_TABLES if known else accuracy.ERROR_LIMIT
    if found.largest > limit:
        text = f"There are too few integration points: more could move {errors.index[0]} by about {size}."
        subject = SELECTION if (errors["error"].filter(like="_h[") > limit).any() else MOVEMENT
        level = BAD if found.largest > _SEVERE_ERROR else DOUBT
        cure = "strata = model.refine(strata)" * fit.strata.made
        return Judgement(level, text, Topic.POINTS, subject, "Fit again with more points.", cure)
    text = f"There are enough integration points: more would move the estimates by {size} or so."
    return Judgement(FINE, text, Topic.POINTS)
