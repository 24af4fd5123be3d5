"""The lengths of the proposals that the package chooses. No model has this family."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ssfbayes.distributions.family import Numbers, StepFamily


class SkewedLogNormal(StepFamily):
    """A log-normal whose lower tail is stretched. For a standard normal z,

        log L = log median + spread (z − skew min(z, 0)²)

    Long steps have a log-normal's tail, and short ones follow a power law, as a gamma's and a Weibull's do.
    No built-in family has a heavier kind of tail on either side.
    """

    parameters = ("median", "spread", "skew")

    @np.errstate(divide="ignore", invalid="ignore")
    def _normal_score(self, value: ArrayLike, median: Numbers, spread: Numbers, skew: Numbers) -> np.ndarray:
        """z, from the quadratic above, in the form that does not cancel when the skew is small."""
        y = np.log(np.maximum(value, 0) / median) / spread
        return np.where(np.isinf(y), y, 2 * y / (1 + np.sqrt(1 - 4 * skew * np.minimum(y, 0))))

    @np.errstate(divide="ignore", invalid="ignore")
    def log_density(self, value: ArrayLike, median: Numbers, spread: Numbers, skew: Numbers) -> np.ndarray:
        z = self._normal_score(value, median, spread, skew)
        derivative = np.asarray(value) * spread * (1 - 2 * skew * np.minimum(z, 0))  # dL/dz
        return np.where(np.isinf(z), -np.inf, -(z**2) / 2 - np.log(np.sqrt(2 * np.pi) * derivative))

    def cdf(self, value: ArrayLike, median: Numbers, spread: Numbers, skew: Numbers) -> np.ndarray:
        return special.ndtr(self._normal_score(value, median, spread, skew))

    def ppf(self, u: ArrayLike, median: Numbers, spread: Numbers, skew: Numbers) -> np.ndarray:
        z = special.ndtri(u)
        return median * np.exp(spread * (z - skew * np.minimum(z, 0) ** 2))
