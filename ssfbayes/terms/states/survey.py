"""The surveys of all a model's states, taken together with its transitions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design
from ssfbayes.terms.states.design import AnyDesign, StatesDesign, for_each_state
from ssfbayes.terms.survey import LINK_STEP, Survey, inverse_root, require_independent


@dataclass(frozen=True, eq=False)
class ModelSurvey:
    """Its methods are those of `Survey`, over all the design's coefficients."""

    design: AnyDesign
    of_states: list[Survey]
    transition_gram: np.ndarray  # the products of the transition formula's columns

    @classmethod
    def of(
        cls, design: AnyDesign, strata: StrataData, survey: Callable[[Design, StrataData], Survey]
    ) -> "ModelSurvey":
        columns = design.transition_columns(strata) if isinstance(design, StatesDesign) else np.empty((0, 0))
        return cls(design, for_each_state(design, lambda own: survey(own, strata)), columns.T @ columns)

    @property
    def steps(self) -> int:
        return self.of_states[0].steps

    def check(self) -> None:
        design = self.design
        for state, survey in zip(design.states, self.of_states, strict=True):
            try:
                survey.check(state.design)
            except InputError as error:
                raise InputError(f"In the state {state.name!r}: {error}") if state.name else error from None
        if isinstance(design, StatesDesign):
            fixed = list(design.transitions.fixed)
            indices = [design.first_transition + column for column in fixed]
            require_independent(self.transition_gram[np.ix_(fixed, fixed)], indices, design)

    def separated(self) -> list[int]:
        pairs = zip(self.design.states, self.of_states, strict=True)
        return [int(state.indices[i]) for state, survey in pairs for i in survey.separated(state.design)]

    def whitening(self) -> tuple[np.ndarray, np.ndarray]:
        design = self.design
        directions, step_sizes = np.zeros((design.size, design.size)), np.full(design.size, LINK_STEP)
        for (_, own, at), survey in zip(design.states, self.of_states, strict=True):
            directions[np.ix_(at, at)], step_sizes[at] = survey.whitening(own)
        if isinstance(design, StatesDesign):
            first, root = design.first_transition, inverse_root(self.transition_gram / self.steps)
            directions[first:, first:] = np.kron(np.eye(len(design.changes)), root)
        return directions, step_sizes
