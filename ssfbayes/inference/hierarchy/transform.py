"""The conditional coordinates that the sampler moves in, as compiled kernels with their gradients.

The latent vector v and the covariance's factor C are those of `structure`. Replace each unit's
log-likelihood by the quadratic rᵤ·x − x·Hᵤ·x / 2 in x = C v[index[unit]], and the priors by normal densities
with precision P and P × mean = p. Then v given C is normal, with

    L Lᵀ = P + Σᵤ Cᵀ Hᵤ C,      shift = L⁻¹ (p + Σᵤ Cᵀ rᵤ),      v = L⁻ᵀ (shift + z)

for a standard normal z. The sampler moves z, with the Jacobian 1 / det L, under the true likelihood and
priors, so the quadratic affects speed alone. This is the transport map of Osmundsen, Kleppe & Liesenfeld
(2021).

Each kernel takes its data first, as the words of a `Bundle`. Its `_reverse` takes the same arguments, then
the results, then the gradient in each result; it returns the gradient in each argument after the words.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from ssfbayes.inference.hierarchy.cholesky import factorise, factorise_reverse, solve_lower, solve_upper
from ssfbayes.inference.hierarchy.covariance import Rows, factor_entries, factor_entries_reverse
from ssfbayes.machine.bundles import Bundle, arrays
from ssfbayes.machine.compiling import compiled

Array = np.ndarray
# The kernels check no index, and `pm.do` can put a vector of any length in a variable's place.
WRONG_LENGTH = "A variable of the model has the wrong length. Give one value for each of its labels."


class Pattern(NamedTuple):
    """Where things go in v, in its precision matrix and in C."""

    index: Array  # type: ignore[assignment]  # [unit, slot]
    starts: Array  # of the precision's columns, as `cholesky` stores them
    rows: Array
    positions: Array  # [unit, slot, slot], among the precision matrix's values
    factor_rows: Rows  # C's
    entry_rows: Array
    entry_columns: Array


class Quadratic(NamedTuple):
    """The likelihood's stand-in, and how the slots make up the coefficients."""

    pattern: Pattern
    curvatures: Array  # H[unit, slot, slot]
    linear: Array  # r[unit, slot]
    loading: Array  # [coefficient, slot]
    sd_order: Array  # where each of the layout's standard deviations is, among those that a kernel is given


class Triangle(NamedTuple):
    """The pattern of L, and the range of each entry of v."""

    starts: Array
    rows: Array
    bounds: Array  # [entry, 3]: lower, upper, and the distance over which a value bends to stay within them


_ROWS = types.NamedTuple([*arrays(types.int64, 1, 1, 1), *arrays(types.float64, 1)], Rows)
_PATTERN = types.NamedTuple([*arrays(types.int64, 2, 1, 1, 3), _ROWS, *arrays(types.int64, 1, 1)], Pattern)
QUADRATIC = Bundle(
    types.NamedTuple([_PATTERN, *arrays(types.float64, 3, 2, 2), *arrays(types.int64, 1)], Quadratic)
)
TRIANGLE = Bundle(types.NamedTuple([*arrays(types.int64, 1, 1), *arrays(types.float64, 2)], Triangle))
_quadratic, _triangle = QUADRATIC.unpack, TRIANGLE.unpack


@compiled
def covariance_factor(words: Array, sd: Array, partial: Array) -> tuple[Array]:
    """C's entries."""
    data = _quadratic(words)
    if len(sd) != len(data.sd_order) or len(partial) != data.pattern.factor_rows.pairs.max() + 1:
        raise ValueError(WRONG_LENGTH)
    return (
        factor_entries(sd[data.sd_order], partial, np.sqrt(1 - partial * partial), data.pattern.factor_rows),
    )


@compiled
def covariance_factor_reverse(words: Array, sd: Array, partial: Array, _: Array, by_entry: Array) -> tuple:
    data, complement = _quadratic(words), np.sqrt(1 - partial * partial)
    by_scale, by_partial, by_complement = factor_entries_reverse(
        sd[data.sd_order], partial, complement, data.pattern.factor_rows, by_entry
    )
    by_sd = np.empty(len(sd))
    for scale in range(len(sd)):
        by_sd[data.sd_order[scale]] = by_scale[scale]
    return by_sd, by_partial - by_complement * partial / complement


