"""Families of step lengths and turning angles."""

from ssfbayes.distributions.family import Family, StepFamily, TurnFamily
from ssfbayes.distributions.lookup import family_from_dict, step_family, turn_family
from ssfbayes.distributions.steps import Exponential, Gamma, HalfNormal, LogNormal, Rayleigh, Weibull
from ssfbayes.distributions.turns import Uniform, VonMises, WrappedCauchy, wrap_angle

__all__ = [
    "Exponential", "Family", "Gamma", "HalfNormal", "LogNormal", "Rayleigh", "StepFamily", "TurnFamily",
    "Uniform", "VonMises", "Weibull", "WrappedCauchy", "family_from_dict", "step_family", "turn_family",
    "wrap_angle",
]  # fmt: skip
