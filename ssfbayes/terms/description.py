"""A model in words: its terms and every prior."""

from ssfbayes.terms.design import Design, movement_name
from ssfbayes.terms.formula.algebra import Formula, Term, term_label
from ssfbayes.terms.parameters.assignment import (
    DEFAULT_CORRELATION,
    HABITAT_SIGMA,
    INTERCEPT_SIGMA,
    SLOPE_SIGMA,
)
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.priors.names import coefficient_names, correlation_names, find, sd_names
from ssfbayes.terms.selection import Selection
from ssfbayes.terms.specification import Specification

Row = tuple[str, list[str], str]  # a parameter, the names that can set its prior, and its default in words


def describe(model: Specification, design: Design | None = None) -> str:
    """With a design, default priors show their numbers; without one, their rule."""
    lines = ["Step selection model", f"  habitat: {model.formula or '(no terms)'}"]
    if model.step:
        lines += [f"  step:    {model.step!r}", f"  turn:    {model.turn!r}"]
    else:
        lines.append("  movement kernel: known (conditional logit)")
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


def prior_rows(layout: Layout) -> list[tuple[str, str]]:
    return [row for block in layout.blocks for row in block.describe_priors()]


def _rules(model: Specification) -> list[tuple[str, str]]:
    rows, shown = [], set()
    for label, names, default in parameters_without_data(model):
        name, prior = find(model.priors, names) or (label, None)
        rows.append(
            (name if name.startswith(("step_", "turn_")) else label, repr(prior) if prior else default)
        )
        shown.add(name)
    # Priors for single levels of a factor, which only data can list.
    return rows + [(name, repr(p)) for name, p in model.priors.items() if name not in shown and "[" in name]


def parameters_without_data(model: Specification) -> list[Row]:
    """A row for each term, which data may expand into several columns."""
    fixed: list[Row] = []
    random: list[tuple[str, str, str, str]] = []
    if isinstance(model._habitat, Selection):
        for name, prior in model._habitat._priors.items():
            fixed.append((f"beta_h[{name}]", coefficient_names("beta_h", name), repr(prior)))
            if model.random_effects:
                random.append(("sd_h", name, model.random_effects, "the prior's own scale"))
    else:
        for name in map(term_label, model._habitat.terms):
            default = f"Normal(mu=0, sigma={HABITAT_SIGMA:g} / s)"
            fixed.append((f"beta_h[{name}]", coefficient_names("beta_h", name), default))
        for term, group in _varying(model._habitat):
            if term:
                random.append(("sd_h", term_label(term), group, f"{SLOPE_SIGMA:g} / s"))
        for effect in model._habitat.random:
            if effect.terms == ((),):
                layer = _likely_layer(model._habitat, effect.group)
                group = ":".join(name for name in effect.group if name != layer)
                random.append(("sd_h", layer, group, f"{SLOPE_SIGMA:g}"))

    for family in filter(None, (model.step, model.turn)):
        for parameter in family.parameters:
            formula = model._movement[parameter]
            size = " × size" if family._link_name(parameter) == "identity" and not family._log_link else ""
            mu = "0" if family._builtin and parameter != "mean" else "its pooled estimate"
            cut = ", lower=0" if not family.signed and not family._log_link else ""
            for term in formula.terms:
                name = movement_name(parameter, term_label(term) if term else "Intercept")
                default = f"Normal(mu={mu}, sigma={INTERCEPT_SIGMA:g}{size}{cut})"
                if term and () in formula.terms:
                    default = f"Normal(mu=0, sigma={SLOPE_SIGMA:g}{size} / s)"
                natural = None if term else f"{family._kind}_{parameter}"
                fixed.append((f"beta_m[{name}]", coefficient_names("beta_m", name, natural), default))
            for term, group in _varying(formula):
                name = movement_name(parameter, term_label(term) if term else "Intercept")
                random.append(("sd_m", name, group, f"{SLOPE_SIGMA:g}{size}{' / s' * bool(term)}"))

    groups = list(dict.fromkeys(group for _, _, group, _ in random))
    after = {group: "" if group == "id" or len(groups) == 1 else f"_{group}" for group in groups}
    fixed += [
        (f"{variable}{after[group]}[{name}]", sd_names(variable, name, group), f"HalfNormal(sigma={sigma})")
        for variable, name, group, sigma in random
    ]
    correlated = [
        (f"corr{after[g]}", correlation_names(g), repr(DEFAULT_CORRELATION)) for g in _correlated(model)
    ]
    return fixed + correlated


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
    formulas = [f for f in (model._habitat, *model._movement.values()) if isinstance(f, Formula)]
    effects = [random for formula in formulas for random in formula.random]
    return list(dict.fromkeys(":".join(e.group) for e in effects if e.tag or (e.correlated and any(e.terms))))
