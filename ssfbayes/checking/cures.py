"""Changes to the user's own model, as arguments of `Model` that can be pasted, or an empty text."""

from collections.abc import Iterable

import numpy as np

from ssfbayes.distributions import Gamma, LogNormal, VonMises, Weibull, WrappedCauchy
from ssfbayes.distributions.family import Family
from ssfbayes.factor import Factor
from ssfbayes.inference.results.fit import Fit
from ssfbayes.strata.columns import is_missing
from ssfbayes.terms.amendments import family_argument, joined
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.formula.syntax import name_node

FAMILIES: dict[str, tuple[type[Family], ...]] = {
    "step_length": (LogNormal, Weibull, Gamma),
    "turn_angle": (WrappedCauchy, VonMises),
}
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


def with_habitat_terms(fit: Fit, terms: Iterable[str]) -> str:
    formula = fit.model.formula
    return f"formula={joined(formula, terms)!r}" if isinstance(formula, str) else ""


def with_length_covariates(fit: Fit, names: Iterable[str]) -> str:
    """Let the steps' lengths depend on these variables, through the mean or a family's first parameter."""
    design, family = fit.design, fit.design.step
    if family is None:
        lengths = "step_length", "log(step_length)"
        new = [name for name in names if name not in design.habitat.variables]
        terms = [
            f"{length}:{term}" for name in new for term in _filled_terms(fit, name) for length in lengths
        ]
        absent = [length for length in lengths if length not in design.habitat.names]
        return with_habitat_terms(fit, [*absent, *terms]) if new else ""
    if not family.parameters:
        return ""
    parameter = "mean" if "mean" in family.parameters else family.parameters[0]
    new = [name for name in names if name not in design.movement[parameter].variables]
    terms = [term for name in new for term in _filled_terms(fit, name)]
    formula = joined(family.formulas[parameter], terms)
    return family_argument(family._with_formulas(**{parameter: formula})) if terms else ""


def for_layer(fit: Fit, name: str) -> str:
    """Add a layer that is left out, or the square of one that has a single straight line."""
    habitat, term = fit.design.habitat, term_of(fit, name)
    if name not in habitat.variables:
        return with_habitat_terms(fit, [term])
    if not isinstance(habitat, Columns) or not term.startswith("scale("):
        return ""
    own = [label for column, label in enumerate(habitat.names) if habitat.variables_of(column) == {name}]
    return with_habitat_terms(fit, [f"I({term}^2)"]) if own in ([term], [name_node(name).text]) else ""


def for_family(fit: Fit, name: str) -> str:
    """The family that best fits the observed lengths or turns, with the formulas of the one in use."""
    own = fit.design.step if name == "step_length" else fit.design.turn
    if own is None:
        terms = ["step_length", "log(step_length)"] if name == "step_length" else ["cos(turn_angle)"]
        missing = [term for term in terms if term not in fit.design.habitat.names]
        return with_habitat_terms(fit, missing) if missing else ""
    values = fit.strata.observed().numbers(name)[:: len(fit.strata) // _MOST_VALUES + 1, 0]
    others = [
        kind(**{key: text for key, text in own.formulas.items() if key in kind.parameters})
        for kind in FAMILIES[name]
        if kind is not type(own)
    ]
    best = max([own, *others], key=lambda family: family.log_density(values, **family._fit(values)).sum())
    return "" if best is own else family_argument(best)
