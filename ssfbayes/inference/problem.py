"""A model that has met its data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssfbayes.factor import Factor
from ssfbayes.likelihood import remote
from ssfbayes.likelihood.base import Likelihood
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood
from ssfbayes.likelihood.fused.packing import pack
from ssfbayes.likelihood.reference import ReferenceLikelihood
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.binding import bind
from ssfbayes.terms.design import Design
from ssfbayes.terms.grouping import Units
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.survey import Survey


def make_likelihood(design: Design, strata: StrataData, units: Units, directions: np.ndarray) -> Likelihood:
    if remote.on_workers(strata):
        return remote.RemoteLikelihood.of(make_likelihood, design, strata, units, directions)
    if not design.fused:
        return ReferenceLikelihood.of(design, strata, units.of_step)
    habitat = slice(design.n_habitat)
    packed, position = pack(design, strata, units.of_step, directions[habitat, habitat])
    return FusedLikelihood(packed, position, (len(units), design.size))


@dataclass(frozen=True, eq=False)
class Problem:
    """`directions` and `reach` are those of `Survey.whitening`."""

    model: Specification
    strata: StrataData
    design: Design
    units: Units
    survey: Survey
    directions: np.ndarray
    reach: np.ndarray
    likelihood: Likelihood

    @classmethod
    def of(cls, model: Specification, strata: StrataData, design: Design | None = None) -> "Problem":
        """Give `design` to keep the columns and scales of an earlier fit."""
        learnt = design or bind(model, strata)
        survey = (remote.survey if remote.on_workers(strata) else Survey.of)(learnt, strata)
        if design is None:
            survey.check(learnt)
        units = Units.of(learnt.groups, strata)
        directions, reach = survey.whitening(learnt)
        likelihood = make_likelihood(learnt, strata, units, directions)
        return cls(model, strata, learnt, units, survey, directions, reach, likelihood)

    @property
    def noise(self) -> float:
        """A generous bound on the rounding error of the log-likelihood."""
        return 1e-4 + 2e-6 * np.sqrt(self.survey.steps)

    @cached_property
    def to_whitened(self) -> np.ndarray:
        return np.linalg.inv(self.directions)

    def curvatures(self, coefficients: np.ndarray) -> np.ndarray:
        """Each unit's negative Hessian. Units are independent, so one nudge serves them all."""
        columns = []
        for direction, reach in zip(self.directions.T, self.reach, strict=True):
            above, below = (self.likelihood(coefficients + side * reach * direction)[1] for side in (1, -1))
            columns.append((below - above) @ self.directions / (2 * reach))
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
        return self.survey.separated(self.design)

    def cautions(self) -> list[str]:
        """What is known to be doubtful before anything is fitted."""
        design, strata = self.design, self.strata
        found = [
            f"The term {design.names[index]!r} perfectly separates used from available points: no available "
            f"point is ever {'below' if self.survey.lowest[index] >= 0 else 'above'} the used one. It has no "
            "finite maximum likelihood estimate, and its prior decides its size. Merge rare classes, or "
            "report only its sign."
            for index in self.separated
        ]
        for name, levels in design.habitat.levels.items():
            used = strata.observed().values([name])[name]
            if isinstance(used, Factor) and strata.varies(name) and not (used.recode(levels) == 0).any():
                found.append(
                    f"No step ends in {levels[0]!r}, the reference level of {name!r}, which perfectly "
                    "separates used from available points. Merge it with another class, or choose another "
                    "reference."
                )
        own_kernel = "step_length" in design.habitat.variables
        if design.step is None and strata.method not in ("kernel", "table") and not own_kernel:
            found.append(
                f"step=None takes the points as draws from the animals' own movement kernel, and "
                f"{strata.method!r} points are not, so selection will be biased. Estimate the kernel, or use "
                "make_strata(method='kernel')."
            )
        return found
