"""Signs that a fit cannot be trusted, each with its remedy."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ssfbayes import compat
from ssfbayes.errors import Notice, listing
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.terms.parameters.blocks import Coefficients, Scales
from ssfbayes.terms.parameters.draws import Draws

if TYPE_CHECKING:
    import xarray as xr

HIGHEST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400
_LARGEST_SHIFT = 0.5  # posterior standard deviations by which a default prior may move an estimate


def posterior_problems(fit: SampledFit) -> list[Notice]:
    notices = sampling_problems(fit.dataset, fit.stats["diverging"])
    if fit.has_priors and not fit.problem.separated and len(fit.draws) > 10:
        notices += prior_conflicts(fit.draws.mean(), np.atleast_2d(np.cov(fit.draws.values.T)))
    return notices


def prior_conflicts(point: Draws, covariance: np.ndarray) -> list[Notice]:
    """Default priors are meant to be weak. Say where one is not, or where a block's may be a slip.

    A Normal(μ, σ) prior moves an estimate x with standard deviation s by about |x − μ| s / σ² of that s.
    So does a HalfNormal(σ) on a scale, with μ = 0.
    """
    moved, notices = [], []
    for block in point.layout.blocks_of(Coefficients):
        own = np.nan_to_num(covariance[np.ix_(block.positions, block.positions)])
        values, variances = (
            block.centring @ point.of(block)[0],
            np.diag(block.centring @ own @ block.centring.T),
        )
        for place, one in enumerate(block.priors):
            log_length = place in block.intercepts and block.intercepts[place].name == "step_mean"
            if one.default:
                mu, sigma = (one.prior._numbers()[key] for key in ("mu", "sigma"))
            elif (
                log_length and one.given_as == block.name and one.prior._is_proper and not one.hyperparameters
            ):
                low, mu, high = one.prior._quantile(np.array([0.16, 0.5, 0.84]))
                sigma = (high - low) / 2
            else:
                continue
            if abs(values[place] - mu) * np.sqrt(variances[place]) <= _LARGEST_SHIFT * sigma**2:
                continue
            if one.default:
                moved.append(one.label)
            else:
                text = (
                    f"The prior for {block.name!r} also covers the log of the mean step in metres, and pulls "
                    "step_mean away from the data. Give 'step_mean' a prior of its own."
                )
                notices.append(Notice(text, "prior-covers-step-mean"))
    for scales in point.layout.blocks_of(Scales):
        errors = np.sqrt(np.nan_to_num(np.diag(covariance)[scales.positions]))
        for one, value, error in zip(scales.priors, point.of(scales)[0], errors, strict=True):
            if one.default and value * error > _LARGEST_SHIFT * one.prior._numbers()["sigma"] ** 2:
                moved.append(one.label)
    if moved:
        text = (
            f"The default prior matters for {listing(moved)}: it moves the estimate by more than half its "
            "uncertainty. The effect is very large, or the data barely limit it. Set a prior of your own "
            "with priors=, and see how the result changes."
        )
        notices.append(Notice(text, "default-prior-matters"))
    return notices


def sampling_problems(posterior: "xr.Dataset", diverging: np.ndarray) -> list[Notice]:
    """From the labelled draws, and which of them diverged."""
    az, (chains, draws), notices = compat.arviz(), diverging.shape, []
    if diverged := int(diverging.sum()):
        text = (
            f"{diverged:,} of {chains * draws:,} draws diverged, so the posterior may be biased. Raise "
            "target_accept (to 0.99), use tighter priors, or remove random effects that the data cannot "
            "support."
        )
        notices.append(Notice(text, "divergences"))
    if draws < 4:
        text = f"{draws} draws in each chain are too few to check convergence. Raise draws."
        return [*notices, Notice(text, "convergence-unchecked")]
    if chains < 2:
        text = "R-hat needs at least two chains, so convergence is unchecked. Raise chains."
        notices.append(Notice(text, "convergence-unchecked"))
    else:
        row, value = _worst(posterior, az.rhat, np.argmax, 1.0)
        if not value <= HIGHEST_R_HAT:
            text = (
                f"R-hat is {value:.3f} for {row}, above {HIGHEST_R_HAT}: the chains disagree. Raise draws "
                "and tune; if that does not help, simplify the model."
            )
            notices.append(Notice(text, "high-r-hat"))
    row, value = _worst(posterior, az.ess, np.argmin, np.inf)
    if not value >= FEWEST_EFFECTIVE:
        text = (
            f"The effective sample size is {value:.0f} for {row}, below {FEWEST_EFFECTIVE}, so its summary "
            "is imprecise. Raise draws."
        )
        notices.append(Notice(text, "low-ess"))
    return notices


def _worst(posterior: "xr.Dataset", statistic: Callable, choose: Callable, best: float) -> tuple[str, float]:
    """The row with the worst value; NaN is the worst of all. A coefficient that was held fixed has none."""
    with np.errstate(all="ignore"):
        arrays = list(statistic(posterior).data_vars.values())
    held = [
        posterior[a.name].max(("chain", "draw")) == posterior[a.name].min(("chain", "draw")) for a in arrays
    ]
    if not all(constant.all() for constant in held):  # or else the sampler never moved
        arrays = [
            array.where(~constant, best).rename(array.name)
            for array, constant in zip(arrays, held, strict=True)
        ]
    places = [np.unravel_index(choose(array.to_numpy()), array.shape) for array in arrays]
    worst = choose([array[place] for array, place in zip(arrays, places, strict=True)])
    array, place = arrays[worst], places[worst]
    labels = ", ".join(str(array[dim].to_numpy()[i]) for dim, i in zip(array.dims, place, strict=True))
    return f"{array.name}[{labels}]" if labels else str(array.name), float(array[place])
