"""A fit as a linear mixed model: its log-likelihood to second order, with the effects' covariance known.

A unit u has the coefficients X β + J v, for the population's β and standard normal effects v, and the
negative Hessian Hᵤ. With the effects at their mode, those coefficients follow β with the derivative Dᵤ. Then

    Cov(β) = (Σᵤ Xᵀ Hᵤ Dᵤ + Λ)⁻¹ = R Rᵀ,

where Λ is the priors' curvature, and an error e in a unit's score moves β by R (Dᵤ R)ᵀ e. Arrays here are in
the directions R, in which Cov(β) is the identity.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ssfbayes.errors import InputError
from ssfbayes.inference.hierarchy.effects import ConditionalEffects, Expansion
from ssfbayes.inference.hierarchy.mode import multiply_each
from ssfbayes.inference.hierarchy.structure import Hierarchy
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.machine.memory import require_memory
from ssfbayes.terms.grouping import combine
from ssfbayes.terms.parameters.blocks import Coefficients


def sum_by(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Add up the rows of `values` that share a code."""
    adding = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    return (adding @ values.reshape(len(codes), -1)).reshape(adding.shape[0], *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Linearised:
    """A cell is a set of steps within one unit, and within one cluster of each clustering of interest."""

    fit: Fit
    indices: list[int]  # among the design's coefficients, those of β: all that have a standard error
    se: np.ndarray  # the fit's own
    root: np.ndarray  # R
    prior_variance: np.ndarray  # the part of Cov(β)'s diagonal that is owed to the priors
    first_step: np.ndarray  # [cell]
    scores: np.ndarray  # [cell, coefficient], with the effects at their mode
    curvatures: np.ndarray  # [cell, coefficient, coefficient]
    effects: ConditionalEffects
    modes: np.ndarray  # [unit, slot] of v
    derivatives: np.ndarray  # [unit, slot, direction] of those modes

    @classmethod
    def of(cls, fit: Fit, clusterings: list[np.ndarray]) -> "Linearised":
        _require_usable(fit)
        problem, point, central = fit.problem, fit.draws.mean(), fit.unit_coefficients()
        cell, first_step = combine([fit.units.of_step, *clusterings])
        unit, errors = fit.units.of_step[first_step], _standard_errors(fit)
        require_memory(
            80.0 * len(unit) * fit.layout.design.size**2,
            f"Robust errors of {len(unit):,} clusters",
            "Use larger ones.",
        )

        def scores_at(coefficients: np.ndarray) -> np.ndarray:
            return sum_by(cell, problem.likelihood.step_gradients(coefficients))

        scores, curvatures = scores_at(central), problem.curvatures(central, scores_at)
        if not np.isfinite(scores).all():
            raise InputError("The likelihood has no gradient at this fit's estimates. Read fit.warnings.")
        expansion = Expansion(central, sum_by(unit, scores), problem.concave(sum_by(unit, curvatures)))
        hierarchy, population = Hierarchy.of(fit.layout, fit.units), point.population()[0]
        effects = ConditionalEffects(hierarchy, point.covariance_root()[0], expansion)
        # A posterior's mean effects are near the mode, but not on it.
        scores = scores - multiply_each(curvatures, (effects.mode(population) - central)[unit])

        indices = np.flatnonzero(errors > 0).tolist()
        if not indices:
            raise InputError("No coefficient of this fit has a standard error. Read fit.warnings.")
        steps = np.diag(np.nan_to_num(errors))[:, indices]  # X, in standard errors
        modes, index = effects.mean(population), hierarchy.pattern.index
        derivatives = np.column_stack([effects.mean(population + step) - modes for step in steps.T])[index]
        information = (steps.T @ expansion.curvatures @ (steps + effects.jacobian @ derivatives)).sum(axis=0)
        prior = steps.T @ _prior_curvature(fit, errors) @ steps
        values, axes = np.linalg.eigh(information + prior)
        whitening = axes / np.sqrt(np.maximum(values, 1e-12))
        root = errors[indices, None] * whitening
        prior_variance = np.diag(root @ whitening.T @ prior @ whitening @ root.T)
        return cls(
            fit,
            indices,
            errors[indices],
            root,
            prior_variance,
            first_step,
            scores,
            curvatures,
            effects,
            modes[index],
            derivatives @ whitening,
        )

    @property
    def unit(self) -> np.ndarray:
        """Of each cell."""
        return self.fit.units.of_step[self.first_step]

    def following(self, jacobian: np.ndarray) -> np.ndarray:
        """[unit, coefficient, direction]: D R, or its part that a part of the effects' `jacobian` gives."""
        return np.eye(self.fit.layout.design.size)[:, self.indices] @ self.root + jacobian @ self.derivatives


def _require_usable(fit: Fit) -> None:
    if isinstance(fit, SampledFit) and not fit.has_priors:
        raise InputError(
            "Robust errors need a model's priors and random effects, which are unknown for your own PyMC "
            "model. Use a fit from model.sample(strata) or model.find_map(strata)."
        )
    if any(notice.code in ("not-converged", "no-clear-optimum") for notice in fit.warnings):
        raise InputError("This fit found no optimum, so it has no robust errors. Act on fit.warnings first.")


def _standard_errors(fit: Fit) -> np.ndarray:
    """Of the design's coefficients: NaN for one at a limit, or with no population value."""
    variances = np.diag(fit.covariance) if isinstance(fit, OptimisedFit) else fit.draws.values.var(axis=0)
    errors = np.full(fit.layout.design.size, np.nan)
    for block in fit.layout.blocks_of(Coefficients):
        errors[block.indices] = np.sqrt(variances[block.positions])
    return errors


@np.errstate(all="ignore")
def _prior_curvature(fit: Fit, errors: np.ndarray) -> np.ndarray:
    """Λ for the design's coefficients, from second differences over a standard error, which smooth a cusp."""
    point, curvature = fit.draws.mean(), np.zeros((len(errors), len(errors)))
    hyper = {block.name: point.of(block)[:, 0] for block in fit.layout.hyperparameters}
    for block in fit.layout.blocks_of(Coefficients) if fit.has_priors else ():
        size = errors[block.indices]
        step = np.linalg.solve(block.centring, np.nan_to_num(size))
        below, here, above = block.log_prior(point.of(block) + np.array([[-1], [0], [1]]) * step, hyper)
        own = (2 * here - below - above) / size**2
        own = np.where(np.isfinite(own) & (own > 0), own, 0)
        curvature[np.ix_(block.indices, block.indices)] = block.centring.T * own @ block.centring
    return curvature
