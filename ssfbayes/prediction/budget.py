"""Time budgets: how an animal's time is shared among its states, and how long it stays in each.

For a transition matrix Γ that does not change, the shares are the stationary distribution δ = δ Γ, and a bout
of state i lasts 1 / (1 − Γᵢᵢ) steps on average. Both are computed as [condition, state, 1 + draw].
"""

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, checks_keywords
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.machine.memory import chunks
from ssfbayes.prediction.conditions import Conditions, ConditionValues, conditions_text, join_columns
from ssfbayes.prediction.decoding import states_design
from ssfbayes.prediction.subjects import Animals, check_level, subjects, summarise
from ssfbayes.terms.states.design import StatesDesign
from ssfbayes.terms.states.matrices import leaving, stationary, transition_matrix

_FURTHEST_LOGIT = 100


@checks_keywords
def time_budget(
    fit: Estimate | Posterior,
    *,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each state's stationary share of the time, and the mean length of its bouts.

    The stationary share is the one that the animal would settle at if the covariates of the transitions
    stayed at the given values for ever. Where they change within a few bouts, as the time of day does, the
    real share lags behind it and swings less. For the share of the tracked steps, under the conditions that
    the animals really met, average the probabilities of `decode`.

    Parameters
    ----------
    fit : Estimate or Posterior
        Of a model with states.
    at : dict or DataFrame, optional
        Values of the covariates in `transitions`. A dict's lists give every combination. One that is left
        out is not averaged over: it is held at its median or commonest observed value, or at a named
        animal's own for a trait, and the result shows that value.
    animal : str or list of str, optional
        These animals' own coefficients. The default is a typical animal, whose random effects are zero.
    new_animal : bool
        An animal that was not tracked: the interval then includes the variation among animals.
    level : float
        The probability of the equal-tailed interval.

    Returns
    -------
    pandas.DataFrame
        `animal` if any was named, `state`, every covariate's value, and then `quantity`, `estimate`, `se`,
        `lower` and `upper`. The quantities are `share`, and the mean length of a bout as `bout_steps` and,
        where the interval between fixes is known, `bout_hours`. For a posterior, `estimate` and `se` are the
        mean and the standard deviation.

    Examples
    --------
    >>> two = ssf.Model("forage", states=2, transitions="night").find_map(strata)
    >>> budget = ssf.time_budget(two, at={"night": [0, 1]})
    >>> budget["quantity"].unique().tolist()
    ['share', 'bout_steps', 'bout_hours']
    """
    return budget_table(fit_of(fit, "time_budget"), at, animal, new_animal, level)


def budget_table(
    fit: Fit,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    level, design = check_level(level), states_design(fit, "time_budget")
    conditions = transition_conditions(fit, design)
    held = conditions.combinations(at, "at")
    conditions.warn_beyond(held)
    tables = []
    for subject in subjects(fit, animal, new_animal):
        table, coefficients = conditions.completed(held, subject.steps), subject.coefficients
        for rows in chunks(len(table), len(coefficients) * len(design.changes)):
            here = table[rows]
            quantities = _quantities(_matrices(design, conditions, here, coefficients), fit.strata.interval)
            values = np.stack(list(quantities.values()), axis=1)  # [condition, quantity, state, 1 + draw]
            row, quantity, state = np.indices(values.shape[:-1]).reshape(3, -1)
            results = summarise(fit, values.reshape(len(row), -1), level)
            results.insert(0, "quantity", np.array(list(quantities))[quantity])
            names = np.array(fit.model.states)[state]
            tables.append(subject.named(join_columns(here.iloc[row], results), names))
    return pd.concat(tables, ignore_index=True)


def transition_conditions(fit: Fit, design: StatesDesign) -> Conditions:
    return Conditions(fit.strata, [design.transitions], "the formula for transitions")


def _matrices(
    design: StatesDesign, conditions: Conditions, table: pd.DataFrame, coefficients: np.ndarray
) -> np.ndarray:
    """Γ[condition, 1 + draw, from, to]"""
    with np.errstate(invalid="ignore"):
        logits = design.transition_logits(conditions.data(table), coefficients)
    logits = np.broadcast_to(logits, (len(table), len(coefficients), len(design.changes)))
    if len(bad := np.flatnonzero(~np.isfinite(logits).all(axis=(1, 2)))):
        where = conditions_text(table.iloc[bad[0]].to_dict())
        raise InputError(
            f"The formula for transitions has no finite value at {where}. "
            "Look for a logarithm or a root of a value that is too small."
        )
    # A barely known logit can be drawn so far out that a state is never left, and then no share is defined.
    return transition_matrix(np.clip(logits, -_FURTHEST_LOGIT, _FURTHEST_LOGIT))


def _quantities(matrices: np.ndarray, interval: pd.Timedelta | None) -> dict[str, np.ndarray]:
    found = {"share": stationary(matrices).mT, "bout_steps": 1 / leaving(matrices).mT}
    if interval is not None:
        found["bout_hours"] = found["bout_steps"] * (interval / pd.Timedelta("1h"))
    return found
