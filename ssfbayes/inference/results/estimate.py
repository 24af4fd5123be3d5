"""The result of `find_map` and `find_mle`."""

from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.inference.hierarchy.cholesky import solve_upper
from ssfbayes.inference.hierarchy.structure import Hierarchy, factor_precision
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.record import record_of
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.draws import Draws, slots_of
from ssfbayes.terms.labels import Variable, level_variables, new_variables, population_variables
from ssfbayes.terms.priors.assignment import floor

_Z = NormalDist().inv_cdf(0.975)


class OptimisedFit(Fit):
    """The optimum behind a public `Estimate`, with its normal approximation."""

    def __init__(
        self,
        model: Any,
        strata: StrataData,
        values: Draws,
        warnings: list[str],
        *,
        method: str,
        loglik: float,
        converged: bool,
        covariance: np.ndarray,
        curvatures: np.ndarray,
        record: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(model, strata, values, warnings, method)
        self.loglik, self.converged = loglik, converged
        self.covariance = covariance  # of the values' fixed, sd and correlation; NaN for one at a limit
        self.curvatures = curvatures  # each unit's
        self.record = record  # from a file

    @property
    def n_parameters(self) -> int:
        return len(self.covariance)

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.n_parameters

    def summary(self, *, animals: bool = False) -> pd.DataFrame:
        point, design = self.draws, self.design
        errors = np.sqrt(np.diag(self.covariance))
        fixed, sd, correlation = np.split(errors, np.cumsum([point.fixed.size, point.sd.size]))
        # Rows: the estimate, a tiny step for the delta method, and the interval's ends.
        sides = np.array([[0.0], [1e-6], [-_Z], [_Z]])
        with np.errstate(all="ignore"):
            moved = replace(
                point,
                fixed=np.maximum(point.fixed + sides * fixed, [floor(design, i) for i in design.fixed]),
                sd=point.sd * np.exp(sides * sd / point.sd),
                correlation=np.tanh(
                    np.arctanh(point.correlation) + sides * correlation / (1 - point.correlation**2)
                ),
            )
            centre, nudged, lower, upper = _table(population_variables(moved)).to_numpy()
        estimate = _table(population_variables(point)).iloc[0]
        table = pd.DataFrame(
            {"estimate": estimate, "se": (nudged - centre) / 1e-6, "lower": lower, "upper": upper}
        )
        return pd.concat([table, self._animals()]) if animals and design.groups else table

    def _animals(self) -> pd.DataFrame:
        point, rng = self.draws, np.random.default_rng(0)
        draws = self.random_draws(4000, rng)
        certain = replace(point, sd=0 * point.sd)
        estimate = _table(level_variables(point) + new_variables(certain, self.animal_groups, rng)).iloc[0]
        known = replace(draws, sd=np.repeat(point.sd, len(draws), axis=0))
        se = _table(level_variables(draws) + new_variables(known, self.animal_groups, rng)).std(ddof=0)
        return pd.DataFrame(
            {"estimate": estimate, "se": se, "lower": estimate - _Z * se, "upper": estimate + _Z * se}
        )

    def random_draws(self, n: int, rng: np.random.Generator) -> Draws:
        """From the normal approximation. Correlations, and values at a limit, stay at their estimates."""
        point, design = self.draws, self.design
        n_fixed, size = point.fixed.size, point.fixed.size + point.sd.size
        covariance = np.nan_to_num(self.covariance[:size, :size])
        scale = np.sqrt(np.diag(covariance)) + 1e-300
        values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
        away = _normal(n, size, rng) @ (vectors * np.sqrt(np.maximum(values, 0))).T * scale
        fixed = np.maximum(point.fixed + away[:, :n_fixed], self._limits[0]).clip(max=self._limits[1])
        effects = self._effects_given(fixed - point.fixed, rng) if design.groups else ()
        sd, correlation = np.abs(point.sd + away[:, n_fixed:]), np.repeat(point.correlation, n, axis=0)
        return Draws(design, fixed, sd, correlation, effects)

    @property
    def _limits(self) -> np.ndarray:
        """Beyond these, a population coefficient has no meaning."""
        design = self.design
        limits = np.array([[floor(design, index), np.inf] for index in design.fixed]).reshape(-1, 2)
        for index, prior in enumerate(getattr(self.model.formula, "_priors", {}).values()):
            limits[index] = prior._bounds
        return limits.T

    def _effects_given(self, away: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """The effects, when the population coefficients are this far from their estimates."""
        hierarchy = Hierarchy.of(self.design, self.units)
        pattern, n_effects, loading = hierarchy.pattern, hierarchy.n_effects, hierarchy.loading
        root = np.eye(loading.shape[1])
        whole = self.draws.covariance_root()[0]
        for slots in slots_of(self.design):
            root[slots, slots] = whole[slots, slots]
        # The root is folded into the curvatures, which leaves C as the identity.
        entries = (pattern.entry_rows == pattern.entry_columns).astype(float)
        curvatures = root.T @ loading.T @ self.curvatures @ loading @ root
        factor = factor_precision(pattern, entries, curvatures, np.ones(hierarchy.size))
        latent = np.hstack([_normal(len(away), n_effects, rng)[rng.permutation(len(away))], away])
        for row in latent:
            solve_upper(pattern.starts[: n_effects + 1], pattern.rows, factor, row)
        standard = hierarchy.draws(latent, entries[None].repeat(len(latent), axis=0)).effects
        pieces = zip(self.draws.effects, standard, slots_of(self.design), strict=True)
        return tuple(centre + e @ root[slots, slots].T for centre, e, slots in pieces)

    def contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        import xarray as xr

        arrays = {
            "covariance": (("parameter", "other_parameter"), self.covariance),
            "curvatures": (("unit", "term", "other_term"), self.curvatures),
        }
        groups = {
            "summary": xr.Dataset(self.summary().rename_axis("parameter")),
            "uncertainty": xr.Dataset(arrays),
        }
        record = self.record or record_of(self)
        return groups, {"loglik": self.loglik, "converged": self.converged, "record": record}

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
