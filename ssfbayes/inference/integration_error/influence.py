"""How far each row of a summary moves when the likelihood's gradient is a little wrong."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssfbayes.inference.hierarchy.structure import Hierarchy, factor_precision
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import Fit
from ssfbayes.terms.draws import Draws
from ssfbayes.terms.labels import population_variables

_NUDGE = 1e-3  # standard errors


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
        point = fit.draws.mean()
        centre, covariance = np.nan_to_num(_vector(point)[0]), _covariance(fit)
        se = np.sqrt(np.diag(covariance))
        size = np.where(se > 0, se, 1)
        correlation = covariance / size / size[:, None]
        above, below = (_draws(point, centre + side * _NUDGE * np.diag(se)) for side in (1, -1))
        slopes = (_modes(fit, above) - _modes(fit, below)) / (2 * _NUDGE)

        with np.errstate(all="ignore"):
            high, low = population_variables(above), population_variables(below)
            changes = [(a.values - b.values).reshape(len(se), -1) for a, b in zip(high, low, strict=True)]
        # Each row is a rising function of one parameter, so in standard errors they move alike.
        source = np.abs(np.nan_to_num(np.hstack(changes)))
        which, defined = source.argmax(axis=0), source.max(axis=0) > 0
        moves = correlation[which] * defined[:, None]
        precision = np.linalg.pinv(moves[:, which] * defined, rcond=1e-8, hermitian=True)
        rows = pd.Index([row for variable in high for row in variable.rows])
        return cls(rows, defined, np.einsum("rp,puc->urc", moves, slopes), precision)

    def shifts(self, errors: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """[step, ..., row] from `errors[step, ..., coefficient]` in the gradient."""
        shifts = np.empty((*errors.shape[:-1], len(self.rows)))
        for one, steps in pd.Series(unit).groupby(unit).indices.items():
            shifts[steps] = errors[steps] @ self.by_unit[one].T
        return shifts


def _vector(values: Draws) -> np.ndarray:
    return np.hstack([values.fixed, values.sd, values.correlation])


def _draws(point: Draws, vectors: np.ndarray) -> Draws:
    fixed, sd, correlation = np.split(vectors, np.cumsum([point.fixed.size, point.sd.size]), axis=1)
    return replace(point, fixed=fixed, sd=sd, correlation=correlation)


def _covariance(fit: Fit) -> np.ndarray:
    if isinstance(fit, OptimisedFit):
        return np.nan_to_num(fit.covariance)
    return np.nan_to_num(np.atleast_2d(np.cov(_vector(fit.draws).T, ddof=0)))


def _modes(fit: Fit, values: Draws) -> np.ndarray:
    """[value, unit, coefficient]: the units' modes under a quadratic likelihood, for each population."""
    populations = values.population()
    if not fit.design.groups:
        return populations[:, None]
    problem, central = fit.problem, fit.unit_coefficients()
    bend = fit.curvatures if isinstance(fit, OptimisedFit) else problem.concave(problem.curvatures(central))
    gradient = problem.likelihood(central)[1]
    hierarchy = Hierarchy.of(fit.design, fit.units)
    pattern, modes = hierarchy.pattern, []
    # The covariance's root is folded into the curvatures, which leaves C as the identity.
    entries = (pattern.entry_rows == pattern.entry_columns).astype(float)
    for population, root in zip(populations, values.covariance_root(), strict=True):
        moving = np.zeros(hierarchy.loading.shape)
        moving[:, : len(root)] = hierarchy.loading[:, : len(root)] @ root
        factor = factor_precision(pattern, entries, moving.T @ bend @ moving, np.ones(hierarchy.size))
        pull = gradient + np.einsum("uij,uj->ui", bend, central - population)
        standard = hierarchy.solve(factor, hierarchy.gather(pull @ moving))
        modes.append(population + standard[pattern.index] @ moving.T)
    return np.array(modes)
