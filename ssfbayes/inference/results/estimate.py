"""The result of `find_map` and `find_mle`."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Unpack

import numpy as np
import pandas as pd

from ssfbayes.errors import Notice
from ssfbayes.inference.hierarchy.effects import ConditionalEffects, Expansion
from ssfbayes.inference.hierarchy.structure import Hierarchy
from ssfbayes.inference.results.fit import Fit, Options
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.parameters.blocks import Correlations, Scales, Variable
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.parameters.labels import level_variables, new_variables, population_variables
from ssfbayes.terms.specification import Specification

_Z = NormalDist().inv_cdf(0.975)


class OptimisedFit(Fit):
    """The optimum behind a public `Estimate`, with its normal approximation."""

    def __init__(
        self,
        model: Specification,
        strata: StrataData,
        draws: Draws,
        warnings: Sequence[Notice],
        *,
        method: str,
        loglik: float,
        converged: bool,
        covariance: np.ndarray,
        curvatures: np.ndarray,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(model, strata, draws, warnings, method=method, **options)
        self.loglik, self.converged = loglik, converged
        self.covariance = covariance  # of the layout's parameters; NaN for one at a limit
        self.curvatures = curvatures  # each unit's negative Hessian

    @property
    def n_parameters(self) -> int:
        return len(self.covariance)

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.n_parameters

    def summary(self, *, animals: bool = False) -> pd.DataFrame:
        errors, moved = np.sqrt(np.diag(self.covariance)), np.empty((4, self.layout.size))
        # Rows: the estimate, a tiny step for the delta method, and the interval's ends.
        sides = np.array([[0.0], [1e-6], [-_Z], [_Z]])
        with np.errstate(all="ignore"):
            for block in self.layout.blocks:
                linked = block.link.forward(self.draws.of(block))
                linked_error = errors[block.positions] / np.exp(block.link.log_jacobian(linked))
                moved[:, block.positions] = block.valid(block.link.inverse(linked + sides * linked_error))
            centre, stepped, lower, upper = _table(population_variables(Draws(self.layout, moved))).to_numpy()
        estimate = _table(population_variables(self.draws)).iloc[0]
        table = pd.DataFrame(
            {"estimate": estimate, "se": (stepped - centre) / 1e-6, "lower": lower, "upper": upper}
        )
        return pd.concat([table, self._animals()]) if animals and self.layout.terms else table

    def _animals(self) -> pd.DataFrame:
        point, rng = self.draws, np.random.default_rng(0)
        draws = self.random_draws(4000, rng)
        certain, known = point.with_kind(Scales, 0), draws.with_kind(Scales, point.of_kind(Scales))
        estimate = _table(level_variables(point) + new_variables(certain, self.animal_groups, rng)).iloc[0]
        se = _table(level_variables(draws) + new_variables(known, self.animal_groups, rng)).std(ddof=0)
        return pd.DataFrame(
            {"estimate": estimate, "se": se, "lower": estimate - _Z * se, "upper": estimate + _Z * se}
        )

    def random_draws(self, n: int, rng: np.random.Generator) -> Draws:
        """From the normal approximation. Correlations, and values at a limit, stay at their estimates."""
        point, layout = self.draws, self.layout
        free = np.setdiff1d(np.arange(layout.size), layout.positions_of(Correlations))
        covariance = np.nan_to_num(self.covariance[np.ix_(free, free)])
        scale = np.sqrt(np.diag(covariance)) + 1e-300
        variances, axes = np.linalg.eigh(covariance / scale / scale[:, None])
        values = np.repeat(point.values, n, axis=0)
        values[:, free] += _normal(n, len(free), rng) @ (axes * np.sqrt(np.maximum(variances, 0))).T * scale
        for block in layout.blocks:
            values[:, block.positions] = block.valid(values[:, block.positions])
        draws = Draws(layout, values)
        return replace(draws, effects=self._effects_given(draws, rng)) if layout.terms else draws

    def _effects_given(self, draws: Draws, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Drawn as departures from the estimates, where the expansion's gradient and the prior's cancel."""
        hierarchy, root = Hierarchy.of(self.layout, self.units), self.draws.covariance_root()[0]
        zero = np.zeros(self.curvatures.shape[:2])
        effects = ConditionalEffects(hierarchy, root, Expansion(zero, zero, self.curvatures))
        normal = _normal(len(draws), hierarchy.n_effects, rng)[rng.permutation(len(draws))]
        latent = np.array(list(map(effects.draw, draws.population() - self.draws.population(), normal)))
        return tuple(map(np.add, self.draws.effects, hierarchy.effects(latent, root)))

    def __repr__(self) -> str:
        kind = {"map": "Maximum a posteriori", "mle": "Maximum likelihood"}[self.method]
        return self._text(
            f"{kind} estimates from {self.heading()}: loglik {self.loglik:.2f}, AIC {self.aic:.1f}"
        )


def _table(variables: list[Variable]) -> pd.DataFrame:
    values = np.hstack([variable.values.reshape(len(variable.values), -1) for variable in variables])
    return pd.DataFrame(values, columns=[row for variable in variables for row in variable.rows])


def _normal(n: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal draws. When there are many, they get exactly the right mean and covariance."""
    draws = rng.standard_normal((n, size))
    if n < 20 * max(size, 5):
        return draws
    draws -= draws.mean(axis=0)
    return np.linalg.solve(np.linalg.cholesky(draws.T @ draws / n), draws.T).T
