"""The error that a finite number of points causes."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, Notice, checks_keywords
from ssfbayes.inference.integration_error.fitted_proposals import kernel_reach
from ssfbayes.inference.integration_error.measurement import ErrorEstimator, finer_points
from ssfbayes.inference.integration_error.totals import BiasAndNoise
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Result, fit_of
from ssfbayes.strata.data import StrataData

ERROR_LIMIT = 0.25  # standard errors
# Conditional logistic regression is customary with ten points, and its standard errors allow for them.
ERROR_LIMIT_FOR_TABLES = 0.4
_CONFINED = 1.25  # the kernel's mean step over the observed one
_QUICK_BUDGET = 250_000  # points for a measure that nobody asked for


@dataclass(frozen=True, eq=False)
class Accuracy:
    """What `integration_error` gives."""

    parameters: pd.DataFrame
    loglik: pd.Series
    steps: pd.DataFrame
    basis: str

    @property
    def largest(self) -> float:
        return float(self.parameters["error"].max())

    def __repr__(self) -> str:
        errors, (error, bias, noise) = self.parameters["error"].dropna(), self.loglik
        effective = self.steps["effective_points"]
        worst = f"{self.largest:.2g} standard errors, for {errors.idxmax()}" if len(errors) else "unknown"
        loglik = f"{error:.2g} (bias {bias:.2g}, noise {noise:.2g})"
        if np.isnan(error):
            loglik = "not defined, since with a known kernel it falls without limit as points are added"
        lines = [
            f"Largest integration error: {worst}",
            self.parameters.to_string(float_format="{:.3f}".format),
            f"Error of the log-likelihood: {loglik}",
            f"Effective points a step: median {effective.median():,.0f}, fewest {effective.min():,.1f}",
            self.basis,
        ]
        return "\n".join(lines)


@checks_keywords
def integration_error(fit: Result | Fit) -> Accuracy:
    """How far a fit is from the one that infinitely many points would give.

    Each step's likelihood and gradient are compared with those on a finer lattice. Where that cannot be
    made, as for a table or a loaded fit whose habitat is gone, the scatter of the fit's own points is used,
    with the bias that they have for the movement kernel alone.

    Parameters
    ----------
    fit : Estimate or Posterior

    Returns
    -------
    object
        `parameters` has the rows of the summary, with the root mean square `error` and its parts, `bias`
        and `noise`, all in standard errors. A bias too small to tell from the noise is given as zero, and
        a parameter at a limit has NaN. `largest` is the largest error. `loglik` has the same three figures
        in units of log-likelihood; they are NaN with a known kernel, whose likelihood has no limit.
        `steps` has each step's `effective_points`, which are few where the proposal is poor. `basis` says
        how the error was measured.

    Examples
    --------
    >>> error = ssf.integration_error(fit)
    >>> error.largest < 0.2
    True
    >>> poorest = error.steps.nsmallest(5, "effective_points")
    """
    if not isinstance(fit, Result | Fit):
        raise InputError(
            f"integration_error needs a fit, not {type(fit).__name__}. Give it the result of "
            "model.find_map(strata), model.find_mle(strata) or model.sample(strata)."
        )
    fit = fit_of(fit)
    estimator, table = ErrorEstimator(fit), fit.strata.table
    estimate = estimator.measure(fit.strata)
    parameters = pd.DataFrame(_columns(estimate.parameters), index=estimator.influence.rows)
    parameters.loc[~estimator.influence.defined] = np.nan
    loglik = pd.Series(_columns(estimate.loglik), dtype=float, name="loglik")
    steps = table[[name for name in ("id", "start_time") if name in table]].rename_axis("stratum")
    steps = steps.assign(effective_points=estimator.effective_points())
    return Accuracy(parameters, loglik if fit.has_kernel else loglik * np.nan, steps, estimate.basis)


def _columns(error: BiasAndNoise) -> dict[str, np.ndarray]:
    return {"error": error.rmse, "bias": error.bias + 0.0, "noise": error.noise}


def too_few_points(fit: Fit) -> list[Notice]:
    """The observed points' shares and the kernel alone clear most fits. The rest are measured."""
    strata, estimator = fit.strata, ErrorEstimator(fit, _QUICK_BUDGET)
    scatter = float(np.sqrt(estimator.observed_shares.mean()))  # the error of independent points
    lattice, alone = strata.method == "lattice", estimator.kernel_alone(strata)
    of_kernel = float((np.hypot(alone.total, alone.noise) if lattice else np.abs(alone.total)).max())
    poor_proposal = of_kernel > ERROR_LIMIT * (0.5 if lattice else 1)
    if fit.model.states:
        # An error in one state's integral moves steps between states, which the shares do not show.
        error = estimator.measure(strata).largest
        too_large = error > (ERROR_LIMIT if strata.made else ERROR_LIMIT_FOR_TABLES)
    elif not strata.made or not fit.has_kernel:
        error = float(np.hypot(scatter, np.abs(alone.bias).max()))
        too_large = error > ERROR_LIMIT_FOR_TABLES * (2 if lattice else 1)
    elif (
        poor_proposal
        or strata.radius
        or scatter > ERROR_LIMIT * (1.2 if lattice else 1)
        or _confined_by_habitat(fit)
    ):
        # An error in the tails lies in a few steps, or is a bias. Either takes many steps to measure.
        error = (ErrorEstimator(fit) if poor_proposal else estimator).measure(strata).largest
        too_large = error > ERROR_LIMIT
    else:
        too_large = False
    if not too_large:
        return []
    remedy = _remedy(strata, in_tails=min(error, of_kernel) > 2 * scatter)
    text = (
        f"Too few points: with {strata.n_points:,} a step, the integration error is about {error:.2g} "
        f"standard errors, so more points would change the estimates. {remedy}"
    )
    return [Notice(text, "too-few-points")]


