"""Relative selection strength: how much likelier one place is than another that is as easy to reach.

    log RSS(x₁, x₂) = log w(x₁; β) − log w(x₂; β)

It is computed as [comparison, 1 + draw], for the central β and then for each draw, and summarised over the
draws. Source: Avgar, Lele, Keim & Boyce (2017), Ecology and Evolution.
"""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd
from scipy import special

from ssfbayes.errors import InputError, checks_keywords, listing
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.machine.memory import chunks
from ssfbayes.prediction.conditions import Conditions, ConditionValues, conditions_text, join_columns
from ssfbayes.prediction.subjects import Animals, States, check_level, chosen_states, subjects, summarise
from ssfbayes.terms.design import Design, State
from ssfbayes.terms.formula.columns import Columns


@checks_keywords
def log_rss(
    fit: Estimate | Posterior,
    x1: ConditionValues | str,
    x2: ConditionValues | None = None,
    *,
    state: States | None = None,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    """Log relative selection strength: log w(x1) − log w(x2).

    Its exponential says how many times likelier a step is to end in conditions `x1` than in `x2`, if
    both are equally easy to reach. Values are in the data's own units, whatever the formula does to them.

    Parameters
    ----------
    fit : Estimate or Posterior
    x1 : dict, DataFrame or str
        Values by variable; lists are read side by side. A variable's name gives a curve over the middle 98%
        of its used values, or over its levels.
    x2 : dict or DataFrame
        The reference: the same variables, with one value each or as many as in `x1`. A curve's default is
        the median used value, or the reference level.
    state : str or list of str, optional
        For a model with states: these alone, in place of all. In a state whose formula lacks the variables
        compared, the log strength is exactly zero.
    at : dict or DataFrame, optional
        What is held fixed in both. A dict's lists give every combination. A variable that cancels may be
        left out. One that does not must be given, except in a curve, which holds it at its median or
        commonest used value. A named animal's traits, such as its sex, are filled in.
    animal : str or list of str, optional
        These animals' own coefficients, in place of the population's.
    new_animal : bool
        An animal that was not tracked: the interval then includes the variation among animals.
    level : float
        The probability of the equal-tailed interval.

    Returns
    -------
    pandas.DataFrame
        A row for each comparison: `animal` if any was named, `state` if the model has states, the variables
        of `x1`, those of `x2` as `<name>_reference`, everything held fixed, and `log_rss`, `se`, `lower` and
        `upper`. For a posterior, `log_rss` and `se` are its mean and standard deviation.

    Examples
    --------
    >>> list(ssf.log_rss(fit, {"forage": 1}, {"forage": 0}))
    ['forage', 'forage_reference', 'log_rss', 'se', 'lower', 'upper']
    >>> curve = ssf.log_rss(fit, "forage")
    """
    return log_rss_table(fit_of(fit, "log_rss"), x1, x2, at, animal, new_animal, level, state)


def log_rss_table(
    fit: Fit,
    x1: ConditionValues | str,
    x2: ConditionValues | None,
    at: ConditionValues | None,
    animal: Animals | None,
    new_animal: bool,
    level: float,
    state: States | None = None,
) -> pd.DataFrame:
    level, conditions, states = check_level(level), habitat_conditions(fit), chosen_states(fit, state)
    curve = isinstance(x1, str)
    if isinstance(x1, str):
        x1, x2 = _curve(conditions, x1, x2)
    elif x2 is None:
        raise InputError("Give the reference conditions as x2, or give x1 as a variable's name for a curve.")
    one, two, held = conditions.rows(x1, "x1"), conditions.rows(x2, "x2"), conditions.combinations(at, "at")
    _check_pair(conditions, one, two, held)
    conditions.warn_beyond(one, two, held)
    size = max(len(one), len(two))
    one, two = (table.iloc[np.arange(size * len(held)) % size % len(table)] for table in (one, two))
    held = held.iloc[np.repeat(np.arange(len(held)), size)]
    one, two, held = (table.reset_index(drop=True) for table in (one, two[one.columns], held))

    changed = [name for name in one if (one[name] != two[name]).any()]
    if per_step := [name for name in changed if not fit.strata.varies(name)]:
        raise InputError(
            f"{listing(per_step)} is the same at every point of a step, so an animal never chooses between "
            "two of its values. To see how it changes selection for a layer, give its values in at=."
        )
    absent = [name for name in conditions.variables if name not in one and name not in held]
    needed = [name for name in absent if name in interacting_variables(fit, changed, states)]
    tables = []
    for subject in subjects(fit, animal, new_animal):
        if not curve and (missing := [v for v in needed if not conditions.is_trait(v, subject.steps)]):
            raise InputError(
                f"Selection for {listing(changed)} depends on {listing(missing)}, which is missing. Say "
                f"where to hold it, as in at={{{missing[0]!r}: {_example(conditions, missing[0])}}}."
            )
        filled = pd.DataFrame({name: conditions.typical(name, subject.steps) for name in absent}, held.index)
        rest = held.join(filled)
        shown = pd.concat([one, two.add_suffix("_reference"), held, filled[needed]], axis=1)
        for name, design, indices in states:
            values = _differences(
                fit, design, one.join(rest), two.join(rest), subject.coefficients[:, indices]
            )
            results = summarise(fit, values, level, "log_rss")
            if fit.method != "nuts" and isinstance(design.habitat, Columns) and not new_animal:
                # Linear in normal coefficients, so the interval needs no draws, and agrees with summary().
                half = special.ndtri((1 + level) / 2) * results["se"]
                results["lower"], results["upper"] = results["log_rss"] - half, results["log_rss"] + half
            tables.append(subject.named(join_columns(shown, results), name))
    return pd.concat(tables, ignore_index=True)


def habitat_conditions(fit: Fit) -> Conditions:
    """The variables of every state's habitat formula."""
    designs = [state.design for state in chosen_states(fit)]
    if not any(design.n_habitat for design in designs):
        raise InputError("The model has no habitat terms, so it has no selection strength.")
    return Conditions(fit.strata, [design.habitat for design in designs], "the habitat formula")


def interacting_variables(fit: Fit, names: Collection[str], states: Iterable[State] = ()) -> set[str]:
    """The variables that selection for these can depend on, themselves included: in `states`, or in any."""
    together: list[set[str] | frozenset[str]] = []
    for terms in (state.design.habitat for state in states or chosen_states(fit)):
        if isinstance(terms, Columns):
            together += map(terms.variables_of, range(len(terms.names)))
        else:
            together.append(set(terms.variables))
    return {name for variables in together if variables & set(names) for name in variables}


def _example(conditions: Conditions, name: str) -> str:
    value = conditions.typical(name)
    return repr(value) if isinstance(value, str) else f"{value:.4g}"


def _curve(
    conditions: Conditions, name: str, reference: ConditionValues | None
) -> tuple[ConditionValues, ConditionValues]:
    values = conditions.span(name)
    default = conditions.typical(name) if conditions.few_values(name) is None else values[0]
    return {name: values}, {name: default} if reference is None else reference


def _check_pair(conditions: Conditions, one: pd.DataFrame, two: pd.DataFrame, held: pd.DataFrame) -> None:
    if one.columns.empty:
        raise InputError(f"x1 has no variables. Give values for some of {listing(conditions.variables)}.")
    for keyword, table, other in (("x2", two, one), ("x1", one, two)):
        if missing := [name for name in other if name not in table]:
            raise InputError(
                f"{listing(missing)} is missing from {keyword}. Give it in both x1 and x2, or in at= to hold "
                "it fixed."
            )
    if twice := [name for name in held if name in one]:
        raise InputError(f"{listing(twice)} is both compared and held fixed. Leave it out of at=.")
    if len(one) != len(two) and 1 not in (len(one), len(two)):
        raise InputError(f"x1 has {len(one)} rows and x2 has {len(two)}. Give x2 one row, or as many as x1.")


def _differences(
    fit: Fit, design: Design, one: pd.DataFrame, two: pd.DataFrame, coefficients: np.ndarray
) -> np.ndarray:
    """[row, 1 + draw], in one state."""
    values = np.zeros((len(one), len(coefficients)))
    if not design.n_habitat:
        return values
    beta = coefficients[None, :, : design.n_habitat]
    conditions = Conditions(fit.strata, [design.habitat], "the habitat formula")
    for rows in chunks(*values.shape):
        for sign, table in ((1, one), (-1, two)):
            with np.errstate(all="ignore"):
                log_w = design.log_w_and_gradient(conditions.data(table[rows][conditions.variables]), beta)[0]
            if len(bad := np.flatnonzero(~np.isfinite(log_w).all(axis=1))):
                where = conditions_text(table[rows].iloc[bad[0]].to_dict())
                raise InputError(
                    f"The selection function has no finite value at {where}. "
                    "Look for a logarithm or a root of a value that is too small."
                )
            values[rows] += sign * log_w
    return values
