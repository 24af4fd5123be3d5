"""Which terms differ among animals in a model, and the random effects that would let others do so."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ssfbayes.distributions.family import Family
from ssfbayes.factor import Factor
from ssfbayes.inference.results.fit import Fit
from ssfbayes.terms.amendments import amended, joined
from ssfbayes.terms.design import Design
from ssfbayes.terms.formula.algebra import Term, term_label
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.grouping import levels_of, lies_within
from ssfbayes.terms.states.design import StatesDesign


class ByAnimal:
    """A trait is a variable with one value per animal, such as sex. A term's base is the term without its
    traits: `forage` for `forage:sex`. That is what needs a random effect."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.animal = fit, levels_of(fit.strata, ["id"])[0]
        self.terms = {
            first + column: (columns, columns.term_of(column))
            for first, columns in fit.layout.design.parts
            if isinstance(columns, Columns)
            for column in range(len(columns.names))
        }

    @cached_property
    def traits(self) -> dict[str, np.ndarray]:
        """Each one's value at every step. Names for the animals themselves are none."""
        strata = self.fit.strata
        found: dict[str, np.ndarray] = {}
        for name in self.fit.layout.design.variables:
            if name == "id" or strata.varies(name):
                continue
            values = strata.value(name, slice(None))[:, 0]
            codes = values.codes if isinstance(values, Factor) else values
            if lies_within(self.animal, codes):
                is_name = isinstance(values, Factor) and 2 < len(strata.animals) == len(np.unique(codes))
                found |= {} if is_name else {name: codes}
        return found

    def traits_of(self, coefficient: int) -> list[str]:
        parts = self.terms[coefficient][1] if coefficient in self.terms else ()
        own = [part.variables for part in parts if set(part.variables) <= set(self.traits)]
        return list(dict.fromkeys(name for names in own for name in names))

    def variables_of(self, coefficient: int) -> set[str]:
        """None for a parameter of the user's own selection function."""
        parts = self.terms[coefficient][1] if coefficient in self.terms else ()
        return {name for part in parts for name in part.variables}

    def base(self, coefficient: int) -> Term:
        return tuple(
            part for part in self.terms[coefficient][1] if not set(part.variables) <= set(self.traits)
        )

    def varies(self, coefficient: int) -> bool:
        """Whether it or its base has a random effect by animal; or by herd, for traits of whole herds."""
        alike = {coefficient}
        if coefficient in self.terms:
            columns, base = self.terms[coefficient][0], set(self.base(coefficient))
            alike |= {i for i, (own, term) in self.terms.items() if own is columns and set(term) == base}
        needed = [self.traits[name] for name in self.traits_of(coefficient)] or [self.animal]
        return any(
            alike.intersection(group.coefficients)
            and lies_within(self.animal, level)
            and all(lies_within(level, values) for values in needed)
            for group, level in zip(self.fit.layout.design.groups, self._levels, strict=True)
        )

    @cached_property
    def _levels(self) -> np.ndarray:
        return self.fit.units.levels[self.fit.units.of_step].T

    def cure(self, coefficients: Iterable[int]) -> str:
        """The arguments of `Model` that give these coefficients' bases a random effect by animal."""
        model, design, wanted = self.fit.model, self.fit.layout.design, list(coefficients)

        def bases(columns: object) -> list[Term]:
            own = [self.base(i) for i in wanted if i in self.terms and self.terms[i][0] is columns]
            return list({frozenset(term): term for term in own}.values())

        changes: dict[tuple[str, str], str | Family] = {}
        for behaviour, (state, own, _) in zip(model._behaviours, design.states, strict=True):
            if isinstance(behaviour.formula, str) and (terms := bases(own.habitat)):
                changes[state, "formula"] = joined(behaviour.formula, self._habitat_effects(terms, own))
            for family in filter(None, (behaviour.step, behaviour.turn)):
                formulas = {
                    name: joined(text, [_effects(terms, has_intercept=True)])
                    for name, text in family.formulas.items()
                    if (terms := bases(own.movement.get(name)))
                }
                changes |= {(state, family._kind): family._with_formulas(**formulas)} if formulas else {}
        transitions = None
        if isinstance(design, StatesDesign) and (terms := bases(design.transitions)):
            transitions = joined(model.transitions, [_effects(terms, has_intercept=True)])
        return amended(model, changes, transitions) or "random_effects='id'"

    @staticmethod
    def _habitat_effects(terms: list[Term], design: Design) -> list[str]:
        """A layer's classes get effects that do not depend on which is the reference."""
        classes = [
            term
            for term in terms
            if [part.kind for part in term] == ["name"] and term[0].value in design.habitat.levels
        ]
        others = [term for term in terms if term not in classes]
        effects = [_effects(others, has_intercept=False)] if others else []
        return effects + [f"(1 | id:{term_label(term)})" for term in classes]


def _effects(terms: list[Term], *, has_intercept: bool) -> str:
    labels = ["1" if () in terms else "0"] * has_intercept + [term_label(term) for term in terms if term]
    return f"({' + '.join(labels)} {'|' if len(terms) == 1 else '||'} id)"
