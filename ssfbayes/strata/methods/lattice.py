"""A rank-1 lattice through the observed step.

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
        self.place = (self.step.cdf(self.length) - self.below) / (1 - self.below)
        self.turn_place = self.turn.cdf(self.angle)

    def uniforms(self, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        n, k = self.width, np.arange(self.width)
        u, v = self.place[rows] + k / n, self.turn_place[rows] + k * generator(n) % n / n
        return u - np.floor(u), v - np.floor(v)


class Pilot(Lattice):
    """A lattice that takes no notice of the observed step. With its first point left out, it shows where a
    step's density lies, and a proposal that is fitted to it keeps the likelihood an exact conditional one."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.place = self.turn_place = np.full_like(self.length, 0.5 / self.width)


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
def finest_waves(n: int) -> np.ndarray:
    """The bins of a lattice's discrete Fourier transform that hold only the shortest waves.

    The rule's error is the sum of the waves that it cannot tell from a constant. These are the nearest to
    them that it can measure, so their power is an estimate of its squared error.
    """
    bins, reach = np.arange(1, n // 2 + 1), min(n // 2, 200)
    across = np.arange(-reach, reach + 1)[:, None]
    along = (bins - generator(n) * across + n // 2) % n - n // 2
    roughness = (np.maximum(np.abs(along), 1) * np.maximum(np.abs(across), 1)).min(axis=0)
    return bins[np.argsort(-roughness, kind="stable")[: max(1, len(bins) // 4)]]
