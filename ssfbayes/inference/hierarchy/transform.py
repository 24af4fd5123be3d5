"""The change of variables that the sampler works in, compiled.

With each unit's log-likelihood replaced by a quadratic, v (see `hierarchy`) would be normal given the
covariance, with precision L Lᵀ and mean (L Lᵀ)⁻¹ r. The sampler moves z, where v = L⁻ᵀ (L⁻¹ r + z). The
Jacobian is added and the true likelihood and priors are used, so the quadratic affects speed alone.
The last entries of z give the log standard deviations and the partial correlations.
"""

import math
from typing import NamedTuple

import numpy as np

from ssfbayes.inference.hierarchy.cholesky import factorise_reverse, solve_lower, solve_upper
from ssfbayes.inference.hierarchy.covariance import factor_entries, factor_entries_reverse
from ssfbayes.inference.hierarchy.densities import confine, log_prior
from ssfbayes.inference.hierarchy.structure import Pattern, factor_precision
from ssfbayes.machine.compiling import compiled


class Geometry(NamedTuple):
    loading: np.ndarray
    curvatures: np.ndarray  # [unit, slot, slot]: the quadratic is pulls · x − x · curvatures · x / 2
    pulls: np.ndarray  # [unit, slot]
    prior_curvature: np.ndarray  # the same for the priors, in the shape of v
    prior_pull: np.ndarray
    priors: np.ndarray  # from `prior_table`
    softness: np.ndarray  # how gently each population coefficient meets its bounds
    exponents: np.ndarray  # of each partial correlation's 1 − c², in the LKJ prior
    centre: np.ndarray  # of the covariance's parameters
    scale: np.ndarray


@compiled
def forward(z: np.ndarray, pattern: Pattern, geometry: Geometry) -> tuple:
    """Each unit's coefficients; the log prior with the Jacobian; v; C's entries; what `backward` needs."""
    index, starts, rows = pattern.index, pattern.starts, pattern.rows
    size, n_fixed, n_partial = len(starts) - 1, len(geometry.softness), len(geometry.exponents)
    n_sd, n_effects = len(geometry.centre) - n_partial, size - n_fixed
    # For each of z's entries: the slope of the map into its bounds, and the slope of its own log density.
    slopes, own = np.ones(len(z)), np.zeros(len(z))
    total = 0.0

    sd, c, s = np.empty(n_sd), np.empty(n_partial), np.empty(n_partial)
    for i in range(n_sd + n_partial):
        free = geometry.centre[i] + geometry.scale[i] * z[size + i]
        if i < n_sd:
            value, log_slope, bend = confine(free, geometry.priors[n_fixed + i], 1.0)
            density, slope = log_prior(geometry.priors[n_fixed + i], value, True)
            sd[i], slopes[size + i] = math.exp(value), math.exp(log_slope)
            own[size + i] = slope * slopes[size + i] + bend
            total += density + log_slope
        else:
            k = i - n_sd
            c[k], s[k] = math.tanh(free), 1 / math.cosh(free)
            own[size + i] = -2 * geometry.exponents[k] * c[k]
            total += 2 * geometry.exponents[k] * math.log(s[k])
    entries = factor_entries(sd, c, s, pattern.row_starts)

    factor = factor_precision(pattern, entries, geometry.curvatures, geometry.prior_curvature)
    shift = geometry.prior_pull.copy()
    for unit in range(len(index)):
        for a in range(len(entries)):
            pull = geometry.pulls[unit, pattern.entry_rows[a]]
            shift[index[unit, pattern.entry_columns[a]]] += entries[a] * pull
    solve_lower(starts, rows, factor, shift)

    latent, unconfined = np.empty(size), np.empty(size)
    for i in range(size - 1, -1, -1):
        free = shift[i] + z[i]
        for p in range(starts[i] + 1, starts[i + 1]):
            free -= factor[p] * latent[rows[p]]
        free = unconfined[i] = free / factor[starts[i]]
        total -= math.log(factor[starts[i]])
        if i < n_effects:
            latent[i], own[i] = free, -free
            total -= free * free / 2
        else:
            row = geometry.priors[i - n_effects]
            latent[i], log_slope, bend = confine(free, row, geometry.softness[i - n_effects])
            density, slope = log_prior(row, latent[i], True)
            slopes[i] = math.exp(log_slope)
            own[i] = slope * slopes[i] + bend
            total += density + log_slope

    coefficients = np.zeros((len(index), len(geometry.loading)))
    for unit in range(len(index)):
        for a in range(len(entries)):
            part = entries[a] * latent[index[unit, pattern.entry_columns[a]]]
            for term in range(len(geometry.loading)):
                coefficients[unit, term] += geometry.loading[term, pattern.entry_rows[a]] * part
    return coefficients, total, latent, entries, (sd, c, s, factor, shift, unconfined, slopes, own)


@compiled
def backward(
    gradient: np.ndarray,
    latent: np.ndarray,
    entries: np.ndarray,
    kept: tuple,
    pattern: Pattern,
    geometry: Geometry,
) -> np.ndarray:
    """The log posterior's gradient in z, from the likelihood's in each unit's coefficients."""
    sd, c, s, factor, shift, unconfined, slopes, own = kept
    index, starts, rows = pattern.index, pattern.starts, pattern.rows
    entry_rows, entry_columns, size = pattern.entry_rows, pattern.entry_columns, len(latent)
    by_latent, by_entry, by_factor = np.zeros(size), np.zeros(len(entries)), np.zeros(len(factor))
    for unit in range(len(index)):
        for a in range(len(entries)):
            part = 0.0
            for term in range(len(geometry.loading)):
                part += geometry.loading[term, entry_rows[a]] * gradient[unit, term]
            by_latent[index[unit, entry_columns[a]]] += part * entries[a]
            by_entry[a] += part * latent[index[unit, entry_columns[a]]]

    by_z, by_pull = np.empty(len(own)), np.empty(size)
    for i in range(size):
        pivot = factor[starts[i]]
        slope = by_z[i] = by_pull[i] = (by_latent[i] * slopes[i] + own[i]) / pivot
        by_factor[starts[i]] = -slope * unconfined[i] - 1 / pivot
        for p in range(starts[i] + 1, starts[i + 1]):
            by_factor[p] = -slope * latent[rows[p]]
            by_latent[rows[p]] -= slope * factor[p]
    if not len(sd):
        return by_z

    solve_upper(starts, rows, factor, by_pull)
    for i in range(size):
        for p in range(starts[i], starts[i + 1]):
            by_factor[p] -= by_pull[rows[p]] * shift[i]
    factorise_reverse(starts, rows, factor, by_factor)
    for unit in range(len(index)):
        for a in range(len(entries)):
            by_entry[a] += by_pull[index[unit, entry_columns[a]]] * geometry.pulls[unit, entry_rows[a]]
            for b in range(len(entries)):
                if entry_columns[a] >= entry_columns[b]:
                    slope = by_factor[pattern.positions[unit, entry_columns[a], entry_columns[b]]]
                    slope *= geometry.curvatures[unit, entry_rows[a], entry_rows[b]]
                    by_entry[a] += slope * entries[b]
                    by_entry[b] += slope * entries[a]

    by_sd, by_c, by_s = factor_entries_reverse(sd, c, s, pattern.row_starts, by_entry)
    for i in range(len(sd) + len(c)):
        k = i - len(sd)
        slope = by_sd[i] * sd[i] * slopes[size + i] if k < 0 else (by_c[k] * s[k] - by_s[k] * c[k]) * s[k]
        by_z[size + i] = (slope + own[size + i]) * geometry.scale[i]
    return by_z
