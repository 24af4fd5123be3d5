"""Prior distributions, named and parameterised as in PyMC."""

import math
import numbers
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.machine.caches import prepare_caches
from ssfbayes.terms.priors.families import COMMON, Bounds, Family, Parameters, must_be_positive, usual_form

_BOUNDS = "lower", "upper"
_ALIASES = {"LKJCorr": "LKJ", "LKJCholeskyCov": "LKJ", "Lognormal": "LogNormal"}
_TAILS = np.array([0.001, 0.999])
Saved = dict[str, "str | float | Saved"]


class Prior:
    """A prior distribution, with PyMC's names for it and for its parameters.

    Parameters
    ----------
    name : str
        Any continuous PyMC distribution, such as "Normal", "StudentT" or "Gamma"; or "LKJ", with `eta`,
        for correlations.
    *values, **parameters : float or Prior
        In PyMC's order or by name, in the units of the parameter that the prior is for. A parameter that is
        itself a `Prior` is sampled, and has a row in the summary. `lower` and `upper` truncate any prior.
        A prior on a standard deviation is truncated at zero.

    Examples
    --------
    >>> ssf.Prior("Normal", 0, 0.5)
    Normal(mu=0, sigma=0.5)
    >>> ssf.Prior("Gamma", mu=300, sigma=100)
    Gamma(alpha=9, beta=0.03)
    >>> ssf.Prior("Normal", mu=0, sigma=ssf.Prior("HalfNormal", sigma=1))
    Normal(mu=0, sigma=HalfNormal(sigma=1))
    """

    __slots__ = ("_bounds", "_family", "_name", "_own_keys", "_parameters")

    def __init__(self, name: str, *values: "float | Prior", **parameters: "float | Prior") -> None:
        if not isinstance(name, str):
            raise InputError(
                f"A prior starts with its name in quotes, as in ssf.Prior('Normal'), not {name!r}."
            )
        self._name = name = _ALIASES.get(name, name)
        common = COMMON.get(name)
        if common and not _samples_an_alternative(name, parameters):
            self._family: Family = common
            order = [*common.defaults, *_BOUNDS * (name in ("Uniform", "TruncatedNormal"))]
            valid = [*common.defaults, *common.alternative, *_BOUNDS * (name != "LKJ")]
            self._parameters = _complete(name, _by_name(name, order, valid, values, parameters))
            self._own_keys = tuple(common.defaults)
        else:
            prepare_caches()
            from ssfbayes.terms.priors.pymc_family import NAMES, PymcFamily

            if not common and name not in NAMES:
                raise unknown("prior distribution", name, [*NAMES, "LKJ"])
            self._family = family = PymcFamily(name)
            self._parameters = _by_name(name, family.keys, [*family.keys, *_BOUNDS], values, parameters)
            self._own_keys = tuple(key for key in family.keys if key in self._parameters)
            family.check(self._numbers())
            for key, prior in self._hyperpriors.items():
                for extreme in prior._quantile(_TAILS):
                    family.check(self._numbers({key: extreme}))
        self._bounds = self._find_bounds()

    @property
    def name(self) -> str:
        """The distribution's name."""
        return self._name

    @property
    def parameters(self) -> Mapping[str, "float | Prior"]:
        """Its parameters. Those of the common distributions have their defaults filled in."""
        return MappingProxyType(self._parameters)

    @property
    def _hyperpriors(self) -> dict[str, "Prior"]:
        return {key: value for key, value in self._parameters.items() if isinstance(value, Prior)}

    @property
    def _is_proper(self) -> bool:
        return self._name not in ("Flat", "HalfFlat") or math.isfinite(self._bounds[1] - self._bounds[0])

    @property
    def _cuts(self) -> tuple[bool, bool]:
        """Whether it is truncated below, and above."""
        lower, upper = self._family.support(self._numbers())
        return self._bounds[0] > lower, self._bounds[1] < upper

    @property
    def _is_truncated(self) -> bool:
        return any(self._cuts)

    def _find_bounds(self) -> Bounds:
        lower, upper = support = self._family.support(self._numbers())
        for key, prior in self._hyperpriors.items():
            if (
                key in _BOUNDS
                or self._family.support(self._numbers({key: prior._quantile(_TAILS)[1]})) != support
            ):
                raise InputError(
                    f"{key} sets the range of the {self._name} prior, so it cannot be sampled. Give a number."
                )
        cuts = {
            k: v for k, v in self._parameters.items() if k not in self._own_keys and not isinstance(v, Prior)
        }
        lower, upper = max(lower, cuts.get("lower", lower)), min(upper, cuts.get("upper", upper))
        if not lower < upper:
            raise InputError(f"The prior {self} allows no value. Put lower below upper, within its support.")
        return lower, upper

    def _numbers(self, sampled: Parameters = MappingProxyType({})) -> dict[str, float | np.ndarray]:
        """The family's own parameters. One that has a prior takes its `sampled` values, or its median."""
        own = {key: sampled.get(key, self._parameters[key]) for key in self._own_keys}
        return {key: value._median if isinstance(value, Prior) else value for key, value in own.items()}

    @property
    def _median(self) -> float:
        return float(self._quantile(np.array(0.5)))

    def _at_medians(self) -> "Prior":
        """The prior with each sampled parameter held at its own prior's median."""
        medians = {key: prior._median for key, prior in self._hyperpriors.items()}
        return Prior(self._name, **self._parameters | medians) if medians else self

    def _within(self, lower: float, upper: float, what: str) -> "Prior":
        """Truncated to the values that a parameter can take."""
        if self._name == "LKJ":
            raise InputError(f"LKJ is a prior for correlations. Give {what} another distribution.")
        cuts = {"lower": lower} if lower > self._bounds[0] else {}
        cuts |= {"upper": upper} if upper < self._bounds[1] else {}
        if not max(lower, self._bounds[0]) < min(upper, self._bounds[1]):
            raise InputError(f"{what} lies between {lower:g} and {upper:g}, where {self} has no mass.")
        if cuts.keys() & set(self._own_keys):
            raise InputError(f"{what} lies between {lower:g} and {upper:g}. Keep {self} within that range.")
        return Prior(self._name, **self._parameters | cuts) if cuts else self

    def _quantile(self, probability: np.ndarray) -> np.ndarray:
        """With sampled parameters at their medians."""
        self._require_proper()
        return self._family.quantile(probability, self._bounds, self._numbers())

    def _draw(self, count: int, rng: np.random.Generator, sampled: Parameters) -> np.ndarray:
        self._require_proper()
        return self._family.draw(count, rng, self._bounds, self._numbers(sampled))

    def _log_density(self, value: np.ndarray, sampled: Parameters) -> np.ndarray:
        parameters = self._numbers(sampled)
        return self._family.log_density(value, parameters) - self._family.log_mass(self._bounds, parameters)

    def _require_proper(self) -> None:
        if not self._is_proper:
            raise InputError(f"The prior {self} is improper, so nothing can be drawn. Use a proper prior.")

    def _to_dict(self) -> Saved:
        own = {k: v._to_dict() if isinstance(v, Prior) else v for k, v in self._parameters.items()}
        return {"name": self._name, **own}

    @classmethod
    def _from_dict(cls, saved: Saved) -> "Prior":
        own = {
            k: cls._from_dict(v) if isinstance(v, dict) else float(v) for k, v in saved.items() if k != "name"
        }
        return cls(str(saved["name"]), **own)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self._to_dict() == other._to_dict()

    def __hash__(self) -> int:
        return hash((self._name, frozenset(self._parameters.items())))

    def __reduce__(self) -> tuple:
        return Prior._from_dict, (self._to_dict(),)

    def __repr__(self) -> str:
        shown = (f"{k}={v}" if isinstance(v, Prior) else f"{k}={v:.4g}" for k, v in self._parameters.items())
        return f"{self._name}({', '.join(shown)})"


