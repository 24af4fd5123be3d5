"""Measure the error of a set of points, step by step, at a fit's estimates.

Each step's log-likelihood ℓ and gradient g[step, coefficient] are found on the points, and on a much finer
lattice (ℓ*, g*), which stands for the exact integral. Then

    error of the log-likelihood = Σ (ℓ − ℓ*)          error of the estimates ≈ Cov · Σ (g − g*)

The second is one Newton step, which `influence` gives in standard errors. `totals` splits each sum into bias
and noise. Where no finer points can be made, the noise comes from the variance of a self-normalised
importance sampling estimate (Owen 2013, Monte Carlo Theory, Methods and Examples, Chapter 9):

    Var g ≈ Σₖ pₖ² (sₖ − Σⱼ pⱼ sⱼ)²

where p[step, point] is each point's share of its step's sum, and s is the gradient of its log w φ.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.factor import Factor
from ssfbayes.inference.integration_error.fitted_proposals import (
    reach_of_states,
    reach_to_cover,
    step_proposal,
)
from ssfbayes.inference.integration_error.influence import Influence
from ssfbayes.inference.integration_error.kernel_alone import KernelError, kernel_error
from ssfbayes.inference.integration_error.mixture import Mixture
from ssfbayes.inference.integration_error.totals import BiasAndNoise, StepSample, significant_bias
from ssfbayes.inference.optimise.estimates import optimise
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import Fit
from ssfbayes.likelihood.reference import Points
from ssfbayes.likelihood.states.likelihood import StatesLikelihood
from ssfbayes.strata.covariates import require_same_habitat
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.make import remake
from ssfbayes.strata.methods.lattice import highest_frequencies
from ssfbayes.strata.proposals.defaults import default_points, fibonacci
from ssfbayes.strata.proposals.proposal import Proposal
from ssfbayes.strata.proposals.reach import Reach

BUDGET = 2_500_000  # points of the finer lattice; where they do not cover all steps, a sample is measured
_FEWEST_STEPS = 200
_FAR = 3  # standard errors; with more bias than this, the likelihood is not quadratic that far
_MOST_FOR_NEWTON_STEP = (
    0.35  # standard errors; with more bias and noise than this, the fit's curvature is itself wrong
)


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """`parameters` are in standard errors. `basis` says how it was measured."""

    parameters: BiasAndNoise
    loglik: BiasAndNoise
    basis: str

    @property
    def largest(self) -> float:
        return float(self.parameters.rmse.max())


def finer_points(strata: StrataData) -> int:
    """The size of a lattice whose error is small beside that of these points."""
    factor = {"lattice": 4, "importance": 1.5, "kernel": 1.5}.get(strata.method, 0.25)
    return fibonacci(max(factor * strata.n_points, 144 if strata.method == "lattice" else 233))


class ErrorEstimator:
    """Measures the error of a fit's own points, or of any others for the same steps."""

    def __init__(self, fit: Fit, budget: int = BUDGET) -> None:
        self.fit, self.budget = fit, budget
        self._coefficients, self._unit = fit.unit_coefficients(), fit.units.of_step
        self._proposals: dict[tuple, Proposal] = {}
        self._finer: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def influence(self) -> Influence:
        return Influence.of(self.fit)

    @cached_property
    def observed_shares(self) -> np.ndarray:
        """The observed point's share of each step's sum. Its mean is one over the effective points.

        With states, the mean is over states too, so that the steps of a rare one count for more.
        """
        strata, mixture = self.fit.strata, self.mixture
        log_share = (
            mixture.log_densities if mixture else self.fit.problem.likelihood.pointwise(self._coefficients)
        )
        if self.fit.has_kernel and strata.weights is not None:
            lengths = strata.table["step_length"] if strata.made else strata.points["step_length"][:, 0]
            log_share = log_share + np.log(np.asarray(lengths, float)) + strata.weights[:, 0]
        shares = np.exp(np.minimum(np.nan_to_num(log_share), 0))
        if mixture is None:
            return shares
        return (
            shares * mixture.smoothed / (mixture.smoothed.mean(axis=1, keepdims=True) + 1 / len(strata))
        ).mean(axis=0)

    @cached_property
    def mixture(self) -> Mixture | None:
        likelihood = self.fit.problem.likelihood
        return (
            Mixture.of(likelihood, self._coefficients) if isinstance(likelihood, StatesLikelihood) else None
        )

    @cached_property
    def reach(self) -> Reach:
        return reach_of_states(self.fit) if self.mixture else reach_to_cover(self.fit)

    def kernel_alone(self, strata: StrataData) -> KernelError:
        """A lattice has so little noise that few steps will do. Other points need many."""
        points = self.budget // 2 if strata.made and strata.method == "lattice" else BUDGET
        sample = StepSample.of(self.observed_shares, max(_FEWEST_STEPS, points // strata.n_points))
        return kernel_error(self.fit, strata, sample, self.influence)

    def proposal(self, n_points: int, rows: np.ndarray | None = None) -> Proposal | None:
        """One that suits these steps, for a lattice of this size. A known kernel cannot change."""
        strata, rows = self.fit.strata, np.arange(len(self._unit)) if rows is None else rows
        if not self.fit.has_kernel:
            return strata.proposal and strata.proposal._subset(rows)
        if (
            self.mixture
        ):  # a pilot would follow the state that the observed step suggests, and miss the others
            return self.reach.subset(rows).proposal(strata.table.iloc[rows])

        def shares(pilot: StrataData, part: slice) -> np.ndarray:
            return np.concatenate([share for _, _, share, _ in self.evaluate(pilot, rows[part])])

        size = fibonacci(np.clip(n_points / 5, 34, 233))
        if (key := (size, rows.tobytes())) not in self._proposals:
            self._proposals[key] = step_proposal(_subset(strata, rows), self.reach.subset(rows), size, shares)
        return self._proposals[key]

    def sample(self, n_points: int) -> StepSample:
        return StepSample.of(self.observed_shares, max(_FEWEST_STEPS, self.budget // n_points))

    def measure(self, strata: StrataData) -> ErrorEstimate:
        if not strata.made or (not self.fit.has_kernel and strata.method != "lattice"):
            return self._from_points(strata, "")
        n_points = finer_points(strata)
        sample = self.sample(n_points)
        try:
            values, gradients = self.differences(strata, sample, n_points)
        except InputError as problem:
            return self._from_points(strata, f" No finer points could be made: {problem}")
        shift = sample.total(self.influence.shifts(gradients, self._unit[sample.rows]))
        loglik = sample.total(values, sample.loglik_bias(values))
        # Noise in the gradient is information lost, so the exact curvature is 1 + noise² times the fit's.
        parameters = BiasAndNoise(shift.bias, shift.noise / np.sqrt(1 + shift.noise**2))
        bias, noise = np.abs(shift.bias).max(), shift.noise.max()
        if strata is self.fit.strata and (min(bias, noise) > _MOST_FOR_NEWTON_STEP or bias > _FAR):
            with contextlib.suppress(InputError):
                return self._by_refitting(parameters.noise, loglik.noise)
        # With exact integrals, the optimum would lie higher than the value at these estimates.
        if (gain := shift.bias @ self.influence.precision @ shift.bias / 2) > 0.1 * loglik.noise:
            loglik = replace(loglik, bias=loglik.bias - gain)
        steps = f"{len(sample.rows):,} of the" if len(sample.rows) < len(strata) else "all"
        basis = f"Measured against a lattice of {n_points:,} points, on {steps} {len(strata):,} steps."
        return ErrorEstimate(parameters, loglik, basis)

    def _by_refitting(self, noise: np.ndarray, loglik_noise: np.ndarray) -> ErrorEstimate:
        """For an error too large for one Newton step to follow."""
        fit, with_priors = self.fit, self.fit.method != "mle"
        n_points = max(default_points(len(fit.strata)), 89)
        finer = self._known_levels(
            remake(fit.strata, method="lattice", n_points=n_points, proposal=self.proposal(n_points))
        )
        own = fit if isinstance(fit, OptimisedFit) else optimise(fit.problem, use_priors=True)
        exact = optimise(Problem.of(fit.model, finer, fit.layout), use_priors=with_priors)
        with np.errstate(all="ignore"):
            spread = fit.summary()["se" if fit is own else "sd"]
            moved = (own.summary()["estimate"] - exact.summary()["estimate"]) / spread
        bias = np.nan_to_num(moved[self.influence.rows].to_numpy(float), posinf=0, neginf=0)
        loglik = significant_bias(np.array(own.loglik - exact.loglik), loglik_noise**2)
        basis = f"Measured by fitting again on a lattice of {n_points:,} points."
        return ErrorEstimate(
            BiasAndNoise(significant_bias(bias, noise**2), noise), BiasAndNoise(loglik, loglik_noise), basis
        )

    def differences(
        self, strata: StrataData, sample: StepSample, n_points: int, reference: "ErrorEstimator | None" = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sampled steps' values and gradients, less those on the finer lattice of `reference`."""
        rows = sample.rows
        some, proposal = _subset(strata, rows), (reference or self).proposal(n_points, rows)
        if (key := (n_points, reference, rows.tobytes())) not in self._finer:
            finer = remake(some, method="lattice", n_points=n_points, proposal=proposal)
            require_same_habitat(some, finer)
            self._finer[key] = self._values_and_gradients(finer, rows)
        (values, gradients), (exact, exact_gradients) = (
            self._values_and_gradients(some, rows),
            self._finer[key],
        )
        if not np.isfinite([values, exact, gradients.sum(axis=1), exact_gradients.sum(axis=1)]).all():
            raise InputError("The model is NaN or infinite at some places within the animals' reach.")
        return values - exact, gradients - exact_gradients

    def evaluate(self, strata: StrataData, rows: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """In chunks: the steps' units, and what `Points.evaluate` gives. `strata` holds only `rows`."""
        strata, unit = self._known_levels(strata), self._unit[rows]
        if self.mixture:
            for chunk, *evaluated in self.mixture.evaluate(strata, rows, self._coefficients[unit]):
                yield unit[chunk], *evaluated
            return
        for part in Points.of(self.fit.design, strata):
            yield unit[part.rows], *part.evaluate(self._coefficients[unit[part.rows]])

    def _known_levels(self, strata: StrataData) -> StrataData:
        """New points may meet a class too rare for the fit's own to have met. It has no coefficient."""
        states = self.fit.layout.design.states
        for name, levels in (pair for state in states for pair in state.design.habitat.levels.items()):
            values = strata.points.get(name)
            if isinstance(values, Factor) and not set(values.levels) <= set(levels):
                codes = values.recode(tuple(levels))
                points = strata.points | {name: Factor(np.maximum(codes, -1), tuple(levels))}
                strata = replace(strata, points=points, in_region=strata.in_region & (codes >= 0))
        return strata

    def _values_and_gradients(self, strata: StrataData, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = [(v, -np.einsum("tsk,sk->st", s, share)) for _, v, share, s in self.evaluate(strata, rows)]
        values, gradients = zip(*parts, strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    def _from_points(self, strata: StrataData, reason: str) -> ErrorEstimate:
        """The noise that the scatter within each step implies."""
        sample, variances = self.sample(4 * strata.n_points), []
        for unit, _, share, scores in self.evaluate(strata.subset(sample.rows), sample.rows):
            scores = np.moveaxis(scores, 0, 2)
            errors = share[:, :, None] * (scores - share[:, None] @ scores)
            variances.append(_variance_of_sums(self.influence.shifts(errors, unit), strata))
        noise = np.sqrt(1 / sample.inclusion @ np.concatenate(variances))
        basis = "Estimated from the scatter of the fit's own points"
        if strata.radius:
            basis += f", which misses the bias of {strata.method!r} points: the true error may be far larger."
        else:
            basis += ", which can overstate a lattice's error several times" * (strata.method == "lattice")
            basis += "."
        if self.mixture:
            basis += " It misses the bias from a proposal that is too narrow for one of the states."
        if (bias := self.kernel_alone(strata).bias).any():
            basis += " The bias is that of the movement kernel alone, and a large one is overstated."
        return ErrorEstimate(
            BiasAndNoise(bias, noise), self.loglik_from_points(strata, sample), basis + reason
        )

    def loglik_from_points(
        self, strata: StrataData, sample: StepSample, other: "ErrorEstimator | None" = None
    ) -> BiasAndNoise:
        """The error of the log-likelihood, or of its gap to another fit's on the same points."""

        def deviations(estimator: ErrorEstimator, whole: StrataData) -> np.ndarray:
            some = whole.subset(sample.rows)
            even = (np.arange(some.n_points) < some.sizes[:, None]) / some.sizes[:, None]
            return np.concatenate([share for _, _, share, _ in estimator.evaluate(some, sample.rows)]) - even

        own = deviations(self, strata)
        theirs = deviations(other, other.fit.strata) if other else 0 * own
        first, second, gap = (
            1 / sample.inclusion @ _variance_of_sums(x, strata) for x in (own, theirs, own - theirs)
        )
        return BiasAndNoise((second - first) / 2, np.sqrt(gap))  # the bias is as in `StepSample.loglik_bias`

    def effective_points(self) -> np.ndarray:
        parts = self.evaluate(self.fit.strata, np.arange(len(self._unit)))
        return np.concatenate([1 / (share**2).sum(axis=1) for _, _, share, _ in parts])


def _subset(strata: StrataData, rows: np.ndarray) -> StrataData:
    """Some steps' strata. A loaded habitat is opened first, so that it is opened once."""
    habitat = strata.habitat
    return strata if len(rows) == len(strata) else replace(strata.subset(rows), held_habitat=habitat)


def _variance_of_sums(terms: np.ndarray, strata: StrataData) -> np.ndarray:
    """The variance of each step's sum of `terms[step, point, ...]`, which are centred."""
    if strata.method != "lattice":
        return (terms**2).sum(axis=1)
    return (np.abs(np.fft.rfft(terms, axis=1)[:, highest_frequencies(strata.n_points)]) ** 2).mean(axis=1)
