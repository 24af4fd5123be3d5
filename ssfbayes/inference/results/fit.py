"""What estimates and posteriors have in common."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Self, TypedDict

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, Notice, unknown
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.meanings import changed_meanings, footnotes, marked
from ssfbayes.likelihood.states.likelihood import StatesLikelihood
from ssfbayes.likelihood.states.markov import Smoother
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design
from ssfbayes.terms.grouping import Units
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.state_names import state_needed


class Options(TypedDict, total=False):
    """The keywords of `Fit` that each kind of fit passes on."""

    problem: Problem | None
    is_loaded: bool
    probe: list[float] | None


class Fit:
    """A model, its strata, and values of its parameters."""

    def __init__(
        self,
        model: Specification,
        strata: StrataData,
        draws: Draws,
        warnings: Sequence[Notice],
        *,
        method: str,
        problem: Problem | None = None,
        is_loaded: bool = False,
        probe: list[float] | None = None,
    ) -> None:
        self.model, self.strata, self.draws, self.method = model, strata, draws, method
        self.warnings = list(warnings)
        self.is_loaded, self.probe = is_loaded, probe  # some steps' log-likelihoods, when it was saved
        self._problem = problem

    def summary(self, *, animals: bool = False) -> pd.DataFrame:
        raise NotImplementedError

    def random_draws(self, n: int, rng: np.random.Generator) -> Draws:
        raise NotImplementedError

    def with_inputs(self, model: Specification | None, strata: StrataData | None) -> Self:
        """A copy with the caller's own model and strata; or with None, to be sent without them."""
        other = copy.copy(self)
        vars(other).update(model=model, strata=strata)
        return other

    @property
    def layout(self) -> Layout:
        return self.draws.layout

    @property
    def design(self) -> Design:
        """The terms of a plain fit. For any fit's, use `layout.design`; for one state's, `in_state`."""
        if not isinstance(design := self.layout.design, Design):
            raise state_needed(self.model.states)
        return design

    @property
    def whole(self) -> "Fit":
        """The fit of which this is one state; or else this fit itself."""
        return self

    @property
    def has_kernel(self) -> bool:
        """Whether the movement kernel is estimated, and not taken as known."""
        return self.model.step is not None

    @property
    def has_priors(self) -> bool:
        """Whether the layout's priors are those that it was fitted with."""
        return self.method != "mle"

    @cached_property
    def units(self) -> Units:
        return Units.of(self.layout.design.groups, self.strata)

    @property
    def problem(self) -> Problem:
        if self._problem is None:
            self._problem = Problem.of(self.model, self.strata, self.layout)
        return self._problem

    @cached_property
    def animal_groups(self) -> list[int]:
        """The groupings in which a new animal is a new level: not those that divide an animal's steps."""
        animal = pd.factorize(self.strata.table["id"])[0]
        first = np.unique(animal, return_index=True)[1]
        levels = self.units.levels[self.units.of_step].T
        whole = [number for number, level in enumerate(levels) if (level[first][animal] == level).all()]
        return whole or list(range(len(levels)))

    def levels_of(self, animal: object) -> dict[int, int]:
        """The level of an animal, or of another named level, in each grouping where it has just one."""
        if animal is None:
            return {}
        name, groups = str(animal), self.layout.design.groups
        if name in self.strata.animals:
            own = self.units.levels[np.unique(self.units.of_step[self.strata.table["id"] == name])]
            alone = {n: int(own[0, n]) for n in range(len(groups)) if (own[:, n] == own[0, n]).all()}
            return {n: level for n, level in alone.items() if n in self.animal_groups}
        matches = [number for number, group in enumerate(groups) if name in group.labels]
        if not matches:
            labels = [*self.strata.animals, *(label for group in groups for label in group.labels)]
            raise unknown("animal", name, dict.fromkeys(labels))
        if len(matches) > 1:
            raise InputError(f"{name!r} is a level of several groupings. Give their levels distinct names.")
        group = groups[matches[0]]
        level = group.labels.index(name)
        parents = {n: group.parents[g.name][level] for n, g in enumerate(groups) if g.name in group.parents}
        return {matches[0]: level} | parents

    def coefficient_draws(
        self, n: int, rng: np.random.Generator, animal: object = None, new_animal: bool = False
    ) -> np.ndarray:
        """[n, coefficient], for the population, for one animal or for a new one."""
        if new_animal and animal is not None:
            raise InputError("Give animal= or new_animal=True, not both.")
        if new_animal and not self.layout.design.groups:
            raise InputError(
                "This model has no random effects, so it cannot say how a new animal would differ. Leave out "
                "new_animal, or fit with random_effects='id'."
            )
        levels, draws = self.levels_of(animal), self.random_draws(n, rng)
        return self._own(
            draws.of_new_levels(self.animal_groups, rng) if new_animal else draws.of_levels(levels)
        )

    def coefficients(self, animal: object = None) -> np.ndarray:
        return self._own(self.draws.mean().of_levels(self.levels_of(animal))[0])

    def unit_coefficient_draws(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self._own(self.random_draws(n, rng).of_units(self.units))

    def unit_coefficients(self) -> np.ndarray:
        return self._own(self.draws.mean().of_units(self.units)[0])

    def smoother(self, coefficients: np.ndarray | None = None) -> Smoother:
        """What is known of the states under `coefficients[unit, term]`: by default, `unit_coefficients`."""
        likelihood = self.problem.likelihood
        assert isinstance(likelihood, StatesLikelihood)
        return likelihood.smoother(self.unit_coefficients() if coefficients is None else coefficients)

    def _own(self, coefficients: np.ndarray) -> np.ndarray:
        """Those of the layout's coefficients that belong to `design`."""
        return coefficients

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_problem": None}

    def heading(self) -> str:
        animals = len(self.strata.animals)
        return f"{len(self.strata):,} steps of {animals} animal{'s' * (animals > 1)}"

    def _text(self, heading: str) -> str:
        meanings = changed_meanings(self.layout.design, self.strata)
        table = marked(self.summary(), meanings).to_string(float_format=rounded)
        return "\n".join([heading, table, *footnotes(meanings), *(f"Warning: {w}" for w in self.warnings)])


def rounded(value: float) -> str:
    """A number in a printed table. Long steps and sample sizes are written out, without an exponent."""
    return f"{value:.1f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"
