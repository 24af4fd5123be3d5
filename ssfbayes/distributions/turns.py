"""Families of turning angles, in radians. A negative concentration means a tendency to turn back."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ssfbayes.distributions.family import Family, Numbers, TurnFamily
from ssfbayes.distributions.numerical import gauss_rule, invert

_LOG_2PI = np.log(2 * np.pi)
_LARGEST_KAPPA = 1e4  # where a fit stops when the angles are all alike


def wrap_angle(angle: Numbers) -> np.ndarray:
    """The same direction, in [-π, π]."""
    return angle - 2 * np.pi * np.round(np.divide(angle, 2 * np.pi))


def _angles(value: ArrayLike) -> np.ndarray:
    return np.clip(np.asarray(value, float), -np.pi, np.pi)


class Uniform(TurnFamily):
    """Uniform turning angles: no directional persistence, and no parameter.

    Examples
    --------
    >>> ssf.Uniform().parameters
    ()
    """

    def log_density(self, value: ArrayLike) -> np.ndarray:
        return np.where(np.isnan(value), np.nan, -_LOG_2PI)

    def cdf(self, value: ArrayLike) -> np.ndarray:
        return _angles(value) / (2 * np.pi) + 0.5

    def ppf(self, u: ArrayLike) -> np.ndarray:
        return (np.asarray(u, float) - 0.5) * 2 * np.pi


class VonMises(TurnFamily):
    """Von Mises turning angles about zero: the density is proportional to exp(κ cos α).

    Parameters
    ----------
    concentration : str
        A formula for κ. The default, "1", is one value for all steps.
    signed : bool
        By default κ may be negative, for an animal that tends to turn back. False holds it at or above
        zero; a formula with covariates or random effects then describes log κ.

    Examples
    --------
    >>> ssf.VonMises(concentration="(1 | id)")
    VonMises(concentration='(1 | id)')
    """

    parameters = ("concentration",)
    _NODES, _WEIGHTS = gauss_rule(24)

    def log_density(self, value: ArrayLike, concentration: Numbers) -> np.ndarray:
        constant = np.abs(concentration) + np.log(special.i0e(concentration)) + _LOG_2PI
        return np.cos(np.asarray(value, float)) * concentration - constant

    @np.errstate(divide="ignore", over="ignore")
    def _tail(self, angle: np.ndarray, kappa: np.ndarray) -> np.ndarray:
        """The probability beyond `angle` in [0, π], on one side, for κ ≥ 0. The two arrays broadcast.

        It is ∫ exp(κ cos t) dt / (2π I₀(κ)) from `angle` to π, by Gauss-Legendre quadrature. Integrating only
        until the density has fallen by a factor of e^32 suits one rule to every κ.
        """
        width = np.maximum(np.arccos(np.maximum(np.cos(angle) - 32 / kappa, -1)) - angle, 0)
        total = sum(
            weight * np.exp(kappa * (np.cos(angle + width * node) - 1))
            for node, weight in zip(self._NODES, self._WEIGHTS, strict=True)
        )
        return total * width / (2 * np.pi * special.i0e(kappa))

    def cdf(self, value: ArrayLike, concentration: Numbers) -> np.ndarray:
        angle, reversing = _angles(value), np.less(concentration, 0)
        tail = self._tail(np.where(reversing, np.pi - np.abs(angle), np.abs(angle)), np.abs(concentration))
        tail = np.maximum(np.where(reversing, 0.5 - tail, tail), 0)
        return np.where(angle < 0, tail, 1 - tail)

    def ppf(self, u: ArrayLike, concentration: Numbers) -> np.ndarray:
        u, signed = np.broadcast_arrays(np.asarray(u, float), np.asarray(concentration, float))
        tail = np.minimum(u, 1 - u)
        tail, kappa = np.where(signed < 0, 0.5 - tail, tail).ravel(), np.abs(signed).ravel()

        def cdf_and_density(x: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self._tail(-x, kappa[index]), np.exp(self.log_density(x, kappa[index]))

        start = np.maximum(special.ndtri(tail) / np.sqrt(kappa + 1e-300), (tail - 0.5) * 2 * np.pi)
        low, high = np.full(u.size, -np.pi), np.zeros(u.size)
        angle = -invert(cdf_and_density, tail, low, high, start).reshape(u.shape)
        return np.copysign(np.where(signed < 0, np.pi - angle, angle), u - 0.5)

    def _fit(self, values: np.ndarray) -> dict[str, float]:
        """κ solves A(κ) = I₁(κ) / I₀(κ) = mean(cos α), by Newton's method with A′ = 1 − A² − A / κ.

        The start is the approximation of Banerjee et al. (2005).
        """
        target = float(np.mean(np.cos(values)))
        size = min(abs(target), 1 - 0.5 / _LARGEST_KAPPA)
        if size < 1e-12 or (target < 0 and not self.signed):
            return {"concentration": 0.0}
        kappa = size * (2 - size**2) / (1 - size**2)
        for _ in range(8):
            ratio = special.i1e(kappa) / special.i0e(kappa)
            kappa -= (ratio - size) / (1 - ratio**2 - ratio / kappa)
        return {"concentration": float(np.copysign(kappa, target))}


class WrappedCauchy(TurnFamily):
    """Wrapped Cauchy turning angles about zero. The concentration ρ is the mean cosine.

    Parameters
    ----------
    concentration : str
        A formula for atanh ρ. The default, "1", is one value for all steps.
    signed : bool
        By default ρ may be negative, for an animal that tends to turn back. False holds it at or above
        zero; a formula with covariates or random effects then describes log atanh ρ.

    Examples
    --------
    >>> ssf.WrappedCauchy(signed=False)
    WrappedCauchy(signed=False)
    """

    parameters = ("concentration",)
    links: ClassVar[Mapping[str, str]] = {"concentration": "tanh"}

    def _odds(self, concentration: Numbers) -> np.ndarray:
        return np.add(1, concentration) / np.subtract(1, concentration)

    def log_density(self, value: ArrayLike, concentration: Numbers) -> np.ndarray:
        # Two positive terms, where the textbook 1 + ρ² − 2ρ cos α cancels as ρ nears ±1.
        half, odds = np.asarray(value, float) / 2, self._odds(concentration)
        return -np.log(np.cos(half) ** 2 / odds + np.sin(half) ** 2 * odds) - _LOG_2PI

    def cdf(self, value: ArrayLike, concentration: Numbers) -> np.ndarray:
        half = _angles(value) / 2
        return np.arctan2(np.cos(half), -self._odds(concentration) * np.sin(half)) / np.pi

    def ppf(self, u: ArrayLike, concentration: Numbers) -> np.ndarray:
        arc = np.pi * np.asarray(u, float)
        return 2 * np.arctan2(-np.cos(arc), self._odds(concentration) * np.sin(arc))

    def _fit(self, values: np.ndarray) -> dict[str, float]:
        rho = Family._fit(self, values)["concentration"]
        return {"concentration": float(np.clip(rho, -0.9999 if self.signed else 0, 0.9999))}
