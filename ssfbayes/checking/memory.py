"""Is each step's length independent of the last, beyond what the model allows for?

For n pairs of successive steps whose length residuals have correlation r, r √n is standard normal. A grouping
that lasts many steps, such as night or the animal, adds to r about the share of the residuals' variance that
lies between its groups. What no such grouping explains is put down to bouts of behaviour.
"""

import numpy as np
import pandas as pd
from scipy import special

from ssfbayes.checking import cures
from ssfbayes.checking.choices import Choices, follows_previous
from ssfbayes.checking.finding import Finding
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.states.chain import Chain

_SLIGHT_CORRELATION = 0.1
_FEWEST_PAIRS = 20


def finding(choices: Choices, residuals: np.ndarray) -> Finding:
    fit, strata = choices.fit, choices.strata
    if not cures.knows_order(strata):
        return Finding("memory", "step_length", note="A table does not say which step follows which.")
    first, second = _pairs(strata)
    if len(first) < _FEWEST_PAIRS:
        return Finding("memory", "step_length", note=f"Only {len(first)} steps directly follow another.")
    r = float(np.corrcoef(residuals[first], residuals[second])[0, 1])
    # Fitting each animal's own mean length can lower the correlation by this much.
    excess = max(r, -r - len(fit.unit_coefficients()) / len(fit.strata), 0)
    p = float(2 * special.ndtr(-excess * np.sqrt(len(first))))
    cause, cure = _cause(choices, residuals, r)
    detail = (
        f"{'Long steps follow long ones' if r > 0 else 'Long and short steps alternate'}, so intervals may "
        f"be too narrow. {cause}"
    )
    note = f"Successive residuals have a correlation of {r:.2f}."
    return Finding("memory", "step_length", r, p, note, abs(r) < _SLIGHT_CORRELATION, detail, cure=cure)


def _pairs(strata: StrataData) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the steps that another directly follows, and of those others."""
    if strata.made:
        second = np.flatnonzero(follows_previous(strata))
        return second - 1, second
    chain = Chain.of(strata)
    second = np.flatnonzero(chain.lags == 1)
    return chain.order[second - 1], chain.order[second]


def _cause(choices: Choices, residuals: np.ndarray, r: float) -> tuple[str, str]:
    """In words, and its cure."""
    fit, strata = choices.fit, choices.strata
    if "night" in strata.names and _share_between(strata, "night", residuals) > abs(r) / 2:
        cure = cures.with_length_covariates(fit, ["night"])
        return "Steps differ between day and night: let them depend on the time of day.", cure
    if _share_between(strata, "id", residuals) > abs(r) / 2:
        return "Some animals move further than others: give each its own mean.", cures.with_own_speeds(fit)
    if r < 0:
        return "A daily rhythm, or error in the fixes, can do this.", ""
    if fit.model.states:
        cause = "A further behaviour does this, and so does a covariate that is missing from transitions."
        return cause, cures.with_another_state(fit)
    return "Bouts of rest and travel do this. Give the model states.", cures.with_another_state(fit)


def _share_between(strata: StrataData, name: str, residuals: np.ndarray) -> float:
    """Of the residuals' variance, between a column's values, less what chance gives."""
    values = strata.table[name] if name in strata.table else strata.observed().numbers(name)[:, 0]
    groups = pd.Series(residuals).groupby(pd.factorize(values)[0])
    return float(groups.transform("mean").var() / residuals.var() - (groups.ngroups - 1) / len(residuals))
