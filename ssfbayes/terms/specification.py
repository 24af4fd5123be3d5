"""What a user says about a model, checked as far as it can be without data."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

from ssfbayes.distributions import StepFamily, TurnFamily, family_from_dict, step_family, turn_family
from ssfbayes.errors import InputError, listing
from ssfbayes.terms.formula.algebra import Formula, parse
from ssfbayes.terms.priors.names import flatten
from ssfbayes.terms.priors.prior import Prior
from ssfbayes.terms.selection import Selection


class Specification:
    """The data-free part of `Model`, which the layers below it need."""

    def __init__(
        self,
        formula: str | Selection,
        *,
        step: str | StepFamily | type[StepFamily] | None,
        turn: str | TurnFamily | type[TurnFamily] | None,
        random_effects: str | None,
        priors: Mapping[str, Prior | Mapping[str, Prior]] | None,
    ) -> None:
        if (step is None) != (turn is None):
            raise InputError(
                "step=None and turn=None go together: they say that the points were drawn from a known "
                "movement kernel. For no preference among turns, use turn='uniform'."
            )
        if random_effects is not None and (not isinstance(random_effects, str) or not random_effects):
            raise InputError(f"random_effects must name a column, such as 'id', not {random_effects!r}.")
        self._formula = formula
        self._step = None if step is None else step_family(step)
        self._turn = None if turn is None else turn_family(turn)
        self._random_effects = random_effects
        self._priors = flatten(priors)

        self._habitat: Formula | Selection = (
            formula if isinstance(formula, Selection) else self._parse(formula, False, "the habitat formula")
        )
        self._movement: dict[str, Formula] = {}
        for family in filter(None, (self._step, self._turn)):
            for name, text in family.formulas.items():
                if name in self._movement:
                    raise InputError(f"The step and turn families both have {name!r}. Rename it in your own.")
                self._movement[name] = self._parse(text, True, f"the formula for {name}")
        if self._turn and not self._turn.signed and "concentration" in self._movement:
            # The family chooses between a bound and a log link by its own formula.
            concentration = self._movement["concentration"]
            if concentration.is_intercept_only:
                self._turn = self._turn._with_formulas(concentration="1")
            elif not self._turn._log_link:
                self._turn = self._turn._with_formulas(concentration=f"(1 | `{random_effects}`)")
        if isinstance(formula, Selection) and random_effects:
            bounded = [name for name, p in formula._priors.items() if p._bounds != Prior("Flat")._bounds]
            if bounded:
                raise InputError(
                    f"An animal's own {listing(bounded)} could leave the range of its prior. Give the "
                    "parameter an unbounded scale, such as its log, and transform it in the function."
                )

    def _parse(self, text: str, intercept: bool, where: str) -> Formula:
        formula = parse(text, intercept=intercept, where=where)
        return formula.with_random_effects(self._random_effects) if self._random_effects else formula

    @property
    def formula(self) -> str | Selection:
        """The habitat formula, or the selection function."""
        return self._formula

    @property
    def step(self) -> StepFamily | None:
        """The step length family."""
        return self._step

    @property
    def turn(self) -> TurnFamily | None:
        """The turning angle family."""
        return self._turn

    @property
    def random_effects(self) -> str | None:
        """The column by which every coefficient varies."""
        return self._random_effects

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The priors that were given, by name."""
        return MappingProxyType(self._priors)

    def _to_dict(self) -> dict[str, Any]:
        return {
            "formula": self._formula if isinstance(self._formula, str) else self._formula._to_dict(),
            "step": self._step and self._step._to_dict(),
            "turn": self._turn and self._turn._to_dict(),
            "random_effects": self._random_effects,
            "priors": {name: prior._to_dict() for name, prior in self._priors.items()},
        }

    @classmethod
    def _from_dict(cls, saved: dict[str, Any]) -> Self:
        formula = saved["formula"]
        return cls(
            formula if isinstance(formula, str) else Selection._from_dict(formula),
            step=saved["step"] and family_from_dict(saved["step"]),
            turn=saved["turn"] and family_from_dict(saved["turn"]),
            random_effects=saved["random_effects"],
            priors={name: Prior._from_dict(prior) for name, prior in saved["priors"].items()},
        )
