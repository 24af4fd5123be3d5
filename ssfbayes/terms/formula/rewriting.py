"""A formula with some terms changed, as text that parses again."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from ssfbayes.terms.formula.algebra import Formula, RandomTerms, Term, term_label
from ssfbayes.terms.formula.syntax import Node, name_node


def base_of_power(part: Node) -> Node | None:
    """x, if the part is I(x^2) or another power of it, or poly(x, raw=TRUE)."""
    if part.kind != "call":
        return None
    if part.value == "poly" and part.options.get("raw"):
        return part.args[0]
    inner = part.args[0]
    if part.value == "I" and inner.is_binary("^") and inner.args[1].value in (2, 3, 4):
        return inner.args[0]
    return None


def with_centred(formula: Formula, covariates: Collection[Node]) -> str:
    """With each of these centred wherever it is a part of a term, or is raised to a power."""

    def label(part: Node) -> str:
        if part in covariates:
            return f"center({part.text})"
        if (base := base_of_power(part)) and base in covariates:
            function, rest = part.text.split("(", 1)
            return f"{function}({rest.replace(base.text, f'center({base.text})', 1)}"
        return part.text

    return _written(formula, lambda term: ":".join(map(label, term)))


def with_effects(formula: Formula, term: Term, group: tuple[str, ...], new: RandomTerms) -> Formula:
    """With `new` in the place of the term's random effects by this grouping."""
    random = [
        replace(one, terms=tuple(own for own in one.terms if set(own) != set(term)))
        if set(one.group) == set(group)
        else one
        for one in formula.random
    ]
    changed = replace(formula, random=(*(one for one in random if one.terms and one != new), new))
    return replace(changed, text=_written(changed, term_label))


def _written(formula: Formula, label: Callable[[Term], str]) -> str:
    def summed(terms: Iterable[Term], start: list[str]) -> list[str]:
        return [*start, *(label(term) for term in terms if term)]

    pieces = summed(formula.terms, ["0"] * (formula.intercept and () not in formula.terms))
    for one in formula.random:
        left = summed(one.terms, ["1"] if () in one.terms else ["0"] * formula.intercept)
        bar = f"|{one.tag}|" if one.tag else "|" if one.correlated or one.terms == ((),) else "||"
        pieces.append(f"({' + '.join(left)} {bar} {':'.join(name_node(name).text for name in one.group)})")
    return " + ".join(pieces) or "1"
