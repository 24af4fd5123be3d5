"""The sandwich variance of the population's coefficients, with the CR2 correction for few clusters.

Cluster i moves the estimates by tᵢ = Σ (D R)ᵀ score, over its steps, in the terms of `linearised`. If the
model is right this has the variance Vᵢ, but at the estimates, which have moved toward it, Vᵢ − Nᵢᵀ Nᵢ. So

    variance = Σᵢ (Aᵢ tᵢ)(Aᵢ tᵢ)ᵀ,      Aᵢ = Vᵢ^½ (I − Vᵢ^−½ Nᵢᵀ Nᵢ Vᵢ^−½)^−½ Vᵢ^−½,

is unbiased if the model is right, and consistent if it is not. The degrees of freedom are Satterthwaite's.
With no random effects, this is the method of Bell and McCaffrey (2002).

Random effects whose levels lie within clusters count as part of the clusters' scatter. Any others, and the
priors, keep the variance that the model gives them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ssfbayes.inference.hierarchy.mode import multiply_each
from ssfbayes.inference.robust.linearised import Linearised, sum_by
from ssfbayes.terms.grouping import combine, lies_within

_FULL_LEVERAGE = 0.95  # beyond it a cluster is fitted all but exactly, and its score shows no scatter
_MOST_UNSEEN = 0.2  # of a coefficient's variance, from such clusters


class Sandwich(NamedTuple):
    """Each array has a value for each of `Linearised.indices`; NaN for one that rests on a single cluster."""

    se: np.ndarray
    df: np.ndarray
    dispersion: np.ndarray  # the clusters' scatter over the model's: χ² / df if the model is right
    dispersion_df: np.ndarray


def sandwich(linear: Linearised, cluster_of_step: np.ndarray) -> Sandwich:
    fit, root, unit, jacobian = linear.fit, linear.root, linear.unit, linear.effects.jacobian
    cluster, weights = cluster_of_step[linear.first_step], linear.following(jacobian)
    nested = [lies_within(level, cluster) for level in fit.units.levels[unit].T]
    inner = np.zeros(jacobian.shape[-1], bool)
    for term, within in zip(fit.layout.terms, nested, strict=True):
        inner[term.slots] = within

    inner_effects = multiply_each(jacobian * inner, linear.modes)
    residuals = linear.scores + multiply_each(linear.curvatures, inner_effects[unit])
    moves = sum_by(cluster, multiply_each(weights[unit].mT, residuals))
    weighted = linear.curvatures @ weights[unit]
    variances = sum_by(cluster, weights[unit].mT @ weighted)
    spanning = []
    for term, level, within in zip(fit.layout.terms, fit.units.levels[unit].T, nested, strict=True):
        by_effect = sum_by(level, jacobian[unit][:, :, term.slots].mT @ weighted)
        if within:
            np.add.at(variances, cluster[np.unique(level, return_index=True)[1]], by_effect.mT @ by_effect)
        else:
            spanning.append((((by_effect @ root.T) ** 2).sum(axis=1), lies_within(cluster, level)))

    fitted = _Fitted.of(linear, cluster, weighted, inner, ~np.array(nested, bool))
    absorbed = fitted.variances()
    correction, unseen_root = _cr2(variances, absorbed)
    rows = root @ correction  # [cluster, coefficient, direction]
    scatter = (multiply_each(rows, moves) ** 2).sum(axis=0)
    expected = np.maximum(((rows @ (variances - absorbed)) * rows).sum(axis=2), 0)
    unseen = ((root @ unseen_root) ** 2).sum(axis=(0, 2))

    with np.errstate(all="ignore"):
        covariances = [fitted.squared_covariances(own) for own in rows.swapaxes(0, 1)]
        scatter_df = expected.sum(axis=0) ** 2 / ((expected**2).sum(axis=0) + covariances)
        variance, wobble = scatter + unseen + linear.prior_variance, scatter**2 / scatter_df
        excess = np.maximum(scatter - expected.sum(axis=0), 0)
        for by_level, holds_clusters in spanning:
            between = by_level.sum(axis=0)
            # Extra scatter within levels has already raised their estimated variance, and counts only once.
            counted = np.minimum(between, excess) * holds_clusters
            variance, excess = variance + between - counted, excess - counted
            wobble += between**2 / np.fmax(between**2 / (by_level**2).sum(axis=0) - 1, 1)
        columns = np.sqrt(variance), variance**2 / wobble, scatter / expected.sum(axis=0), scatter_df
    known = unseen < _MOST_UNSEEN * (root**2).sum(axis=1)
    se, df, dispersion, scatter_df = np.where(known, columns, np.nan)
    return Sandwich(se, np.maximum(df, 1), dispersion, np.maximum(scatter_df, 1))


def _cr2(variances: np.ndarray, absorbed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's A; and a root of the variance that it cannot show, where its leverage is full."""
    values, axes = np.linalg.eigh(variances)
    floor = 1e-3 * np.abs(values).max(axis=1, keepdims=True) + 1e-12  # a cluster need not inform every term
    size = np.sqrt(np.maximum(np.abs(values), floor))[:, None]
    root, inverse = axes * size, (axes / size).mT
    leverage, axes = np.linalg.eigh(inverse @ absorbed @ inverse.mT)
    full = leverage[:, None] > _FULL_LEVERAGE
    factor = ~full / np.sqrt(1 - np.clip(leverage[:, None], 0, _FULL_LEVERAGE))
    return (root @ axes * factor) @ axes.mT @ inverse, root @ axes * full


