"""Prior distributions, named and parameterised as in PyMC."""

import math
import numbers
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from ssfbayes.errors import InputError, listing, unknown

_INF = math.inf
# Each distribution's parameters with their defaults (None where one must be given), and its support.
_DISTRIBUTIONS: dict[str, tuple[dict[str, float | None], tuple[float, float]]] = {
    "Normal": ({"mu": 0, "sigma": 1}, (-_INF, _INF)),
    "TruncatedNormal": ({"mu": 0, "sigma": 1}, (-_INF, _INF)),
    "HalfNormal": ({"sigma": 1}, (0, _INF)),
    "StudentT": ({"nu": None, "mu": 0, "sigma": 1}, (-_INF, _INF)),
    "HalfStudentT": ({"nu": None, "sigma": 1}, (0, _INF)),
    "Cauchy": ({"alpha": 0, "beta": 1}, (-_INF, _INF)),
    "HalfCauchy": ({"beta": 1}, (0, _INF)),
    "Laplace": ({"mu": 0, "b": None}, (-_INF, _INF)),
    "Logistic": ({"mu": 0, "s": 1}, (-_INF, _INF)),
    "Exponential": ({"lam": 1}, (0, _INF)),
    "Gamma": ({"alpha": None, "beta": None}, (0, _INF)),
    "InverseGamma": ({"alpha": None, "beta": 1}, (0, _INF)),
    "LogNormal": ({"mu": 0, "sigma": 1}, (0, _INF)),
    "Weibull": ({"alpha": None, "beta": None}, (0, _INF)),
    "Beta": ({"alpha": None, "beta": None}, (0, 1)),
    "Uniform": ({}, (-_INF, _INF)),
    "Flat": ({}, (-_INF, _INF)),
    "HalfFlat": ({}, (0, _INF)),
    "LKJ": ({"eta": 2}, (-1, 1)),
}
_OTHER_FORMS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("Normal", "TruncatedNormal", "LogNormal"), ("mu", "tau")),
    **dict.fromkeys(("Gamma", "InverseGamma", "Beta"), ("mu", "sigma")),
    "HalfNormal": ("tau",),
    "Exponential": ("scale",),
}


