"""Changes to the user's own model, as arguments of `Model` that can be pasted, or an empty text."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from scipy import special

from ssfbayes.distributions import Gamma, LogNormal, VonMises, Weibull, WrappedCauchy
from ssfbayes.distributions.family import Family
from ssfbayes.factor import Factor
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.starts import systematic_sample
from ssfbayes.strata.columns import is_missing
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.amendments import amended, another_state, joined
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.formula.syntax import name_node
from ssfbayes.terms.selection import SelectionTerms
from ssfbayes.terms.states.design import StatesDesign

FAMILIES: dict[str, tuple[type[Family], ...]] = {
    "step_length": (LogNormal, Weibull, Gamma),
    "turn_angle": (WrappedCauchy, VonMises),
}
KINDS = {"step_length": "step", "turn_angle": "turn"}
_MIXTURE_ITERATIONS = 30
_MOST_VALUES = 5000  # enough to choose a family by


def term_of(fit: Fit, name: str) -> str:
    """A variable as a term. A measurement is scaled, so that intercepts keep their meaning."""
    values = fit.strata.observed().value(name, slice(None))
    plain = isinstance(values, Factor) or np.isin(values[~np.isnan(values)], (0, 1)).all()
    return name_node(name).text if plain else f"scale({name_node(name).text})"


def _filled_terms(fit: Fit, name: str) -> list[str]:
    """A step can start where a layer has no data. It then counts as average, or as the first class."""
    values = fit.strata.value(name, slice(None))
    terms = [term_of(fit, name)]
    if not is_missing(values).any():
        return terms
    if isinstance(values, Factor):
        met = np.unique(values.codes[values.codes >= 0])
        terms = [f"{name_node(name).text} == {values.levels[code]!r}" for code in met[1:]]
    return [f"ifelse(is.na({term}), 0, {term})" for term in terms]


def _with_habitat_terms(fit: Fit, terms: Mapping[str, list[str]]) -> str:
    """From the new terms of each state."""
    changes = {
        (one.name, "formula"): joined(one.formula, terms[one.name])
        for one in fit.model._behaviours
        if isinstance(one.formula, str) and terms[one.name]
    }
    return amended(fit.model, changes)


def _with_length_terms(fit: Fit, terms: Callable[[Columns], list[str]], *, transitions: bool) -> str:
    """Add to each state's mean, or its family's first parameter, the terms that its columns lack."""
    design, changes, switching = fit.layout.design, {}, None
    for state, own, _ in design.states:
        if own.step and own.step.parameters:
            name = "mean" if "mean" in own.step.parameters else own.step.parameters[0]
            if new := terms(own.movement[name]):
                changes[state, "step"] = own.step._with_formulas(
                    **{name: joined(own.step.formulas[name], new)}
                )
    if transitions and isinstance(design, StatesDesign) and (new := terms(design.transitions)):
        switching = joined(fit.model.transitions, new)
    return amended(fit.model, changes, switching)


def with_length_covariates(fit: Fit, names: Sequence[str]) -> str:
    """Let the steps' lengths depend on these variables. With states, they may act through the transitions."""

    def absent(columns: Columns | SelectionTerms) -> list[str]:
        return [term for name in names if name not in columns.variables for term in _filled_terms(fit, name)]

    if fit.has_kernel:
        return _with_length_terms(fit, absent, transitions=True)
    lengths, habitat = ("step_length", "log(step_length)"), fit.design.habitat
    terms = [f"{length}:{term}" for term in absent(habitat) for length in lengths]
    main = [length for length in lengths if length not in habitat.names]
    return _with_habitat_terms(fit, {"": [*main, *terms]}) if terms else ""


def with_own_speeds(fit: Fit) -> str:
    def absent(columns: Columns) -> list[str]:
        return [] if any(effect.group == ("id",) for effect in columns.effects) else ["(1 | id)"]

    return _with_length_terms(fit, absent, transitions=True)


def knows_order(strata: StrataData) -> bool:
    return strata.made or strata.sequence is not None


def with_another_state(fit: Fit) -> str:
    return another_state(fit.model) if fit.has_kernel and knows_order(fit.strata) else ""


def for_layer(fit: Fit, name: str) -> str:
    """Add a layer that is left out, or the square of one that has a single straight line."""
    term, states = term_of(fit, name), fit.layout.design.states
    everywhere = all(name in state.design.habitat.variables for state in states)

    def new(habitat: Columns | SelectionTerms) -> list[str]:
        if name not in habitat.variables:
            return [term]
        if not everywhere or not isinstance(habitat, Columns) or not term.startswith("scale("):
            return []
        own = [label for column, label in enumerate(habitat.names) if habitat.variables_of(column) == {name}]
        return [f"I({term}^2)"] if own in ([term], [name_node(name).text]) else []

    return _with_habitat_terms(fit, {state: new(own.habitat) for state, own, _ in states})


def for_family(fit: Fit, name: str) -> str:
    """The family that best fits each state's lengths or turns, with the formulas of the one in use."""
    if not fit.has_kernel:
        terms = ["step_length", "log(step_length)"] if name == "step_length" else ["cos(turn_angle)"]
        return _with_habitat_terms(fit, {"": [one for one in terms if one not in fit.design.habitat.names]})
    changes = {}
    for behaviour, values in zip(fit.model._behaviours, _values_by_state(fit, name), strict=True):
        own = getattr(behaviour, KINDS[name])
        others = [
            kind(**{key: text for key, text in own.formulas.items() if key in kind.parameters})
            for kind in FAMILIES[name]
            if kind is not type(own)
        ]
        if (best := max([own, *others], key=partial(_loglik, values))) is not own:
            changes[behaviour.name, KINDS[name]] = best
    return amended(fit.model, changes)


def lengths_are_mixed(fit: Fit) -> bool:
    """Whether a mixture of two gammas fits any state's lengths better, by BIC, than each single family."""
    return any(
        _two_gammas(values) - 1.5 * np.log(len(values))
        > max(_loglik(values, kind()) for kind in FAMILIES["step_length"])
        for values in _values_by_state(fit, "step_length")
    )


def _loglik(values: np.ndarray, family: Family) -> float:
    return float(family.log_density(values, **family._fit(values)).sum())


def _values_by_state(fit: Fit, name: str) -> list[np.ndarray]:
    """A systematic sample of the observed values, drawn by each state's probability."""
    values = fit.strata.observed().numbers(name)[:, 0]
    if not fit.model.states:
        return [values[:: len(values) // _MOST_VALUES + 1]]
    return [
        values[systematic_sample(values, weights, int(np.clip(weights.sum(), 10, _MOST_VALUES)))]
        for weights in fit.smoother().smoothed
    ]


@np.errstate(all="ignore")
def _two_gammas(lengths: np.ndarray) -> float:
    """A mixture's log-likelihood by EM, from a cut at the mean log length. The shapes are Minka's (2002)."""
    logs = np.log(lengths)
    weights = np.array([logs <= logs.mean(), logs > logs.mean()], float)
    for _ in range(_MIXTURE_ITERATIONS):
        count = weights.sum(axis=1, keepdims=True)
        mean = weights @ lengths[:, None] / count
        gap = np.log(mean) - weights @ logs[:, None] / count
        shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        constant = np.log(count / len(logs)) + shape * np.log(shape / mean) - special.gammaln(shape)
        joint = constant + (shape - 1) * logs - shape * lengths / mean
        total = np.logaddexp(*joint)
        weights = np.exp(joint - total)
    return float(total.sum())
