"""The model as a `pm.Model`, with the variables of `idata` and the posterior that `sample` draws from."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ssfbayes.errors import FitWarning, warn
from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.hierarchy.densities import LOWER, UPPER
from ssfbayes.inference.hierarchy.structure import factor_precision
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.pymc.effects import add_effects, correlation_root
from ssfbayes.inference.pymc.priors import Scaled, from_priors, links_of, natural, shared, times
from ssfbayes.inference.sampling.sample import _require_proper
from ssfbayes.likelihood.adapters.op import log_likelihood
from ssfbayes.terms.design import Design
from ssfbayes.terms.draws import Draws, correlated_pairs, slots_of
from ssfbayes.terms.labels import Variable, level_variables, population_variables
from ssfbayes.terms.priors.assignment import ModelPriors


def build(problem: Problem) -> Any:
    design, priors = problem.design, ModelPriors.of(problem.model, problem.design)
    _require_proper(problem, priors)
    for message in problem.cautions():
        warn(message, FitWarning)
    coordinates = Coordinates.of(problem, priors)
    entries = coordinates.forward(np.zeros(coordinates.size))[3]
    mode = coordinates.hierarchy.draws(coordinates.mode.latent[None], entries[None])
    # Labelling their own places tells where each variable's entries belong.
    fixed, sd, pairs = (np.arange(array.shape[1])[None] for array in (mode.fixed, mode.sd, mode.correlation))
    with np.errstate(over="ignore"):
        named = population_variables(Draws(design, fixed, sd, pairs, mode.effects))
    levels = level_variables(mode)
    coords = {dim: labels for one in (*named, *levels) for dim, labels in one.coords.items()}

    with pm.Model(coords=coords, model=None) as model:
        population = _population(design, priors, coordinates, entries, _starting(named, "beta_"))
        for index, (name, family, parameter) in design.intercepts.items():
            pm.Deterministic(name, natural(links_of(family, parameter), population[index])[0])
        coefficients = population[None]
        if design.groups:
            roots = _covariance_roots(design, priors, coordinates, named)
            dims = []
            for group, dim in zip(
                design.groups, dict.fromkeys(next(iter(v.coords)) for v in levels), strict=True
            ):
                model.add_coord(f"effect_{dim}", [design.label(c) for c in group.coefficients])
                dims.append([dim, f"effect_{dim}"])
            coefficients, effects = add_effects(problem, coordinates, mode, population, roots, dims)
            for one, value in zip(levels, _own_coefficients(design, population, effects), strict=True):
                pm.Deterministic(one.name, value, dims=tuple(one.coords))
        pm.Potential("steps", log_likelihood(problem.likelihood, coefficients))
    return model


def _starting(variables: list[Variable], prefix: str) -> list[Variable]:
    return [one for one in variables if one.name.startswith(prefix)]


def _arranged(parts: list[Any], places: list[int], size: int) -> Any:
    """A vector with the parts' entries at `places`, and zeros elsewhere."""
    joined = pt.concatenate(parts)
    return joined if places == list(range(size)) else times(np.eye(size)[:, places], joined)


def _population(
    design: Design, priors: ModelPriors, coordinates: Coordinates, entries: np.ndarray, named: list[Variable]
) -> Any:
    hierarchy, geometry = coordinates.hierarchy, coordinates.geometry
    factor = factor_precision(hierarchy.pattern, entries, geometry.curvatures, geometry.prior_curvature)
    precision = hierarchy.population_precision(factor)
    size = np.sqrt(np.diag(precision))
    covariance = np.linalg.inv(precision / np.outer(size, size)) / np.outer(size, size)
    start, parts, places = coordinates.mode.latent[hierarchy.n_effects :], [pt.zeros(0)], []
    for one in named:
        at = one.values[0]
        block, centring = covariance[np.ix_(at, at)], priors.centring[np.ix_(at, at)]
        centred = not np.array_equal(centring, np.eye(len(at)))
        transform = Scaled(
            start[at],
            np.linalg.cholesky(block),
            bounds=geometry.priors[at][:, [LOWER, UPPER]],
            softness=np.sqrt(np.diag(block)),
            mixing=np.linalg.inv(centring) if centred else None,
        )
        own = [priors.fixed[i] for i in at]
        parts.append(from_priors(one.name, own, transform, list(one.coords), centring if centred else None))
        places += [design.fixed[i] for i in at]
    return _arranged(parts[1:], places, design.size) if places else pt.zeros(design.size)


def _covariance_roots(
    design: Design, priors: ModelPriors, coordinates: Coordinates, named: list[Variable]
) -> list[Any]:
    centre, scale = coordinates.geometry.centre, coordinates.geometry.scale
    bounds = coordinates.geometry.priors[len(design.fixed) :, [LOWER, UPPER]]
    first, roots = correlated_pairs(design)[0], []
    for group, slots, lkj in zip(design.groups, slots_of(design), priors.correlation, strict=True):
        parts, places = [], []
        for one in _starting(named, "sd_"):
            if slots.start <= (at := one.values[0])[0] < slots.stop:
                transform = Scaled(centre[at], scale[at], bounds=bounds[at], links=["log"])
                parts.append(from_priors(one.name, [priors.sd[i] for i in at], transform, list(one.coords)))
                places += (at - slots.start).tolist()
        root = _arranged(parts, places, len(places))
        for one in _starting(named, "corr"):
            if slots.start <= first[one.values[0, 0]] < slots.stop:
                at, dims = len(priors.sd) + one.values[0], list(one.coords)
                transform = Scaled(centre[at], scale[at], links=["tanh"])
                lower, pairs = correlation_root(
                    f"partial_{one.name}", dims, group, lkj.parameters["eta"], transform
                )
                pm.Deterministic(one.name, pairs, dims=dims)
                root = root[:, None] * lower
        roots.append(root)
    return roots


def _own_coefficients(design: Design, population: Any, effects: list[Any]) -> list[Any]:
    """The values of `level_variables`, in its order."""
    identity, found = np.eye(design.size), []
    placed = [times(identity[:, g.coefficients], own) for g, own in zip(design.groups, effects, strict=True)]
    for group, own in zip(design.groups, placed, strict=True):
        own, shown = own + population, set(group.coefficients)
        for varying, fixed, values in group.traits:
            own += population[fixed] * shared(np.outer(values, identity[varying]))
        for parent, inherited in zip(design.groups, placed, strict=True):
            if parent.name in group.parents:
                own += inherited[shared(group.parents[parent.name])]
                shown |= set(parent.coefficients)
        for habitat in (True, False):
            if at := sorted(c for c in shown if (c < design.n_habitat) == habitat):
                found.append(times(identity[at], own))
    return found