def _samples_an_alternative(name: str, parameters: Mapping[str, object]) -> bool:
    """Whether it is given as, say, a mean and a spread of which one is sampled. Only PyMC converts those."""
    alternative = set(COMMON[name].alternative) - set(COMMON[name].defaults)
    return bool(alternative & set(parameters)) and any(isinstance(v, Prior) for v in parameters.values())


def _by_name(
    name: str, order: list[str], valid: list[str], values: tuple[object, ...], named: Mapping[str, object]
) -> dict[str, float | Prior]:
    """The parameters that were given, each checked alone. An infinite bound is no bound."""
    if len(values) > len(order):
        raise InputError(
            f"The {name} prior takes at most {len(order)} values in order, and was given {len(values)}. "
            f"Name each, with: {listing(dict.fromkeys(valid))}."
        )
    if twice := [key for key in order[: len(values)] if key in named]:
        raise InputError(f"The {name} prior was given {listing(twice)} twice. Name each parameter once.")
    given: dict[str, float | Prior] = {}
    for key, value in [*zip(order, values, strict=False), *named.items()]:
        if key not in valid:
            raise unknown("parameter", key, dict.fromkeys(valid), f"the {name} prior")
        if (checked := _checked(name, key, value)) not in (-math.inf, math.inf):
            given[key] = checked
        elif name == "Uniform":
            raise InputError("A Uniform prior needs a finite lower and upper. For an open range, use 'Flat'.")
    return given


def _checked(name: str, key: str, value: object) -> float | Prior:
    positive = name in COMMON and must_be_positive(name, key)
    what = f"{key} of the {name} prior"
    if isinstance(value, Prior):
        if not value._is_proper:
            raise InputError(f"{what} needs a proper prior, not {value}. Use one such as HalfNormal.")
        return value._within(0 if positive else -math.inf, math.inf, what)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(
            f"{what} must be one number or an ssf.Prior, not {value!r}. To give terms different priors, "
            "name each, as in priors={'beta_h[forest]': ...}."
        )
    number = float(value)
    if not math.isfinite(number) and (key, number) not in (("lower", -math.inf), ("upper", math.inf)):
        raise InputError(f"{what} must be finite, not {value}.")
    if positive and number <= 0:
        raise InputError(f"{what} must be above zero, not {value}.")
    return number


def _complete(name: str, given: dict[str, float | Prior]) -> dict[str, float | Prior]:
    """A common family's parameters in their usual form, with the defaults."""
    family = COMMON[name]
    defaults = {**family.defaults, **({"lower": 0.0, "upper": 1.0} if name == "Uniform" else {})}
    usual = {key: value for key, value in given.items() if isinstance(value, Prior)} | usual_form(
        name, {key: value for key, value in given.items() if not isinstance(value, Prior)}
    )
    if not usual.keys() <= {*defaults, *_BOUNDS}:
        raise InputError(
            f"The {name} prior takes either {' and '.join(defaults)}, or {' and '.join(family.alternative)}. "
            f"It was given {listing(given)}."
        )
    if missing := [key for key, value in defaults.items() if value is None and key not in usual]:
        raise InputError(f"The {name} prior needs a value for {listing(missing)}.")
    return {key: float(value or 0) for key, value in defaults.items()} | usual
