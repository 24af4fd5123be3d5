"""The log density of steps that a fit has not seen, with their own random effects integrated out.

Their likelihood L is close to a known quadratic exp(q), against which the effects integrate exactly, to
Z(θ). What is left is the mean of Z(θ) L / exp(q), which varies little with the effects.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, special

from ssfbayes.inference.problem import Problem, make_likelihood
from ssfbayes.inference.results.fit import Fit
from ssfbayes.terms.grouping import Units
from ssfbayes.terms.parameters.draws import Draws

_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class _Quadratic:
    centre: np.ndarray
    gradient: np.ndarray
    curvatures: np.ndarray

    def gradient_at(self, coefficients: np.ndarray) -> np.ndarray:
        return self.gradient - np.einsum("uij,uj->ui", self.curvatures, coefficients - self.centre)

    def __call__(self, coefficients: np.ndarray) -> float:
        return float(
            ((self.gradient + self.gradient_at(coefficients)) * (coefficients - self.centre)).sum() / 2
        )


class Holdout:
    """Some of a fit's steps. A level of a grouping is new if it has no step outside them."""

    def __init__(self, fit: Fit, held: np.ndarray) -> None:
        design, whole = fit.design, fit.units
        strata = fit.strata.subset(held)
        self.fit, self.units = fit, Units.of(design.groups, strata)
        likelihood = make_likelihood(design, strata, self.units, fit.problem.directions)
        self.problem: Problem = replace(fit.problem, strata=strata, units=self.units, likelihood=likelihood)
        known = whole.levels[np.unique(whole.of_step[~held])]
        self.new = [np.setdiff1d(own, rest) for own, rest in zip(self.units.levels.T, known.T, strict=True)]

    def score(self, trained: Fit, rng: np.random.Generator) -> tuple[float, float]:
        """The log predictive density under a fit to the other steps, and its Monte Carlo error."""
        quadratic = self._expand(self.fit.draws.mean().of_units(self.units)[0])
        if trained.method == "nuts":
            return _bridge(
                self._ratios(_thin(trained), quadratic, rng), self._ratios(_thin(self.fit), quadratic)
            )
        if not any(map(len, self.new)):
            return float(self.problem.likelihood(trained.draws.of_units(self.units)[0])[0].sum()), 0.0
        for _ in range(3):  # these estimates pull the effects a little way from where the whole fit has them
            quadratic = self._expand(_Effects(self, trained.draws, quadratic).mode)
        effects = _Effects(self, trained.draws, quadratic)
        ratios = np.array([self._ratio(effects, effects.draw(rng), quadratic) for _ in range(_DRAWS)])
        weights = np.exp(ratios - ratios.max())
        return float(ratios.max() + np.log(weights.mean())), float(_relative_error(weights))

    def _expand(self, centre: np.ndarray) -> _Quadratic:
        curvatures = self.problem.concave(self.problem.curvatures(centre))
        return _Quadratic(centre, self.problem.likelihood(centre)[1], curvatures)

    def _ratio(self, effects: "_Effects", coefficients: np.ndarray, quadratic: _Quadratic) -> float:
        return effects.log_integral + self.problem.likelihood(coefficients)[0].sum() - quadratic(coefficients)

    def _ratios(
        self, draws: Draws, quadratic: _Quadratic, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """With `rng`, the new levels' effects are drawn afresh; without, they are the draws' own."""
        ratios = []
        for row in range(len(draws)):
            effects = _Effects(self, draw := draws[row : row + 1], quadratic)
            coefficients = effects.draw(rng) if rng else draw.of_units(self.units)[0]
            ratios.append(self._ratio(effects, coefficients, quadratic))
        return np.array(ratios)


class _Effects:
    """The new levels' effects given one draw of all else: normal, if the quadratic were the likelihood."""

    def __init__(self, holdout: Holdout, draw: Draws, quadratic: _Quadratic) -> None:
        design, units = draw.design, holdout.units
        kept = tuple(effects.copy() for effects in draw.effects)
        columns = [np.zeros((len(units), design.size, 0))]
        for number, term in enumerate(draw.layout.terms):
            kept[number][:, holdout.new[number]] = 0
            block = np.zeros((design.size, len(term.group.coefficients)))
            block[term.group.coefficients] = term.covariance_root(draw.values)[0]
            columns += [
                (units.levels[:, number] == level)[:, None, None] * block for level in holdout.new[number]
            ]
        base = replace(draw, effects=kept).of_units(units)[0]
        loading = np.concatenate(columns, axis=2)  # from standard normal effects to [unit, coefficient]
        self.loading = loading.reshape(base.size, -1)
        hessian_loading = (quadratic.curvatures @ loading).reshape(base.size, -1)
        self.factor = np.linalg.cholesky(np.eye(loading.shape[2]) + self.loading.T @ hessian_loading)
        shift = linalg.solve_triangular(
            self.factor, quadratic.gradient_at(base).ravel() @ self.loading, lower=True
        )
        self.log_integral = quadratic(base) + shift @ shift / 2 - np.log(np.diag(self.factor)).sum()
        self.mode = base + self._unwhitened(shift).reshape(base.shape)

    def _unwhitened(self, white: np.ndarray) -> np.ndarray:
        return self.loading @ linalg.solve_triangular(self.factor.T, white)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.mode + self._unwhitened(rng.standard_normal(len(self.factor))).reshape(self.mode.shape)


def _thin(posterior: Fit) -> Draws:
    return posterior.draws[:: max(1, len(posterior.draws) // _DRAWS)]


def _bridge(without: np.ndarray, within: np.ndarray) -> tuple[float, float]:
    """Meng and Wong's (1996) bridge between the posteriors without and with the steps, from the log ratios
    of their densities. A plain mean over the first fails when the steps would move the posterior far."""
    odds = np.log(len(within) / len(without))

    def sides(value: float) -> tuple[np.ndarray, np.ndarray]:
        return special.log_expit(without - value + odds), special.log_expit(value - within - odds)

    def imbalance(value: float) -> float:
        first, second = map(special.logsumexp, sides(value))
        return float(first - second)

    finite = np.concatenate([without[np.isfinite(without)], within])
    value = optimize.brentq(imbalance, finite.min() - 50, finite.max() + 50)
    return value, math.hypot(*(_relative_error(np.exp(side - side.max())) for side in sides(value)))


def _relative_error(weights: np.ndarray) -> float:
    return weights.std() / weights.mean() / np.sqrt(len(weights))
