"""From the errors of single steps to the error of their sum.

Steps err independently. So the squares of their errors add up to the noise, which is a stable figure, and
their plain sum shows a bias wherever it stands out from that noise.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Error:
    """A signed bias and a standard deviation."""

    bias: np.ndarray
    noise: np.ndarray

    @property
    def rmse(self) -> np.ndarray:
        return np.hypot(self.bias, self.noise)


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of the steps, and the chance that each had to be among them."""

    rows: np.ndarray
    chance: np.ndarray

    @classmethod
    def of(cls, shares: np.ndarray, size: int) -> "Sample":
        """A few steps can hold most of the error: those whose observed point has a large share."""
        if size >= len(shares):
            return cls(np.arange(len(shares)), np.ones(len(shares)))
        chance = 1 + shares / max(shares.mean(), 1e-300)
        for _ in range(5):
            chance = np.minimum(chance * size / chance.sum(), 1)
        # Evenly through the steps, so that every animal and season has its part.
        rows = np.flatnonzero(np.diff(np.floor(0.5 + np.cumsum(chance)), prepend=0))
        return cls(rows, chance[rows])

    def total(self, errors: np.ndarray, expected: float = 0.0) -> Error:
        """The error of a sum over all steps, from `errors[step, ...]` of these. Its bias is taken to be
        the `expected` one, as far as chance can explain the difference."""
        weight = 1 / self.chance
        total = weight @ errors
        squares = (errors - total / weight.sum()) ** 2
        variance, sampling = weight @ squares, (weight * (weight - 1)) @ squares
        # A sample's own scatter says nothing about the fit, so a bias must clear it by a wide margin.
        excess = total - expected
        excess = beyond_chance(excess, variance + sampling / 2) * (excess**2 > 9 * sampling)
        return Error(expected + excess, np.sqrt(variance))

    def loglik_bias(self, errors: np.ndarray) -> float:
        """A sum that holds the observed point is too large, on the log scale, by half its variance."""
        return -float(self.total(errors).noise ** 2) / 2


def beyond_chance(total: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The bias in a total. With the noise, it never comes to less than 0.7 of the total."""
    return np.sign(total) * np.sqrt(np.maximum(total**2 - 2 * variance, 0))
