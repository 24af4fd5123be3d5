"""Functions that learn from the observed points: scaling, polynomials and splines.

Each `learn_*` takes the finite observed values and gives plain JSON, which is all that its `apply_*` needs.
"""

from collections.abc import Callable, Sequence
from typing import TypedDict, Unpack

import numpy as np

from ssfbayes.errors import InputError


class State(TypedDict, total=False):
    """What one function learnt. Each kind of function uses its own few keys."""

    center: float
    scale: float
    first: float
    shifts: list[float]
    norms: list[float]
    lags: list[float]
    breaks: list[float]
    pieces: list[list[list[float]]]  # [power, piece, column]
    periodic: bool


class _Placing(TypedDict, total=False):
    """The options that place a spline's knots."""

    df: int
    knots: Sequence[float]
    bounds: Sequence[float]


def learn_scale(x: np.ndarray, center: bool | float = True, scale: bool | float = True) -> State:
    """As R's scale(): each option is a number, or says whether to learn one."""
    shift = float(x.mean()) if center is True else float(center)
    if scale is not True:
        return {"center": shift, "scale": 1.0 if scale is False else float(scale)}
    # Values that differ by rounding alone would be blown up into noise.
    if np.ptp(x) <= 1e-13 * np.abs(x).max():
        raise InputError(
            f"It is {x[0]:g} at every observed point, so it has no spread to scale by. "
            "Leave out scale(), or the term."
        )
    return {"center": shift, "scale": float(np.sqrt(np.sum((x - shift) ** 2) / (x.size - 1)))}


def learn_center(x: np.ndarray) -> State:
    return learn_scale(x, scale=False)


def apply_scale(x: np.ndarray, state: State) -> np.ndarray:
    return (x - state["center"]) / state["scale"]


def learn_poly(x: np.ndarray, degree: int = 1, raw: bool = False) -> State:
    """The polynomials that are orthonormal over the values `x`, as R's poly().

    They follow the three-term recurrence normⱼ pⱼ₊₁(x) = (x − shiftⱼ) pⱼ(x) − normⱼ₋₁ pⱼ₋₁(x), where
    shiftⱼ = Σ x pⱼ² / Σ pⱼ² (Forsythe 1957). Each list of the result is [degree].
    """
    if raw:
        return {"first": 1.0, "shifts": [0.0] * degree, "norms": [1.0] * degree, "lags": [0.0] * degree}
    _need_distinct(x, degree + 1)
    first = x.size**-0.5
    before, current = np.zeros_like(x), np.full_like(x, first)
    shifts, norms = [], [0.0]
    for _ in range(degree):
        shifts.append(float(np.sum(x * current**2) / np.sum(current**2)))
        following = (x - shifts[-1]) * current - norms[-1] * before
        norms.append(float(np.linalg.norm(following)))
        before, current = current, following / norms[-1]
    return {"first": first, "shifts": shifts, "norms": norms[1:], "lags": norms[:-1]}


def apply_poly(x: np.ndarray, state: State) -> list[np.ndarray]:
    columns = [np.zeros(()), np.array(state["first"])]
    for shift, norm, lag in zip(state["shifts"], state["norms"], state["lags"], strict=True):
        columns.append(((x - shift) * columns[-1] - lag * columns[-2]) / norm)
    return columns[2:]


def learn_bs(x: np.ndarray, degree: int = 3, **placing: Unpack[_Placing]) -> State:
    """R's bs(), but straight beyond the boundary knots, where R's cubics would explode."""
    knots = _knots(x, degree, **placing)
    return _pieces(_b_splines(knots, degree), knots, degree)


def learn_ns(x: np.ndarray, **placing: Unpack[_Placing]) -> State:
    """R's ns(): the B-splines, projected onto those with no curvature at the boundary knots."""
    knots = _knots(x, 1, **placing)
    splines = _b_splines(knots, 3)
    natural = np.linalg.qr(splines(knots[[0, -1]], 2).T + 0.0, mode="complete")[0][:, 2:]
    return _pieces(lambda at, order: splines(at, order) @ natural, knots, 3)