@compiled
def factor_precision(pattern: Pattern, entries: Array, curvatures: Array, prior_precision: Array) -> Array:
    """L. P is one for the effects, and ends with `prior_precision`."""
    rows, columns, positions = pattern.entry_rows, pattern.entry_columns, pattern.positions
    values, size = np.zeros(len(pattern.rows)), len(pattern.starts) - 1
    first = size - len(prior_precision)
    for i in range(size):
        values[pattern.starts[i]] = 1.0 if i < first else prior_precision[i - first]
    for unit in range(len(curvatures)):
        for a in range(len(entries)):
            for b in range(len(entries)):
                if columns[a] >= columns[b]:
                    product = entries[a] * curvatures[unit, rows[a], rows[b]] * entries[b]
                    values[positions[unit, columns[a], columns[b]]] += product
    factorise(pattern.starts, pattern.rows, values)
    return values


@compiled
def conditional_normal(words: Array, entries: Array, prior_precision: Array, prior_linear: Array) -> tuple:
    """L and the shift. The priors' P and p are given for the population coefficients alone."""
    data = _quadratic(words)
    pattern = data.pattern
    factor = factor_precision(pattern, entries, data.curvatures, prior_precision)
    shift = np.zeros(len(pattern.starts) - 1)
    for i in range(len(prior_linear)):
        shift[len(shift) - len(prior_linear) + i] = prior_linear[i]
    for unit in range(len(pattern.index)):
        for a in range(len(entries)):
            at = pattern.index[unit, pattern.entry_columns[a]]
            shift[at] += entries[a] * data.linear[unit, pattern.entry_rows[a]]
    solve_lower(pattern.starts, pattern.rows, factor, shift)
    return factor, shift


@compiled
def conditional_normal_reverse(
    words: Array, entries: Array, prior_precision: Array, _: Array,
    factor: Array, shift: Array, by_factor: Array, by_shift: Array,
) -> tuple:  # fmt: skip
    data = _quadratic(words)
    index, starts, rows, positions, _rows, entry_rows, entry_columns = data.pattern
    by_linear, by_matrix, by_entry = by_shift.copy(), by_factor.copy(), np.zeros(len(entries))
    solve_upper(starts, rows, factor, by_linear)
    for i in range(len(shift)):
        for p in range(starts[i], starts[i + 1]):
            by_matrix[p] -= by_linear[rows[p]] * shift[i]
    factorise_reverse(starts, rows, factor, by_matrix)
    for unit in range(len(index)):
        for a in range(len(entries)):
            by_entry[a] += by_linear[index[unit, entry_columns[a]]] * data.linear[unit, entry_rows[a]]
            for b in range(len(entries)):
                if entry_columns[a] >= entry_columns[b]:
                    by_product = by_matrix[positions[unit, entry_columns[a], entry_columns[b]]]
                    by_product *= data.curvatures[unit, entry_rows[a], entry_rows[b]]
                    by_entry[a] += by_product * entries[b]
                    by_entry[b] += by_product * entries[a]
    first = len(shift) - len(prior_precision)
    return by_entry, by_matrix[starts[first : len(shift)]], by_linear[first:].copy()


@compiled
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@compiled
def _bend(free: float, lower: float, upper: float, width: float) -> tuple[float, float, float]:
    """free + width (softplus((lower − free) / width) − softplus((free − upper) / width)), which lies within
    the bounds and leaves a value far from them as it is. Also the log of its derivative, and that log's
    own."""
    if lower == -math.inf and upper == math.inf:
        return free, 0.0, 0.0
    above, below = (free - lower) / width, (upper - free) / width
    if above < below:  # measured from the nearer bound, where the digits are needed
        value = lower + width * (_softplus(above) - _softplus(-below))
    else:
        value = upper - width * (_softplus(below) - _softplus(-above))
    log_derivative = math.log(-math.expm1((lower - upper) / width)) - _softplus(-above) - _softplus(-below)
    return value, log_derivative, (math.exp(-_softplus(above)) - math.exp(-_softplus(below))) / width


@compiled
def _from_later(data: Triangle, factor: Array, i: int, latent: Array, first: int) -> float:
    """Row i of Lᵀ v without its diagonal term. `latent` is v from its entry `first` on."""
    total = 0.0
    for p in range(data.starts[i] + 1, data.starts[i + 1]):
        total += factor[p] * latent[data.rows[p] - first]
    return total