class _Fitted(NamedTuple):
    """N: how each cluster's t responds to independent errors in what is estimated from several clusters.

    Those are β, and the effects that span clusters. Each combination of such effects' levels is taken to have
    its own error given β, which is exact for one grouping. A piece is a cluster's part of one combination.
    """

    population: np.ndarray  # [cluster, error, direction]
    effects: np.ndarray  # [piece, error, direction]
    cluster: np.ndarray  # [piece]
    levels: np.ndarray  # [piece]

    @classmethod
    def of(
        cls,
        linear: Linearised,
        cluster: np.ndarray,
        weighted: np.ndarray,
        inner: np.ndarray,
        spans: np.ndarray,
    ) -> "_Fitted":
        effects, unit = linear.effects, linear.unit
        outer = effects.jacobian * ~inner
        levels = combine([np.zeros_like(unit), *linear.fit.units.levels[unit].T[spans]])[0]
        piece, first = combine([cluster, levels])
        values, axes = np.linalg.eigh(outer @ effects.hierarchy.inverse_blocks(effects.factor) @ outer.mT)
        root = axes * np.sqrt(np.maximum(values, 0))[:, None]
        population = sum_by(cluster, linear.following(outer)[unit].mT @ weighted)
        return cls(population, root[unit[first]].mT @ sum_by(piece, weighted), cluster[first], levels[first])

    def variances(self) -> np.ndarray:
        return self.population.mT @ self.population + sum_by(self.cluster, self.effects.mT @ self.effects)

    def squared_covariances(self, row: np.ndarray) -> float:
        """Σ Cov(aᵢ · tᵢ, aⱼ · tⱼ)² over pairs of different clusters, for one coefficient's a[cluster]."""
        population, own = multiply_each(self.population, row), multiply_each(self.effects, row[self.cluster])
        width = own.shape[1]
        at = np.repeat(self.cluster, width), (self.levels[:, None] * width + np.arange(width)).ravel()
        effects = sparse.csr_array((own.ravel(), at))
        lengths = (population**2).sum(axis=1) + sum_by(self.cluster, (own**2).sum(axis=1))
        total = ((population.T @ population) ** 2).sum() + 2 * ((effects.T @ population) ** 2).sum()
        return max(float(total + ((effects.T @ effects).data ** 2).sum() - lengths @ lengths), 0.0)
