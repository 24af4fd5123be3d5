"""Every parameter's prior: the user's where one is given, and otherwise one scaled to the data."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.terms.design import Design
from ssfbayes.terms.priors.names import check_names, coefficient_names, correlation_names, find, sd_names
from ssfbayes.terms.priors.prior import Prior
from ssfbayes.terms.selection import SelectionTerms
from ssfbayes.terms.specification import Specification

# Before changing a default, make a loaded fit's report show the priors in its `_record`.
HABITAT_SIGMA = 2.5  # log selection strength over one standard deviation of a covariate
SLOPE_SIGMA = 1.0  # a movement link's change over one standard deviation; also the scale of every sd
INTERCEPT_SIGMA = 1.5
DEFAULT_CORRELATION = Prior("LKJ", eta=2)


@dataclass(frozen=True)
class Assigned:
    """A prior, and what it is on.

    With `natural` (a family and its parameter), the prior is on the natural scale of a coefficient that
    lives on the link scale.
    """

    label: str
    prior: Prior
    default: bool
    natural: tuple[Any, str] | None = None
    swept_in: bool = False  # the log of a length, under a prior for all of beta_m

    def to_link(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return self.natural[0]._link(self.natural[1], value) if self.natural else value


@dataclass(frozen=True, eq=False)
class ModelPriors:
    """Priors for `design.fixed`, for each group's `coefficients`, and for each group's correlations.

    The priors in `fixed` are on `centring @ coefficients`: a default prior on a movement intercept is
    set at the covariates' means, so that it does not depend on where their zeros are.
    """

    fixed: list[Assigned]
    centring: np.ndarray
    sd: list[Assigned]
    correlation: list[Prior]

    @classmethod
    def of(cls, model: Specification, design: Design, *, defaults_only: bool = False) -> "ModelPriors":
        used: list[list[str]] = []

        def given(names: list[str]) -> tuple[str, Prior] | None:
            used.append(names)
            return None if defaults_only else find(model.priors, names)

        fixed, centring = [], np.eye(len(design.fixed))
        for row, index in enumerate(design.fixed):
            natural = design.intercepts[index][0] if index in design.intercepts else None
            found = given(coefficient_names(design.label(index)[:6], design.names[index], natural))
            fixed.append(_coefficient(design, index, found))
            if natural and not found:
                slopes = [c for c in design.columns_of(design.intercepts[index][2]) if c in design.fixed]
                centring[row, [design.fixed.index(c) for c in slopes]] = design.centre[slopes]

        sd, correlation = [], []
        for group in design.groups:
            for index in group.coefficients:
                variable, term = "sd_h" if index < design.n_habitat else "sd_m", design.names[index]
                label = f"{variable}{suffix(design, group.name)}[{term}]"
                found = given(sd_names(variable, term, group.name))
                prior = found[1] if found else Prior("HalfNormal", sigma=_slope_sigma(design, index))
                sd.append(Assigned(label, prior._within(0, math.inf, label), not found))
            found = given(correlation_names(group.name)) if max(map(len, group.blocks)) > 1 else None
            if found and found[1].name != "LKJ":
                raise InputError(f"The prior for {found[0]!r} must be ssf.Prior('LKJ', eta=...).")
            correlation.append(found[1] if found else DEFAULT_CORRELATION)
        check_names(list(model.priors), used, levels_known=True)
        return cls(fixed, centring, sd, correlation)


def suffix(design: Design, group: str) -> str:
    """What follows `sd_h` and `corr` in a grouping's names: nothing for animals, or the only grouping."""
    return "" if group == "id" or len(design.groups) == 1 else f"_{group}"


def _coefficient(design: Design, index: int, found: tuple[str, Prior] | None) -> Assigned:
    label = design.label(index)
    lower, upper = floor(design, index), math.inf
    if found is None:
        if isinstance(design.habitat, SelectionTerms) and index < design.n_habitat:
            own = design.habitat.selection._priors[design.names[index]]
            return Assigned(label, own._within(lower, upper, label), False)
        return Assigned(label, _default(design, index)._within(lower, upper, label), True)
    name, prior = found
    if index in design.intercepts and name == design.intercepts[index][0]:
        _, family, parameter = design.intercepts[index]
        lower, upper = (float(family._natural(parameter, end)) for end in (lower, upper))
        return Assigned(name, prior._within(lower, upper, name), False, (family, parameter))
    swept_in = name == "beta_m" and design.intercepts.get(index, ("",))[0] == "step_mean"
    return Assigned(label, prior._within(lower, upper, label), False, swept_in=swept_in)


def floor(design: Design, index: int) -> float:
    """A coefficient's lowest value, whatever its prior: zero for a concentration that is not signed."""
    _, family, parameter = design.intercepts.get(index, (None, None, None))
    held = family is not None and parameter == "concentration" and not family.signed and not family._log_link
    return 0.0 if held else -math.inf


def _parameter(design: Design, index: int) -> tuple[Any, str]:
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


def _slope_sigma(design: Design, index: int) -> float:
    return SLOPE_SIGMA * _link_unit(design, index) / design.spread[index]


def _default(design: Design, index: int) -> Prior:
    if index < design.n_habitat:
        return Prior("Normal", mu=0, sigma=HABITAT_SIGMA / design.spread[index])
    family, name = _parameter(design, index)
    if index not in design.intercepts and any(c in design.intercepts for c in design.columns_of(name)):
        return Prior("Normal", mu=0, sigma=_slope_sigma(design, index))
    # Lengths have units, so their prior must follow the data. Shapes and concentrations have none.
    mu = 0.0 if family._builtin and name != "mean" else design.start[index]
    return Prior("Normal", mu=mu, sigma=INTERCEPT_SIGMA * _link_unit(design, index) / design.spread[index])
