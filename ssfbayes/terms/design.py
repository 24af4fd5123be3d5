"""A model's terms once they have met data: all that is needed to use its coefficients anywhere."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ssfbayes.distributions import StepFamily, TurnFamily
from ssfbayes.distributions.family import Family
from ssfbayes.distributions.links import Link
from ssfbayes.factor import Values
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.grouping import Group, Parts
from ssfbayes.terms.selection import Selection, SelectionTerms
from ssfbayes.terms.specification import Behaviour
from ssfbayes.terms.state_names import qualified


class Predictor(NamedTuple):
    """A run of coefficients that users see under one letter, as in `beta_h` and `sd_h`."""

    letter: str
    coefficients: range
    subject: str  # what it describes, as in "This model has no ..."
    title: str  # of its part of the report's table

    def variable(self, stem: str) -> str:
        return f"{stem}_{self.letter}"


class Intercept(NamedTuple):
    """A movement parameter where its covariates are zero, which users also see on its natural scale."""

    name: str
    family: Family
    parameter: str
    state: str = ""

    @property
    def row(self) -> str:
        return f"{self.name}[{self.state}]" if self.state else self.name

    @property
    def link(self) -> Link:
        return self.family._link_of(self.parameter)


class State(NamedTuple):
    """One state's terms. A plain model has one, whose name is empty."""

    name: str
    design: "Design"
    indices: np.ndarray  # where its coefficients lie among the whole model's


class Place(NamedTuple):
    """Where a coefficient comes from."""

    owner: str  # its state or its change of state; empty in a plain model
    term: str  # its name without the owner
    design: "Design | None"  # that of its state; None for a transition
    own: int  # its index in that design, or among the transition formula's columns


class BaseDesign:
    """A model's coefficients, in the one order that they have everywhere.

    `centre` is each column's mean at the observed points, and `spread` is as in `spreads`. `start` is a rough
    estimate. `groups` has the grouping with the most levels first.
    """

    groups: tuple[Group, ...]
    centre: np.ndarray
    spread: np.ndarray
    start: np.ndarray

    @property
    def states(self) -> tuple[State, ...]:
        raise NotImplementedError

    @property
    def places(self) -> tuple[Place, ...]:
        raise NotImplementedError

    @property
    def parts(self) -> Parts:
        """Each formula's columns, with the index of its first coefficient."""
        raise NotImplementedError

    @property
    def predictors(self) -> list[Predictor]:
        raise NotImplementedError

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(qualified(place.owner, place.term) for place in self.places)

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def n_habitat(self) -> int:
        return sum(len(state.design.habitat.names) for state in self.states)

    @cached_property
    def habitat_variables(self) -> tuple[str, ...]:
        """Those on which any state selects."""
        return tuple(dict.fromkeys(name for state in self.states for name in state.design.habitat.variables))

    @cached_property
    def fixed(self) -> list[int]:
        """The coefficients that have a population value. The rest vary around zero."""
        return [first + column for first, columns in self.parts for column in columns.fixed]

    @cached_property
    def constants(self) -> dict[int, range]:
        """The intercepts that have a population value, each with all the coefficients of its formula."""
        return {
            first + column: range(first, first + len(columns.names))
            for first, columns in self.parts
            for column in columns.fixed
            if first >= self.n_habitat and columns.names[column] == "Intercept"
        }

    def by_predictor(self, coefficients: Collection[int]) -> list[tuple[Predictor, list[int]]]:
        """These coefficients in the design's order, shared out among the predictors that have any."""
        shares = ((one, [c for c in one.coefficients if c in coefficients]) for one in self.predictors)
        return [(predictor, own) for predictor, own in shares if own]

    def label(self, coefficient: int) -> str:
        predictor = next(one for one in self.predictors if coefficient in one.coefficients)
        return f"{predictor.variable('beta')}[{self.names[coefficient]}]"

    @staticmethod
    def _in_order(formulas: Sequence[Columns | SelectionTerms]) -> Parts:
        return list(zip(np.cumsum([0, *(len(c.names) for c in formulas)]).tolist(), formulas, strict=False))

    def _habitat_and_movement(self, end: int) -> list[Predictor]:
        return [
            Predictor(
                "h",
                range(self.n_habitat),
                "habitat terms",
                "Habitat selection: log relative selection strength for one unit of the term",
            ),
            Predictor(
                "m",
                range(self.n_habitat, end),
                "movement kernel",
                "Movement coefficients, on the link scale (log for a mean or a shape)",
            ),
        ]


