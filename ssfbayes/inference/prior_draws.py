"""What the priors imply, before the data have had their say."""

import contextlib

import numpy as np
import pandas as pd

from ssfbayes.distributions.family import Family
from ssfbayes.errors import InputError, warn
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.starts import bind
from ssfbayes.machine.memory import require_memory
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design, State
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.parameters.blocks import Coefficients
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.parameters.labels import population_variables
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.state_names import qualified


def sample_prior(
    model: Specification, strata: StrataData, count: int, new_animal: bool, rng: np.random.Generator
) -> pd.DataFrame:
    design = bind(model, strata)
    layout = Layout.of(design, model.priors)
    require_memory(
        8.0 * count * (4 * layout.size + strata.n_points * (len(design.variables) + design.n_habitat + 4)),
        f"{count:,} draws from the priors, each with one step's points,",
        "Ask for fewer draws.",
    )
    values = _parameters(layout, count, rng)
    coefficients = values.population()
    if new_animal:
        if not design.groups:
            raise InputError(
                "This model has no random effects, so a new animal is like any other. Leave out new_animal, "
                "or add random_effects='id'."
            )
        coefficients = values.of_new_levels(Fit(model, strata, values, [], method="prior").animal_groups, rng)
        values = values.with_kind(Coefficients, coefficients[:, design.fixed])

    with np.errstate(over="ignore"):
        variables = population_variables(values)
        table = {
            row: x
            for one in variables
            for row, x in zip(one.rows, one.values.reshape(count, -1).T, strict=True)
        }
        steps = rng.integers(len(strata), size=count)
        for state in design.states:
            own = coefficients[:, state.indices]
            moves = _moves(state.design, strata, steps, own, rng)
            table |= {f"{name}[{state.name}]" if state.name else name: x for name, x in moves.items()}
            table |= _strengths(state, strata, steps, own, rng)
    return pd.DataFrame(table).rename_axis("draw")


def _parameters(layout: Layout, count: int, rng: np.random.Generator) -> Draws:
    values = np.empty((count, layout.size))
    hyper: dict[str, np.ndarray] = {}
    for block in dict.fromkeys([*layout.hyperparameters, *layout.blocks]):  # each after what its prior needs
        values[:, block.positions] = block.draw_prior(count, rng, hyper)
        if block in layout.hyperparameters:
            hyper[block.name] = values[:, block.positions[0]]
    return Draws(layout, values)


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
                f"that the density of {type(family).__name__} cannot be integrated. Consider tighter priors.",
                code="extreme-prior-draws",
            )
    return found


@np.errstate(all="ignore")
def _quantiles(family: Family, u: np.ndarray, parameters: dict[str, np.ndarray]) -> np.ndarray:
    if family._builtin:
        return family.ppf(u, **parameters)
    values = np.full(len(u), np.nan)
    for i in range(len(u)):
        with contextlib.suppress(InputError):
            values[i] = family.ppf(u[i], **{name: value[i] for name, value in parameters.items()})
    return values


def _strengths(
    state: State, strata: StrataData, steps: np.ndarray, coefficients: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    design = state.design
    if not design.n_habitat:
        return {}
    inside, beta = strata.inside(steps), coefficients[:, : design.n_habitat]
    data = strata.values(design.habitat.variables, steps)
    log_w = np.broadcast_to(design.log_w_and_gradient(data, beta[:, None], inside)[0], inside.shape)
    pair = np.argsort(np.where(inside, rng.random(inside.shape), 2), axis=1)[:, :2]
    pair[:, 1] = np.where(inside.sum(axis=1) > 1, pair[:, 1], pair[:, 0])
    first, second = np.take_along_axis(log_w, pair, axis=1).T
    found = {f"log_rss[{state.name}]" if state.name else "log_rss": first - second}
    if isinstance(design.habitat, Columns):
        found |= {
            f"log_rss[{qualified(state.name, name)}]": beta[:, i] * design.spread[i]
            for i, name in enumerate(design.habitat.names)
        }
    return found
