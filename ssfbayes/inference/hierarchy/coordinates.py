"""Find coordinates in which the posterior is close to a standard normal. `transform` defines them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.inference.hierarchy.densities import LOWER, UPPER, prior_table
from ssfbayes.inference.hierarchy.mode import Mode, find_mode
from ssfbayes.inference.hierarchy.structure import Hierarchy, factor_precision
from ssfbayes.inference.hierarchy.transform import Geometry, backward, forward
from ssfbayes.inference.problem import Problem
from ssfbayes.terms.draws import Draws
from ssfbayes.terms.priors.assignment import ModelPriors

UnitLikelihood = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Coordinates:
    hierarchy: Hierarchy
    geometry: Geometry
    mode: Mode

    @classmethod
    def of(cls, problem: Problem, priors: ModelPriors) -> "Coordinates":
        """Take turns to find the effects' mode, and the covariance that suits the quadratic around it."""
        design = problem.design
        hierarchy = Hierarchy.of(design, problem.units, priors.centring)
        table, n_fixed = prior_table(priors.fixed, priors.sd), len(design.fixed)
        varying = [coefficient for group in design.groups for coefficient in group.coefficients]
        fixed = _inside(
            priors.centring @ design.start[design.fixed], table[:n_fixed], 0.1 / design.spread[design.fixed]
        )
        log_sd = _inside(np.log(0.5 / design.spread[varying]), table[n_fixed:], 0.5)
        partial = np.zeros(hierarchy.n_correlations)
        centre, scale = np.concatenate([log_sd, partial]), np.ones(len(log_sd) + len(partial))
        entries = hierarchy.entries(np.exp(log_sd), partial, partial + 1)
        latent = np.concatenate([np.zeros(hierarchy.n_effects), fixed])
        group, depth = hierarchy.partial_depths.T
        exponents = np.array([prior.parameters["eta"] for prior in priors.correlation])[group] + depth / 2

        mode = find_mode(problem, hierarchy, entries, latent, priors=table)
        if mode is None:
            raise InputError(
                "The likelihood or a prior cannot be computed at the starting values. Check that each prior "
                "is in its parameter's units, and that your own family or selection function is finite at "
                "every point."
            )
        for turns_left in (2, 1, 0):
            geometry = _geometry(problem, hierarchy, entries, mode, table, exponents, centre, scale)
            coordinates = cls(hierarchy, geometry, mode)
            if not (turns_left and varying):
                break
            coordinates = coordinates._recentred(problem)
            centre, scale = coordinates.geometry.centre, coordinates.geometry.scale
            _, _, latent, entries, _ = coordinates.forward(np.zeros(coordinates.size))
            again = find_mode(problem, hierarchy, entries, latent, priors=table, curvatures=mode.curvatures)
            if again is None:
                break
            mode = again
        return coordinates

    @property
    def size(self) -> int:
        return self.hierarchy.size + len(self.geometry.centre)

    def forward(self, z: np.ndarray) -> tuple:
        return forward(z, self.hierarchy.pattern, self.geometry)

    def log_posterior(self, z: np.ndarray, likelihood: UnitLikelihood) -> tuple[float, np.ndarray]:
        """Its value, less a constant, and its gradient."""
        coefficients, log_prior, *kept = forward(z, self.hierarchy.pattern, self.geometry)
        if not log_prior > -np.inf:
            return -np.inf, np.zeros(len(z))
        values, gradient = likelihood(coefficients)
        total = values.cumsum()[-1]  # in order, as compiled code adds, so that a seed gives the same draws
        return log_prior + total, backward(gradient, *kept, self.hierarchy.pattern, self.geometry)

    def state(self, z: np.ndarray) -> np.ndarray:
        """v and C's entries, in one vector."""
        return np.concatenate(self.forward(z)[2:4])

    def draws(self, states: np.ndarray) -> Draws:
        return self.hierarchy.draws(states[:, : self.hierarchy.size], states[:, self.hierarchy.size :])

    def _recentred(self, problem: Problem) -> "Coordinates":
        """With the covariance's parameters centred and scaled, by their posterior under the quadratic."""
        from scipy.optimize import minimize

        mode, curvatures = self.mode, problem.concave(self.mode.curvatures)
        zeros = np.zeros(self.hierarchy.size)

        def quadratic(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            away = coefficients - mode.coefficients
            gradient = mode.gradient - np.einsum("uij,uj->ui", curvatures, away)
            return ((mode.gradient + gradient) * away).sum(axis=1) / 2, gradient

        def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.log_posterior(np.concatenate([zeros, z]), quadratic)
            return (-value, -gradient[len(zeros) :]) if np.isfinite(value) else (1e30, np.zeros(len(z)))

        centre, scale = self.geometry.centre, self.geometry.scale
        bounds = [(-12 / one, 12 / one) for one in scale]
        best = minimize(
            cost, 0 * centre, jac=True, method="L-BFGS-B", bounds=bounds, options={"gtol": 0.01}
        ).x
        nudges = 0.1 * np.eye(len(best))
        bend = np.array([(cost(best + d)[1] - cost(best - d)[1])[i] / 0.2 for i, d in enumerate(nudges)])
        width = np.minimum(scale / np.sqrt(np.maximum(bend, 1e-6)), 1.0)
        return replace(self, geometry=self.geometry._replace(centre=centre + scale * best, scale=width))


def _inside(values: np.ndarray, priors: np.ndarray, margin: np.ndarray | float) -> np.ndarray:
    margin = np.minimum(margin, (priors[:, UPPER] - priors[:, LOWER]) / 4)
    return np.clip(values, priors[:, LOWER] + margin, priors[:, UPPER] - margin)


def _geometry(
    problem: Problem,
    hierarchy: Hierarchy,
    entries: np.ndarray,
    mode: Mode,
    priors: np.ndarray,
    exponents: np.ndarray,
    centre: np.ndarray,
    scale: np.ndarray,
) -> Geometry:
    loading, effects = hierarchy.loading, hierarchy.n_effects
    concave = problem.concave(mode.curvatures)
    curvatures = loading.T @ concave @ loading
    pulls = (mode.gradient + np.einsum("uij,uj->ui", concave, mode.coefficients)) @ loading
    # At the mode, the priors' slope balances the likelihood's.
    prior_pull = mode.prior_curvature * mode.latent - hierarchy.gather(mode.gradient @ loading)
    prior_pull[:effects] = 0
    factor = factor_precision(hierarchy.pattern, entries, curvatures, mode.prior_curvature)
    softness = 1 / hierarchy.pivots(factor)[effects:]
    arrays = (
        loading,
        curvatures,
        pulls,
        mode.prior_curvature,
        prior_pull,
        priors,
        softness,
        exponents,
        centre,
        scale,
    )
    return Geometry(*(np.ascontiguousarray(array, float) for array in arrays))
