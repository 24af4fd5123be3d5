"""What all families share, and the two classes that users extend."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ssfbayes.distributions.links import FUNCTIONS, Link
from ssfbayes.distributions.numerical import Integral, for_each_set
from ssfbayes.errors import InputError, _KeywordError, unknown

Numbers = float | np.ndarray


# What a saved file holds of a family. "class" is a keyword, so this cannot be written as a class.
SavedFamily = TypedDict(
    "SavedFamily",
    {
        "kind": str,
        "name": str,
        "class": str,
        "builtin": bool,
        "formulas": dict[str, str],
        "links": dict[str, str],
        "signed": bool,
    },
)


class Family:
    """A distribution whose parameters each follow a formula."""

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ()
    links: ClassVar[Mapping[str, str]] = {}

    _kind: ClassVar[str]
    _builtin: ClassVar[bool] = False
    _default_link: ClassVar[str]
    _edges: ClassVar[np.ndarray]  # panels of the numerical CDF, on the axis of `_to_axis`
    _formulas: dict[str, str]
    _signed = True

    def __init_subclass__(cls) -> None:
        cls._builtin = cls.__module__ in [f"{__package__}.{name}" for name in ("steps", "turns", "skewed")]
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()
        if isinstance(cls.parameters, str):
            raise InputError(f"{cls.__name__}.parameters must be a tuple, such as ({cls.parameters!r},).")
        cls.parameters = tuple(cls.parameters)
        for parameter, link in vars(cls).get("links", {}).items():
            if parameter not in cls.parameters:
                raise unknown("parameter", parameter, cls.parameters, f"{cls.__name__}.links")
            if link not in FUNCTIONS:
                raise unknown("link", link, FUNCTIONS, f"{cls.__name__}.links")
        if "log_density" in vars(cls):
            # A parent's closed forms belong to the parent's density.
            for method in {"cdf", "ppf", "_fit"} - set(vars(cls)):
                setattr(cls, method, vars(Family)[method])

    def __init__(self, **formulas: str) -> None:
        where = f"{type(self).__name__}()"
        if type(self).log_density is Family.log_density:
            raise InputError(f"{where} has no density. Define log_density(self, value, ...) in a subclass.")
        for parameter, formula in formulas.items():
            if parameter not in self.parameters:
                raise _KeywordError(str(unknown("keyword", parameter, self.parameters, where)))
            if not isinstance(formula, str) or not formula.strip():
                raise InputError(
                    f"{parameter} in {where} must be a formula, such as '1' or 'night + (1 | id)', not "
                    f"{formula!r}. To say what its value is, use a prior, or ssf.Proposal for a proposal."
                )
        vars(self)["_formulas"] = {name: formulas.get(name, "1") for name in self.parameters}

    @property
    def formulas(self) -> dict[str, str]:
        """Each parameter's formula."""
        return dict(self._formulas)

    @property
    def signed(self) -> bool:
        """Whether a turn family's concentration may be negative."""
        return self._signed

    # With `*args: Any, **parameters: Any`, a type checker lets each subclass name its own parameters.
    def log_density(self, value: ArrayLike, *args: Any, **parameters: Any) -> np.ndarray:
        """The log density of a length or an angle. Parameters are on their natural scale, and broadcast.

        Examples
        --------
        >>> round(float(ssf.Exponential().log_density(0, mean=100)), 3)
        -4.605
        """
        raise NotImplementedError

    def cdf(self, value: ArrayLike, *args: Any, **parameters: Any) -> np.ndarray:
        """The probability of a value up to this one. Angles are counted from -π.

        Examples
        --------
        >>> round(float(ssf.VonMises().cdf(0, concentration=1)), 3)
        0.5
        """
        return for_each_set(lambda x, one: self._integral(one).cdf(self._to_axis(x)), value, parameters)

    def ppf(self, u: ArrayLike, *args: Any, **parameters: Any) -> np.ndarray:
        """The quantile: the inverse of `cdf`.

        Examples
        --------
        >>> round(float(ssf.Exponential().ppf(0.5, mean=100)), 3)
        69.315
        """
        return for_each_set(lambda x, one: self._from_axis(self._integral(one).ppf(x))[0], u, parameters)

    def _to_axis(self, value: np.ndarray) -> np.ndarray:
        return value

    def _from_axis(self, position: np.ndarray) -> tuple[np.ndarray, Numbers]:
        """The value at a position on the axis of integration, and the log of its derivative."""
        return position, 0.0

    def _integral(self, parameters: dict[str, float]) -> Integral:
        def density(position: np.ndarray) -> np.ndarray:
            value, log_jacobian = self._from_axis(position)
            with np.errstate(all="ignore"):
                result = np.exp(self.log_density(value, **parameters) + log_jacobian)
            # Far in the tails, a plainly written density overflows to NaN where it is really zero.
            return np.broadcast_to(np.where(np.isnan(result), 0.0, result), position.shape)

        return Integral(density, self._edges, f"{type(self).__name__} with {parameters}")

    def _fit(self, values: np.ndarray) -> dict[str, float]:
        """Maximum likelihood parameters, on the natural scale."""
        # Any parameter may be a scale, a rate or a shape.
        size = float(np.log(np.mean(np.abs(values)) + 1e-12))
        starts = itertools.product([0.1, size, -size, 1.0], repeat=len(self.parameters))
        return self._maximise(lambda one: np.mean(self.log_density(values, **one)), starts)

    def _fit_above(self, values: np.ndarray, least: float) -> dict[str, float]:
        """The same, for values that were kept only if they reached `least`, where that is above zero.

        The log likelihood of one value is then log f(x) − log(1 − F(least)).
        """
        plain = self._fit(values)
        if not least:
            return plain

        def loglik(one: dict[str, float]) -> float:
            kept = 1 - self.cdf(least, **one)
            # The optimum may be a limit in which next to nothing is kept, and nothing could be drawn.
            return np.mean(self.log_density(values, **one)) - np.log(kept) if kept > 0.01 else -np.inf

        return self._maximise(loglik, [[self._link(name, plain[name]) for name in self.parameters]])

    def _maximise(self, loglik: Callable[[dict[str, float]], float], starts: Iterable) -> dict[str, float]:
        """Maximise on the link scale by Nelder-Mead, from the best of some starting points."""
        if not self.parameters:
            return {}
        from scipy.optimize import minimize

        def natural(point: Iterable[float]) -> dict[str, float]:
            pairs = zip(self.parameters, point, strict=True)
            return {
                name: float(FUNCTIONS[self._link_name(name)].inverse(np.asarray(eta))) for name, eta in pairs
            }

        def cost(point: Iterable[float]) -> float:
            with np.errstate(all="ignore"):
                value = loglik(natural(point))
            return -float(value) if np.isfinite(value) else 1e300

        start = np.array(min(starts, key=cost))
        simplex = np.vstack([start, start + 0.5 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-12, "maxfev": 2000 * len(start)}
        best = minimize(cost, start, method="Nelder-Mead", options=options)
        if best.fun >= 1e300:
            raise InputError(
                f"{type(self).__name__} could not be fitted: its log_density is not finite for all the "
                "observed steps at any parameters tried. Check log_density and links."
            )
        return natural(best.x)

    @property
    def _log_link(self) -> bool:
        """Whether the concentration is held above zero by its link, since no bound on an intercept could."""
        return not self._signed and self._formulas.get("concentration", "1").strip("~ \t\n") != "1"

    def _link_name(self, parameter: str) -> str:
        return self.links.get(parameter, self._default_link)

    def _link_of(self, parameter: str) -> Link:
        names = ["log"] * (self._log_link and parameter == "concentration") + [self._link_name(parameter)]
        return Link(tuple(name for name in names if name != "identity"))

    def _natural(self, parameter: str, link_value: Numbers) -> np.ndarray:
        return self._link_of(parameter).inverse(link_value)

    def _link(self, parameter: str, natural_value: Numbers) -> np.ndarray:
        return self._link_of(parameter).forward(natural_value)

    def _with_formulas(self, **formulas: str) -> Self:
        """The same family, with some formulas replaced."""
        family = object.__new__(type(self))
        vars(family).update(vars(self), _formulas={**self._formulas, **formulas})
        return family

    def _to_dict(self) -> SavedFamily:
        return {
            "kind": self._kind,
            "name": self.name,
            "class": type(self).__name__,
            "builtin": self._builtin,
            "formulas": self.formulas,
            "links": {name: self._link_name(name) for name in self.parameters},
            "signed": self._signed,
        }

    def __setattr__(self, name: str, value: object) -> None:
        # A user's class may keep constants of its own.
        if self._builtin or hasattr(Family, name) or name in ("name", "_formulas"):
            raise AttributeError(f"A family cannot be changed. Make a new {type(self).__name__}.")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), tuple(self._formulas.items()), self._signed))

    def __repr__(self) -> str:
        arguments = [f"{name}={text!r}" for name, text in self._formulas.items() if text != "1"]
        return f"{type(self).__name__}({', '.join(arguments + ['signed=False'] * (not self._signed))})"


