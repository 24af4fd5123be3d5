"""Signs that a fit cannot be trusted, each with its remedy."""

from typing import Any

import numpy as np

from ssfbayes.errors import listing
from ssfbayes.machine.caches import prepare_caches
from ssfbayes.terms.priors.assignment import ModelPriors

HIGHEST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400
_LARGEST_PULL = 0.5  # posterior standard deviations by which a default prior may move an estimate


def prior_conflicts(priors: ModelPriors, mean: np.ndarray, covariance: np.ndarray) -> list[str]:
    """Default priors are meant to be weak. Say where one is not, or where a block's may be a slip."""
    mean, covariance = priors.centring @ mean, priors.centring @ np.nan_to_num(covariance) @ priors.centring.T
    pulled, messages = [], []
    for one, value, variance in zip(priors.fixed, mean, np.diag(covariance), strict=True):
        if one.default:
            mu, sigma = one.prior.parameters["mu"], one.prior.parameters["sigma"]
        elif one.swept_in and one.prior.name not in ("Flat", "HalfFlat"):
            low, mu, high = one.prior._quantile(np.array([0.16, 0.5, 0.84]))
            sigma = (high - low) / 2
        else:
            continue
        if abs(value - mu) * np.sqrt(variance) <= _LARGEST_PULL * sigma**2:
            continue
        if one.default:
            pulled.append(one.label)
        else:
            messages.append(
                "The prior for 'beta_m' also covers the log of the mean step in metres, and pulls step_mean "
                "away from the data. Give 'step_mean' a prior of its own."
            )
    if pulled:
        messages.append(
            f"The default prior matters for {listing(pulled)}: it moves the estimate by more than half its "
            "uncertainty. The effect is very large, or the data barely limit it. Set a prior of your own "
            "with priors=, and see how the result changes."
        )
    return messages


def sampling_problems(posterior: Any, stats: dict[str, np.ndarray]) -> list[str]:
    """From the labelled draws and the sampler's statistics."""
    prepare_caches()
    import arviz as az

    chains, draws = stats["diverging"].shape
    messages = []
    if diverged := int(stats["diverging"].sum()):
        messages.append(
            f"{diverged:,} of {chains * draws:,} draws diverged, so the posterior may be biased. Raise "
            "target_accept (to 0.99), use tighter priors, or remove random effects that the data cannot "
            "support."
        )
    if draws < 4:
        return [*messages, f"{draws} draws a chain are too few to check convergence. Raise draws."]
    if chains < 2:
        messages.append("R-hat needs at least two chains, so convergence is unchecked. Raise chains.")
    else:
        row, value = _worst(az.rhat(posterior), np.argmax)
        if not value <= HIGHEST_R_HAT:
            messages.append(
                f"R-hat is {value:.3f} for {row}, above {HIGHEST_R_HAT}: the chains disagree. Raise draws "
                "and tune; if that does not help, simplify the model."
            )
    row, value = _worst(az.ess(posterior), np.argmin)
    if not value >= FEWEST_EFFECTIVE:
        messages.append(
            f"The effective sample size is {value:.0f} for {row}, below {FEWEST_EFFECTIVE}, so its summary "
            "is imprecise. Raise draws."
        )
    return messages


def _worst(statistic: Any, choose: Any) -> tuple[str, float]:
    """The row with the worst value; NaN is the worst of all."""
    arrays = list(statistic.data_vars.values())
    places = [np.unravel_index(choose(array.to_numpy()), array.shape) for array in arrays]
    array, place = list(zip(arrays, places, strict=True))[
        choose([a[p] for a, p in zip(arrays, places, strict=True)])
    ]
    labels = ", ".join(str(array[dim].to_numpy()[i]) for dim, i in zip(array.dims, place, strict=True))
    return f"{array.name}[{labels}]" if labels else str(array.name), float(array[place])
