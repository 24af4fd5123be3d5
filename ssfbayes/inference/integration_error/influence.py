"""How far each row of a summary moves when the likelihood's gradient is a little wrong."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssfbayes.inference.hierarchy.effects import ConditionalEffects, Expansion
from ssfbayes.inference.hierarchy.structure import Hierarchy
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import Fit
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.parameters.labels import population_variables

_STEP = 1e-3  # of the finite differences, in standard errors


@dataclass(frozen=True, eq=False)
class Influence:
    """One Newton step from a fit, with its own covariance.

    An error e in a unit's gradient adds e · β to the log-likelihood, where β is the unit's coefficients at
    their mode. So the population's parameters ψ move by Cov(ψ) (∂β/∂ψ)ᵀ e.
    """

    rows: pd.Index
    defined: np.ndarray  # false for a row with no standard error
    by_unit: np.ndarray  # [unit, row, coefficient], in standard errors
    precision: np.ndarray  # of the rows, in the same units

    @classmethod
    def of(cls, fit: Fit) -> "Influence":
        point, covariance = fit.draws.mean(), _covariance(fit)
        se = np.sqrt(np.diag(covariance))
        size = np.where(se > 0, se, 1)
        correlation = covariance / size / size[:, None]
        centre, steps = np.nan_to_num(point.values), _STEP * np.diag(se)
        above, below = (replace(point, values=centre + side * steps) for side in (1, -1))
        derivatives = (_modes(fit, above) - _modes(fit, below)) / (2 * _STEP)

        with np.errstate(all="ignore"):
            high, low = population_variables(above), population_variables(below)
            changes = [(a.values - b.values).reshape(len(se), -1) for a, b in zip(high, low, strict=True)]
        # Each row is a rising function of one parameter, so in standard errors they move alike.
        source = np.abs(np.nan_to_num(np.hstack(changes)))
        which, defined = source.argmax(axis=0), source.max(axis=0) > 0
        moves = correlation[which] * defined[:, None]
        precision = np.linalg.pinv(moves[:, which] * defined, rcond=1e-8, hermitian=True)
        rows = pd.Index([row for variable in high for row in variable.rows])
        return cls(rows, defined, np.einsum("rp,puc->urc", moves, derivatives), precision)

    def shifts(self, errors: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """[step, ..., row] from `errors[step, ..., coefficient]` in the gradient."""
        shifts = np.empty((*errors.shape[:-1], len(self.rows)))
        for one, steps in pd.Series(unit).groupby(unit).indices.items():
            shifts[steps] = errors[steps] @ self.by_unit[one].T
        return shifts


def _covariance(fit: Fit) -> np.ndarray:
    if isinstance(fit, OptimisedFit):
        return np.nan_to_num(fit.covariance)
    return np.nan_to_num(np.atleast_2d(np.cov(fit.draws.values.T, ddof=0)))


def _modes(fit: Fit, values: Draws) -> np.ndarray:
    """[value, unit, coefficient]: the units' modes under a quadratic likelihood, for each population."""
    populations = values.population()
    if not fit.layout.design.groups:
        return populations[:, None]
    problem, central = fit.problem, fit.unit_coefficients()
    hessians = (
        fit.curvatures if isinstance(fit, OptimisedFit) else problem.concave(problem.curvatures(central))
    )
    expansion = Expansion(central, problem.likelihood(central)[1], hessians)
    hierarchy, pairs = (
        Hierarchy.of(fit.layout, fit.units),
        zip(populations, values.covariance_root(), strict=True),
    )
    return np.array([ConditionalEffects(hierarchy, root, expansion).mode(base) for base, root in pairs])
