"""Does the fitted model predict the steps that it was fitted to?

`counts` tests calibration and the quantile residuals, `memory` their independence, and `displacement` runs of
many steps. All p-values are then adjusted together by the method of Holm (1979), with those of `speed`,
`length_conditional` and `fix_success`, which look for a bias in selection.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ssfbayes.checking import cures, fix_success, length_conditional, memory
from ssfbayes.checking.choices import Choices
from ssfbayes.checking.counts import Bins, Counts, Information, bin_quantiles
from ssfbayes.checking.displacement import Displacement
from ssfbayes.checking.finding import CHECKS, FIX_SUCCESS, LENGTH_CONDITIONAL, SPEED, Finding
from ssfbayes.checking.predictive import add_predictive
from ssfbayes.checking.quantile_residuals import checked_variables, mid_quantiles, residual
from ssfbayes.checking.speed import Speed
from ssfbayes.errors import InputError, checks_keywords, whole_number
from ssfbayes.factor import Factor, Values
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.prediction.movement import MOVES
from ssfbayes.seeds import Seed, as_generator

OK, SLIGHT, MISFIT, SKIPPED = "ok", "slight misfit", "misfit", "not checked"
FALSE_ALARMS = 0.05  # for the whole table
_SLIGHT_SHARE, _SLIGHT_DISTANCE = 0.03, 0.1


@dataclass(frozen=True, eq=False)
class CheckResults:
    """The table, with what its plots need."""

    table: pd.DataFrame
    choices: Choices
    chosen: np.ndarray
    residuals: dict[str, np.ndarray]
    displacement: Displacement | None


@checks_keywords
def check(
    fit: Estimate | Posterior,
    variables: str | Iterable[str] | None = None,
    *,
    horizon: int = 12,
    n_draws: int = 100,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Compare the observed steps with those that the fit predicts, and give a verdict on each comparison.

    ==================  ====================================================================================
    calibration         Used-habitat calibration: are a layer's values used as often as predicted?
    predictive          The same for lengths and turns; and the displacement over `horizon` simulated steps.
    residuals           Are the one-step-ahead quantile residuals (see `residuals`) standard normal?
    memory              Is each step's length residual independent of the last?
    speed               Is it independent of the habitat where the step starts?
    length-conditional  Is selection the same given each step's length (see `condition_on_length`)?
    fix success         Does the next fix arrive as often from each habitat (see `fix_success`)?
    ==================  ====================================================================================

    With states, each step is predicted by a mixture of the states, weighted by their probabilities given the
    earlier steps.

    A posterior's `idata` gains the groups `posterior_predictive` and `observed_data`, for ArviZ's plots.

    Parameters
    ----------
    fit : Estimate or Posterior
    variables : str or list of str, optional
        Any that differ among a step's points. The default is `step_length`, `turn_angle` and every layer,
        whether in the model or not; for strata from a table, only the model's own layers. The last four
        checks, and that of displacement, are made only if `step_length` is among them.
    horizon : int
        The number of steps over which displacement is checked. It is lowered if the tracks are too broken.
    n_draws : int
        The number of replicate data sets.
    seed : int, numpy.random.Generator or None

    Returns
    -------
    pandas.DataFrame
        `check`, `variable`, `verdict`, `size`, `p_value`, a `note` in words, and a `cure`. The p-values are
        adjusted for the number of rows, so a correct model has about a 5% chance of any alarm. The verdict
        is "ok", "misfit", "slight misfit" (real but small, as large data sets will find) or "not checked".
        `size` is the share of steps by which binned counts are off, the displacement's relative error, or
        the correlation; under 0.03, 0.1 and 0.1 it is slight. For speed and length-conditional it is a
        coefficient's shift in standard errors, slight under 0.5; for fix success, a difference in the share
        that arrives, slight under 0.03. `cure` is an argument to replace in `Model`, or a call, to be
        pasted. It is empty if there is no misfit, or no known cure.

    Examples
    --------
    >>> table = ssf.check(fit, "forage", n_draws=20)
    >>> table["check"].tolist()
    ['calibration', 'residuals']
    """
    fitted = fit_of(fit, "check")
    checked = run_checks(fitted, variables, horizon=horizon, n_draws=n_draws, seed=seed)
    add_predictive(fitted, checked.choices, checked.chosen, checked_variables(fitted, variables))
    return checked.table


