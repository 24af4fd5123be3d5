"""The terms of a hidden Markov model: a `Design` for each state, and a formula for the transitions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ssfbayes.factor import Values
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import BaseDesign, Design, Intercept, Place, Predictor, State
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.grouping import Group, Parts
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.state_names import changes

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class StatesDesign(BaseDesign):
    """The coefficients are every state's habitat terms, every state's movement terms, and then the
    transition formula's columns once for each change of state.

    The chance of going from state i to j is Γᵢⱼ = exp ηᵢⱼ / Σₖ exp ηᵢₖ, where ηᵢᵢ = 0 and the other η are
    linear in the columns (Klappstein, Thomas & Michelot 2023).
    """

    designs: dict[str, Design]  # by state, slowest first; their own `groups` are empty
    like: tuple[int, ...]  # for each state, the first one that has the same terms
    transitions: Columns
    transition_centre: np.ndarray  # [column]
    transition_spread: np.ndarray
    transition_start: np.ndarray  # [change, column]
    groups: tuple[Group, ...]
    rivals: tuple[np.ndarray, ...] = ()  # other places than `start` from which an optimum may be reached

    @cached_property
    def states(self) -> tuple[State, ...]:
        habitat, movement, found = 0, sum(own.n_habitat for own in self.designs.values()), []
        for name, own in self.designs.items():
            n_movement = own.size - own.n_habitat
            indices = np.r_[habitat + np.arange(own.n_habitat), movement + np.arange(n_movement)]
            found.append(State(name, own, indices))
            habitat, movement = habitat + own.n_habitat, movement + n_movement
        return tuple(found)

    @property
    def changes(self) -> list[str]:
        return changes(list(self.designs))

    @cached_property
    def first_transition(self) -> int:
        return sum(own.size for own in self.designs.values())

    @cached_property
    def places(self) -> tuple[Place, ...]:
        found = {
            int(index): Place(state.name, state.design.names[own], state.design, own)
            for state in self.states
            for own, index in enumerate(state.indices)
        }
        columns = list(enumerate(self.transitions.names))
        transitions = [Place(change, term, None, own) for change in self.changes for own, term in columns]
        return (*(found[index] for index in range(self.first_transition)), *transitions)

    @cached_property
    def parts(self) -> Parts:
        formulas = [own.habitat for own in self.designs.values()]
        formulas += [columns for own in self.designs.values() for columns in own.movement.values()]
        return self._in_order([*formulas, *[self.transitions] * len(self.changes)])

    @cached_property
    def predictors(self) -> list[Predictor]:
        title = "Changes of state: the log odds of each change against staying, in one step"
        transitions = Predictor("t", range(self.first_transition, self.size), "states", title)
        return [*self._habitat_and_movement(self.first_transition), transitions]

    @cached_property
    def intercepts(self) -> dict[int, Intercept]:
        return {
            int(state.indices[own]): intercept._replace(state=state.name)
            for state in self.states
            for own, intercept in state.design.intercepts.items()
        }

    @cached_property
    def variables(self) -> tuple[str, ...]:
        names = [name for own in self.designs.values() for name in own.variables]
        return tuple(dict.fromkeys([*names, *self.transitions.variables]))

    @property
    def fused(self) -> bool:
        return all(own.fused for own in self.designs.values())

    def joined(self, of_states: list[np.ndarray], of_columns: np.ndarray) -> np.ndarray:
        """[coefficient], from each state's own values, and the transitions' as [column] or [change,
        column]."""
        values = np.empty(self.size)
        for state, own in zip(self.states, of_states, strict=True):
            values[state.indices] = own
        values[self.first_transition :] = np.broadcast_to(of_columns, self.transition_start.shape).ravel()
        return values

    def __post_init__(self) -> None:
        designs = self.designs.values()
        vars(self).update(
            centre=self.joined([own.centre for own in designs], self.transition_centre),
            spread=self.joined([own.spread for own in designs], self.transition_spread),
            start=self.joined([own.start for own in designs], self.transition_start),
        )

    def with_start(self, start: np.ndarray) -> "StatesDesign":
        designs = {state.name: replace(state.design, start=start[state.indices]) for state in self.states}
        return replace(self, designs=designs, transition_start=self.transition_coefficients(start))

    def transition_coefficients(self, coefficients: np.ndarray) -> np.ndarray:
        """[..., change, column], from `coefficients[..., coefficient]`."""
        own = coefficients[..., self.first_transition :]
        return own.reshape(*own.shape[:-1], *self.transition_start.shape)

    def transition_columns(self, strata: StrataData) -> np.ndarray:
        """[step, column]."""
        return self.transitions.matrix(strata.values(self.transitions.variables), len(strata))

    def transition_logits(self, data: Mapping[str, Values], coefficients: np.ndarray) -> np.ndarray:
        """η[..., change]. `coefficients[..., coefficient]` broadcasts with the data."""
        own, columns = self.transition_coefficients(coefficients), self.transitions.evaluate(data)
        return sum((x[..., None] * own[..., column] for column, x in enumerate(columns)), np.zeros(()))

    def to_dict(self) -> dict[str, Any]:
        return {
            "states": [own.to_dict() for own in self.designs.values()],
            "transitions": self.transitions.to_dict(),
            "groups": [group.to_dict() for group in self.groups],
            "rivals": [rival.tolist() for rival in self.rivals],
            **{name: getattr(self, name).tolist() for name in _ARRAYS},
        }


AnyDesign: TypeAlias = Design | StatesDesign
_ARRAYS = "transition_centre", "transition_spread", "transition_start"


def for_each_state(design: AnyDesign, make: Callable[[Design], T]) -> list[T]:
    """What `make` gives for each state's terms. States that are alike share one result."""
    like = design.like if isinstance(design, StatesDesign) else (0,)
    made = {first: make(design.states[first].design) for first in dict.fromkeys(like)}
    return [made[first] for first in like]


def first_alike(model: Specification) -> tuple[int, ...]:
    behaviours = model._behaviours
    return tuple(next(i for i, other in enumerate(behaviours) if one.is_like(other)) for one in behaviours)


def design_from_dict(saved: dict[str, Any], model: Specification) -> AnyDesign:
    if not model.states:
        return Design.from_dict(saved, model._behaviour)
    pairs = zip(model._behaviours, saved["states"], strict=True)
    centre, spread, start = (np.array(saved[name], float) for name in _ARRAYS)
    return StatesDesign(
        {behaviour.name: Design.from_dict(own, behaviour) for behaviour, own in pairs},
        first_alike(model),
        Columns.from_dict(saved["transitions"]),
        centre,
        spread,
        start,
        tuple(map(Group.from_dict, saved["groups"])),
        tuple(map(np.array, saved["rivals"])),
    )
