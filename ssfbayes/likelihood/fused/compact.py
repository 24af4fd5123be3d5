"""Find what the kernel need not read at every point. On large data, its time is the time to read."""

from collections.abc import Sequence

import numpy as np

_MOST_COLLINEAR = 20.0  # condition number of the flagged columns, which cannot be whitened


def indicator_value(differences: np.ndarray) -> np.ndarray | None:
    """Each step's one value besides zero, as an indicator has; None if a step has more than one."""
    value = differences.max(axis=1) + differences.min(axis=1)  # the observed point's is zero
    return value if ((differences == 0) | (differences == value[:, None])).all() else None


def choose_basis(whitening: np.ndarray, two_valued: Sequence[int]) -> tuple[list[int], np.ndarray]:
    """The columns to keep as flags, and the map from coefficients to those of the kernel's terms.

    The first terms are the flagged columns, rescaled. The rest are white, and orthogonal to those, so that
    collinear columns do not cancel in float32.
    """
    root = np.linalg.inv(whitening)
    size = np.linalg.norm(root, axis=0)
    flagged: list[int] = []
    for column in two_valued:
        if np.linalg.cond((root / size)[:, [*flagged, column]]) < _MOST_COLLINEAR:
            flagged.append(column)
    order, count = [*flagged, *(c for c in range(len(root)) if c not in flagged)], len(flagged)
    triangle = np.asarray(np.linalg.qr((root / size)[:, order], mode="r"))
    triangle[:count] = np.linalg.solve(triangle[:count, :count], triangle[:count])
    return flagged, np.ascontiguousarray(triangle[:, np.argsort(order)] * size)


def linear_offsets(offset: np.ndarray, features: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
    """Each step's level and `slopes[feature, step]` that give its offsets, if any do, to float32's precision.

    This is a least squares fit of `offset[step, point]` on the features, for each step. It is exact when the
    proposal is of the model's own families. The slopes then join the coefficients.
    """
    counts = offset != -np.inf
    target = np.where(counts, offset, 0)
    columns = np.stack([counts, *(feature * counts for feature in features)], axis=1, dtype=float)
    gram, diagonal = columns @ columns.mT, np.arange(columns.shape[1])
    gram[:, diagonal, diagonal] *= 1 + 1e-11  # a step may have too few points to fix the line
    gram[:, diagonal, diagonal] += 1e-30
    line = np.linalg.solve(gram, columns @ target[:, :, None]).mT
    line[:, :, 1:] = line[:, :, 1:].astype(np.float32)
    # The weights were stored in float32, so a few units in their last place are noise already.
    close = np.abs((line @ columns)[:, 0] - target) <= 1e-6 + 2e-7 * np.abs(target)
    no_cancelling = (np.abs(line) @ np.abs(columns))[:, 0] <= 50 + 4 * np.abs(target)
    return (line[:, 0, 0], line[:, 0, 1:].T) if (close & no_cancelling).all() else None
