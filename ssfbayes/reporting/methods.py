"""A methods paragraph for a paper, and the versions of the software."""

import platform
from collections.abc import Iterable
from importlib import metadata

from ssfbayes._version import __version__
from ssfbayes.durations import duration_text
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.plots.style import length_unit
from ssfbayes.reporting.blocks import Section, Text, in_words
from ssfbayes.storage import netcdf
from ssfbayes.terms.design import Design
from ssfbayes.terms.selection import Selection
from ssfbayes.terms.states.design import StatesDesign

_FAMILIES = {
    "LogNormal": "log-normal",
    "HalfNormal": "half-normal",
    "VonMises": "von Mises",
    "WrappedCauchy": "wrapped Cauchy",
    "Gamma": "gamma",
    "Exponential": "exponential",
    "Uniform": "uniform",
}
_POINTS = {
    "lattice": "on a lattice through the observed step (quasi-Monte Carlo importance sampling)",
    "importance": "drawn from a proposal distribution (importance sampling)",
    "uniform": "drawn uniformly from a disc around the step's start (Monte Carlo integration)",
    "grid": "on a regular grid around the step's start (quadrature)",
    "cells": "at the raster's cells around the step's start (quadrature)",
    "kernel": "drawn from a tentative movement kernel",
    "table": "taken from a table of used and available points",
}
_REFERENCE = (
    "Michelot, T., Klappstein, N. J., Potts, J. R. & Fieberg, J. (2024). Understanding step selection "
    "analysis through numerical integration. Methods in Ecology and Evolution."
)
_STATES_REFERENCE = (
    "Klappstein, N. J., Thomas, L. & Michelot, T. (2023). Flexible hidden Markov models for "
    "behaviour-dependent habitat selection. Movement Ecology."
)


def add_methods(section: Section, fit: Fit) -> None:
    section.add(Text(" ".join([*_model(fit), *_fitting(fit)])), Text(_REFERENCE, "note"))
    if fit.model.states:
        section.add(Text(_STATES_REFERENCE, "note"))


def add_versions(section: Section) -> None:
    versions = {"Python": platform.python_version(), **netcdf.package_versions()}
    versions |= {name: metadata.version(name) for name in ("scipy", "matplotlib")}
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    section.add(Text(f"This page was made with {listed}.", "note"))


def _model(fit: Fit) -> list[str]:
    strata, design = fit.strata, fit.layout.design
    interval = f", at intervals of {duration_text(strata.interval)}" if strata.interval else ""
    said = [f"We fitted a step selection model (Michelot et al. 2024) to {fit.heading()}{interval}."]
    if strata.min_length:
        said.append(f"Steps shorter than {strata.min_length:g} {length_unit(strata)} were left out.")
    if isinstance(design, StatesDesign):
        said += _chain(design)
    for state, behaviour in list(zip(design.states, fit.model._behaviours, strict=True))[
        : 1 if fit.model._alike else None
    ]:
        where = "each state" if fit.model._alike else f"the state {state.name}"
        first, *rest = _behaviour(state.design, behaviour.formula)
        said += [f"In {where}, {first[0].lower()}{first[1:]}" if state.name else first, *rest]
    own_model = isinstance(fit, SampledFit) and not fit.has_priors
    if own_model and design.groups:
        said.append("Coefficients varied among animals, and we report their mean over the tracked animals.")
    for group in () if own_model else design.groups:
        names = [
            design.intercepts[c].row.replace("_", " ") if c in design.intercepts else design.names[c]
            for c in sorted(c for block in group.blocks for c in block)
        ]
        kind = "correlated " * any(len(block) > 1 for block in group.blocks)
        among = "animals" if group.name == "id" else f"the levels of {group.name}"
        if names:
            said.append(
                f"Coefficients varied among {among} as {kind}normal random effects for {_terms(names)}."
            )
        said += [
            f"Selection for each class of {scale.name} varied among {among} as normal random effects with "
            "one standard deviation."
            for scale in group.shared
        ]
    fewest = int(strata.sizes.min())
    count = f"{fewest:,} to " * (fewest < strata.n_points) + f"{strata.n_points:,}"
    said.append(
        f"Each step's integral was approximated with {count} points, counting the observed one, "
        f"{_POINTS.get(strata.method, f'placed by the method {strata.method}')}."
    )
    return said


def _behaviour(design: Design, formula: str | Selection) -> list[str]:
    said = []
    if not design.n_habitat:
        said.append("The model had no habitat selection.")
    elif isinstance(formula, str):
        said.append(f"Habitat selection was log-linear, with the formula {formula}.")
    else:
        said.append(
            f"Habitat selection was a function of our own, with parameters {_terms(design.habitat.names)}."
        )
    if design.step:
        step, turn = (_FAMILIES.get(name := type(f).__name__, name) for f in (design.step, design.turn))
        said.append(
            f"The movement kernel, with {step} step lengths and {turn} turning angles, was estimated jointly "
            "with selection."
        )
        for family, variable in design.families:
            for name in family.parameters:
                if covariates := design.movement[name].variables:
                    whose = "step lengths" if variable == "step_length" else "turns"
                    said.append(f"The {name} of the {whose} depended on {_terms(covariates)}.")
    else:
        said.append("The movement kernel was taken as known, which gives conditional logistic regression.")
    return said


def _chain(design: StatesDesign) -> list[str]:
    names, covariates = [state.name for state in design.states], design.transitions.variables
    return [
        f"Each step was in one of {len(names)} hidden states ({_terms(names)}), which followed a Markov "
        f"chain (Klappstein et al. 2023).",
        "The chain started from its stationary distribution for each animal and ran on through gaps, and its "
        + (
            f"log odds of changing state depended on {_terms(covariates)}."
            if covariates
            else "transition probabilities were constant in time."
        ),
    ]


def _terms(names: Iterable[str]) -> str:
    return in_words(list(names), 40)


def _fitting(fit: Fit) -> list[str]:
    if isinstance(fit, SampledFit) and "source" in fit.settings:
        whose = "the package's PyMC model" if fit.has_priors else "a PyMC model of our own"
        chains, draws = fit.shape
        said = f"We sampled the posterior of {whose} ({fit.settings['sampler']}; {chains} × {draws:,} draws)"
    elif isinstance(fit, SampledFit):
        (chains, draws), settings = fit.shape, fit.settings
        said = (
            f"We sampled the posterior with the No-U-Turn sampler ({settings['sampler']}; {chains} × "
            f"{draws:,} draws after {settings['tune']:,} warm-up draws a chain; seed {settings['seed']})"
        )
    else:
        said = "We maximised the likelihood" if fit.method == "mle" else "We found the posterior's mode"
        said += ", integrating out the random effects by Laplace's approximation" * bool(
            fit.layout.design.groups
        )
        said += ", and took standard errors from the curvature at the optimum"
    sentences = [f"{said}, using ssfbayes {__version__}."]
    if fit.has_priors:
        given = [f"{name} ~ {prior!r}" for name, prior in fit.model.priors.items()]
        defaults = "the package's defaults, which are scaled to the data"
        if any(isinstance(one.formula, Selection) for one in fit.model._behaviours):
            defaults = f"those of the selection function, or {defaults}"
        sentences.append(
            f"The priors were {_terms(given)}; any others were {defaults}."
            if given
            else f"The priors were {defaults}."
        )
    return sentences
