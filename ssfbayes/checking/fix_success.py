"""Fix success by habitat, and selection coefficients that allow for it.

A step is seen only if the fix at its end arrives, with probability p(z). So a fit estimates w(z) p(z), not
w(z) (Nielson et al. 2009, Ecology 90, 2956-2962), and where log p = a + γ · x(z), it estimates β + γ.

A known p is projected on the model's scores, γ = I⁻¹ Cov(scores, log p). That equals a refit with the offset
log p where the terms can express it, and is the first Newton step of that refit otherwise.

An unknown p is estimated from which fixes follow. If arrival R depends only on the habitat where the fix is
tried, then R / p has mean 1 wherever the fix before was. With x the terms at the fix before and x′ those at
the fix itself, which are needed only if it arrived, γ solves

    Σₛ (x[s] − mean_c x) R[s] exp(−γ · x′[s]) = 0,

where the cells c are those of `guards.fix_success`. The earlier habitat is an instrument for nonresponse
(Wang, Shao & Kim 2014, Statistica Sinica 24, 1097-1116).
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from ssfbayes.checking.choices import Choices, follows_previous
from ssfbayes.checking.counts import Information
from ssfbayes.checking.finding import FIX_SUCCESS, Finding
from ssfbayes.errors import FitWarning, InputError, checks_keywords, listing, unknown, warn
from ssfbayes.inference.guards.fix_success import (
    CONSEQUENCE,
    CURE,
    FEWEST_FAILURES,
    SLIGHT_DIFFERENCE,
    Arrivals,
)
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.prediction.subjects import as_list
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design
from ssfbayes.terms.formula.algebra import parse
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.formula.learning import learn

_Z = special.ndtri(0.975)
_MOST_ITERATIONS = 50
_LEAST_PERSISTENCE = 5.0  # the instrument's t statistic, below which its intervals cannot be trusted
_GIVE_SUCCESS = "Give success= from tests of collars in the field."


@checks_keywords
def fix_success(fit: Estimate | Posterior, variables: str | Iterable[str] | None = None) -> pd.DataFrame:
    """How often the next fix arrives, by the habitat at a step's end.

    The place of a failed fix is unknown, so this understates the differences among habitats. Gaps of more
    than six intervals, gaps off the schedule, and hours at which a collar never takes a fix are not counted.

    Parameters
    ----------
    fit : Estimate or Posterior
    variables : str or list of str, optional
        Layers. The default is all, whether in the model or not.

    Returns
    -------
    pandas.DataFrame
        One row per `variable` and `class`; a measurement is cut into quarters. `due` counts fixes, `success`
        is the share that arrived, and `lower` and `upper` are its 95% Wilson interval. `expected` is the
        share for the same animals, months and hours, whatever the habitat.

    Examples
    --------
    >>> list(ssf.fix_success(fit, "cover").columns)
    ['due', 'success', 'lower', 'upper', 'expected']
    """
    strata = fit_of(fit, "fix_success").strata
    arrivals, layers = Arrivals.of(strata), strata.layers if variables is None else as_list(variables)
    for name in layers:
        if name not in strata.layers:
            raise unknown("layer", name, strata.layers)
    if not layers:
        raise InputError("There is no layer to tabulate by. Give make_strata a habitat, and name its layers.")
    table = pd.concat({name: arrivals.table(str(name)) for name in layers}, names=["variable", "class"])
    n, share = table["due"], table["success"]
    centre, half = share + _Z**2 / (2 * n), _Z * np.sqrt(share * (1 - share) / n + _Z**2 / (4 * n**2))
    table.insert(2, "lower", (centre - half) / (1 + _Z**2 / n))
    table.insert(3, "upper", (centre + half) / (1 + _Z**2 / n))
    return table


@checks_keywords
def adjust_for_fix_success(fit: Estimate | Posterior, *, success: str | None = None) -> pd.DataFrame:
    """Selection coefficients without the bias from fixes that fail more often in some habitat.

    Parameters
    ----------
    fit : Estimate or Posterior
    success : str, optional
        The chance that a fix arrives, as known from tests of collars: a layer's name, or an expression as in
        a formula, such as ``"ifelse(cover == 'forest', 0.8, 0.98)"``. It is taken as exact.

        By default it is estimated from which fixes follow, and the intervals allow for that. This assumes
        that failure depends only on the model's layers at the place of the fix, and not on what the animal is
        doing; the tracks cannot confirm it. Terms that involve anything but layers are then left out.

    Returns
    -------
    pandas.DataFrame
        For each population coefficient of habitat, the adjusted `estimate`, its `se`, the `lower` and `upper`
        ends of a normal 95% interval, and the `bias` that was subtracted. The fit itself is not changed.

    Examples
    --------
    >>> table = ssf.adjust_for_fix_success(fit, success="ifelse(cover == 'forest', 0.8, 1)")
    >>> round(float(table.loc["beta_h[cover[forest]]", "bias"]), 3)
    -0.223
    """
    fitted = fit_of(fit, "adjust_for_fix_success")
    design = fitted.layout.design
    if not (columns := [column for column in design.fixed if column < design.n_habitat]):
        raise InputError("This model has no habitat coefficient to adjust. Add a layer to its formula.")
    if success is None:
        columns, bias, variance = _estimated_bias(fitted)
    else:
        bias, variance = _known_bias(fitted, success)[columns], np.zeros(len(columns))
    summary = fitted.summary().loc[[design.label(column) for column in columns]]
    estimate, se = summary.iloc[:, 0] - bias, np.sqrt(summary.iloc[:, 1] ** 2 + variance)
    ends = {"lower": estimate - _Z * se, "upper": estimate + _Z * se}
    return pd.DataFrame({"estimate": estimate, "se": se, **ends, "bias": bias})


def _known_bias(fit: Fit, success: str) -> np.ndarray:
    if not isinstance(success, str) or not success.strip():
        raise InputError(
            f"success must be a layer's name, or an expression such as '1 - 0.2 * forest', not {success!r}."
        )
    formula, choices = parse(f"I({success})", intercept=False, where="success"), Choices.of(fit)
    expression = learn(formula, *choices.strata.to_learn_from(formula.variables))
    information, covariance = Information(size := fit.layout.design.size), np.zeros(size)
    for rows, probabilities, scores in choices.fitted():
        inside = choices.strata.inside(rows)
        p = np.where(
            inside, expression.evaluate(choices.strata.values(formula.variables, rows), inside)[0], 1
        )
        if (wrong := p[~((p > 0) & (p <= 1))]).size:
            raise InputError(
                f"success must be above 0 and at most 1 wherever an animal could go, and {success!r} gives "
                f"{wrong[0]:.4g}. Give a share, not a percentage."
            )
        covariance += information.add(probabilities, scores) @ np.log(p).ravel()
    return information.inverse() @ covariance


def _estimated_bias(fit: Fit) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The columns that depend on layers alone, with γ and its sandwich variance. A collar fails alike in
    every state, so each state's terms are fitted to all the fixes."""
    arrivals, found = Arrivals.of(fit.strata), []
    for _, design, indices in fit.layout.design.states:
        if columns := _layer_columns(design, fit.strata):
            columns, gamma, variance = _solve(design, columns, arrivals)
            found.append((indices[columns], gamma, variance))
    if not found:
        raise InputError(f"No term of this model is a formula of layers alone. {_GIVE_SUCCESS}")
    indices, gamma, variance = map(np.concatenate, zip(*found, strict=True))
    return indices.tolist(), gamma, variance