def _confined_by_habitat(fit: Fit) -> bool:
    """Whether habitat holds the animals back. Better habitat may then lie within the kernel's reach and
    beyond that of the points, which follow the observed steps and so show no sign of it."""
    reach, observed = kernel_reach(fit), fit.strata.table["step_length"].mean()
    return reach is not None and np.exp(reach.middle).mean() > _CONFINED * observed


def _remedy(strata: StrataData, in_tails: bool) -> str:
    if strata.radius:
        return "Use method='lattice', which needs far fewer."
    if not in_tails:
        if strata.made:
            return "Raise n_points, or use model.refine(strata)."
        return "Make the table again with more available points."
    cause = "The points cover the tails of this movement kernel poorly, and adding points mends that slowly."
    if strata.made:
        return f"{cause} Fit again on model.refine(strata), which chooses a proposal that suits it."
    return f"{cause} Make the points from the tracks with make_strata, or draw them from a wider proposal."


def unclear_gaps(fits: Mapping[str, Fit], losses: pd.Series) -> Iterator[tuple[str, str, float, float]]:
    """Pairs whose gap in `losses`, which are sorted and in units of log-likelihood, is under twice its
    error. Each fit is set beside the next and beside the best."""
    names = list(losses.index)
    if len(names) < 2 or not fits[names[0]].has_kernel:
        return
    estimators = {name: ErrorEstimator(fits[name], _QUICK_BUDGET) for name in names}
    reference, n_points = estimators[names[0]], max(finer_points(fit.strata) for fit in fits.values())
    for first, second in dict.fromkeys([*itertools.pairwise(names), *((names[0], n) for n in names[1:])]):
        gap, pair = float(losses[second] - losses[first]), (estimators[first], estimators[second])
        try:
            if not gap < 2 * sum(map(_error_bound, pair)):
                continue
            error = _gap_error(*pair, reference, n_points)
        except InputError:  # a loaded fit that lacks its user's code can still be ranked
            continue
        if gap < 2 * error:
            yield first, second, gap, error


def _error_bound(estimator: ErrorEstimator) -> float:
    """A generous figure for the log-likelihood's error, which needs no finer points."""
    variance = np.inf if estimator.fit.strata.radius else estimator.observed_shares.sum()
    return float(variance + np.sqrt(variance))


def _gap_error(
    first: ErrorEstimator, second: ErrorEstimator, reference: ErrorEstimator, n_points: int
) -> float:
    """Both are measured on the same finer points, so that any error that they share cancels."""
    a, b, sample = first.fit.strata, second.fit.strata, reference.sample(n_points)
    try:
        own, theirs = (e.differences(e.fit.strata, sample, n_points, reference)[0] for e in (first, second))
    except InputError:
        if a.points_fingerprint == b.points_fingerprint:
            return float(first.loglik_from_points(a, sample, second).rmse)
        one, other = first.loglik_from_points(a, sample), second.loglik_from_points(b, sample)
        return float(BiasAndNoise(one.bias - other.bias, np.hypot(one.noise, other.noise)).rmse)
    return float(sample.total(own - theirs, sample.loglik_bias(own) - sample.loglik_bias(theirs)).rmse)
