"""The common families of priors, which SciPy can compute.

PyMC's model always uses PyMC's own densities. These twins let `find_map`, `describe` and `load` work without
the seconds that PyMC takes to import. `pymc_family` gives the same interface for every other distribution.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ssfbayes.errors import InputError

Bounds = tuple[float, float]
Parameters = Mapping[str, float | np.ndarray]  # arrays broadcast with the values

REAL, POSITIVE = (-math.inf, math.inf), (0.0, math.inf)


class Family(Protocol):
    """A kind of distribution. `bounds` truncate it."""

    def support(self, parameters: Parameters) -> Bounds: ...

    def log_density(self, value: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Before truncation."""

    def log_mass(self, bounds: Bounds, parameters: Parameters) -> np.ndarray | float:
        """The log of the probability within the bounds, or zero for an improper distribution."""

    def quantile(self, probability: np.ndarray, bounds: Bounds, parameters: Parameters) -> np.ndarray: ...

    def draw(
        self, count: int, rng: np.random.Generator, bounds: Bounds, parameters: Parameters
    ) -> np.ndarray: ...


@dataclass(frozen=True)
class CommonFamily:
    """`scipy` names a distribution of `scipy.stats`, and `arguments` gives its arguments from ours."""

    defaults: Mapping[str, float | None]  # None where a value must be given
    range: Bounds
    scipy: str | None = None  # None for a flat density
    arguments: Callable[..., tuple] = tuple
    alternative: tuple[str, ...] = ()  # PyMC's other way to give the parameters
    folded: bool = False  # the upper half of a symmetric distribution

    def support(self, parameters: Parameters) -> Bounds:
        return self.range

    def _call(self, method: str, value: np.ndarray | float, parameters: Parameters) -> np.ndarray:
        from scipy import stats

        return getattr(getattr(stats, str(self.scipy)), method)(value, *self.arguments(**parameters))

    def log_density(self, value: np.ndarray, parameters: Parameters) -> np.ndarray:
        if self.scipy is None:
            return np.zeros(np.shape(value))
        if self.scipy == "norm":  # the defaults, for which SciPy's overhead would slow every estimate
            mu, sigma = self.arguments(**parameters)
            density = -(((value - mu) / sigma) ** 2) / 2 - np.log(sigma * math.sqrt(2 * math.pi))
        else:
            density = self._call("logpdf", value, parameters)
        return density + math.log(2) * self.folded

    def log_mass(self, bounds: Bounds, parameters: Parameters) -> np.ndarray | float:
        if self.scipy is None:
            return math.log(width) if math.isfinite(width := bounds[1] - bounds[0]) else 0.0
        if bounds == self.range:
            return 0.0
        # Each tail keeps its digits only in the function that starts from it.
        from_below = np.subtract(*(self._call("cdf", end, parameters) for end in bounds[::-1]))
        from_above = np.subtract(*(self._call("sf", end, parameters) for end in bounds))
        mass = np.where(self._call("cdf", bounds[0], parameters) > 0.5, from_above, from_below)
        return np.log(np.maximum(mass, 1e-300) * (1 + self.folded))

    def quantile(self, probability: np.ndarray, bounds: Bounds, parameters: Parameters) -> np.ndarray:
        if self.scipy is None:
            return bounds[0] + probability * (bounds[1] - bounds[0])

        def between(distribution: str, inverse: str) -> np.ndarray:
            first, last = (self._call(distribution, end, parameters) for end in bounds)
            return self._call(inverse, first + probability * (last - first), parameters)

        upper_tail = self._call("cdf", bounds[0], parameters) > 0.5
        return np.where(upper_tail, between("sf", "isf"), between("cdf", "ppf"))

    def draw(
        self, count: int, rng: np.random.Generator, bounds: Bounds, parameters: Parameters
    ) -> np.ndarray:
        return self.quantile(rng.random(count), bounds, parameters)


