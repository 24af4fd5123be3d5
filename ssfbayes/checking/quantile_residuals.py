"""One-step-ahead quantile residuals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ssfbayes.checking.choices import Choices
from ssfbayes.errors import InputError, checks_keywords, unknown
from ssfbayes.factor import Factor
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Result, fit_of
from ssfbayes.prediction.conditions import beside
from ssfbayes.prediction.movement import MOVES
from ssfbayes.seeds import Seed, as_generator


@checks_keywords
def residuals(fit: Result | Fit, variables: Any = None, *, seed: Seed = 0) -> pd.DataFrame:
    """One-step-ahead quantile residuals: where each step lies in the distribution predicted for it.

    Under a correct model each column is standard normal, and independent from step to step. A positive
    residual means a longer step, a turn further to the left, or a higher value of a layer than predicted.

    Parameters
    ----------
    fit : Estimate or Posterior
    variables : str or list of str, optional
        The default is the numeric variables that `check` looks at.
    seed : int, numpy.random.Generator or None
        The residuals are randomised within the probability of the observed point and its ties.

    Returns
    -------
    pandas.DataFrame
        A row for each step of the strata, in their order: `id`, `start_time` if known, and the residuals.

    Examples
    --------
    >>> list(ssf.residuals(fit, "step_length"))
    ['id', 'start_time', 'step_length']
    """
    fit = fit_of(fit, "residuals")
    names = checked_variables(fit, variables)
    factors = [name for name in names if is_factor(fit, name)]
    if factors and variables is not None:
        raise InputError(f"{factors[0]!r} is categorical, so it has no quantiles. Use ssf.check for it.")
    choices, rng = Choices.of(fit, sample=False), as_generator(seed)
    found = {name: np.empty(len(choices)) for name in names if name not in factors}
    jitter = rng.random((len(found), len(choices)))
    for rows, shares, _ in choices.fitted():
        for name, u in zip(found, jitter, strict=True):
            found[name][rows] = residual(choices.values(name, rows), shares, u[rows])
    return beside(fit.strata.table.filter(["id", "start_time"]), pd.DataFrame(found))


def checked_variables(fit: Fit, variables: Any) -> list[str]:
    """By default every layer, used or not. A table's other columns may be anything, and are left alone."""
    strata = fit.strata
    varying = [name for name in strata.names if strata.varies(name)]
    if variables is None:
        names = [*fit.design.habitat.variables, *(strata.layers if strata.made else ())]
        return [
            name for name in dict.fromkeys([*(n for n in names if n not in MOVES), *MOVES]) if name in varying
        ]
    names = list(variables) if pd.api.types.is_list_like(variables) else [variables]
    if not names:
        raise InputError("variables is empty. Name at least one, or leave it out.")
    for name in names:
        if name not in varying:
            raise unknown("variable", name, varying, "those that differ among a step's points")
    return list(dict.fromkeys(names))


def is_factor(fit: Fit, name: str) -> bool:
    return isinstance(fit.strata.points.get(name), Factor)


def residual(values: Any, shares: np.ndarray, jitter: np.ndarray) -> np.ndarray:
    below, tied = ((shares * mask).sum(axis=1) for mask in (values < values[:, :1], values == values[:, :1]))
    with np.errstate(invalid="ignore"):
        place = (below + jitter * tied) / (shares * ~np.isnan(values)).sum(axis=1)
    return np.where(np.isnan(values[:, 0]), np.nan, special.ndtri(np.clip(place, 1e-15, 1 - 1e-15)))


def places(values: Any, shares: np.ndarray) -> np.ndarray:
    """[step, point]: the probability below each point, and half of that tied with it."""
    order = np.argsort(values, axis=1)
    ordered, mass = np.take_along_axis(values, order, 1), np.take_along_axis(shares, order, 1)
    above = mass.cumsum(axis=1)
    new = np.ones((len(values), values.shape[1] + 1), bool)
    new[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    low = np.maximum.accumulate(np.where(new[:, :-1], above - mass, 0), axis=1)
    high = np.minimum.accumulate(np.where(new[:, 1:], above, 1)[:, ::-1], axis=1)[:, ::-1]
    result = np.empty(values.shape)
    np.put_along_axis(result, order, (low + high) / 2, 1)
    return np.where(np.isnan(values), np.nan, result)
