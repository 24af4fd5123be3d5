"""A rank-1 lattice through the observed step.

The n points of a step are, in the unit square,

    (uₖ, vₖ) = (u₀, v₀) + k (1, g) / n  mod 1,   k = 0 … n − 1

where (u₀, v₀) are the proposal's CDFs at the observed length and angle, and g is `generator(n)`. The
proposal's quantile functions turn them into lengths and angles, with the weights of `importance`. This is a
shifted lattice rule (Sloan and Joe 1994, Lattice Methods for Multiple Integration).

The lattice is a group, so each of its points would generate the same set. The likelihood is therefore an
exact conditional likelihood, as it is for independent draws, while the sum is a quasi-Monte Carlo rule.
"""

import functools
import math

import numpy as np

from ssfbayes.strata.methods.importance import Importance
from ssfbayes.strata.methods.rule import Request


class Lattice(Importance):
    random = False

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.u0 = (self.step.cdf(self.length) - self.cut_off) / (1 - self.cut_off)
        self.v0 = self.turn.cdf(self.angle)

    def uniforms(self, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        n, k = self.width, np.arange(self.width)
        u, v = self.u0[rows] + k / n, self.v0[rows] + k * generator(n) % n / n
        return u - np.floor(u), v - np.floor(v)


class Pilot(Lattice):
    """A lattice that takes no notice of the observed step. With its first point left out, it shows where a
    step's density lies, and a proposal that is fitted to it keeps the likelihood an exact conditional one."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.u0 = self.v0 = np.full_like(self.length, 0.5 / self.width)


@functools.cache
def generator(n: int) -> int:
    """The g for which the points k (1, g) / n mod 1 are most even: 21 for 55, and so on for Fibonacci n."""
    golden = round(n * (3 - math.sqrt(5)) / 2)
    nearby = range(max(1, golden - 5000), min(n // 2, golden + 5000) + 1)
    shortlist = sorted((g for g in nearby if math.gcd(g, n) == 1), key=lambda g: _quotients(n, g))[:32]
    k = np.arange(n)
    bernoulli = 1 + 2 * np.pi**2 * ((k / n) ** 2 - k / n + 1 / 6)
    # The worst-case error P2 of the rule, rounded so that ties fall alike on every machine.
    return min(shortlist, key=lambda g: (round(float(bernoulli @ bernoulli[k * g % n]) - n, 7), g))


def _quotients(n: int, g: int) -> int:
    """The sum of the continued fraction's quotients, which bounds the lattice's discrepancy."""
    total = 0
    while g:
        total, n, g = total + n // g, g, n % g
    return total


@functools.cache
def highest_frequencies(n: int) -> np.ndarray:
    """The bins of a lattice's discrete Fourier transform that hold only the highest frequencies.

    The rule's error is the sum of the Fourier modes that it aliases with a constant. These bins are the
    nearest to those modes that it can measure, so their power estimates its squared error.
    """
    bins, reach = np.arange(1, n // 2 + 1), min(n // 2, 200)
    across = np.arange(-reach, reach + 1)[:, None]
    along = (bins - generator(n) * across + n // 2) % n - n // 2
    roughness = (np.maximum(np.abs(along), 1) * np.maximum(np.abs(across), 1)).min(axis=0)
    return bins[np.argsort(-roughness, kind="stable")[: max(1, len(bins) // 4)]]
