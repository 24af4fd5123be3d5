"""Find the quadratic and the scales that make the posterior close to a standard normal in `transform`'s z.

Two steps take turns. Newton's method finds the mode of v for the present covariance, and expands the
likelihood there. Under that quadratic, v integrates out exactly:

    log p(θ | data) = ½ |shift|² − log det L + log p(θ) + constant,

where θ holds the log standard deviations and the inverse tanh of the partial correlations. Its mode and
curvature give the centre and the scale of θ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssfbayes.distributions.links import LOG, TANH
from ssfbayes.errors import InputError
from ssfbayes.inference.hierarchy import transform
from ssfbayes.inference.hierarchy.covariance import factor_entries_reverse
from ssfbayes.inference.hierarchy.mode import Mode, find_mode, multiply_each
from ssfbayes.inference.hierarchy.structure import Hierarchy
from ssfbayes.inference.hierarchy.transform import QUADRATIC, TRIANGLE, Quadratic, Triangle
from ssfbayes.inference.problem import Problem
from ssfbayes.terms.parameters.blocks import Coefficients, Correlations, Scales
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.parameters.log_prior import LogPrior

_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Coordinates:
    hierarchy: Hierarchy
    mode: Mode
    quadratic: Quadratic
    prior: LogPrior  # of the population coefficients
    centre: np.ndarray  # of θ
    scale: np.ndarray

    @classmethod
    def of(cls, problem: Problem, layout: Layout) -> "Coordinates":
        """Hyperparameters are held at their priors' medians."""
        design, hierarchy = problem.design, Hierarchy.of(layout.at_medians(), problem.units, centred=True)
        widths = 1 / design.spread
        prior = LogPrior(hierarchy.layout.priors_of(Coefficients), widths[design.fixed], jacobian=True)
        sd_prior = LogPrior(
            [replace(one, link=LOG) for one in hierarchy.layout.priors_of(Scales)],
            np.ones(hierarchy.n_scales),
            jacobian=True,
        )
        fixed = _inside(layout.centring @ problem.start[design.fixed], prior, 0.1 * prior.scale)
        log_sd = _inside(np.log(0.5 * widths[hierarchy.scaled]), sd_prior, 0.5)
        centre = np.concatenate([log_sd, np.zeros(hierarchy.n_correlations)])
        latent = np.concatenate([np.zeros(hierarchy.n_effects), fixed])

        mode = find_mode(problem, hierarchy, _entries(hierarchy, centre), latent, prior=prior)
        if mode is None:
            raise InputError(
                "The likelihood or a prior cannot be computed at the starting values. Check that each prior "
                "is in its parameter's units, and that your own family or selection function is finite at "
                "every point."
            )
        found = cls(
            hierarchy, mode, _quadratic(problem, hierarchy, mode), prior, centre, np.ones(len(centre))
        )
        for _ in range(_ROUNDS if hierarchy.n_sd else 0):
            found = found._recentred(sd_prior)
            mode = find_mode(
                problem,
                hierarchy,
                found.entries,
                found._latent(),
                prior=prior,
                curvatures=found.mode.curvatures,
            )
            if mode is None:
                break
            found = replace(found, mode=mode, quadratic=_quadratic(problem, hierarchy, mode))
        return found

    @cached_property
    def entries(self) -> np.ndarray:
        """C's, at the centre."""
        return _entries(self.hierarchy, self.centre)

    @cached_property
    def prior_linear(self) -> np.ndarray:
        """p, from the balance at the mode between the priors' gradient and the likelihood's."""
        mode, n_sd = self.mode, self.hierarchy.n_sd
        likelihood = mode.gradient.sum(axis=0) @ self.hierarchy.loading[:, n_sd:]
        return mode.prior_precision * mode.latent[self.hierarchy.n_effects :] - likelihood

    @cached_property
    def conditional(self) -> tuple[np.ndarray, np.ndarray]:
        """L and the shift, at the centre."""
        words = QUADRATIC.pack(self.quadratic)
        return transform.conditional_normal(words, self.entries, self.mode.prior_precision, self.prior_linear)

    def triangle(self, order: np.ndarray | slice = slice(None)) -> Triangle:
        """With the population coefficients in this order."""
        hierarchy, bounds = self.hierarchy, np.tile([-np.inf, np.inf, 1.0], (self.hierarchy.size, 1))
        widths = np.diag(hierarchy.population_precision(self.conditional[0])) ** -0.5
        bounds[hierarchy.n_effects :] = np.column_stack([self.prior.lower, self.prior.upper, widths])[order]
        return Triangle(hierarchy.pattern.starts, hierarchy.pattern.rows, bounds)

    def _latent(self) -> np.ndarray:
        z, words = np.zeros(self.hierarchy.size), TRIANGLE.pack(self.triangle())
        return transform.back_substitute(words, z, np.empty(0), *self.conditional)[0]

    def _recentred(self, sd_prior: LogPrior) -> "Coordinates":
        from scipy.optimize import minimize

        hierarchy, n_sd, words = self.hierarchy, self.hierarchy.n_scales, QUADRATIC.pack(self.quadratic)
        priors, diagonal = (self.mode.prior_precision, self.prior_linear), hierarchy.pattern.starts[:-1]
        shapes = np.concatenate([[], *(b.beta_shapes() for b in hierarchy.layout.blocks_of(Correlations))])

        def cost(step: np.ndarray) -> tuple[float, np.ndarray]:
            theta = self.centre + self.scale * step
            sd, c, s = np.exp(theta[:n_sd]), np.tanh(theta[n_sd:]), 1 / np.cosh(theta[n_sd:])
            entries = hierarchy.entries(sd, c, s)
            factor, shift = transform.conditional_normal(words, entries, *priors)
            log_prior, by_log_sd = sd_prior.with_barrier(theta[:n_sd])
            value = shift @ shift / 2 - np.log(factor[diagonal]).sum()
            value += log_prior + shapes @ TANH.log_jacobian(theta[n_sd:])
            if not np.isfinite(value):
                return 1e30, np.zeros(len(step))
            by_factor = np.zeros(len(factor))
            by_factor[diagonal] = -1 / factor[diagonal]
            by_entry = transform.conditional_normal_reverse(
                words, entries, *priors, factor, shift, by_factor, shift
            )[0]
            by_sd, by_c, by_s = factor_entries_reverse(sd, c, s, hierarchy.pattern.factor_rows, by_entry)
            gradient = np.concatenate([by_sd * sd + by_log_sd, (by_c * s - by_s * c) * s - 2 * shapes * c])
            return -value, -gradient * self.scale

        # A bounded search stays a little way inside the prior's range, where the cost is finite.
        lower, upper = self.centre - 12, self.centre + 12
        lower[:n_sd], upper[:n_sd] = (_inside(end[:n_sd], sd_prior, 1e-3) for end in (lower, upper))
        bounds = list(
            zip((lower - self.centre) / self.scale, (upper - self.centre) / self.scale, strict=True)
        )
        best = minimize(cost, 0 * lower, jac=True, method="L-BFGS-B", bounds=bounds, options={"gtol": 0.01}).x
        centre = self.centre + self.scale * best
        room = np.minimum(centre - lower, upper - centre) / self.scale
        steps = np.diag(np.clip(room / 2, 1e-4, 0.1))
        curvature = np.array(
            [(cost(best + d)[1] - cost(best - d)[1])[i] / (2 * d[i]) for i, d in enumerate(steps)]
        )
        return replace(
            self, centre=centre, scale=np.minimum(self.scale / np.sqrt(np.maximum(curvature, 1e-6)), 1)
        )


def _entries(hierarchy: Hierarchy, theta: np.ndarray) -> np.ndarray:
    log_sd, partial = np.split(theta, [hierarchy.n_scales])
    return hierarchy.entries(np.exp(log_sd), np.tanh(partial), 1 / np.cosh(partial))


def _inside(values: np.ndarray, prior: LogPrior, margin: np.ndarray | float) -> np.ndarray:
    margin = np.minimum(margin, (prior.upper - prior.lower) / 4)
    return np.clip(values, prior.lower + margin, prior.upper - margin)


def _quadratic(problem: Problem, hierarchy: Hierarchy, mode: Mode) -> Quadratic:
    loading, concave = hierarchy.loading, problem.concave(mode.curvatures)
    linear = (mode.gradient + multiply_each(concave, mode.coefficients)) @ loading
    return Quadratic(
        hierarchy.pattern, loading.T @ concave @ loading, linear, loading, np.arange(hierarchy.n_scales)
    )
