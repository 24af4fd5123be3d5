"""A model in words: its terms and every prior."""

from collections.abc import Iterator
from typing import NamedTuple

from ssfbayes.terms.formula.algebra import Formula, Term, term_label
from ssfbayes.terms.parameters.assignment import (
    DEFAULT_CORRELATION,
    HABITAT_SIGMA,
    INTERCEPT_SIGMA,
    SLOPE_SIGMA,
    TRANSITION_MU,
    TRANSITION_SIGMA,
)
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.priors.names import coefficient_names, correlation_names, find, sd_names
from ssfbayes.terms.selection import Selection
from ssfbayes.terms.specification import Behaviour, Specification
from ssfbayes.terms.state_names import changes, qualified
from ssfbayes.terms.states.design import AnyDesign

Row = tuple[str, list[str], str]  # a parameter, the names that can set its prior, and its default in words


def describe(model: Specification, design: AnyDesign | None = None) -> str:
    """With a design, default priors show their numbers; without one, their rule."""
    lines = ["Step selection model"]
    if not model.states:
        lines += _behaviour_lines(model._behaviour)
    elif model._alike:
        lines += [f"  states:  {', '.join(model.states)}", *_behaviour_lines(model._behaviours[0])]
    else:
        for one in model._behaviours:
            lines += [f"  state {one.name}", *(f"  {line}" for line in _behaviour_lines(one))]
    if model.states:
        lines.append(f"  transitions: {model.transitions}")
    if model.random_effects:
        lines.append(f"  every coefficient varies by {model.random_effects}")
    rows = prior_rows(Layout.of(design, model.priors)) if design else _rules(model)
    width = max((len(label) for label, _ in rows), default=0)
    lines += ["Priors", *(f"  {label:<{width}} ~ {prior}" for label, prior in rows)]
    if not design and any(" / s" in prior or "size" in prior for _, prior in rows):
        lines.append(
            "  s is the term's spread (over one step for habitat, else among steps), or 1 for a 0/1 term;\n"
            "  size is the parameter's pooled estimate, or 1 if that is more. describe(strata) gives numbers."
        )
    return "\n".join(lines)


def _behaviour_lines(one: Behaviour) -> list[str]:
    lines = [f"  habitat: {one.formula or '(no terms)'}"]
    if one.step:
        return [*lines, f"  step:    {one.step!r}", f"  turn:    {one.turn!r}"]
    return [*lines, "  movement kernel: known (conditional logit)"]


def prior_rows(layout: Layout) -> list[tuple[str, str]]:
    return [row for block in layout.blocks for row in block.describe_priors()]


def _rules(model: Specification) -> list[tuple[str, str]]:
    rows, shown = [], set()
    for label, names, default in parameters_without_data(model):
        name, prior = find(model.priors, names) or (label, None)
        natural = name.startswith(("step_", "turn_"))
        rows.append((names[0] if natural else label, repr(prior) if prior else default))
        shown.add(name)
    # Priors for single levels of a factor, which only data can list.
    return rows + [(name, repr(p)) for name, p in model.priors.items() if name not in shown and "[" in name]


def parameters_without_data(model: Specification) -> list[Row]:
    """A row for each term, which data may expand into several columns."""
    terms = [term for one in model._behaviours for term in _habitat_terms(one)]
    terms += [term for one in model._behaviours for term in _movement_terms(one)]
    terms += [
        term for change in changes(model.states) for term in _transition_terms(model._transitions, change)
    ]
    groups = list(dict.fromkeys(term.group for term in terms if term.group))
    after = {group: "" if group == "id" or len(groups) == 1 else f"_{group}" for group in groups}
    fixed: list[Row] = []
    random: list[Row] = []
    for letter, owner, term, default, group, natural in terms:
        name, beta, sd = qualified(owner, term), f"beta_{letter}", f"sd_{letter}"
        if group:
            names = sd_names(sd, term, group, owner)
            random.append((f"{sd}{after[group]}[{name}]", names, f"HalfNormal(sigma={default})"))
        else:
            fixed.append((f"{beta}[{name}]", coefficient_names(beta, term, natural, owner), default))
    correlated = [
        (f"corr{after[g]}", correlation_names(g), repr(DEFAULT_CORRELATION)) for g in _correlated(model)
    ]
    return fixed + random + correlated