def run_checks(
    fit: Fit,
    variables: str | Iterable[str] | None = None,
    *,
    horizon: int = 12,
    n_draws: int = 100,
    seed: Seed = 0,
) -> CheckResults:
    names, rng = checked_variables(fit, variables), as_generator(seed)
    horizon, n_draws = whole_number("horizon", horizon, 2), whole_number("n_draws", n_draws, 10)
    choices = Choices.of(fit)
    choices.require_room(n_draws)
    information, speed = Information(fit.layout.design.size), Speed(choices)
    findings, residuals = _one_step(choices, names, information, speed, rng)
    displacement = None
    if variables is None:
        absent = "The table has no such column."
        findings += [Finding("predictive", name, note=absent) for name in MOVES if name not in names]
    if "step_length" in residuals:
        findings.append(memory.finding(choices, residuals["step_length"]))
    if variables is None or "step_length" in names:
        try:
            displacement = Displacement.of(fit, horizon, n_draws, rng)
            findings.append(_displacement(displacement))
        except InputError as error:
            findings.append(Finding("predictive", "displacement", note=str(error)))
        findings += _biases(choices, [name for name in names if name not in MOVES], information, speed)
    table = _table(fit, findings)
    table.attrs["steps"] = len(choices)
    return CheckResults(table, choices, choices.replicate(n_draws, rng), residuals, displacement)


def _one_step(
    choices: Choices, names: list[str], information: Information, speed: Speed, rng: np.random.Generator
) -> tuple[list[Finding], dict[str, np.ndarray]]:
    size, observed = choices.fit.layout.design.size, choices.strata.observed()
    used: dict[str, Values] = {name: observed.value(name, slice(None))[:, 0] for name in names}
    counts = {name: Counts(Bins.of(values, name == "step_length"), size) for name, values in used.items()}
    ranked = [name for name, v in used.items() if not isinstance(v, Factor) and len(np.unique(v)) > 2]
    ranks = {name: Counts(_rank_bins(len(choices), name == "step_length"), size) for name in ranked}
    residuals = {name: rng.random(len(choices)) for name in ranked}  # the jitter, until it is replaced
    for rows, probabilities, scores in choices.fitted():
        weighted = information.add(probabilities, scores)
        for name in names:
            values = choices.values(name, rows)
            counts[name].add(values, probabilities, weighted)
            if name in ranks:
                assert not isinstance(values, Factor)
                quantiles = mid_quantiles(values, probabilities)
                ranks[name].add(quantiles, probabilities, weighted)
                if name == "step_length":
                    speed.add(rows, quantiles, probabilities, scores, weighted)
                residuals[name][rows] = residual(values, probabilities, residuals[name][rows])

    sample = f" Checked on {len(choices):,} of the steps." * (len(choices) < len(choices.fit.strata))
    findings = []
    for name, one in [*counts.items(), *ranks.items()]:
        kind = "residuals" if one is not counts[name] else "predictive" if name in MOVES else "calibration"
        p, freedom = one.test(information)
        note = f"Observed and predicted counts differ by {one.misplaced:.1%} of the steps."
        if not freedom and one.misplaced < 0.005:
            note = "The model's terms make this match."
        bin_ = one.worst
        detail = (
            f"{one.observed[bin_]:,.0f} steps have {name} {one.bins.names[bin_]}, where "
            f"{one.expected[bin_]:,.0f} are expected."
        )
        slight = one.misplaced < _SLIGHT_SHARE
        findings.append(
            Finding(kind, name, one.misplaced, p, note + sample, slight, detail, _advice(choices.fit, name))
        )
    return findings, residuals


def _biases(choices: Choices, layers: list[str], information: Information, speed: Speed) -> list[Finding]:
    checks = {
        SPEED: lambda: speed.findings(layers, information),
        LENGTH_CONDITIONAL: lambda: length_conditional.findings(choices, layers, information),
        FIX_SUCCESS: lambda: fix_success.findings(choices.fit, layers),
    }
    findings = []
    for kind, find in checks.items():
        try:
            findings += find()
        except InputError as error:
            findings.append(Finding(kind, "habitat", note=str(error)))
    return findings


def _rank_bins(count: int, tails: bool) -> Bins:
    edges = bin_quantiles(count, tails)
    ends = np.r_[0, edges, 1]
    names = [
        f"in percentiles {100 * low:.0f} to {100 * high:.0f} of the prediction"
        for low, high in pairwise(ends)
    ]
    return Bins([*names, "missing"], edges)