class Prior:
    """A prior distribution, with PyMC's names for it and for its parameters.

    Parameters
    ----------
    name : str
        Normal, TruncatedNormal, HalfNormal, StudentT, HalfStudentT, Cauchy, HalfCauchy, Laplace, Logistic,
        Exponential, Gamma, InverseGamma, LogNormal, Weibull, Beta, Uniform, Flat or HalfFlat; and LKJ,
        with `eta`, for correlations.
    **parameters : float
        In the units of the parameter that the prior is for. `lower` and `upper` truncate any prior. A
        prior on a standard deviation is truncated at zero.

    Examples
    --------
    >>> ssf.Prior("Normal", mu=0, sigma=2)
    Normal(mu=0, sigma=2)
    >>> ssf.Prior("Gamma", mu=300, sigma=100)
    Gamma(alpha=9, beta=0.03)
    """

    __slots__ = ("_name", "_parameters")

    def __init__(self, name: str, **parameters: float) -> None:
        name = "LKJ" if name in ("LKJCorr", "LKJCholeskyCov") else name
        if not isinstance(name, str) or name not in _DISTRIBUTIONS:
            raise unknown("prior distribution", name, _DISTRIBUTIONS)
        defaults = _DISTRIBUTIONS[name][0] | ({"lower": 0, "upper": 1} if name == "Uniform" else {})
        usual = dict.fromkeys([*defaults, *(() if name == "LKJ" else ("lower", "upper"))])
        other = _OTHER_FORMS.get(name, ())
        for key, value in parameters.items():
            if key not in (*usual, *other):
                raise unknown(
                    "parameter", key, dict.fromkeys([*defaults, *other, *usual]), f"the {name} prior"
                )
            _check_number(name, key, value)
        given = _usual_form(name, {key: float(value) for key, value in parameters.items()})
        if name == "Uniform" and not all(map(math.isfinite, given.values())):
            raise InputError("A Uniform prior needs a finite lower and upper. For an open range, use 'Flat'.")
        if not given.keys() <= usual.keys():
            raise InputError(
                f"The {name} prior takes either {' and '.join(defaults)}, or {' and '.join(other)}. "
                f"It was given {listing(parameters)}."
            )
        if missing := [key for key, value in defaults.items() if value is None and key not in given]:
            raise InputError(f"The {name} prior needs a value for {listing(missing)}.")
        complete = {key: float(value) for key, value in (defaults | given).items() if value is not None}
        self._name = name
        self._parameters = {key: value for key, value in complete.items() if math.isfinite(value)}
        if not self._bounds[0] < self._bounds[1]:
            raise InputError(f"The prior {self} allows no value. Put lower below upper, within its support.")

    @property
    def name(self) -> str:
        """The distribution's name."""
        return self._name

    @property
    def parameters(self) -> Mapping[str, float]:
        """Its parameters, with defaults filled in."""
        return MappingProxyType(self._parameters)

    @property
    def _bounds(self) -> tuple[float, float]:
        lower, upper = _DISTRIBUTIONS[self._name][1]
        return max(lower, self.parameters.get("lower", lower)), min(
            upper, self.parameters.get("upper", upper)
        )

    def _within(self, lower: float, upper: float, what: str) -> "Prior":
        """Truncated to the values that a parameter can take."""
        if self._name == "LKJ":
            raise InputError(f"LKJ is a prior for correlations. Give {what} another distribution.")
        if not max(lower, self._bounds[0]) < min(upper, self._bounds[1]):
            raise InputError(f"{what} lies between {lower:g} and {upper:g}, where {self} has no mass.")
        cuts = {"lower": lower} if lower > self._bounds[0] else {}
        cuts |= {"upper": upper} if upper < self._bounds[1] else {}
        return Prior(self._name, **self._parameters | cuts)

    def _quantile(self, probability: np.ndarray) -> np.ndarray:
        from scipy import stats

        values = [self._parameters[key] for key in _DISTRIBUTIONS[self._name][0]]
        lower, upper = self._bounds
        if not values:
            if not math.isfinite(upper - lower):
                raise InputError(
                    f"The prior {self} is improper, so nothing can be drawn. Use a proper prior."
                )
            return lower + probability * (upper - lower)
        whole = {
            "Normal": stats.norm,
            "TruncatedNormal": stats.norm,
            "HalfNormal": lambda sigma: stats.norm(0, sigma),
            "StudentT": stats.t,
            "HalfStudentT": lambda nu, sigma: stats.t(nu, 0, sigma),
            "Cauchy": stats.cauchy,
            "HalfCauchy": lambda beta: stats.cauchy(0, beta),
            "Laplace": stats.laplace,
            "Logistic": stats.logistic,
            "Exponential": lambda lam: stats.expon(0, 1 / lam),
            "Gamma": lambda alpha, beta: stats.gamma(alpha, 0, 1 / beta),
            "InverseGamma": lambda alpha, beta: stats.invgamma(alpha, 0, beta),
            "LogNormal": lambda mu, sigma: stats.lognorm(sigma, 0, math.exp(mu)),
            "Weibull": lambda alpha, beta: stats.weibull_min(alpha, 0, beta),
            "Beta": stats.beta,
        }[self._name](*values)
        if whole.cdf(lower) > 0.5:  # the upper tail keeps its digits only in the survival function
            return whole.isf(whole.sf(lower) + probability * (whole.sf(upper) - whole.sf(lower)))
        return whole.ppf(whole.cdf(lower) + probability * (whole.cdf(upper) - whole.cdf(lower)))

    def _to_dict(self) -> dict[str, Any]:
        return {"name": self._name, **self._parameters}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self._to_dict() == other._to_dict()

    def __hash__(self) -> int:
        return hash(frozenset(self._to_dict().items()))

    def __repr__(self) -> str:
        return f"{self._name}({', '.join(f'{key}={value:.4g}' for key, value in self._parameters.items())})"


def _check_number(name: str, key: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(
            f"{key} of the {name} prior must be one number, not {value!r}. To give terms different priors, "
            "name each, as in priors={'beta_h[forest]': ...}."
        )
    number = float(value)
    if not math.isfinite(number) and (key, number) not in (("lower", -_INF), ("upper", _INF)):
        raise InputError(f"{key} of the {name} prior must be finite, not {value}.")
    location = key in ("lower", "upper") or (name, key) == ("Cauchy", "alpha")
    if number <= 0 and not (location or (key == "mu" and name not in ("Gamma", "InverseGamma", "Beta"))):
        raise InputError(f"{key} of the {name} prior must be above zero, not {value}.")


def _usual_form(name: str, given: dict[str, float]) -> dict[str, float]:
    """PyMC's other parameterisations, as its first."""
    if "tau" in given and "sigma" not in given and name.endswith("Normal"):
        given["sigma"] = given.pop("tau") ** -0.5
    if name == "Exponential" and "scale" in given and "lam" not in given:
        given["lam"] = 1 / given.pop("scale")
    if name in ("Gamma", "InverseGamma", "Beta") and set(given) - {"lower", "upper"} == {"mu", "sigma"}:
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