class StepFamily(Family):
    """The base of step length families. Subclass it for a family of your own.

    Give `parameters` and a NumPy `log_density` of the length in metres that integrates to one. Every
    parameter has a log link unless `links` maps it to "identity", "tanh" or "logit". `cdf` and `ppf`
    are computed numerically unless you define them.

    Parameters
    ----------
    **formulas : str
        A formula for each parameter. The default, "1", is one value for all steps.

    Examples
    --------
    >>> class Lomax(ssf.StepFamily):
    ...     parameters = ("scale", "shape")
    ...
    ...     def log_density(self, value, scale, shape):
    ...         return np.log(shape / scale) - (shape + 1) * np.log1p(value / scale)
    >>> round(float(Lomax().cdf(100, scale=100, shape=2)), 6)
    0.75
    """

    _kind = "step"
    _default_link = "log"
    _edges = np.linspace(-90, 30, 4801)

    def _to_axis(self, value: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(value, 1e-300))

    def _from_axis(self, position: np.ndarray) -> tuple[np.ndarray, Numbers]:
        return np.exp(position), position


class TurnFamily(Family):
    """The base of turning angle families. Subclass it for a family of your own.

    Give `parameters` and a NumPy `log_density` of the angle in radians that integrates to one over
    [-π, π]. Every parameter has an identity link unless `links` maps it to "log", "tanh" or "logit".
    `cdf` and `ppf` are computed numerically unless you define them.

    Parameters
    ----------
    signed : bool
        With False, the parameter named `concentration` is held at or above zero.
    **formulas : str
        A formula for each parameter. The default, "1", is one value for all steps.

    Examples
    --------
    >>> class Cardioid(ssf.TurnFamily):
    ...     parameters = ("concentration",)
    ...     links = {"concentration": "tanh"}
    ...
    ...     def log_density(self, value, concentration):
    ...         return np.log1p(concentration * np.cos(value)) - np.log(2 * np.pi)
    >>> Cardioid(concentration="night")
    Cardioid(concentration='night')
    """

    _kind = "turn"
    _default_link = "identity"
    _edges = np.linspace(-np.pi, np.pi, 2049)

    def __init__(self, *, signed: bool = True, **formulas: str) -> None:
        super().__init__(**formulas)
        if not isinstance(signed, bool | np.bool_):
            raise InputError(f"signed must be True or False, not {signed!r}.")
        # A log or logit link already keeps the concentration positive.
        free = "concentration" in self.parameters and self._link_name("concentration") in ("identity", "tanh")
        vars(self)["_signed"] = bool(signed) or not free