_NORMAL = CommonFamily({"mu": 0, "sigma": 1}, REAL, "norm", lambda mu, sigma: (mu, sigma), ("mu", "tau"))
_MOMENTS = "mu", "sigma"
COMMON = {
    "Normal": _NORMAL,
    "TruncatedNormal": _NORMAL,
    "HalfNormal": CommonFamily({"sigma": 1}, POSITIVE, "norm", lambda sigma: (0, sigma), ("tau",), True),
    "StudentT": CommonFamily(
        {"nu": None, "mu": 0, "sigma": 1}, REAL, "t", lambda nu, mu, sigma: (nu, mu, sigma)
    ),
    "HalfStudentT": CommonFamily(
        {"nu": None, "sigma": 1}, POSITIVE, "t", lambda nu, sigma: (nu, 0, sigma), folded=True
    ),
    "Cauchy": CommonFamily({"alpha": 0, "beta": 1}, REAL, "cauchy", lambda alpha, beta: (alpha, beta)),
    "HalfCauchy": CommonFamily({"beta": 1}, POSITIVE, "cauchy", lambda beta: (0, beta), folded=True),
    "Laplace": CommonFamily({"mu": 0, "b": None}, REAL, "laplace", lambda mu, b: (mu, b)),
    "Logistic": CommonFamily({"mu": 0, "s": 1}, REAL, "logistic", lambda mu, s: (mu, s)),
    "Exponential": CommonFamily({"lam": 1}, POSITIVE, "expon", lambda lam: (0, 1 / lam), ("scale",)),
    "Gamma": CommonFamily(
        {"alpha": None, "beta": None}, POSITIVE, "gamma", lambda alpha, beta: (alpha, 0, 1 / beta), _MOMENTS
    ),
    "InverseGamma": CommonFamily(
        {"alpha": None, "beta": 1}, POSITIVE, "invgamma", lambda alpha, beta: (alpha, 0, beta), _MOMENTS
    ),
    "LogNormal": CommonFamily(
        {"mu": 0, "sigma": 1}, POSITIVE, "lognorm", lambda mu, sigma: (sigma, 0, np.exp(mu)), ("mu", "tau")
    ),
    "Weibull": CommonFamily(
        {"alpha": None, "beta": None}, POSITIVE, "weibull_min", lambda alpha, beta: (alpha, 0, beta)
    ),
    "Beta": CommonFamily(
        {"alpha": None, "beta": None}, (0.0, 1.0), "beta", lambda alpha, beta: (alpha, beta), _MOMENTS
    ),
    "Uniform": CommonFamily({}, REAL),
    "Flat": CommonFamily({}, REAL),
    "HalfFlat": CommonFamily({}, POSITIVE),
    "LKJ": CommonFamily({"eta": 2}, (-1.0, 1.0)),  # its density is in `blocks.Correlations`
}
# The names of the location and the scale, for the families that have both.
LOCATION_AND_SCALE = {
    **dict.fromkeys(("Normal", "TruncatedNormal", "StudentT"), ("mu", "sigma")),
    "Cauchy": ("alpha", "beta"),
    "Laplace": ("mu", "b"),
    "Logistic": ("mu", "s"),
}


def must_be_positive(name: str, key: str) -> bool:
    """Whether this parameter of a common family is anything but a location or a bound."""
    location = "mu" if name == "LogNormal" else LOCATION_AND_SCALE.get(name, ("",))[0]
    return key not in (location, "lower", "upper")


def usual_form(name: str, given: Mapping[str, float]) -> dict[str, float]:
    """Parameters given in PyMC's alternative way, in its first."""
    given = dict(given)
    if "tau" in given and "sigma" not in given and name.endswith("Normal"):
        given["sigma"] = given.pop("tau") ** -0.5
    if name == "Exponential" and "scale" in given and "lam" not in given:
        given["lam"] = 1 / given.pop("scale")
    if COMMON[name].alternative == _MOMENTS and set(given) - {"lower", "upper"} == set(_MOMENTS):
        mu, variance = given.pop("mu"), given.pop("sigma") ** 2
        count = mu * (1 - mu) / variance - 1
        if name == "Beta" and count <= 0:
            raise InputError("No Beta prior has that mu and sigma. Keep mu below 1, and make sigma smaller.")
        given["alpha"], given["beta"] = {
            "Gamma": (mu**2 / variance, mu / variance),
            "InverseGamma": (2 + mu**2 / variance, mu * (1 + mu**2 / variance)),
            "Beta": (mu * count, (1 - mu) * count),
        }[name]
    return given
