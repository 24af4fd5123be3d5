"""The CDF and quantiles of a density that has no closed form for them."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ssfbayes.errors import InputError

Density = Callable[[np.ndarray], np.ndarray]


def gauss_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def invert(
    cdf_and_density: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    u: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """Solve F(x) = u within [low, high], by the steps x ← x − log(F(x) / u) F(x) / f(x).

    That is Newton's method on log F, which keeps relative accuracy in the tail. A step that leaves the
    bracket is replaced by bisection (Press et al., Numerical Recipes, section 9.4). All arrays are [value],
    and `cdf_and_density(x, index)` gives F and f for the elements `index`.
    """
    x, low, high = np.clip(start, low, high), low.copy(), high.copy()
    x[np.isnan(u)] = np.nan
    active = np.flatnonzero(~np.isnan(x))
    for _ in range(100):
        if not active.size:
            break
        now, target = x[active], u[active]
        cdf, density = cdf_and_density(now, active)
        low[active] = below = np.where(cdf < target, now, low[active])
        high[active] = above = np.where(cdf < target, high[active], now)
        with np.errstate(all="ignore"):
            newton = now - np.log(cdf / target) * cdf / density
        x[active] = np.where((newton >= below) & (newton <= above), newton, (below + above) / 2)
        active = active[np.abs(x[active] - now) > 1e-13]
    return x


class Integral:
    """F(x) = ∫ f(t) dt up to x, by composite Gauss-Legendre quadrature.

    A panel from a to b contributes (b − a) Σ wᵢ f(a + (b − a) tᵢ), with six nodes t and weights w. `edges`
    and `running`, which is F at the edges, are [panel + 1]. `cdf` and `ppf` take and give [value].
    """

    _NODES, _WEIGHTS = gauss_rule(6)

    def __init__(self, density: Density, edges: np.ndarray, what: str) -> None:
        self.density, self.edges = density, edges
        self.running = np.concatenate([[0.0], np.cumsum(self._between(edges[:-1], edges[1:]))])
        self.total = self.running[-1]
        # Loose enough for a density that jumps inside a panel.
        if not abs(self.total - 1) < 0.01:
            raise InputError(
                f"The density of {what} integrates to {self.total:.4g}, not 1. "
                "Include the normalising constant in its log_density."
            )

    def _between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        width = high - low
        return width * (self.density(low[:, None] + width[:, None] * self._NODES) @ self._WEIGHTS)

    def _panel(self, ends: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(ends, values) - 1, 0, len(ends) - 2)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        x = np.clip(x, self.edges[0], self.edges[-1])
        panel = self._panel(self.edges, x)
        running = self.running[panel] + self._between(self.edges[panel], x)
        return np.minimum(running, self.running[panel + 1]) / self.total

    def ppf(self, u: np.ndarray) -> np.ndarray:
        panel = self._panel(self.running, u * self.total)
        start = np.interp(u * self.total, self.running, self.edges)

        def cdf_and_density(x: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self.cdf(x), self.density(x) / self.total

        return invert(cdf_and_density, u, self.edges[panel], self.edges[panel + 1], start)


def for_each_set(
    function: Callable[[np.ndarray, dict[str, float]], np.ndarray],
    value: ArrayLike,
    parameters: Mapping[str, ArrayLike],
) -> np.ndarray:
    """Broadcast, and call `function(values, parameters)` once for each distinct set of parameters."""
    arrays = np.broadcast_arrays(*(parameters.values() or [0.0]))
    sets, which = np.unique(np.column_stack([a.ravel() for a in arrays]), axis=0, return_inverse=True)
    value, which = np.broadcast_arrays(np.asarray(value, float), which.reshape(arrays[0].shape))
    flat, result = value.ravel(), np.empty(value.size)
    order = np.argsort(which.ravel(), kind="stable")
    ends = np.cumsum(np.bincount(which.ravel(), minlength=len(sets)))
    for row, index in zip(sets, np.split(order, ends[:-1]), strict=False):
        result[index] = function(flat[index], dict(zip(parameters, row.tolist(), strict=False)))
    return result.reshape(value.shape)
