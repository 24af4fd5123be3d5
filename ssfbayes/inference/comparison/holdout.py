"""The log density of steps that a fit has not seen, with their own random effects integrated out.

Their likelihood L is close to a known quadratic exp(q), against which the effects integrate exactly, to
Z(θ). What is left is the mean of Z(θ) L / exp(q), which varies little with the effects.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ssfbayes.inference.hierarchy.effects import ConditionalEffects, Expansion
from ssfbayes.inference.hierarchy.structure import Hierarchy
from ssfbayes.inference.problem import Problem, make_likelihood
from ssfbayes.inference.results.fit import Fit
from ssfbayes.terms.grouping import Units
from ssfbayes.terms.parameters.draws import Draws

_DRAWS = 1000


class Holdout:
    """Some of a fit's steps. A level of a grouping is new if it has no step outside them."""

    def __init__(self, fit: Fit, held: np.ndarray) -> None:
        design, whole = fit.layout.design, fit.units
        strata = fit.strata.subset(held)
        self.fit, self.units = fit, Units.of(design.groups, strata)
        likelihood = make_likelihood(design, strata, self.units, fit.problem.directions)
        self.problem: Problem = replace(fit.problem, strata=strata, units=self.units, likelihood=likelihood)
        known = whole.levels[np.unique(whole.of_step[~held])]
        self.new = [np.setdiff1d(own, rest) for own, rest in zip(self.units.levels.T, known.T, strict=True)]
        self.hierarchy = Hierarchy.of(fit.layout, self.units)
        self.free = np.zeros((len(self.units), self.hierarchy.n_sd), bool)
        for term, levels, new in zip(fit.layout.terms, self.units.levels.T, self.new, strict=True):
            self.free[:, term.slots] = np.isin(levels, new)[:, None]

    def score(self, trained: Fit, rng: np.random.Generator) -> tuple[float, float]:
        """The log predictive density under a fit to the other steps, and its Monte Carlo error."""
        expansion = self._expand(self.fit.draws.mean().of_units(self.units)[0])
        if trained.method == "nuts":
            return _bridge(
                self._ratios(_thin(trained), expansion, rng), self._ratios(_thin(self.fit), expansion)
            )
        if not self.free.any():
            return float(self.problem.likelihood(trained.draws.of_units(self.units)[0])[0].sum()), 0.0
        for _ in range(3):  # these estimates move the effects a little way from where the whole fit has them
            effects, base = self._new_effects(trained.draws, expansion)
            expansion = self._expand(effects.mode(base))
        effects, base = self._new_effects(trained.draws, expansion)
        ratios = np.array([self._ratio(effects, base, _draw(effects, base, rng)) for _ in range(_DRAWS)])
        weights = np.exp(ratios - ratios.max())
        return float(ratios.max() + np.log(weights.mean())), float(_relative_error(weights))

    def _expand(self, centre: np.ndarray) -> Expansion:
        curvatures = self.problem.concave(self.problem.curvatures(centre))
        return Expansion(centre, self.problem.likelihood(centre)[1], curvatures)

    def _new_effects(self, draw: Draws, expansion: Expansion) -> tuple[ConditionalEffects, np.ndarray]:
        """The new levels' effects given one draw of all else, and the coefficients without them."""
        known = tuple(effects.copy() for effects in draw.effects)
        for effects, new in zip(known, self.new, strict=True):
            effects[:, new] = 0
        base = replace(draw, effects=known).of_units(self.units)[0]
        return ConditionalEffects(self.hierarchy, draw.covariance_root()[0], expansion, self.free), base

    def _ratio(self, effects: ConditionalEffects, base: np.ndarray, coefficients: np.ndarray) -> float:
        loglik = self.problem.likelihood(coefficients)[0].sum()
        return effects.log_integral(base) + loglik - effects.expansion.value_at(coefficients)

    def _ratios(
        self, draws: Draws, expansion: Expansion, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """With `rng`, the new levels' effects are drawn afresh; without, they are the draws' own."""
        ratios = []
        for row in range(len(draws)):
            effects, base = self._new_effects(draw := draws[row : row + 1], expansion)
            ratios.append(
                self._ratio(effects, base, _draw(effects, base, rng) if rng else draw.of_units(self.units)[0])
            )
        return np.array(ratios)


def _draw(effects: ConditionalEffects, base: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return effects.coefficients(base, effects.draw(base, rng.standard_normal(effects.hierarchy.n_effects)))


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