@dataclass(frozen=True, eq=False)
class Design(BaseDesign):
    """The terms of one state: the habitat columns, then each movement parameter's."""

    step: StepFamily | None
    turn: TurnFamily | None
    habitat: Columns | SelectionTerms
    movement: dict[str, Columns]
    groups: tuple[Group, ...]
    centre: np.ndarray
    spread: np.ndarray
    start: np.ndarray
    log_scale: float  # the mean log step length

    @property
    def states(self) -> tuple[State, ...]:
        return (State("", self, np.arange(self.size)),)

    @property
    def places(self) -> tuple[Place, ...]:
        moving = [qualified(name, c) for name, columns in self.movement.items() for c in columns.names]
        return tuple(Place("", term, self, own) for own, term in enumerate([*self.habitat.names, *moving]))

    @cached_property
    def parts(self) -> Parts:
        return self._in_order([self.habitat, *self.movement.values()])

    @cached_property
    def predictors(self) -> list[Predictor]:
        return self._habitat_and_movement(self.size)

    def columns_of(self, parameter: str) -> range:
        first, columns = self.parts[1 + list(self.movement).index(parameter)]
        return range(first, first + len(columns.names))

    @property
    def families(self) -> list[tuple[Family, str]]:
        """Each family, with the variable that it describes."""
        return [(self.step, "step_length"), (self.turn, "turn_angle")] if self.step and self.turn else []

    @cached_property
    def intercepts(self) -> dict[int, Intercept]:
        """The movement intercepts that have a population value, by coefficient."""
        return {
            index: Intercept(f"{family._kind}_{name}", family, name)
            for family, _ in self.families
            for name in family.parameters
            for index in self.columns_of(name)
            if index in self.constants
        }

    @cached_property
    def variables(self) -> tuple[str, ...]:
        names = [name for _, columns in self.parts for name in columns.variables]
        return tuple(dict.fromkeys([*names, *(variable for _, variable in self.families)]))

    @property
    def fused(self) -> bool:
        """Whether the fused kernel can fit it."""
        return isinstance(self.habitat, Columns) and all(family._builtin for family, _ in self.families)

    def log_w_and_gradient(
        self, data: Mapping[str, Values], beta: np.ndarray, inside: np.ndarray | None = None
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """log w, and its derivative in each habitat coefficient. `beta[..., term]` broadcasts with the
        data."""
        if isinstance(self.habitat, SelectionTerms):
            return self.habitat.log_w_and_gradient(data, beta)
        columns = self.habitat.evaluate(data, inside)
        return sum((column * beta[..., i] for i, column in enumerate(columns)), np.zeros(())), columns

    def habitat_differences(self, data: Mapping[str, Values], inside: np.ndarray) -> np.ndarray:
        """[column, step, point]: each column less its value at the observed point; zero where not inside."""
        if isinstance(self.habitat, SelectionTerms):
            columns = self.habitat.log_w_and_gradient(data, self.start[: self.n_habitat])[1]
        else:
            columns = self.habitat.evaluate(data, inside)
        differences = np.zeros((len(columns), *inside.shape))
        with np.errstate(all="ignore"):
            for difference, column in zip(differences, columns, strict=True):
                np.subtract(column, column[:, :1], out=difference, where=inside)
        return differences

    def movement_columns(self, data: Mapping[str, Values], steps: int) -> np.ndarray:
        """[step, column], from data of shape [step, 1]."""
        return np.hstack([np.empty((steps, 0)), *(one.matrix(data, steps) for one in self.movement.values())])

    def links(self, data: Mapping[str, Values], coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """Each movement parameter on its link scale. `coefficients[..., term]` broadcasts with the data."""
        links = {}
        for name, columns in self.movement.items():
            pairs = zip(self.columns_of(name), columns.evaluate(data), strict=True)
            links[name] = sum((column * coefficients[..., i] for i, column in pairs), np.zeros(()))
        return links

    @staticmethod
    def natural(family: Family, links: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A family's parameters, as its methods take them."""
        return {name: family._natural(name, links[name]) for name in family.parameters}

    def log_density(self, family: Family, value: Values, links: Mapping[str, np.ndarray]) -> np.ndarray:
        return family.log_density(np.asarray(value), **self.natural(family, links))

    def to_dict(self) -> dict[str, Any]:
        return {
            "habitat": self.habitat.to_dict(),
            "movement": {name: columns.to_dict() for name, columns in self.movement.items()},
            "groups": [group.to_dict() for group in self.groups],
            **{name: getattr(self, name).tolist() for name in ("centre", "spread", "start")},
            "log_scale": self.log_scale,
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any], model: Behaviour) -> "Design":
        habitat: Columns | SelectionTerms
        if isinstance(model.formula, Selection):
            levels = {name: tuple(found) for name, found in saved["habitat"]["levels"].items()}
            habitat = SelectionTerms(model.formula, levels, model.random_effects)
        else:
            habitat = Columns.from_dict(saved["habitat"])
        movement = {name: Columns.from_dict(saved["movement"][name]) for name in model.movement}
        groups = tuple(map(Group.from_dict, saved["groups"]))
        centre, spread, start = (np.array(saved[name], float) for name in ("centre", "spread", "start"))
        return cls(
            model.step, model.turn, habitat, movement, groups, centre, spread, start, saved["log_scale"]
        )
