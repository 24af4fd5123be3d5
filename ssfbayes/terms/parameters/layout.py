"""Every parameter of a model, declared once.

The population's parameters lie in one vector: the coefficients in the design's order, each Gaussian term's
standard deviations, each one's correlations, and then the hyperparameters. Summaries, saved files, prior
draws, given parameters and the PyMC model all loop over `Layout.blocks`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from ssfbayes.distributions.links import IDENTITY, LOG, TANH
from ssfbayes.errors import InputError
from ssfbayes.terms.design import Predictor
from ssfbayes.terms.grouping import Group
from ssfbayes.terms.parameters.assignment import (
    Assigned,
    coefficient_prior,
    correlation_prior,
    limits,
    scale_prior,
)
from ssfbayes.terms.parameters.blocks import Block, Coefficients, Correlations, Scales
from ssfbayes.terms.priors.names import check_names, sd_names
from ssfbayes.terms.priors.prior import Prior
from ssfbayes.terms.state_names import qualified
from ssfbayes.terms.states.design import AnyDesign

B = TypeVar("B", bound=Block)
_RESERVED = "chain", "draw", "step", "new", "corr", "pair"  # dimensions and suffixes with other meanings


@dataclass(frozen=True, eq=False)
class GaussianTerm:
    """Effects[level, effect] with mean zero, whose covariance has these scales and correlations."""

    group: Group
    slots: slice  # its effects, among those of all terms
    sd_positions: np.ndarray  # of each effect's standard deviation, which several may share
    scales: list[Scales]
    correlations: Correlations | None

    @property
    def dim(self) -> str:
        """The name of the dimension of its levels."""
        return _safe(self.group.name) + "_" * (self.group.name in _RESERVED)

    @property
    def blocks(self) -> list[Block]:
        return [*self.scales, *([self.correlations] if self.correlations else [])]

    def sd(self, values: np.ndarray) -> np.ndarray:
        """[draw, effect], from `values[draw, parameter]` of the whole population."""
        return values[:, self.sd_positions]

    def covariance_root(self, values: np.ndarray) -> np.ndarray:
        """[draw, effect, effect]: a square root of the covariance, which may be singular."""
        scaled = self.sd(values)[:, :, None] * self.group.known_root
        if self.correlations is None:
            return scaled
        variances, axes = np.linalg.eigh(self.correlations.matrix(values[:, self.correlations.positions]))
        return scaled @ ((axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ axes.mT)


@dataclass(frozen=True, eq=False)
class Layout:
    design: AnyDesign
    coefficients: list[Coefficients]
    terms: list[GaussianTerm]  # one for each of the design's groups
    hyperparameters: list[Block]  # each comes after those that its own prior depends on

    @classmethod
    def of(cls, design: AnyDesign, priors: Mapping[str, Prior]) -> "Layout":
        """`priors` are the user's. The rest get defaults."""
        coefficients = [block for one in design.predictors if (block := _coefficients(design, one, priors))]
        layout = cls(design, coefficients, list(_gaussian_terms(design, priors)), [])
        check_names(list(priors), [list(one.names) for one in layout.priors], levels_known=True)
        for one in layout.priors:
            layout = layout._with_hyperparameters(one)
        return layout

    @cached_property
    def blocks(self) -> list[Block]:
        """In the order of a summary."""
        return [*self.coefficients, *(b for term in self.terms for b in term.blocks), *self.hyperparameters]

    @property
    def size(self) -> int:
        return sum(len(block.positions) for block in self.blocks)

    def blocks_of(self, kind: type[B]) -> list[B]:
        return [block for block in self.blocks if isinstance(block, kind)]

    def positions_of(self, kind: type[Block]) -> np.ndarray:
        return np.sort(
            np.concatenate([np.empty(0, int), *(block.positions for block in self.blocks_of(kind))])
        )

    @cached_property
    def priors(self) -> list[Assigned]:
        """In the order of the vector."""
        found = {at: one for b in self.blocks for at, one in zip(b.positions, b.priors, strict=True)}
        return [found[at] for at in range(self.size)]

    def priors_of(self, kind: type[Block]) -> list[Assigned]:
        return [self.priors[at] for at in self.positions_of(kind)]

    @cached_property
    def centring(self) -> np.ndarray:
        """From all the population's coefficients to the values that their priors are on."""
        return block_diag(np.empty((0, 0)), *(block.centring for block in self.coefficients))

    def with_priors(self, priors: list[Assigned]) -> "Layout":
        """With other priors, which are in the order of the vector."""

        def changed(block: B) -> B:
            return replace(block, priors=[priors[at] for at in block.positions])

        terms = [
            replace(
                t,
                scales=list(map(changed, t.scales)),
                correlations=t.correlations and changed(t.correlations),
            )
            for t in self.terms
        ]
        return Layout(
            self.design,
            list(map(changed, self.coefficients)),
            terms,
            list(map(changed, self.hyperparameters)),
        )

    def at_medians(self) -> "Layout":
        """Without hyperparameters: each is held at its prior's median."""
        if not self.hyperparameters:
            return self
        return replace(self.with_priors([one.at_medians() for one in self.priors]), hyperparameters=[])

    def _with_hyperparameters(self, owner: Assigned) -> "Layout":
        layout = self
        for key, name in owner.hyperparameters.items():
            own = Assigned(name, owner.prior._hyperpriors[key], name, (str(owner.given_as),))
            if any(block.priors == [own] for block in layout.hyperparameters):
                continue
            layout = layout._with_hyperparameters(own)
            levels = [
                f"{p.variable('beta')}_{term.dim}" for p in self.design.predictors for term in self.terms
            ]
            if name in (*levels, *(block.name for block in layout.blocks)):
                raise InputError(
                    f"{key} of the prior for {owner.given_as!r} would be called {name!r}, as another "
                    "parameter is. Rename the column that they are named after."
                )
            block = Block(
                name=name,
                coords={},
                positions=np.array([layout.size]),
                link=LOG if own.bounds[0] >= 0 else IDENTITY,
                priors=[own],
                title="Parameters of the priors",
            )
            layout = replace(layout, hyperparameters=[*layout.hyperparameters, block])
        return layout