@compiled
def back_substitute(words: Array, z: Array, later: Array, factor: Array, shift: Array) -> tuple:
    """The entries of v just before `later`, which is v's end, and each one's log Jacobian.

    Each is bent into its bounds before those that depend on it are found.
    """
    data, first = _triangle(words), len(shift) - len(later) - len(z)
    if first < 0:
        raise ValueError(WRONG_LENGTH)
    latent, log_jacobian = np.concatenate((z, later)), np.empty(len(z))
    for k in range(len(z) - 1, -1, -1):
        i, pivot = first + k, factor[data.starts[first + k]]
        free = (shift[i] + z[k] - _from_later(data, factor, i, latent, first)) / pivot
        latent[k], log_derivative, _ = _bend(free, data.bounds[i, 0], data.bounds[i, 1], data.bounds[i, 2])
        log_jacobian[k] = log_derivative - math.log(pivot)
    return latent[: len(z)].copy(), log_jacobian


@compiled
def back_substitute_reverse(
    words: Array, z: Array, later: Array, factor: Array, shift: Array,
    values: Array, _: Array, by_values: Array, by_log_jacobian: Array,
) -> tuple:  # fmt: skip
    data, first = _triangle(words), len(shift) - len(later) - len(z)
    latent, by_latent = np.concatenate((values, later)), np.concatenate((by_values, np.zeros(len(later))))
    by_z, by_factor, by_shift = np.empty(len(z)), np.zeros(len(factor)), np.zeros(len(shift))
    for k in range(len(z)):
        i, pivot = first + k, factor[data.starts[first + k]]
        free = (shift[i] + z[k] - _from_later(data, factor, i, latent, first)) / pivot
        _value, log_derivative, second = _bend(free, data.bounds[i, 0], data.bounds[i, 1], data.bounds[i, 2])
        by_z[k] = by_shift[i] = (
            by_latent[k] * math.exp(log_derivative) + by_log_jacobian[k] * second
        ) / pivot
        by_factor[data.starts[i]] = -by_z[k] * free - by_log_jacobian[k] / pivot
        for p in range(data.starts[i] + 1, data.starts[i + 1]):
            by_factor[p] = -by_z[k] * latent[data.rows[p] - first]
            by_latent[data.rows[p] - first] -= by_z[k] * factor[p]
    return by_z, by_latent[len(z) :].copy(), by_factor, by_shift


@compiled
def standardise(words: Array, values: Array, later: Array, factor: Array, shift: Array) -> tuple[Array]:
    """z: the inverse of `back_substitute`."""
    data, first = _triangle(words), len(shift) - len(later) - len(values)
    if first < 0:
        raise ValueError(WRONG_LENGTH)
    latent, z = np.concatenate((values, later)), np.empty(len(values))
    for k in range(len(values)):
        i, width = first + k, data.bounds[first + k, 2]
        above, below = (values[k] - data.bounds[i, 0]) / width, (data.bounds[i, 1] - values[k]) / width
        free = values[k] + width * (math.log(-math.expm1(-above)) - math.log(-math.expm1(-below)))
        z[k] = free * factor[data.starts[i]] + _from_later(data, factor, i, latent, first) - shift[i]
    return (z,)


@compiled
def unit_coefficients(words: Array, entries: Array, latent: Array) -> tuple[Array]:
    """[unit, coefficient] = loading C v[index[unit]]."""
    data = _quadratic(words)
    pattern = data.pattern
    if len(latent) != len(pattern.starts) - 1:
        raise ValueError(WRONG_LENGTH)
    coefficients = np.zeros((len(pattern.index), len(data.loading)))
    for unit in range(len(pattern.index)):
        for a in range(len(entries)):
            part = entries[a] * latent[pattern.index[unit, pattern.entry_columns[a]]]
            for term in range(len(data.loading)):
                coefficients[unit, term] += data.loading[term, pattern.entry_rows[a]] * part
    return (coefficients,)


@compiled
def unit_coefficients_reverse(
    words: Array, entries: Array, latent: Array, _: Array, gradient: Array
) -> tuple:
    data = _quadratic(words)
    pattern = data.pattern
    by_entry, by_latent = np.zeros(len(entries)), np.zeros(len(latent))
    for unit in range(len(pattern.index)):
        for a in range(len(entries)):
            at, by_part = pattern.index[unit, pattern.entry_columns[a]], 0.0
            for term in range(len(data.loading)):
                by_part += data.loading[term, pattern.entry_rows[a]] * gradient[unit, term]
            by_latent[at] += by_part * entries[a]
            by_entry[a] += by_part * latent[at]
    return by_entry, by_latent
