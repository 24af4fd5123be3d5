"""Maximise a smooth function of x[parameter] whose value has rounding noise, and measure its curvature.

L-BFGS-B comes near the optimum. Newton's steps, x += H⁻¹ g with H from central differences of the gradient g,
then finish, since the gradient is far less noisy than the value (Nocedal & Wright 2006, chapters 3 and 8).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
_DIFFERENCE = 0.05  # the step of the finite differences, in standard errors


@dataclass(frozen=True, eq=False)
class Optimum:
    """`curvature` is over the coordinates that are not `held`. `decrement` is the squared distance left to
    the optimum, in standard errors."""

    point: np.ndarray
    held: np.ndarray
    curvature: np.ndarray
    decrement: float


def maximise(
    objective: Function, lower: np.ndarray, upper: np.ndarray, kinks: np.ndarray, noise: float
) -> Optimum:
    """From zero, in coordinates whose standard errors are about one.

    `kinks` has, for each coordinate, a value at which the optimum may lie exactly, or NaN.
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
        for i in np.flatnonzero(~held & (np.abs(point - kinks) < 1)):
            trial = np.where(np.arange(len(point)) == i, kinks, point)
            if (there := objective(trial)[0]) > value - noise:
                point, value, held[i] = trial, there, True
        if held.sum() == before:
            break

    value, gradient = objective(point)
    measured_at, free, curvature, decrement, measures = None, ~held, np.empty((0, 0)), 0.0, 0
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
        before, decrement = decrement, float(step @ gradient)
        if decrement < 1e-10 or before / 2 < decrement < min(1e-5, 2 * before):
            break
        for length in 0.5 ** np.arange(8):
            trial = np.clip(point + length * step, lower, upper)
            there, gradient_there = objective(trial)
            if there > value - noise:
                point, value, gradient = trial, there, gradient_there
                break
        else:
            break
    return Optimum(point, ~free, curvature, decrement)


def _curvature(
    objective: Function, point: np.ndarray, free: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    rows = []
    for i in np.flatnonzero(free):
        above, below = point.copy(), point.copy()
        above[i] += min(_DIFFERENCE, (upper[i] - point[i]) / 4)
        below[i] -= min(_DIFFERENCE, (point[i] - lower[i]) / 4)
        rows.append((objective(below)[1] - objective(above)[1])[free] / (above[i] - below[i]))
    matrix = np.array(rows).reshape(len(rows), len(rows))
    return (matrix + matrix.T) / 2
