"""The error of the points for the movement kernel f alone, which needs no finer points to measure.

With no habitat a step's integral is known to be 1 − F(min_length). So the score

    s = ∇ log f − ∇ log(1 − F(min_length))

has mean zero, and the error of a step's gradient is −Σₖ pₖ sₖ, where p[step, point] are the shares under f.
This exposes a proposal whose tails are too light. Its points can have even shares, and give no other sign.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ssfbayes.inference.integration_error.influence import Influence
from ssfbayes.inference.integration_error.totals import StepSample
from ssfbayes.inference.results.fit import Fit
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design

_DIFFERENCE_STEP = 1e-6  # on the link scale
_SIGNIFICANT = 3.3  # standard deviations


class KernelError(NamedTuple):
    """For each row of the summary, in standard errors."""

    total: np.ndarray
    noise: np.ndarray
    bias: np.ndarray  # the total, where neither chance nor habitat can explain it, and otherwise zero


def kernel_error(fit: Fit, strata: StrataData, sample: StepSample, influence: Influence) -> KernelError:
    """The error that these points would leave with no habitat, or zeros where they cannot show it."""
    nothing = KernelError(*np.zeros((3, len(influence.rows))))
    # A table may have lost the rows that had no habitat data, and the rest then misstate its proposal.
    if fit.model.states or not fit.has_kernel or strata.radius or strata.sizes.min() < strata.n_points:
        return nothing
    unit, weight = fit.units.of_step[sample.rows], 1 / sample.inclusion
    parts = _errors_and_scores(fit.design, strata.subset(sample.rows), fit.unit_coefficients()[unit])
    if not np.isfinite(parts).all():
        return nothing
    errors, scores = (influence.shifts(part, unit) for part in parts)
    total = weight @ errors
    squares = (errors - total / weight.sum()) ** 2
    # With no habitat, the gradient on these points would be zero at the fit. What is left of it is habitat's
    # effect on the observed steps, and the observed points carry a part of that into the total.
    by_habitat = np.abs(total + weight @ scores)
    chance = np.sqrt(weight**2 @ squares + (weight * (weight - 1)) @ scores**2)
    clear = np.abs(total) > np.maximum(_SIGNIFICANT * chance, 2 * by_habitat)
    return KernelError(total, np.sqrt(weight @ squares), total * clear)


@np.errstate(all="ignore")
def _errors_and_scores(design: Design, strata: StrataData, coefficients: np.ndarray) -> np.ndarray:
    """The error of each step's gradient, and its observed point's score, as [2, step, coefficient]."""
    assert strata.weights is not None
    data = strata.values(design.variables)
    links = design.links(data, coefficients[:, None])
    log_share, scores = strata.weights.astype(float), {}
    for family, variable in design.families:
        log_density = design.log_density(family, data[variable], links)
        log_share += log_density
        for name in family.parameters:
            shifted = links | {name: links[name] + _DIFFERENCE_STEP}
            change = design.log_density(family, data[variable], shifted) - log_density
            if strata.min_length and family is design.step:
                after, before = (
                    np.log1p(-family.cdf(strata.min_length, **design.natural(family, one)))
                    for one in (shifted, links)
                )
                change -= after - before
            scores[name] = change / _DIFFERENCE_STEP
    share = special.softmax(log_share, axis=1)
    result = np.zeros((2, *coefficients.shape))
    for name, score in scores.items():
        error = -np.where(share > 0, share * score, 0).sum(axis=1)
        result[:, :, design.columns_of(name)] = np.stack([error, score[:, 0]])[:, :, None]
    result[:, :, design.n_habitat :] *= design.movement_columns(data, len(strata))
    return result