def _solve(
    design: Design, columns: list[int], arrivals: Arrivals
) -> tuple[list[int], np.ndarray, np.ndarray]:
    habitat = design.habitat
    every = design.log_w_and_gradient(arrivals.strata.values(habitat.variables), design.start)[1]
    x = np.hstack([every[column] for column in columns]) / design.spread[columns]
    # A move that arrived and gave no step was too short to leave the habitat, or ended off the map.
    following = arrivals.steps + np.r_[follows_previous(arrivals.strata)[1:], False][arrivals.steps]
    before, after = arrivals.within_cells(x[arrivals.steps]), arrivals.within_cells(x[following])
    moved = (before * (following > arrivals.steps)[:, None]).T * arrivals.arrived
    persistence = (moved @ after).diagonal() / np.sqrt((moved**2 @ after**2).diagonal() + 1e-300)
    if (weak := persistence < _LEAST_PERSISTENCE).any():
        text = (
            f"The value of {listing(np.array(habitat.names)[columns][weak], 5)} at one fix says too little "
            "about the next, so the tracks cannot tell whether fixes fail there."
        )
        if weak.all():
            raise InputError(f"{text} {_GIVE_SUCCESS}")
        text += " Such terms are left out of the table, and taken to have no effect on success."
        warn(f"{text} Merge rare classes, or give success=.", FitWarning, code="fix-success-unknown")
        columns, before, after = np.array(columns)[~weak].tolist(), before[:, ~weak], after[:, ~weak]
    gamma = np.zeros(len(columns))
    for _ in range(_MOST_ITERATIONS):
        weights = arrivals.arrived * np.exp(-after @ gamma)
        inverse = np.linalg.pinv(before.T * weights @ after)
        move = inverse @ (weights @ before)
        gamma += move / max(1, np.abs(after @ move).max())
        if np.abs(move).max() < 1e-8:
            influence = before * arrivals.within_cells(weights[:, None]) @ inverse.T
            spread = design.spread[columns]
            return columns, gamma / spread, (influence**2).sum(axis=0) / spread**2
    raise InputError(f"No chance of success explains which fixes followed. {_GIVE_SUCCESS}")


def _layer_columns(design: Design, strata: StrataData) -> list[int]:
    habitat, layers = design.habitat, {*strata.layers, "x", "y"}
    if not isinstance(habitat, Columns):
        return []
    return [column for column in habitat.fixed if habitat.variables_of(column) <= layers]


def findings(fit: Fit, layers: list[str]) -> list[Finding]:
    if not (layers := [name for name in layers if name in fit.strata.layers]):
        return []
    arrivals, found = Arrivals.of(fit.strata), []
    for layer in layers:
        if arrivals.failures < FEWEST_FAILURES:
            note = f"Of {len(arrivals.steps):,} fixes that were due, {arrivals.failures or 'none'} failed."
            found.append(Finding(FIX_SUCCESS, layer, 0.0, 1.0, note, can_fail=False))
            continue
        (size, note), p = arrivals.contrast(layer), arrivals.p_value(layer)
        if layer in fit.layout.design.habitat_variables:
            cure = CURE * any(_layer_columns(state.design, fit.strata) for state in fit.layout.design.states)
            found.append(
                Finding(FIX_SUCCESS, layer, size, p, note, size < SLIGHT_DIFFERENCE, CONSEQUENCE, cure=cure)
            )
        else:
            detail = "It is not in the model, so this biases only the coefficients of layers that go with it."
            found.append(Finding(FIX_SUCCESS, layer, size, p, note, True, detail))
    return found