def _advice(fit: Fit, name: str) -> str:
    if name in MOVES and not fit.has_kernel:
        terms = "step_length + log(step_length)" if name == "step_length" else "cos(turn_angle)"
        return f"The available points do not follow the animals' kernel: estimate it, or try {terms}."
    if name in MOVES:
        kind = cures.KINDS[name]
        used = {type(getattr(one, kind)) for one in fit.model._behaviours}
        others = " or ".join([one.__name__ for one in cures.FAMILIES[name] if {one} != used][:2])
        return f"Try another {kind} family, such as {others}, or covariates of movement."
    if name not in fit.layout.design.habitat_variables:
        return "It is not in the model: try adding it."
    return "Try a more flexible term for it, such as a quadratic or a spline, or an interaction."


def _displacement(displacement: Displacement) -> Finding:
    error, p = displacement.test()
    note = (
        f"After {displacement.horizon} steps the animals are {abs(error):.0%} "
        f"{'further from' if error > 0 else 'closer to'} their start than predicted."
    )
    cause = "Directed travel" if error > 0 else "A home range, or returns to the same places,"
    detail = f"{cause} can do this. Long simulations, and space use from them, will be off."
    return Finding("predictive", "displacement", error, p, note, abs(error) < _SLIGHT_DISTANCE, detail)


def _table(fit: Fit, findings: list[Finding]) -> pd.DataFrame:
    findings = sorted(findings, key=lambda finding: CHECKS.index(finding.check))
    p_values, counted = np.ones(len(findings)), [one.can_fail for one in findings]
    p_values[counted] = holm(np.array([one.p_value for one in findings])[counted])
    verdicts = [
        SKIPPED if np.isnan(p) else OK if p >= FALSE_ALARMS else SLIGHT if one.slight else MISFIT
        for one, p in zip(findings, p_values, strict=True)
    ]
    lengths = [
        v for one, v in zip(findings, verdicts, strict=True) if one.advice and one.variable == "step_length"
    ]
    failed = [one for one, verdict in zip(findings, verdicts, strict=True) if verdict in (SLIGHT, MISFIT)]
    # One change for all the layers, since each would replace the last.
    for_speed = cures.with_length_covariates(
        fit, [f"{one.variable}_start" for one in failed if one.check == SPEED]
    )
    for_memory = next((one.cure for one in failed if one.check == "memory" and not one.slight), "")
    more_states = cures.with_another_state(fit)
    rows, advised = [], {}
    for one, p, verdict in zip(findings, p_values, verdicts, strict=True):
        note, cure = [one.note], ""
        if verdict in (SLIGHT, MISFIT):
            note.append(one.detail)
            if one.advice and one.variable not in advised:
                advice, advised[one.variable] = _remedy(fit, one, for_memory)
                # Layers are smooth, so steps of the wrong length also end at the wrong values.
                blamed = MISFIT in lengths and one.variable not in MOVES
                note += [advice, *["The misfit of step lengths can also cause this."] * blamed]
            cure = advised[one.variable] if one.advice else one.cure
            if one.check == SPEED:
                cure = for_speed
            elif one.check == "memory" and one.slight and cure == more_states:
                cure = for_speed or cure  # habitat lasts for several steps, and so does its effect on speed
            elif one.check == LENGTH_CONDITIONAL and fit.model.states:
                cure = for_speed or for_memory or cure
            elif one.check == LENGTH_CONDITIONAL and for_memory == more_states != "":
                cure = f"{cure}  # or fit again with {more_states}" if cure else more_states
        rows.append((one.check, one.variable, verdict, one.size, p, " ".join(note), cure))
    return pd.DataFrame(rows, columns=["check", "variable", "verdict", "size", "p_value", "note", "cure"])


def _remedy(fit: Fit, one: Finding, for_memory: str) -> tuple[str, str]:
    """The advice and the cure for a variable whose counts are off. What explains the memory of lengths
    explains a mixture of them too."""
    if one.variable not in MOVES:
        return one.advice, cures.for_layer(fit, one.variable)
    if one.variable == "step_length" and (more_states := cures.with_another_state(fit)):
        cure = for_memory or more_states
        if for_memory == more_states or cures.lengths_are_mixed(fit):
            remedy = "Add a state." if cure == more_states else "The check of memory names a cause."
            return f"The lengths look like a mixture, which no one family can fit. {remedy}", cure
    return one.advice, cures.for_family(fit, one.variable)


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's adjustment of m tests: the i-th smallest p becomes the greatest (m − j + 1) p₍ⱼ₎ for j ≤ i.

    NaN stands for a test that was not made.
    """
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = p.copy()
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted
