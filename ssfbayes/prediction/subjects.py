"""Whose coefficients a prediction uses, and how its draws are summed up."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfbayes.errors import FitWarning, InputError, listing, warn
from ssfbayes.factor import label
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import Fit
from ssfbayes.prediction.conditions import join_columns
from ssfbayes.terms.design import State
from ssfbayes.terms.state_names import state_number

Animals = str | int | Iterable[str | int]  # one animal's name, or several
States = str | Iterable[str]

_DRAWS = 4000


@dataclass(frozen=True)
class Subject:
    """The population, one animal or a new animal."""

    name: str | None
    central: np.ndarray  # [coefficient]
    draws: np.ndarray  # [draw, coefficient]
    steps: np.ndarray | None  # which of the observed steps are its own

    @property
    def coefficients(self) -> np.ndarray:
        """The central coefficients, and then the draws."""
        return np.vstack([self.central, self.draws])

    def named(self, table: pd.DataFrame, state: str | np.ndarray) -> pd.DataFrame:
        """Its results, led by the columns `animal` and `state` where these have names."""
        names = {"animal": self.name, "state": state}
        given = {key: name for key, name in names.items() if name is not None and len(name)}
        return join_columns(pd.DataFrame(given, table.index), table)


def subjects(fit: Fit, animal: Animals | None, new_animal: bool, n_draws: int | None = None) -> list[Subject]:
    """The draws are fixed, so that a fit gives the same intervals whenever it is asked.

    By default they are the whole posterior, repeated if need be to meet enough new animals.
    """
    if n_draws is None:
        whole = len(fit.draws) if fit.method == "nuts" else _DRAWS
        n_draws = whole * (-(-_DRAWS // whole) if new_animal else 1)
    if not isinstance(new_animal, bool | np.bool_):
        raise InputError(f"new_animal must be True or False, not {new_animal!r}. To name one, use animal=.")
    names = [None] if animal is None else [label(one) for one in as_list(animal)]
    if not names:
        raise InputError("animal is empty. Name at least one, or leave it out for the population.")
    _warn_if_unreliable(fit.whole)
    found = []
    for name in names:
        draws = fit.coefficient_draws(n_draws, np.random.default_rng(0), animal=name, new_animal=new_animal)
        found.append(Subject(name, fit.coefficients(name), draws, steps_of(fit, name)))
    return found


def chosen_states(fit: Fit, state: States | None = None) -> list[State]:
    """Those that `state=` names, or else all. A plain fit has one, whose name is empty."""
    states = (fit.layout.design if fit.model.states else fit.design).states
    if state is None:
        return list(states)
    if not (names := as_list(state)):
        raise InputError("state is empty. Name at least one, or leave it out for all.")
    return [
        states[number] for number in dict.fromkeys(state_number(fit.model.states, name) for name in names)
    ]


def as_list(given: object) -> list[object]:
    """The values of an argument that takes one or several. A string is one value."""
    return list(given) if isinstance(given, Iterable) and pd.api.types.is_list_like(given) else [given]


def warn_if_unconverged(fit: Fit) -> None:
    if isinstance(fit, OptimisedFit) and not fit.converged:
        warn(
            "The fit did not converge, so its predictions cannot be trusted. See fit.warnings.",
            FitWarning,
            code="unconverged-prediction",
        )


def _warn_if_unreliable(fit: Fit) -> None:
    warn_if_unconverged(fit)
    if not isinstance(fit, OptimisedFit) or not fit.converged:
        return
    design = fit.layout.design
    variances = zip(design.fixed, np.diag(fit.covariance), strict=False)
    if lacking := [design.label(index) for index, variance in variances if np.isnan(variance)]:
        warn(
            f"{listing(lacking)} has no standard error, so the intervals leave out its uncertainty. "
            "model.sample(strata) includes it.",
            FitWarning,
            code="missing-standard-error",
        )


def steps_of(fit: Fit, name: str | None) -> np.ndarray | None:
    if name is None:
        return None
    if name in fit.strata.animals:
        return (fit.strata.table["id"].astype(str) == name).to_numpy()
    group = next(group for group in fit.layout.design.groups if name in group.labels)
    return group.level_of_step(fit.strata) == group.labels.index(name)


def check_level(level: object) -> float:
    if isinstance(level, bool) or not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise InputError(f"level must be a probability between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def summarise(fit: Fit, values: np.ndarray, level: float, name: str = "estimate") -> pd.DataFrame:
    """A central value for each row, with the standard deviation and equal-tailed interval of the draws.

    `values` is [row, 1 + draw], in the order of `Subject.coefficients`. The central value is the mean of the
    draws for a posterior, and the first column for an estimate.
    """
    draws = values[:, 1:]
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=1)
    centre = draws.mean(axis=1) if fit.method == "nuts" else values[:, 0]
    se = draws.std(axis=1, ddof=int(fit.method == "nuts"))  # an estimate's draws have its exact variance
    return pd.DataFrame({name: centre, "se": se, "lower": lower, "upper": upper})
