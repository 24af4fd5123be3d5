"""Independent random effects whose results depend on how their terms are coded.

Recoding a term, by another reference class or another origin, replaces the coefficients β by T β. Fixed and
fully correlated effects give the same model after that. Independent ones do not, since T D Tᵀ is not diagonal
for a diagonal D. It matters only where the levels do differ in those coefficients, which Cochran's Q tests
in a way that no recoding changes.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, product, repeat

import numpy as np
from scipy import special

from ssfbayes.distributions.family import Family
from ssfbayes.errors import Notice, listing
from ssfbayes.inference.hierarchy.mode import multiply_each
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import Fit
from ssfbayes.terms.amendments import amended
from ssfbayes.terms.formula.algebra import Formula, RandomTerms, Term
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.formula.functions import gives
from ssfbayes.terms.formula.rewriting import base_of_power, with_centred, with_effects
from ssfbayes.terms.formula.syntax import Node
from ssfbayes.terms.grouping import Group
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.spreads import is_indicator

_SIGNIFICANCE = 0.01
_LEAST_EXCESS = 1.5  # of Q over its degrees of freedom
_FAR = 2.0  # standard deviations from a covariate's mean to its zero


def arbitrary_coding(fit: Fit) -> list[Notice]:
    if fit.method == "nuts" and not fit.has_priors:  # the effects are those of the user's own PyMC model
        return []
    variation = Variation(fit)
    return _reference_classes(fit, variation) + _origins(fit, variation)


class Variation:
    """Whether a grouping's levels differ, under the quadratic approximation to each one's likelihood."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @cached_property
    def _expansion(self) -> tuple[np.ndarray, np.ndarray]:
        fit, at = self.fit, self.fit.unit_coefficients()
        if isinstance(fit, OptimisedFit):
            return fit.problem.likelihood(at)[1], fit.curvatures
        return fit.problem.likelihood(at)[1], fit.problem.concave(fit.problem.curvatures(at))

    def is_clear(self, group: Group, coefficients: Sequence[int]) -> bool:
        """Q = Σₗ rₗᵀ Hₗ⁻¹ rₗ − (Σ rₗ)ᵀ (Σ Hₗ)⁻¹ (Σ rₗ), for each level's gradient r and curvature H in these
        coefficients where it has no effects on them. Its other effects are free (Cochran 1954)."""
        fit, number, own = self.fit, self.fit.layout.design.groups.index(group), np.array(group.coefficients)
        member = fit.units.levels[:, number]
        gradient, curvature = (
            np.zeros((len(group.levels), len(own))),
            np.zeros((len(group.levels), *own.shape * 2)),
        )
        np.add.at(gradient, member, self._expansion[0][:, own])
        np.add.at(curvature, member, self._expansion[1][:, own[:, None], own])
        gradient += multiply_each(curvature, fit.draws.mean().effects[number][0])

        tested, rest = np.flatnonzero(np.isin(own, coefficients)), np.flatnonzero(~np.isin(own, coefficients))
        follows = curvature[:, tested[:, None], rest] @ _inverses(curvature[:, rest[:, None], rest])[0]
        r = gradient[:, tested] - multiply_each(follows, gradient[:, rest])
        h = curvature[:, tested[:, None], tested] - follows @ curvature[:, rest[:, None], tested]
        (each, ranks), (pooled, rank) = _inverses(h), _inverses(h.sum(axis=0, keepdims=True))
        q = np.einsum("li,lij,lj->", r, each, r) - r.sum(axis=0) @ pooled[0] @ r.sum(axis=0)
        freedom = ranks - rank
        return bool(
            freedom > 0 and q > _LEAST_EXCESS * freedom and special.chdtrc(freedom, q) < _SIGNIFICANCE
        )


def _inverses(matrices: np.ndarray) -> tuple[np.ndarray, int]:
    """Pseudo-inverses, and their total rank. A level says nothing where it has next to none of the mean's."""
    mean = matrices.mean(axis=0)
    size = np.sqrt(np.maximum(np.diag(mean), 1e-300))
    values, vectors = np.linalg.eigh(mean / size / size[:, None])
    whitening = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9]) / size[:, None]
    values, vectors = np.linalg.eigh(whitening.T @ matrices @ whitening)
    kept, vectors = values > 1e-3, whitening @ vectors
    return vectors * (kept / np.where(kept, values, 1))[:, None] @ vectors.mT, int(kept.sum())


def _formulas(fit: Fit) -> Iterator[tuple[Formula, Columns, int]]:
    """Each formula with its columns and its first coefficient. Shared formulas are equal."""
    behaviours = fit.model._behaviours
    written = [one.habitat for one in behaviours] + [f for one in behaviours for f in one.movement.values()]
    for formula, (first, columns) in zip(
        chain(written, repeat(fit.model._transitions)), fit.layout.design.parts, strict=False
    ):
        if isinstance(formula, Formula) and isinstance(columns, Columns):
            yield formula, columns, first


