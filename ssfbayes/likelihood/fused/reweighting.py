"""Sums of the steps' gradients under weights that are known only after the kernel has run."""

import numpy as np

from ssfbayes.likelihood.fused.kernel import by_unit
from ssfbayes.likelihood.fused.lanes import LANES, load, store, unless_zero
from ssfbayes.machine.compiling import compiled


@compiled
def weighted_gradient(
    by_step: np.ndarray,
    weights: np.ndarray,
    position: np.ndarray,
    segments: np.ndarray,
    basis: np.ndarray,
    units: int,
) -> np.ndarray:
    """[unit, term], from the `values` of `kernel.sum_segments` and `weights[step]`. NaN where not finite."""
    blocks = segments[-1, 2]
    size, by_lane, sums = len(by_step) // blocks - 1, np.zeros(blocks * LANES), np.zeros(LANES)
    for step in range(len(position)):
        by_lane[position[step]] = weights[step]
    totals = np.zeros((len(segments), size + 1))
    for segment in range(len(segments)):
        for term in range(size):
            store(sums, 0, 0.0)
            total = load(sums, 0)
            for block in range(segments[segment, 1], segments[segment, 2]):
                weight = load(by_lane, block)
                total = total + unless_zero(weight, weight * load(by_step, (1 + term) * blocks + block))
            store(sums, 0, total)
            for lane in range(LANES):
                totals[segment, term] += sums[lane]
    failed, gradient = by_unit(totals, segments, basis, units)
    for unit in range(units):
        if failed[unit]:
            gradient[unit, 0] = np.nan
    return gradient
