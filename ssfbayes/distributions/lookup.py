"""Families from their names, and from saved files."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from ssfbayes.distributions.family import Family, SavedFamily, StepFamily, TurnFamily
from ssfbayes.distributions.skewed import SkewedLogNormal
from ssfbayes.distributions.steps import Exponential, Gamma, HalfNormal, LogNormal, Rayleigh, Weibull
from ssfbayes.distributions.turns import Uniform, VonMises, WrappedCauchy
from ssfbayes.errors import InputError, unknown

F = TypeVar("F", bound=Family)

_STEPS: list[type[StepFamily]] = [Exponential, Gamma, Weibull, LogNormal, HalfNormal, Rayleigh]
_TURNS: list[type[TurnFamily]] = [Uniform, VonMises, WrappedCauchy]


def step_family(family: object) -> StepFamily:
    """A step family from an instance, a class or a name."""
    return _resolve(family, StepFamily, _STEPS)


def turn_family(family: object) -> TurnFamily:
    """A turn family from an instance, a class or a name."""
    return _resolve(family, TurnFamily, _TURNS)


def _resolve(family: object, base: type[F], builtins: list[type[F]]) -> F:
    if isinstance(family, base):
        return family
    if isinstance(family, type) and issubclass(family, base):
        return family()
    if isinstance(family, str):
        for builtin in builtins:
            if "".join(filter(str.isalnum, family)).lower() == builtin.__name__.lower():
                return builtin()
    raise unknown(f"{base._kind} family", family, [builtin.name for builtin in builtins])


def family_from_dict(saved: SavedFamily) -> Any:
    """The family that `_to_dict` described. A user's class is found among those defined, never imported."""
    family: Family
    if saved["builtin"] and saved["name"] == SkewedLogNormal.name:
        family = SkewedLogNormal()
    elif saved["builtin"]:
        family = (step_family if saved["kind"] == "step" else turn_family)(saved["name"])
    else:
        family = _users_family(saved)
    family = family._with_formulas(**saved["formulas"])
    if isinstance(family, TurnFamily):
        vars(family)["_signed"] = bool(saved["signed"])
    return family


def _descendants(base: type[Family]) -> Iterator[type[Family]]:
    for child in reversed(base.__subclasses__()):  # a class defined again replaces the earlier one
        yield from _descendants(child)
        yield child


def _users_family(saved: SavedFamily) -> Family:
    base = StepFamily if saved["kind"] == "step" else TurnFamily
    for defined in _descendants(base):
        same = defined.__name__ == saved["class"] and defined.parameters == tuple(saved["formulas"])
        # A class with a constructor of its own holds values that the file does not.
        plain = defined.__init__ is base.__init__ and defined.__module__ != __name__
        if same and plain and not defined._builtin and defined()._to_dict()["links"] == saved["links"]:
            return defined()

    def log_density(self: Family, value: object, **parameters: object) -> np.ndarray:
        raise InputError(
            f"This needs your own family {saved['class']}, and a saved file holds no code. Define that "
            "class, with no __init__ of its own, before you load the file."
        )

    # The stand-in knows its parameters and links, which is all that summaries need.
    members = {"name": saved["name"], "parameters": tuple(saved["formulas"]), "links": saved["links"]}
    return type(saved["class"], (base,), {**members, "log_density": log_density, "__module__": __name__})()