def _reference_classes(fit: Fit, variation: Variation) -> list[Notice]:
    layers: list[str] = []
    rewritten: dict[Formula, Formula] = {}
    for (formula, columns, first), group in product(_formulas(fit), fit.layout.design.groups):
        for term, own in _independent_terms(columns, first, group).items():
            # Two classes have one contrast, and a term with a column for every class has no reference.
            coded = [
                part.variables[0]
                for part in term
                if len(columns.levels_of(part)) > 2
                and any(map(fit.strata.varies, part.variables))
                and all(columns.parts_of(index - first)[part] for index in own)
            ]
            if coded and variation.is_clear(group, own):
                layers += coded
                by_class = RandomTerms(((),), (*group.columns, coded[0]), correlated=False, tag=None)
                correlated = RandomTerms((term,), group.columns, correlated=True, tag=None)
                new = correlated if term[1:] else by_class
                rewritten[formula] = with_effects(rewritten.get(formula, formula), term, group.columns, new)
    if not layers:
        return []
    cure = _arguments(fit.model, {old: new.text for old, new in rewritten.items()})
    text = (
        f"The random effects on the classes of {listing(dict.fromkeys(layers))} are independent contrasts "
        "with the reference class, so the estimates and their intervals depend on which class that is. Use "
        f"effects that treat all classes alike: {cure}."
    )
    return [Notice(text, "reference-class-matters")]


def _independent_terms(columns: Columns, first: int, group: Group) -> dict[Term, list[int]]:
    """The terms whose coefficients' effects are not all correlated with each other."""
    blocks = _block_numbers(group)
    terms: dict[Term, list[int]] = {}
    for index in filter(blocks.__contains__, range(first, first + len(columns.names))):
        terms.setdefault(tuple(columns.parts_of(index - first)), []).append(index)
    return {term: own for term, own in terms.items() if len({blocks[index] for index in own}) > 1}


def _origins(fit: Fit, variation: Variation) -> list[Notice]:
    far: dict[Formula, set[Node]] = {}
    means: dict[Node, float] = {}
    for (formula, columns, first), group in product(_formulas(fit), fit.layout.design.groups):
        blocks = _block_numbers(group)
        tied: dict[Node, list[int]] = {}
        for covariate, lower, higher in _products(columns):
            pair = first + lower, first + higher
            if set(pair) <= set(group.coefficients) and blocks.get(pair[0], -1) != blocks.get(pair[1]):
                tied.setdefault(covariate, []).extend(pair)
        for covariate, own in tied.items():
            x = np.asarray(
                columns.value_of(covariate, fit.strata.observed().values(covariate.variables))
            ).ravel()
            if abs(x.mean()) > _FAR * x.std() and not is_indicator(x) and variation.is_clear(group, own):
                far.setdefault(formula, set()).add(covariate)
                means[covariate] = x.mean()
    if not far:
        return []
    named = " and ".join(f"{covariate.text!r} (mean {mean:.4g})" for covariate, mean in means.items())
    cure = _arguments(fit.model, {formula: with_centred(formula, own) for formula, own in far.items()})
    text = (
        f"The random effects are taken to be independent at the zero of {named}, which is far from the data, "
        f"so the estimates and their intervals depend on that origin. Centre on the mean: {cure}."
    )
    return [Notice(text, "origin-matters")]


def _products(columns: Columns) -> Iterator[tuple[Node, int, int]]:
    """Each numeric covariate x, with columns `lower` and `higher` such that moving the origin of x adds some
    of the lower to the higher: an intercept and a slope, `a` and `a:x`, or `x` and `I(x^2)`."""
    index = {frozenset(columns.parts_of(column).items()): column for column in range(len(columns.names))}
    for parts, higher in index.items():
        for part, choice in columns.parts_of(higher).items():
            rest, base = parts - {(part, choice)}, base_of_power(part)
            if base:
                linear = part if gives(part) == "basis" else base
                if (lower := index.get(rest | {(linear, 0)}, higher)) != higher:
                    yield base, lower, higher
            if rest in index and not columns.levels_of(part) and (base or gives(part) != "basis"):
                yield base or part, index[rest], higher


def _block_numbers(group: Group) -> dict[int, int]:
    """For each coefficient that has a standard deviation of its own, which correlated set it is in."""
    return {coefficient: number for number, block in enumerate(group.blocks) for coefficient in block}


def _arguments(model: Specification, texts: Mapping[Formula, str]) -> str:
    """The arguments of `Model` that change when these formulas get new texts."""
    changes: dict[tuple[str, str], str | Family] = {}
    for one in model._behaviours:
        if isinstance(one.habitat, Formula) and one.habitat in texts:
            changes[one.name, "formula"] = texts[one.habitat]
        for family in filter(None, (one.step, one.turn)):
            if new := {n: texts[one.movement[n]] for n in family.parameters if one.movement[n] in texts}:
                changes[one.name, family._kind] = family._with_formulas(**new)
    return amended(model, changes, texts.get(model._transitions))
