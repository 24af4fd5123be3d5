"""Which state an animal was in at each step, given all of its steps.

The Viterbi algorithm gives the likeliest sequence of states, and the forward-backward algorithm each step's
probabilities (Zucchini, MacDonald & Langrock 2016, chapter 5). Probabilities are [state, step].
"""

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, checks_keywords
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.prediction.subjects import warn_if_unconverged
from ssfbayes.terms.states.design import StatesDesign

_MOST_DRAWS = 500  # each costs a pass over all the points


@checks_keywords
def decode(fit: Estimate | Posterior) -> pd.DataFrame:
    """Each step's behavioural state, judged from all of its animal's steps with that animal's coefficients.

    `state` follows the likeliest whole sequence (Viterbi), so it need not be the state with the highest
    probability at every step. Counting it overstates the commonest state: for the share of steps in a state,
    average its probability.

    Parameters
    ----------
    fit : Estimate or Posterior
        Of a model with states. For a posterior, the probabilities are averaged over the draws (500 evenly
        spaced ones, if there are more), and the sequence is that of the posterior means.

    Returns
    -------
    pandas.DataFrame
        One row per step, in the order of the strata: `id`, `start_time`, `state`, and each state's
        probability as `p_<state>`. Strata from a table have `stratum` in place of `start_time`, which
        joins the result to ``strata.to_frame()``.

    Examples
    --------
    >>> two = ssf.Model("forage", states=2).find_map(strata)
    >>> list(ssf.decode(two))
    ['id', 'start_time', 'state', 'p_slow', 'p_fast']
    """
    fitted = fit_of(fit, "decode")
    names = list(states_design(fitted, "decode").designs)
    warn_if_unconverged(fitted)
    table = fitted.strata.table.reset_index(drop=True)
    if fitted.strata.made:
        steps = table[["id", "start_time"]]
    else:
        steps = table[["id"]].assign(stratum=table.get("stratum", table.index))
    probabilities = {f"p_{name}": p for name, p in zip(names, state_probabilities(fitted), strict=True)}
    states = pd.Categorical.from_codes(fitted.smoother().viterbi(), pd.Index(names))
    return steps.assign(state=states, **probabilities)


def states_design(fit: Fit, function: str) -> StatesDesign:
    """The design of a fit that `function` can use only if it has states."""
    if not isinstance(design := fit.layout.design, StatesDesign):
        raise InputError(
            f"{function}() describes behavioural states, and this model has none. Fit one that has, as in "
            "ssf.Model(formula, states=2)."
        )
    return design


def state_probabilities(fit: Fit) -> np.ndarray:
    """The mean over a posterior's draws. An estimate has just one."""
    rows = np.linspace(0, len(fit.draws) - 1, min(len(fit.draws), _MOST_DRAWS)).round().astype(int)
    total = sum((fit.smoother(draw).smoothed for draw in fit.draws[rows].of_units(fit.units)), np.zeros(()))
    return total / total.sum(axis=0)
