"""One-step-ahead randomised quantile residuals.

For a variable v, with the observed point in column 0 and p[s, k] the probability of point k of step s,

    r[s] = Φ⁻¹( Σₖ p[s, k] 1(v[s, k] < v[s, 0]) + u[s] Σₖ p[s, k] 1(v[s, k] = v[s, 0]) ),

where u[s] is uniform on (0, 1). v and p are [step, point], and r is [step]. Under the model, r is standard
normal. Source: Dunn & Smyth (1996), Journal of Computational and Graphical Statistics 5, 236-244.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from ssfbayes.checking.choices import Choices
from ssfbayes.errors import InputError, checks_keywords, unknown
from ssfbayes.factor import Factor
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.prediction.conditions import join_columns
from ssfbayes.prediction.movement import MOVES
from ssfbayes.prediction.subjects import as_list
from ssfbayes.seeds import Seed, as_generator


@checks_keywords
def residuals(
    fit: Estimate | Posterior, variables: str | Iterable[str] | None = None, *, seed: Seed = 0
) -> pd.DataFrame:
    """One-step-ahead quantile residuals: where each step lies in the distribution predicted for it.

    Under a correct model each column is standard normal, and independent from step to step. A positive
    residual means a longer step, a turn further to the left, or a higher value of a layer than predicted.
    With states they are forecast pseudo-residuals: the prediction mixes the states, by their probabilities
    given the earlier steps.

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
    return residual_table(fit_of(fit, "residuals"), variables, seed)


def residual_table(fit: Fit, variables: str | Iterable[str] | None, seed: Seed) -> pd.DataFrame:
    names = checked_variables(fit, variables)
    factors = [name for name in names if is_factor(fit, name)]
    if factors and variables is not None:
        raise InputError(f"{factors[0]!r} is categorical, so it has no quantiles. Use ssf.check for it.")
    choices, rng = Choices.of(fit, sample=False), as_generator(seed)
    found = {name: np.empty(len(choices)) for name in names if name not in factors}
    jitter = rng.random((len(found), len(choices)))
    for rows, probabilities in choices.probabilities():
        for name, u in zip(found, jitter, strict=True):
            found[name][rows] = residual(np.asarray(choices.values(name, rows)), probabilities, u[rows])
    return join_columns(fit.strata.table.filter(["id", "start_time"]), pd.DataFrame(found))


def checked_variables(fit: Fit, variables: str | Iterable[str] | None) -> list[str]:
    """By default every layer, used or not. A table's other columns may be anything, and are left alone."""
    strata = fit.strata
    varying = [name for name in strata.names if strata.varies(name)]
    if variables is None:
        names = [*fit.layout.design.habitat_variables, *(strata.layers if strata.made else ())]
        return [
            name for name in dict.fromkeys([*(n for n in names if n not in MOVES), *MOVES]) if name in varying
        ]
    given = as_list(variables)
    if not given:
        raise InputError("variables is empty. Name at least one, or leave it out.")
    for name in given:
        if name not in varying:
            raise unknown("variable", name, varying, "those that differ among a step's points")
    return list(dict.fromkeys(map(str, given)))


def is_factor(fit: Fit, name: str) -> bool:
    return isinstance(fit.strata.points.get(name), Factor)


def residual(values: np.ndarray, probabilities: np.ndarray, jitter: np.ndarray) -> np.ndarray:
    below, tied = (
        (probabilities * mask).sum(axis=1) for mask in (values < values[:, :1], values == values[:, :1])
    )
    with np.errstate(invalid="ignore"):
        quantile = (below + jitter * tied) / (probabilities * ~np.isnan(values)).sum(axis=1)
    return np.where(np.isnan(values[:, 0]), np.nan, special.ndtri(np.clip(quantile, 1e-15, 1 - 1e-15)))


def mid_quantiles(values: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """[step, point]: the probability below each point, and half of that tied with it."""
    order = np.argsort(values, axis=1)
    ordered, mass = np.take_along_axis(values, order, 1), np.take_along_axis(probabilities, order, 1)
    above = mass.cumsum(axis=1)
    new = np.ones((len(values), values.shape[1] + 1), bool)
    new[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    low = np.maximum.accumulate(np.where(new[:, :-1], above - mass, 0), axis=1)
    high = np.minimum.accumulate(np.where(new[:, 1:], above, 1)[:, ::-1], axis=1)[:, ::-1]
    result = np.empty(values.shape)
    np.put_along_axis(result, order, (low + high) / 2, 1)
    return np.where(np.isnan(values), np.nan, result)
