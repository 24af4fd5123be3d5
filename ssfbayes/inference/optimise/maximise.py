"""Maximise a smooth function whose value has rounding noise, and measure its curvature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
_NUDGE = 0.05


@dataclass(frozen=True, eq=False)
class Summit:
    """`curvature` is over the coordinates that are not `held`. `gain` is the squared distance left to
    the optimum, in standard errors."""

    point: np.ndarray
    held: np.ndarray
    curvature: np.ndarray
    gain: float


def climb(
    objective: Objective, lower: np.ndarray, upper: np.ndarray, corners: np.ndarray, noise: float
) -> Summit:
    """From zero, in coordinates whose standard errors are about one.

    `corners` has, for each coordinate, a value at which the optimum may lie exactly, or NaN.
    """
    from scipy.optimize import minimize

    point, held = np.zeros(len(lower)), np.zeros(len(lower), bool)
    level = objective(point)[0]

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(point)
        # Finite, so that the line search can step back.
        return (level - value, -gradient) if np.isfinite(value) else (1e3 + point @ point, 2 * point)

    for _ in range(len(point) + 1):
        if held.all():
            break
        bounds = list(zip(np.where(held, point, lower), np.where(held, point, upper), strict=True))
        options = {"gtol": 1e-3, "ftol": 1e-8, "maxfun": 500, "maxls": 10, "maxcor": 20}
        point = minimize(cost, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        value, before = objective(point)[0], held.sum()
        for i in np.flatnonzero(~held & (np.abs(point - corners) < 1)):
            trial = np.where(np.arange(len(point)) == i, corners, point)
            if (there := objective(trial)[0]) > value - noise:
                point, value, held[i] = trial, there, True
        if held.sum() == before:
            break

    # Newton's method needs only the gradient, which is far less noisy than the value.
    value, gradient = objective(point)
    measured_at, free, curvature, gain, measures = None, ~held, np.empty((0, 0)), 0.0, 0
    for _ in range(30):
        stopped = ((point <= lower) & (gradient <= 0)) | ((point >= upper) & (gradient >= 0))
        changed, free = (free != ~(held | stopped)).any(), ~(held | stopped)
        if changed or measured_at is None or (measures < 5 and np.abs(point - measured_at).max() > 0.01):
            curvature, measured_at, measures = (
                _curvature(objective, point, free, lower, upper),
                point,
                measures + 1,
            )
        values, vectors = np.linalg.eigh(curvature)
        step = np.zeros(len(point))
        step[free] = vectors @ (vectors.T @ gradient[free] / np.maximum(np.abs(values), 1e-3))
        before, gain = gain, float(step @ gradient)
        if gain < 1e-10 or before / 2 < gain < min(1e-5, 2 * before):
            break
        for length in 0.5 ** np.arange(8):
            trial = np.clip(point + length * step, lower, upper)
            there, slope = objective(trial)
            if there > value - noise:
                point, value, gradient = trial, there, slope
                break
        else:
            break
    return Summit(point, ~free, curvature, gain)


def _curvature(
    objective: Objective, point: np.ndarray, free: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    rows = []
    for i in np.flatnonzero(free):
        above, below = point.copy(), point.copy()
        above[i] += min(_NUDGE, (upper[i] - point[i]) / 4)
        below[i] -= min(_NUDGE, (point[i] - lower[i]) / 4)
        rows.append((objective(below)[1] - objective(above)[1])[free] / (above[i] - below[i]))
    matrix = np.array(rows).reshape(len(rows), len(rows))
    return (matrix + matrix.T) / 2
