"""What every form of the likelihood offers."""

from typing import Protocol

import numpy as np


class Likelihood(Protocol):
    """The log-likelihood of `coefficients[unit, term]`, in the user's units.

    A unit is a set of steps that share all their coefficients: an animal, or everyone in a pooled model.
    """

    def __call__(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's value and gradient: −inf and zero where they cannot be computed."""

    def pointwise(self, coefficients: np.ndarray) -> np.ndarray:
        """One value a step, in the order of the strata."""

    def step_gradients(self, coefficients: np.ndarray) -> np.ndarray:
        """[step, term]: each step's part of its unit's gradient, which is its score. Weights play no part."""

    def weighted(self, weights: np.ndarray) -> "Likelihood":
        """The same, with each step's term multiplied by its weight. A weight of zero leaves it out."""

    def threaded(self, threads: int) -> "Likelihood":
        """The same, free to use this many threads in a call."""