class _Term(NamedTuple):
    """A population coefficient with its default prior; or with a `group`, an sd with its prior's scale."""

    letter: str
    owner: str
    name: str
    default: str
    group: str = ""
    natural: str | None = None


def _habitat_terms(one: Behaviour) -> Iterator[_Term]:
    if isinstance(formula := one.habitat, Selection):
        for name, prior in formula._priors.items():
            yield _Term("h", one.name, name, repr(prior))
            if one.random_effects:
                yield _Term("h", one.name, name, "the prior's own scale", one.random_effects)
        return
    for name in map(term_label, formula.terms):
        yield _Term("h", one.name, name, f"Normal(mu=0, sigma={HABITAT_SIGMA:g} / s)")
    for term, group in _varying(formula):
        if term:
            yield _Term("h", one.name, term_label(term), f"{SLOPE_SIGMA:g} / s", group)
    for effect in formula.random:
        if effect.terms == ((),):
            layer = _likely_layer(formula, effect.group)
            group = ":".join(name for name in effect.group if name != layer)
            yield _Term("h", one.name, layer, f"{SLOPE_SIGMA:g}", group or layer)


def _movement_terms(one: Behaviour) -> Iterator[_Term]:
    for family in filter(None, (one.step, one.turn)):
        for parameter in family.parameters:
            formula = one.movement[parameter]
            size = " × size" if family._link_name(parameter) == "identity" and not family._log_link else ""
            mu = "0" if family._builtin and parameter != "mean" else "its pooled estimate"
            cut = ", lower=0" if not family.signed and not family._log_link else ""
            for term in formula.terms:
                default = f"Normal(mu={mu}, sigma={INTERCEPT_SIGMA:g}{size}{cut})"
                if term and () in formula.terms:
                    default = f"Normal(mu=0, sigma={SLOPE_SIGMA:g}{size} / s)"
                natural = None if term else f"{family._kind}_{parameter}"
                yield _Term("m", one.name, qualified(parameter, term_label(term)), default, natural=natural)
            for term, group in _varying(formula):
                sigma = f"{SLOPE_SIGMA:g}{size}{' / s' * bool(term)}"
                yield _Term("m", one.name, qualified(parameter, term_label(term)), sigma, group)


def _transition_terms(formula: Formula, change: str) -> Iterator[_Term]:
    for term in formula.terms:
        mu, per_unit = (0, " / s") if term else (TRANSITION_MU, "")
        yield _Term("t", change, term_label(term), f"Normal(mu={mu:g}, sigma={TRANSITION_SIGMA:g}{per_unit})")
    for term, group in _varying(formula):
        yield _Term("t", change, term_label(term), f"{SLOPE_SIGMA:g}{' / s' * bool(term)}", group)


def _varying(formula: Formula) -> list[tuple[Term, str]]:
    written = [(term, ":".join(random.group)) for random in formula.random for term in random.terms]
    return list(
        dict.fromkeys(written + [(term, group) for group in formula.implied for term in formula.terms])
    )


def _likely_layer(formula: Formula, names: tuple[str, ...]) -> str:
    """Which name in `(1 | id:cover)` is the layer, as far as can be told without data."""
    alone = {name for term in formula.terms if len(term) == 1 for name in term[0].variables}
    return max(reversed(names), key=lambda name: (name in alone, name != "id"))


def _correlated(model: Specification) -> list[str]:
    """Groupings that may have correlations. One term is enough, since a factor gives several columns."""
    parts = [part for one in model._behaviours for part in (one.habitat, *one.movement.values())]
    formulas = [part for part in (*parts, model._transitions) if isinstance(part, Formula)]
    effects = [random for formula in formulas for random in formula.random]
    return list(dict.fromkeys(":".join(e.group) for e in effects if e.tag or (e.correlated and any(e.terms))))