def suffix(design: AnyDesign, group: str) -> str:
    """What follows `sd_h` and `corr` in a grouping's names: nothing for animals, or the only grouping."""
    return "" if group == "id" or len(design.groups) == 1 else f"_{group}"


def _safe(name: str) -> str:
    return name.replace("/", "_")  # netCDF reads a slash as a folder


def _coefficients(
    design: AnyDesign, predictor: Predictor, priors: Mapping[str, Prior]
) -> Coefficients | None:
    indices = [index for index in design.fixed if index in predictor.coefficients]
    if not indices:
        return None
    name = predictor.variable("beta")
    assigned = [coefficient_prior(design, index, name, priors) for index in indices]
    intercepts = {
        i: design.intercepts[index] for i, index in enumerate(indices) if index in design.intercepts
    }
    centring = np.eye(len(indices))
    for row, index in enumerate(indices):
        if index in design.constants and assigned[row].default:
            own = np.isin(indices, design.constants[index])
            centring[row, own] = design.centre[indices][own]
    return Coefficients(
        name=name,
        coords={predictor.variable("term"): [design.names[index] for index in indices]},
        positions=np.array([design.fixed.index(index) for index in indices]),
        link=IDENTITY,
        priors=assigned,
        title=predictor.title,
        indices=indices,
        centring=centring,
        has_constants=any(index in design.constants for index in indices),
        intercepts=intercepts,
        limits=np.array([limits(design, index) for index in indices]).T,
    )


def _gaussian_terms(design: AnyDesign, priors: Mapping[str, Prior]) -> Iterator[GaussianTerm]:
    slot, sd = 0, len(design.fixed)
    pair = sd + sum(len(group.scales) for group in design.groups)
    for group in design.groups:
        slots = slice(slot, slot + len(group.coefficients))
        scales = list(_scales(design, group, sd, priors))
        correlations = _correlations(design, group, pair, priors)
        sd_positions = sd + np.repeat(np.arange(len(group.scales)), list(map(len, group.scales)))
        yield GaussianTerm(group, slots, sd_positions, scales, correlations)
        slot, sd = slots.stop, sd + len(group.scales)
        pair += len(correlations.positions) if correlations else 0


def _scales(design: AnyDesign, group: Group, start: int, priors: Mapping[str, Prior]) -> Iterator[Scales]:
    after = suffix(design, group.name)
    firsts = [coefficients[0] for coefficients in group.scales]
    shared = {scale.coefficients[0]: scale.name for scale in group.shared}
    for predictor, indices in design.by_predictor(firsts):
        stem, owners = predictor.variable("sd"), [design.places[i].owner for i in indices]
        terms = [shared.get(i, design.places[i].term) for i in indices]
        names = list(map(qualified, owners, terms))
        yield Scales(
            name=_safe(stem + after),
            coords={_safe(predictor.variable("varying") + after): names},
            positions=start + np.array([firsts.index(index) for index in indices]),
            link=LOG,
            priors=[
                scale_prior(
                    design,
                    i,
                    f"{stem}{after}[{name}]",
                    tuple(sd_names(stem, term, group.name, owner)),
                    priors,
                )
                for i, name, term, owner in zip(indices, names, terms, owners, strict=True)
            ],
            title="Variation among {levels}: standard deviations of the coefficients",
            indices=indices,
        )


def _correlations(
    design: AnyDesign, group: Group, start: int, priors: Mapping[str, Prior]
) -> Correlations | None:
    pairs, offset = [], 0
    for size in map(len, group.blocks):
        pairs += [(offset + i, offset + j, size - 2 - i) for j in range(size) for i in range(j)]
        offset += size
    if not pairs:
        return None
    after = suffix(design, group.name)
    names = [
        design.names[c] if design.names.count(design.names[c]) == 1 else design.label(c)
        for c in group.coefficients
    ]
    first, second, depth = np.array(pairs).T
    return Correlations(
        name=_safe(f"corr{after}"),
        coords={_safe(f"pair{after}"): [f"{names[i]}, {names[j]}" for i, j, _ in pairs]},
        positions=start + np.arange(len(pairs)),
        link=TANH,
        priors=[correlation_prior(f"corr{after}", group.name, priors)] * len(pairs),
        title="Correlations among {levels}",
        first=first,
        second=second,
        depth=depth,
        n_effects=len(group.coefficients),
        swapped=[f"{names[j]}, {names[i]}" for i, j, _ in pairs],
    )
