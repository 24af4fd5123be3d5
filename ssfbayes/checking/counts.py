"""Observed against expected counts of steps in bins, with a test that allows for the fitted coefficients.

Let q[s, b] be the probability that step s ends in bin b, and O[b] the number of steps that did. Then

    d = O − Σₛ q[s],    V = Var(d) = Σₛ (diag q[s] − q[s] q[s]ᵀ).

With U the total score of the coefficients, I its variance and C = Cov(U, d), the statistic is

    χ² = eᵀ (V − Cᵀ I⁻¹ C)⁻¹ e,    e = d − Cᵀ I⁻¹ U.

d is [bin], V is [bin, bin], U is [coefficient] and C is [coefficient, bin]. This is Neyman's (1959) C(α) form
of the score test for adding an indicator of each bin to the model. It puts a p-value on the used-habitat
calibration of Fieberg et al. (2018, Ecography).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from ssfbayes.factor import Factor, Values
from ssfbayes.inference.score_test import scaled_inverse
from ssfbayes.prediction.conditions import value_text

_LEAST_VARIANCE = 2.0  # a count that varies less than this is too far from normal to be taken at face value
_MOST_LEVELS = 30


def bin_quantiles(count: int, tails: bool) -> np.ndarray:
    """Tenths, or fewer bins for few steps. Step families differ most in their outer 2%."""
    inner = np.linspace(0, 1, int(np.clip(count // 25, 3, 10)) + 1)[1:-1]
    return np.r_[0.02, inner, 0.98] if tails and count >= 500 else inner


@dataclass(frozen=True)
class Bins:
    """Classes of a variable. The last one holds missing values, and a factor's rarest levels."""

    names: list[str]
    edges: np.ndarray  # for a factor, each level's bin

    @classmethod
    def of(cls, used: Values, tails: bool = False) -> "Bins":
        if isinstance(used, Factor):
            counts = np.bincount(used.codes[used.codes >= 0], minlength=len(used.levels))
            kept = np.sort(np.argsort(-counts, kind="stable")[:_MOST_LEVELS])
            place = np.full(len(used.levels) + 1, len(kept))
            place[kept] = np.arange(len(kept))
            return cls([*(f"= {used.levels[code]}" for code in kept), "of another class"], place)
        used = used[np.isfinite(used)]
        edges = np.unique(np.quantile(used, bin_quantiles(len(used), tails))) if used.size else np.zeros(1)
        # A value that many steps share, such as each of an indicator's, is a bin of its own.
        tied = np.array([edge for edge in edges if np.sum(used == edge) > 0.05 * len(used)])
        edges = np.unique(np.r_[edges, np.nextafter(tied, -np.inf)])
        text = [value_text(round(edge, 12) + 0.0) for edge in edges]
        inner = [f"= {a}" if a == b else f"from {a} to {b}" for a, b in pairwise(text)]
        return cls([f"below {text[0]}", *inner, f"above {text[-1]}", "missing"], edges)

    def __call__(self, values: Values) -> np.ndarray:
        if isinstance(values, Factor):
            return self.edges[values.codes]
        return np.where(np.isnan(values), len(self.edges) + 1, np.searchsorted(self.edges, values))


class Information:
    """Each step's score for the coefficients, and the total and its variance, as steps are added."""

    def __init__(self, size: int) -> None:
        self.score, self.variance = np.zeros(size), np.zeros((size, size))
        self._scores: list[np.ndarray] = []

    def add(self, probabilities: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Gives each point's centred scores times its probability, as [coefficient, step × point]."""
        centred = scores - np.einsum("tsk,sk->ts", scores, probabilities)[:, :, None]
        self._scores.append(centred[:, :, 0].T.copy())
        self.score += self._scores[-1].sum(axis=0)
        weighted = (centred * probabilities).reshape(len(scores), -1)
        self.variance += weighted @ centred.reshape(len(scores), -1).T
        return weighted

    @property
    def scores(self) -> np.ndarray:
        """[step, coefficient]"""
        return np.vstack(self._scores)

    def inverse(self) -> np.ndarray:
        return scaled_inverse(self.variance)[0]


class Counts:
    """How many steps ended in each bin, and how many the model expects."""

    def __init__(self, bins: Bins, size: int) -> None:
        self.bins, count = bins, len(bins.names)
        self.observed, self.expected = np.zeros((2, count))
        self._variance, self._score_covariance = np.zeros((count, count)), np.zeros((size, count))

    def add(self, values: Values, probabilities: np.ndarray, weighted: np.ndarray) -> None:
        labels, count = self.bins(values), len(self.observed)
        cells = (np.arange(len(labels))[:, None] * count + labels).ravel()
        bin_probabilities = np.bincount(cells, probabilities.ravel(), len(labels) * count).reshape(-1, count)
        self.observed += np.bincount(labels[:, 0], minlength=count)
        self.expected += bin_probabilities.sum(axis=0)
        self._variance += np.diag(bin_probabilities.sum(axis=0)) - bin_probabilities.T @ bin_probabilities
        self._score_covariance += [np.bincount(labels.ravel(), row, count) for row in weighted]

    @property
    def misplaced(self) -> float:
        """The share of the steps that would have to change bins for the counts to agree."""
        return float(np.abs(self.observed - self.expected).sum() / (2 * self.observed.sum()))

    @property
    def worst(self) -> int:
        return int(np.argmax((self.observed - self.expected) ** 2 / (np.diag(self._variance) + 5)))

    def test(self, information: Information) -> tuple[float, int]:
        """The p-value and degrees of freedom of a score test.

        Fitting pulls the expected counts towards the observed, so a plain chi-squared test would miss a lot.
        What the coefficients can explain is therefore taken out of the differences and of their variance. The
        plain test still applies where a prior or a bound has kept the coefficients from explaining it.
        """
        differences, explained = (
            self.observed - self.expected,
            self._score_covariance.T @ information.inverse(),
        )
        p, freedom = _chi_squared(
            differences - explained @ information.score, self._variance - explained @ self._score_covariance
        )
        return min(p, _chi_squared(differences, self._variance)[0]), freedom


def _chi_squared(differences: np.ndarray, variance: np.ndarray) -> tuple[float, int]:
    variances, directions = np.linalg.eigh(variance)
    statistic = np.sum((differences @ directions) ** 2 / np.maximum(variances, _LEAST_VARIANCE))
    freedom = int(np.sum(variances > 0.2))
    return float(special.chdtrc(max(freedom, 1), statistic)), freedom
