"""From the errors of single steps to the error of their sum.

For errors e[step, ...] of a sample of steps, each included with probability π, the estimates
for all the steps (Horvitz and Thompson 1952) are

    total = Σ e / π          noise² = Σ (e − ē)² / π

Steps err independently. So the noise is a stable figure, and the total shows a bias wherever it stands out
from that noise.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class BiasAndNoise:
    """A signed bias and a standard deviation."""

    bias: np.ndarray
    noise: np.ndarray

    @property
    def rmse(self) -> np.ndarray:
        return np.hypot(self.bias, self.noise)


@dataclass(frozen=True, eq=False)
class StepSample:
    """Some of the steps, and the probability that each had to be among them."""

    rows: np.ndarray
    inclusion: np.ndarray

    @classmethod
    def of(cls, shares: np.ndarray, size: int) -> "StepSample":
        """A few steps can hold most of the error: those whose observed point has a large share."""
        if size >= len(shares):
            return cls(np.arange(len(shares)), np.ones(len(shares)))
        inclusion = 1 + shares / max(shares.mean(), 1e-300)
        for _ in range(5):
            inclusion = np.minimum(inclusion * size / inclusion.sum(), 1)
        # Evenly through the steps, so that every animal and season has its part.
        rows = np.flatnonzero(np.diff(np.floor(0.5 + np.cumsum(inclusion)), prepend=0))
        return cls(rows, inclusion[rows])

    def total(self, errors: np.ndarray, expected: float = 0.0) -> BiasAndNoise:
        """The error of a sum over all steps, from `errors[step, ...]` of these. Its bias is taken to be
        the `expected` one, as far as chance can explain the difference."""
        weight = 1 / self.inclusion
        total = weight @ errors
        squares = (errors - total / weight.sum()) ** 2
        variance, sampling = weight @ squares, (weight * (weight - 1)) @ squares
        # A sample's own scatter says nothing about the fit, so a bias must clear it by a wide margin.
        excess = total - expected
        excess = significant_bias(excess, variance + sampling / 2) * (excess**2 > 9 * sampling)
        return BiasAndNoise(expected + excess, np.sqrt(variance))

    def loglik_bias(self, errors: np.ndarray) -> float:
        """A sum that holds the observed point is too large, on the log scale, by half its variance."""
        return -float(self.total(errors).noise ** 2) / 2


def significant_bias(total: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The bias in a total. With the noise, it never comes to less than 0.7 of the total."""
    return np.sign(total) * np.sqrt(np.maximum(total**2 - 2 * variance, 0))
