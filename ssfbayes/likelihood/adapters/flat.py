"""The kernel's data as two arrays: the points, and everything else end to end.

nutpie compiles a wrapper in every fit, and each shared variable adds over half a second to that.
"""

from typing import Any

import numpy as np

from ssfbayes.likelihood.fused.kernel import (
    COLUMNS,
    FLAGGED,
    HABITAT,
    SIZES,
    by_unit,
    sum_segments,
    workspace,
)
from ssfbayes.likelihood.fused.lanes import GROUP, LANES
from ssfbayes.machine.compiling import compiled


def flatten(packed: Any, shape: tuple[int, int]) -> np.ndarray:
    """All but the points of a `Packed`, bit for bit, in 64-bit words."""
    header = np.array([*shape, len(packed.segments), len(packed.layout)], np.int64)
    parts = [header, packed.layout, packed.segments, np.float64(packed.log_scale), packed.basis]
    parts += [packed.steps, packed.observed, np.pad(packed.flags.ravel(), (0, -packed.flags.size % 4))]
    return np.concatenate([np.ravel(part).view(np.int64) for part in parts])


@compiled
def total_and_gradient(coefficients: np.ndarray, points: np.ndarray, words: np.ndarray) -> tuple:
    """The sum over units, as an array, and its gradient."""
    if coefficients.shape[0] != words[0] or coefficients.shape[1] != words[1]:  # the kernel checks no bounds
        raise ValueError("The coefficients do not have one row a unit and one column a term.")
    layout, rest = words[4 : 4 + words[3]], words[4 + words[3] :]
    segments, floats = rest[: 3 * words[2]].reshape(-1, 3), rest[3 * words[2] :].view(np.float64)
    habitat, blocks, rows = layout[HABITAT], len(points), 2 + len(layout) - COLUMNS
    first = 1 + habitat * habitat
    last = first + blocks * rows * LANES
    basis, steps = floats[1:first].reshape(habitat, habitat), floats[first:last].reshape(blocks, rows, LANES)
    singles, flagged, groups = floats[last:].view(np.float32), layout[FLAGGED], points.shape[1]
    last = blocks * (SIZES + flagged) * LANES
    observed = singles[:last].reshape(blocks, SIZES + flagged, LANES)
    bits = singles[last:].view(np.uint16)[: blocks * groups * (flagged + 1) * GROUP]
    flags = bits.reshape(blocks, groups, flagged + 1, GROUP)
    totals, values = np.empty((len(segments), words[1] + 1)), np.empty((0, LANES))
    sum_segments(
        coefficients,
        points,
        flags,
        observed,
        steps,
        segments,
        layout,
        basis,
        floats[0],
        totals,
        values,
        workspace(words[1]),
    )
    value, gradient = by_unit(totals, segments, basis, len(coefficients))
    return np.array(value.sum()), gradient
