"""What a user says about a model, checked as far as it can be without data."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self, TypeAlias, TypeVar

from ssfbayes.distributions import StepFamily, TurnFamily, family_from_dict, step_family, turn_family
from ssfbayes.errors import InputError, listing
from ssfbayes.terms.formula.algebra import Formula, parse
from ssfbayes.terms.priors.names import flatten
from ssfbayes.terms.priors.prior import Prior
from ssfbayes.terms.selection import Selection
from ssfbayes.terms.state_names import by_state, state_names

T = TypeVar("T")
StepLike: TypeAlias = str | StepFamily | type[StepFamily] | None
TurnLike: TypeAlias = str | TurnFamily | type[TurnFamily] | None


class Behaviour:
    """How an animal selects and moves in one state. A plain model has one, whose name is empty."""

    def __init__(
        self, name: str, formula: str | Selection, step: StepLike, turn: TurnLike, random_effects: str | None
    ) -> None:
        if (step is None) != (turn is None):
            raise InputError(
                "step=None and turn=None go together: they say that the points were drawn from a known "
                "movement kernel. For no preference among turns, use turn='uniform'."
            )
        if name and step is None:
            raise InputError(
                "States need a movement kernel, since they are told apart and named by how far the animal "
                "moves. Leave out step=None and turn=None. For a table, give read_strata proposal= or log_h=."
            )
        self.name, self.formula, self.random_effects = name, formula, random_effects
        self.step = None if step is None else step_family(step)
        self.turn = None if turn is None else turn_family(turn)

        self.habitat: Formula | Selection = (
            formula
            if isinstance(formula, Selection)
            else _parse(formula, False, "the habitat formula", random_effects)
        )
        self.movement: dict[str, Formula] = {}
        for family in filter(None, (self.step, self.turn)):
            for key, text in family.formulas.items():
                if key in self.movement:
                    raise InputError(f"The step and turn families both have {key!r}. Rename it in your own.")
                self.movement[key] = _parse(text, True, f"the formula for {key}", random_effects)
        if self.turn and not self.turn.signed and "concentration" in self.movement:
            # The family chooses between a bound and a log link by its own formula.
            concentration = self.movement["concentration"]
            if concentration.is_intercept_only:
                self.turn = self.turn._with_formulas(concentration="1")
            elif not self.turn._log_link:
                self.turn = self.turn._with_formulas(concentration=f"(1 | `{random_effects}`)")
        if isinstance(formula, Selection) and random_effects:
            bounded = [key for key, p in formula._priors.items() if p._bounds != Prior("Flat")._bounds]
            if bounded:
                raise InputError(
                    f"An animal's own {listing(bounded)} could leave the range of its prior. Give the "
                    "parameter an unbounded scale, such as its log, and transform it in the function."
                )

    def is_like(self, other: "Behaviour") -> bool:
        """Whether the two have the same terms, and so differ in their coefficients alone."""
        return (self.formula, self.step, self.turn) == (other.formula, other.step, other.turn)

    def to_dict(self) -> dict[str, Any]:
        return {
            "formula": self.formula if isinstance(self.formula, str) else self.formula._to_dict(),
            "step": self.step and self.step._to_dict(),
            "turn": self.turn and self.turn._to_dict(),
        }


class Specification:
    """The data-free part of `Model`, which the layers below it need."""

    def __init__(
        self,
        formula: str | Selection | Mapping[str, str | Selection],
        *,
        step: StepLike | Mapping[str, StepLike],
        turn: TurnLike | Mapping[str, TurnLike],
        random_effects: str | None,
        priors: Mapping[str, Prior | Mapping[str, Prior]] | None,
        states: int | Sequence[str] = 1,
        transitions: str = "1",
    ) -> None:
        if random_effects is not None and (not isinstance(random_effects, str) or not random_effects):
            raise InputError(f"random_effects must name a column, such as 'id', not {random_effects!r}.")
        self._random_effects = random_effects
        self._priors = flatten(priors)
        names = state_names(states)
        formulas: list[str | Selection] = by_state("formula", formula, names)
        given = zip(
            names, formulas, by_state("step", step, names), by_state("turn", turn, names), strict=True
        )
        self._behaviours = tuple(Behaviour(*own, random_effects) for own in given)
        if len(names) == 1 and transitions != "1":
            raise InputError(
                "transitions= describes changes of state. Give states=2 as well, or leave it out."
            )
        self._transitions = _parse(transitions, True, "the formula for transitions", random_effects)

    @property
    def _behaviour(self) -> Behaviour:
        """That of a plain model."""
        (only,) = self._behaviours
        return only

    @property
    def _alike(self) -> bool:
        """Whether all states have the same terms."""
        return all(one.is_like(self._behaviours[0]) for one in self._behaviours)

    def _of_state(self, number: int) -> Self:
        """The plain model with one state's formulas and families."""
        one = self._behaviours[number]
        return type(self)(
            one.formula, step=one.step, turn=one.turn, random_effects=self._random_effects, priors=None
        )

    def _shared_or_by_state(self, part: Callable[[Behaviour], T]) -> T | Mapping[str, T]:
        first, *others = map(part, self._behaviours)
        if all(other == first for other in others):
            return first
        return MappingProxyType({one.name: part(one) for one in self._behaviours})

    @property
    def formula(self) -> str | Selection | Mapping[str, str | Selection]:
        """The habitat formula or the selection function; by state, where the states differ."""
        return self._shared_or_by_state(lambda one: one.formula)

    @property
    def step(self) -> StepFamily | Mapping[str, StepFamily | None] | None:
        """The step length family; by state, where the states differ."""
        return self._shared_or_by_state(lambda one: one.step)

    @property
    def turn(self) -> TurnFamily | Mapping[str, TurnFamily | None] | None:
        """The turning angle family; by state, where the states differ."""
        return self._shared_or_by_state(lambda one: one.turn)

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the behavioural states, slowest first. A plain model has none."""
        return tuple(one.name for one in self._behaviours if one.name)

    @property
    def transitions(self) -> str:
        """The formula for changes of state."""
        return self._transitions.text

    @property
    def random_effects(self) -> str | None:
        """The column by which every coefficient varies."""
        return self._random_effects

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The priors that were given, by name."""
        return MappingProxyType(self._priors)

    def _to_dict(self) -> dict[str, Any]:
        priors = {name: prior._to_dict() for name, prior in self._priors.items()}
        common = {"random_effects": self._random_effects, "priors": priors}
        if not self.states:
            return self._behaviour.to_dict() | common
        states = [{"name": one.name, **one.to_dict()} for one in self._behaviours]
        return {"states": states, "transitions": self.transitions} | common

    @classmethod
    def _from_dict(cls, saved: dict[str, Any]) -> Self:
        def restored(key: str, restore: Callable[[Any], object]) -> Any:
            def one(value: object) -> object:
                return restore(value) if isinstance(value, dict) else value

            return {s["name"]: one(s[key]) for s in saved["states"]} if "states" in saved else one(saved[key])

        return cls(
            restored("formula", Selection._from_dict),
            step=restored("step", family_from_dict),
            turn=restored("turn", family_from_dict),
            random_effects=saved["random_effects"],
            priors={name: Prior._from_dict(prior) for name, prior in saved["priors"].items()},
            states=[state["name"] for state in saved.get("states", [])] or 1,
            transitions=saved.get("transitions", "1"),
        )


def _parse(text: str, intercept: bool, where: str, random_effects: str | None) -> Formula:
    formula = parse(text, intercept=intercept, where=where)
    return formula.with_random_effects(random_effects) if random_effects else formula