def learn_cr(x: np.ndarray, **placing: Unpack[_Placing]) -> State:
    """Natural cubic splines whose coefficients are the curve's heights at the knots, above the first.

    This is mgcv's cubic regression spline (Wood 2017, Generalized Additive Models, section 5.3.1).
    """
    from scipy.interpolate import CubicSpline

    knots = _knots(x, 1, **placing)
    return _pieces(CubicSpline(knots, np.eye(knots.size)[:, 1:], bc_type="natural"), knots, 3)


def learn_cc(
    x: np.ndarray, bounds: list[float], df: int | None = None, knots: Sequence[float] | None = None
) -> State:
    """As `learn_cr`, but repeating with the period between the bounds, and with evenly spaced knots."""
    from scipy.interpolate import CubicSpline

    if knots is None:
        knots = np.linspace(bounds[0], bounds[1], (df or 0) + 2)[1:-1].tolist()
    breaks = _knots(x, 0, knots=knots, bounds=bounds)
    spline = CubicSpline(breaks, np.eye(breaks.size)[:, 1:-1], bc_type="periodic")
    return {"breaks": breaks.tolist(), "pieces": spline.c.tolist(), "periodic": True}


def apply_spline(x: np.ndarray, state: State) -> list[np.ndarray]:
    from scipy.interpolate import PPoly

    spline = PPoly(state["pieces"], state["breaks"], extrapolate="periodic" if state["periodic"] else True)
    return list(np.moveaxis(spline(x), -1, 0))


def _need_distinct(x: np.ndarray, least: int) -> np.ndarray:
    distinct = np.unique(x)
    if distinct.size < least:
        raise InputError(
            f"It needs {least} distinct values at the observed points, and has {distinct.size}. "
            "Use a lower degree or df, or a plain term."
        )
    return distinct


def _knots(
    x: np.ndarray,
    least_df: int,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    bounds: Sequence[float] | None = None,
) -> np.ndarray:
    """All the knots in order, with the two boundary knots. `least_df` is the df with no inner knot."""
    low, high = bounds or _need_distinct(x, 2)[[0, -1]]
    if knots is not None:
        given = np.array([low, *sorted(knots), high])
        if np.any(np.diff(given) <= 0):
            raise InputError(
                f"The knots must differ, and lie strictly between the boundary knots {low:g} and {high:g}. "
                "Move them, or set Boundary.knots=c(low, high)."
            )
        return given
    inner = (df or least_df) - least_df
    if inner == 0:
        return np.array([low, high])
    within = x[(x >= low) & (x <= high)]
    distinct = _need_distinct(within, inner + least_df + 1)
    shares = np.linspace(0, 1, inner + 2)[1:-1]
    placed = np.array([low, *np.quantile(within, shares), high])
    if np.any(np.diff(placed) <= 0):
        spread = ", ".join(f"{knot:.6g}" for knot in np.quantile(distinct, shares))
        raise InputError(
            "So many observed values are tied that knots at their quantiles would coincide. "
            f"In place of df give knots, such as knots=c({spread})."
        )
    return placed


def _b_splines(knots: np.ndarray, degree: int) -> Callable[[np.ndarray, int], np.ndarray]:
    """The B-splines but the first, with which they would sum to a constant."""
    from scipy.interpolate import BSpline

    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(padded.size - degree - 1)[:, 1:], degree)


def _pieces(splines: Callable[[np.ndarray, int], np.ndarray], knots: np.ndarray, degree: int) -> State:
    """The splines as SciPy's PPoly takes them, with a straight piece added at each end.

    From a knot t to the next, s(x) = Σ s⁽ʲ⁾(t) (x − t)ʲ / j!. The coefficients are [power, piece, column],
    highest power first. `splines(knots, j)` gives the j-th derivatives, as [knot, column].
    """
    factorials = np.cumprod([1.0, *range(1, degree + 1)])
    taylor = np.array([splines(knots, order) / factorials[order] for order in range(degree + 1)])
    taylor = np.concatenate([taylor[:, :1], taylor], axis=1)
    taylor[2:, [0, -1]] = 0
    width = knots[-1] - knots[0]
    taylor[0, 0] -= width * taylor[1, 0]
    breaks = np.array([knots[0] - width, *knots, knots[-1] + width])
    return {"breaks": breaks.tolist(), "pieces": taylor[::-1].tolist(), "periodic": False}
