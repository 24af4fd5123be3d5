"""Each parameter's prior: the user's where one is given, and otherwise one scaled to the data."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ssfbayes.distributions.family import Family
from ssfbayes.distributions.links import IDENTITY, Link
from ssfbayes.errors import InputError
from ssfbayes.terms.design import Design
from ssfbayes.terms.priors.families import Bounds
from ssfbayes.terms.priors.names import coefficient_names, correlation_names, find
from ssfbayes.terms.priors.prior import Prior
from ssfbayes.terms.selection import SelectionTerms
from ssfbayes.terms.states.design import AnyDesign

HABITAT_SIGMA = 2.5  # log selection strength over a covariate's spread
SLOPE_SIGMA = 1.0  # a movement link's change over a covariate's spread; also the scale of every sd
INTERCEPT_SIGMA = 1.5
TRANSITION_MU, TRANSITION_SIGMA = -2.0, 2.5  # a bout lasts about eight steps, or anything from 1 to 1,000
DEFAULT_CORRELATION = Prior("LKJ", eta=2)


@dataclass(frozen=True)
class Assigned:
    """A prior, and the parameter that it is on."""

    label: str
    prior: Prior
    given_as: str | None  # the name under which the user gave it, or None for a default
    names: tuple[str, ...] = ()  # all those under which it could be given
    link: Link = IDENTITY  # from the prior's scale to the parameter's, as from metres to their log

    @property
    def default(self) -> bool:
        return self.given_as is None

    @property
    def bounds(self) -> Bounds:
        """On the parameter's own scale."""
        lower, upper = self.link.forward(self.prior._bounds)
        return float(lower), float(upper)

    @property
    def hyperparameters(self) -> dict[str, str]:
        """The names of the prior's sampled parameters. All that one entry of `priors` covers share them."""
        stem = re.sub(r"\W+", "_", self.given_as or "").strip("_")
        return {key: f"{stem}_{key}" for key in self.prior._hyperpriors}

    def sampled(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Those parameters' values, from the values of all hyperparameters."""
        return {key: values[name] for key, name in self.hyperparameters.items()}

    def at_medians(self) -> "Assigned":
        return replace(self, prior=self.prior._at_medians())


def coefficient_prior(design: AnyDesign, index: int, variable: str, priors: Mapping[str, Prior]) -> Assigned:
    label, intercept, place = design.label(index), design.intercepts.get(index), design.places[index]
    names = tuple(coefficient_names(variable, place.term, intercept and intercept.name, place.owner))
    given_as, prior = find(priors, names) or (None, _default(design, index))
    if given_as is None and (own := _selection_prior(design, index)):
        given_as, prior = label, own
    link = IDENTITY
    if intercept and given_as in (intercept.name, intercept.row):
        label, link = intercept.row, intercept.link
    lower, upper = link.inverse([floor(design, index), math.inf]).tolist()
    return Assigned(label, prior._within(lower, upper, label), given_as, names, link)


def scale_prior(
    design: AnyDesign, index: int, label: str, names: tuple[str, ...], priors: Mapping[str, Prior]
) -> Assigned:
    given_as, prior = find(priors, names) or (None, Prior("HalfNormal", sigma=_slope_sigma(design, index)))
    return Assigned(label, prior._within(0, math.inf, label), given_as, names)


def correlation_prior(label: str, group: str, priors: Mapping[str, Prior]) -> Assigned:
    names = tuple(correlation_names(group))
    given_as, prior = find(priors, names) or (None, DEFAULT_CORRELATION)
    if prior.name != "LKJ":
        raise InputError(f"The prior for {given_as!r} must be ssf.Prior('LKJ', eta=...).")
    return Assigned(label, prior, given_as, names)


def floor(design: AnyDesign, index: int) -> float:
    """A coefficient's lowest value, whatever its prior: zero for a concentration that is not signed."""
    if (intercept := design.intercepts.get(index)) is None:
        return -math.inf
    family, parameter = intercept.family, intercept.parameter
    return 0.0 if parameter == "concentration" and not family.signed and not family._log_link else -math.inf


def limits(design: AnyDesign, index: int) -> Bounds:
    """Beyond these, a coefficient has no meaning."""
    own = _selection_prior(design, index)
    return own._bounds if own else (floor(design, index), math.inf)


def _selection_prior(design: AnyDesign, index: int) -> Prior | None:
    """The prior that a user's selection function gives to one of its parameters."""
    _, term, own, _ = design.places[index]
    if own and index < design.n_habitat and isinstance(own.habitat, SelectionTerms):
        return own.habitat.selection._priors[term]
    return None


def _parameter(design: Design, index: int) -> tuple[Family, str]:
    pairs = ((family, name) for family, _ in design.families for name in family.parameters)
    return next(pair for pair in pairs if index in design.columns_of(pair[1]))


def _link_unit(design: Design, index: int) -> float:
    """An identity link has no scale of its own, so it takes the parameter's size."""
    if index < design.n_habitat:
        return 1.0
    family, name = _parameter(design, index)
    if family._link_name(name) != "identity" or (family._log_link and name == "concentration"):
        return 1.0
    columns = design.columns_of(name)
    return max(1.0, abs(float(design.start[columns] @ design.centre[columns])))


def _slope_sigma(design: AnyDesign, index: int) -> float:
    place = design.places[index]
    return SLOPE_SIGMA * (_link_unit(place.design, place.own) if place.design else 1.0) / design.spread[index]


def _default(design: AnyDesign, index: int) -> Prior:
    if (place := design.places[index]).design:
        return _default_in_state(place.design, place.own)
    mu = TRANSITION_MU if index in design.constants else 0
    return Prior("Normal", mu=mu, sigma=TRANSITION_SIGMA / design.spread[index])


def _default_in_state(design: Design, index: int) -> Prior:
    if index < design.n_habitat:
        return Prior("Normal", mu=0, sigma=HABITAT_SIGMA / design.spread[index])
    family, name = _parameter(design, index)
    if index not in design.intercepts and any(c in design.intercepts for c in design.columns_of(name)):
        return Prior("Normal", mu=0, sigma=_slope_sigma(design, index))
    # Lengths have units, so their prior must follow the data. Shapes and concentrations have none.
    mu = 0.0 if family._builtin and name != "mean" else design.start[index]
    return Prior("Normal", mu=mu, sigma=INTERCEPT_SIGMA * _link_unit(design, index) / design.spread[index])
