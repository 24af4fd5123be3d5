"""What the priors imply, before the data have had their say."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, warn
from ssfbayes.inference.results.fit import Fit
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.binding import bind
from ssfbayes.terms.design import Design
from ssfbayes.terms.draws import Draws
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.labels import population_variables
from ssfbayes.terms.priors.assignment import Assigned, ModelPriors
from ssfbayes.terms.specification import Specification


def sample_prior(
    model: Specification, strata: StrataData, count: int, new_animal: bool, rng: np.random.Generator
) -> pd.DataFrame:
    design = bind(model, strata)
    values = _parameters(design, ModelPriors.of(model, design), count, rng)
    coefficients = values.population()
    if new_animal:
        if not design.groups:
            raise InputError(
                "This model has no random effects, so a new animal is like any other. Leave out new_animal, "
                "or add random_effects='id'."
            )
        coefficients = values.of_new_levels(Fit(model, strata, values, [], "prior").animal_groups, rng)
        values = replace(values, fixed=coefficients[:, design.fixed])

    with np.errstate(over="ignore"):
        variables = population_variables(values)
        table = {
            row: x
            for one in variables
            for row, x in zip(one.rows, one.values.reshape(count, -1).T, strict=True)
        }
        steps = rng.integers(len(strata), size=count)
        table |= _moves(design, strata, steps, coefficients, rng)
        table |= _strengths(design, strata, steps, coefficients, rng)
    return pd.DataFrame(table).rename_axis("draw")


def _parameters(design: Design, priors: ModelPriors, count: int, rng: np.random.Generator) -> Draws:
    def draw(own: list[Assigned]) -> np.ndarray:
        columns = []
        for one in own:
            try:
                columns.append(one.to_link(one.prior._quantile(rng.random(count))))
            except InputError as error:
                raise InputError(f"{one.label}: {error}") from None
        return np.array(columns).reshape(-1, count).T

    correlations = [np.empty((count, 0))]
    for group, prior in zip(design.groups, priors.correlation, strict=True):
        correlations += [_lkj(len(block), prior.parameters["eta"], count, rng) for block in group.blocks]
    fixed = draw(priors.fixed) @ np.linalg.inv(priors.centring).T
    return Draws(design, fixed, draw(priors.sd), np.hstack(correlations), ())


def _lkj(size: int, eta: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """[draw, pair], from the independent partial correlations of a C-vine."""
    shape = eta + np.maximum(size - 2 - np.arange(size), 0) / 2
    partial = np.tril(2 * rng.beta(shape, shape, (count, size, size)) - 1, -1)
    root = partial + np.eye(size)
    root[:, :, 1:] *= np.sqrt(1 - partial**2).cumprod(axis=2)[:, :, :-1]
    rows, columns = np.tril_indices(size, -1)
    return (root @ root.mT)[:, rows, columns]


def _moves(
    design: Design, strata: StrataData, steps: np.ndarray, coefficients: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """A length and a turn from each draw's kernel, under the conditions of one observed step."""
    names = dict.fromkeys(name for columns in design.movement.values() for name in columns.variables)
    links, found = design.links(strata.values(names, steps), coefficients[:, None]), {}
    for family, variable in design.families:
        parameters = {name: value[:, 0] for name, value in design.natural(family, links).items()}
        found[variable] = _quantiles(family, rng.random(len(steps)), parameters)
        if failed := int(np.isnan(found[variable]).sum()):
            warn(
                f"{variable} is NaN in {failed:,} of {len(steps):,} draws, whose parameters are so extreme "
                f"that the density of {type(family).__name__} cannot be integrated. Consider tighter priors."
            )
    return found


@np.errstate(all="ignore")
def _quantiles(family: Any, u: np.ndarray, parameters: dict[str, np.ndarray]) -> np.ndarray:
    if family._builtin:
        return family.ppf(u, **parameters)
    values = np.full(len(u), np.nan)
    for i in range(len(u)):
        with contextlib.suppress(InputError):
            values[i] = family.ppf(u[i], **{name: value[i] for name, value in parameters.items()})
    return values


def _strengths(
    design: Design, strata: StrataData, steps: np.ndarray, coefficients: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    if not design.n_habitat:
        return {}
    inside, beta = strata.inside(steps), coefficients[:, : design.n_habitat]
    data = strata.values(design.habitat.variables, steps)
    log_w = np.broadcast_to(design.log_w_and_slopes(data, beta[:, None], inside)[0], inside.shape)
    pair = np.argsort(np.where(inside, rng.random(inside.shape), 2), axis=1)[:, :2]
    pair[:, 1] = np.where(inside.sum(axis=1) > 1, pair[:, 1], pair[:, 0])
    first, second = np.take_along_axis(log_w, pair, axis=1).T
    found = {"log_rss": first - second}
    if isinstance(design.habitat, Columns):
        found |= {
            f"log_rss[{name}]": beta[:, i] * design.spread[i] for i, name in enumerate(design.habitat.names)
        }
    return found
