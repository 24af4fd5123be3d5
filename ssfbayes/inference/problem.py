"""A model that has met its data."""

import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssfbayes.errors import Notice
from ssfbayes.inference.cautions import points_not_from_kernel, separation
from ssfbayes.inference.starts import Optimum, bind, climb_from_each
from ssfbayes.likelihood import remote
from ssfbayes.likelihood.base import Likelihood
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood
from ssfbayes.likelihood.fused.packing import pack
from ssfbayes.likelihood.reference import ReferenceLikelihood
from ssfbayes.likelihood.states.likelihood import StatesLikelihood
from ssfbayes.likelihood.states.markov import Markov
from ssfbayes.machine.blas import one_blas_thread
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.grouping import Units
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.selection import SelectionTerms
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.states.chain import Chain
from ssfbayes.terms.states.design import AnyDesign, StatesDesign, for_each_state
from ssfbayes.terms.states.survey import ModelSurvey
from ssfbayes.terms.survey import Survey


def make_likelihood(
    design: AnyDesign, strata: StrataData, units: Units, directions: np.ndarray
) -> Likelihood:
    if isinstance(design, StatesDesign):
        at = {own: np.ix_(indices, indices) for _, own, indices in design.states}
        emissions = for_each_state(
            design, lambda own: make_likelihood(own, strata, units, directions[at[own]])
        )
        columns, n_states = design.transition_columns(strata), len(design.states)
        markov = Markov.of(Chain.of(strata), columns, units.of_step, n_states)
        return StatesLikelihood(design, tuple(emissions), markov, (len(units), design.size))
    if remote.on_workers(strata):
        return remote.RemoteLikelihood.of(make_likelihood, design, strata, units, directions)
    if not design.fused:
        return ReferenceLikelihood.of(design, strata, units.of_step)
    habitat = slice(design.n_habitat)
    packed, position = pack(design, strata, units.of_step, directions[habitat, habitat])
    return FusedLikelihood(packed, position, (len(units), design.size))


def survey_of(design: AnyDesign, strata: StrataData) -> ModelSurvey:
    return ModelSurvey.of(design, strata, remote.survey if remote.on_workers(strata) else Survey.of)


def signature(design: AnyDesign, strata: StrataData, layout: Layout | None = None) -> int:
    """A number that tells whether draws belong to these observed steps, terms and families; and with a
    layout, to its groupings and priors. Numbers are rounded, since another machine's last digits may
    differ."""
    numbers = [design.centre / design.spread, np.log(design.spread)]
    for _, own, _ in design.states:
        if isinstance(own.habitat, SelectionTerms):  # a user's function is known only by its values
            observed = strata.observed().values(own.habitat.variables)
            log_w = own.log_w_and_gradient(observed, own.start[: own.n_habitat])[0]
            numbers.append(np.array([log_w.mean(), log_w.std()]))
    facts = [strata.fingerprint, design.names, (np.round(np.concatenate(numbers), 4) + 0.0).tolist()]
    facts += [(family.name, family.signed) for state in design.states for family, _ in state.design.families]
    if layout:
        facts += [
            (group.blocks, zlib.crc32(group.level_of_step(strata).astype("<i8").data))
            for group in design.groups
        ]
        facts += [scale.coefficients for group in design.groups for scale in group.shared]
        facts += [(one.label, one.prior._to_dict()) for one in layout.priors if not one.default]
    return zlib.crc32(json.dumps(facts, sort_keys=True).encode()) >> 1


@dataclass(frozen=True, eq=False)
class Problem:
    """`directions` and `step_sizes` are those of `Survey.whitening`."""

    model: Specification
    strata: StrataData
    layout: Layout
    units: Units
    survey: ModelSurvey
    directions: np.ndarray
    step_sizes: np.ndarray
    likelihood: Likelihood

    @classmethod
    @one_blas_thread()
    def of(cls, model: Specification, strata: StrataData, layout: Layout | None = None) -> "Problem":
        """Give `layout` to keep the columns, scales and priors of an earlier fit."""
        design = layout.design if layout else bind(model, strata)
        survey = survey_of(design, strata)
        if layout is None:
            survey.check()
            layout = Layout.of(design, model.priors)
        return cls.with_units(model, strata, layout, survey, Units.of(design.groups, strata))

    @classmethod
    def with_units(
        cls, model: Specification, strata: StrataData, layout: Layout, survey: ModelSurvey, units: Units
    ) -> "Problem":
        directions, step_sizes = survey.whitening()
        likelihood = make_likelihood(layout.design, strata, units, directions)
        return cls(model, strata, layout, units, survey, directions, step_sizes, likelihood)

    @property
    def design(self) -> AnyDesign:
        return self.layout.design

    @cached_property
    def optima(self) -> list[Optimum]:
        """Where the states can be told apart in several ways: each way's pooled optimum, with the best
        first."""
        design = self.design
        if not (isinstance(design, StatesDesign) and design.rivals):
            return []
        return climb_from_each(design, self.likelihood, len(self.units), self.directions, self.survey.steps)

    @property
    def start(self) -> np.ndarray:
        return self.optima[0].point if self.optima else self.design.start

    @property
    def noise(self) -> float:
        """A generous bound on the rounding error of the log-likelihood."""
        return 1e-4 + 2e-6 * np.sqrt(self.survey.steps)

    @cached_property
    def signature(self) -> int:
        return signature(self.design, self.strata, self.layout)

    @cached_property
    def to_whitened(self) -> np.ndarray:
        return np.linalg.inv(self.directions)

    def curvatures(
        self, coefficients: np.ndarray, gradient: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> np.ndarray:
        """Each unit's negative Hessian. Units are independent, so one finite difference serves them all.
        With the `gradient` of other sets of steps, each within a unit, those sets' Hessians."""
        gradient = gradient or (lambda at: self.likelihood(at)[1])
        columns = []
        for direction, size in zip(self.directions.T, self.step_sizes, strict=True):
            above, below = (gradient(coefficients + side * size * direction) for side in (1, -1))
            columns.append((below - above) @ self.directions / (2 * size))
        whitened = np.stack(columns, axis=1)
        whitened = np.where(np.isfinite(whitened), whitened, 0.0)
        return self.to_whitened.T @ (whitened + whitened.mT) @ self.to_whitened / 2

    def concave(self, curvatures: np.ndarray) -> np.ndarray:
        """The same, with any direction that curves upwards turned down."""
        values, vectors = np.linalg.eigh(self.directions.T @ curvatures @ self.directions)
        vectors = self.to_whitened.T @ vectors
        return (vectors * np.abs(values)[:, None]) @ vectors.mT

    @cached_property
    def separated(self) -> list[int]:
        return self.survey.separated()

    def cautions(self, *, has_priors: bool = True) -> list[Notice]:
        """What is known to be doubtful before anything is fitted."""
        design, strata = self.design, self.strata
        notices = []
        for state, survey in zip(design.states, self.survey.of_states, strict=True):
            found = separation(state.design, strata, survey, has_priors=has_priors)
            found += points_not_from_kernel(self.model, state.design, strata)
            notices += [notice for notice in found if notice not in notices]
        groups = [name for _, columns in design.parts for effect in columns.effects for name in effect.group]
        return notices + strata.notices_about([*design.variables, *groups])
