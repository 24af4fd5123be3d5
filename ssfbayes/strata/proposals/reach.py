"""From what a kernel reaches, to a proposal that covers it.

A lattice is accurate when the kernel over the proposal is smooth and falls to zero in both tails. So the
proposal's lengths have their median at the kernel's mean, and put the kernel's 1-in-10,000 quantiles at
normal scores of only ±3, where a lattice still has points. Its turns are wrapped Cauchy. Arrays are [step].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfbayes.distributions import WrappedCauchy
from ssfbayes.distributions.skewed import SkewedLogNormal
from ssfbayes.strata.proposals.proposal import Proposal

TAIL = 1e-4  # the share of a kernel that lies below `low`, and the share above `high`
_SCORE_OF_TAIL = 3.0
_SCORE_OF_LONGEST = 1.4  # the most for the mean of any kernel of a mixture
_LARGEST_SCORE = 3.7  # no observed length is left further into the proposal's tails than this
_LEAST_SPREAD, _LEAST_SKEW = 0.1, 0.01


class Reach(NamedTuple):
    """What a proposal needs to know of each step's kernel: the logs of a low quantile, of the mean and of a
    high quantile of its lengths, and the mean cosine of its turns."""

    low: np.ndarray
    middle: np.ndarray
    high: np.ndarray
    cosine: np.ndarray

    @classmethod
    def of_mixture(cls, kernels: Sequence["Reach"], weights: Sequence[float] | np.ndarray) -> "Reach":
        """For one set of points that must serve several kernels.

        Each kernel has its own integral, so the tails cover them all, even one with no weight. The bulk goes
        by the weights' square roots, which leaves a rare kernel a fair part of the points. The points thin
        out quickly above their median, so it is raised until the longest kernel's mean is well within them.
        """
        low, middle, high, cosine = np.stack(kernels, axis=1)
        shares = np.sqrt(weights) / np.sqrt(weights).sum()
        longest, top = middle.max(axis=0), high.max(axis=0)
        least = longest - (top - longest) * _SCORE_OF_LONGEST / (_SCORE_OF_TAIL - _SCORE_OF_LONGEST)
        return cls(low.min(axis=0), np.maximum(shares @ middle, least), top, shares @ cosine)

    def subset(self, rows: slice | np.ndarray) -> "Reach":
        return Reach(*(values[rows] for values in self))

    def proposal(self, table: pd.DataFrame) -> Proposal:
        """A proposal for these steps, with heavier tails than their kernels.

        Far in a tail, an observed point's weight would swamp its step under any model with heavier tails.
        Those few steps get a wider proposal still.
        """
        observed = np.log(table["step_length"].to_numpy(float)) - self.middle
        ends = (self.low - self.middle, self.high - self.middle, _SCORE_OF_TAIL)
        needs = [ends, (observed, observed, _LARGEST_SCORE)]
        spread = np.max([high / z for _, high, z in needs], axis=0).clip(_LEAST_SPREAD)
        skew = np.max([(-low / spread - z) / z**2 for low, _, z in needs], axis=0).clip(_LEAST_SKEW)
        lengths = {"median": np.exp(self.middle), "spread": spread, "skew": skew}
        turns = {"concentration": _wide_concentration(self.cosine)}
        return Proposal._per_step(SkewedLogNormal(), WrappedCauchy(), lengths | turns)


def _wide_concentration(cosine: np.ndarray) -> np.ndarray:
    """The ρ of a wrapped Cauchy that is a little wider than either turn family with this mean cosine R.

    A von Mises has κ ≈ R (2 − R²) / (1 − R²) (Banerjee et al. 2005, JMLR 6, 1345). Then ρ is about R for a
    small κ, and for a large one it is 1 − 1 / √κ, whose half-width is the von Mises's standard deviation.
    """
    kappa = np.clip(cosine * (2 - cosine**2) / np.maximum(1 - cosine**2, 1e-6), -100, 100)
    root = kappa / np.sqrt(1 + np.abs(kappa))
    return root / (1 + np.hypot(1, root))
