"""The kernels of `hierarchy.transform` in JAX, which differentiates them itself.

The first grouping's levels are independent given the rest of v. So the precision matrix is a batch of small
blocks[level, effect, effect], a border[level, rest, effect], and one dense corner[rest, rest].
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import softplus
from jax.scipy.linalg import solve_triangular

from ssfbayes.inference.hierarchy.transform import Pattern, Quadratic, Triangle


def covariance_factor(data: Quadratic, sd: Array, partial: Array) -> tuple[Array]:
    pattern, slots = data.pattern, data.loading.shape[1]
    rows, free = pattern.factor_rows, pattern.factor_rows.pairs >= 0
    at = pattern.entry_rows[free], pattern.entry_columns[free]
    log_complements = jnp.zeros((slots, slots)).at[at].set(jnp.log1p(-(partial**2)) / 2)
    lengths = jnp.ones(slots).at[: len(rows.scales)].set(sd[data.sd_order[rows.scales]])[:, None]
    matrix = (
        _matrix(pattern, jnp.asarray(rows.known)).at[at].set(partial)
        * lengths
        * jnp.exp(log_complements.cumsum(axis=1) - log_complements)
    )
    return (matrix[pattern.entry_rows, pattern.entry_columns],)


def unit_coefficients(data: Quadratic, entries: Array, latent: Array) -> tuple[Array]:
    return (latent[data.pattern.index] @ (data.loading @ _matrix(data.pattern, entries)).T,)


def conditional_normal(data: Quadratic, entries: Array, prior_precision: Array, prior_linear: Array) -> tuple:
    pattern, matrix = data.pattern, _matrix(data.pattern, entries)
    size = len(pattern.starts) - 1
    n_effects, lower = size - len(prior_precision), np.tril_indices(len(matrix))
    precision = (
        jnp.zeros(len(pattern.rows))
        .at[pattern.starts[:-1]]
        .set(jnp.append(jnp.ones(n_effects), prior_precision))
    )
    precision = precision.at[pattern.positions[:, *lower]].add(
        (matrix.T @ data.curvatures @ matrix)[:, *lower]
    )
    linear = jnp.append(jnp.zeros(n_effects), prior_linear).at[pattern.index].add(data.linear @ matrix)

    # A level's effects are the slots up to the first that is not the next entry of v in every unit.
    width = 1 + int(np.argmin(np.append((np.diff(pattern.index) == 1).all(axis=0), False)))
    first = int(pattern.index[:, width - 1].max()) + 1
    rows, columns = pattern.rows, _columns(pattern.starts)
    in_block, in_corner = rows < first, columns >= first
    in_border = ~in_block & ~in_corner
    parts = [
        (in_block, (first // width, width, width), (columns // width, rows % width, columns % width)),
        (in_border, (first // width, size - first, width), (columns // width, rows - first, columns % width)),
        (in_corner, (size - first, size - first), (rows - first, columns - first)),
    ]
    places = [(own, shape, tuple(axis[own] for axis in at)) for own, shape, at in parts]
    blocks, border, corner = (jnp.zeros(shape).at[at].set(precision[own]) for own, shape, at in places)

    blocks = _cholesky(blocks)
    border = solve_triangular(blocks, border.mT, lower=True).mT
    shift = solve_triangular(blocks, linear[:first].reshape(-1, width, 1), lower=True)[..., 0]
    if first < size:
        corner = _cholesky(corner - jnp.einsum("lie,lje->ij", border, border))
        rest = linear[first:] - jnp.einsum("lie,le->i", border, shift)
        shift = jnp.append(shift, solve_triangular(corner, rest, lower=True))
    for (own, _, at), part in zip(places, (blocks, border, corner), strict=True):
        precision = precision.at[own].set(part[at])
    return precision, shift.ravel()


def back_substitute(data: Triangle, z: Array, later: Array, factor: Array, shift: Array) -> tuple:
    size, first = len(z), len(shift) - len(later) - len(z)
    rows, columns = data.rows - first, _columns(data.starts) - first
    own = (columns >= 0) & (columns < size)
    within, beyond = own & (rows < size), own & (rows >= size)
    target = shift[first : first + size] + z
    if beyond.any():
        target = target.at[columns[beyond]].add(-factor[beyond] * later[rows[beyond] - size])
    rows, columns = rows[within], columns[within]
    width = next(w for w in range(1, size + 1) if not size % w and (rows // w == columns // w).all())
    upper = (
        jnp.zeros((size // width, width, width))
        .at[columns // width, columns % width, rows % width]
        .set(factor[within])
    )
    target, pivots = target.reshape(-1, width), jnp.diagonal(upper, axis1=1, axis2=2)
    log_jacobian, bounds = -jnp.log(pivots), data.bounds[first : first + size].reshape(-1, width, 3)
    if np.isinf(bounds[..., :2]).all():
        return solve_triangular(upper, target[..., None]).ravel(), log_jacobian.ravel()
    values = jnp.zeros(target.shape)
    for k in reversed(range(width)):
        free = (target[:, k] - (upper[:, k] * values).sum(axis=1)) / pivots[:, k]
        bent, log_derivative = _bend(free, *bounds[:, k].T)
        values, log_jacobian = values.at[:, k].set(bent), log_jacobian.at[:, k].add(log_derivative)
    return values.ravel(), log_jacobian.ravel()


def _bend(free: Array, lower: np.ndarray, upper: np.ndarray, width: np.ndarray) -> tuple[Array, Array]:
    beneath, over = softplus((lower - free) / width), softplus((free - upper) / width)
    value = jnp.clip(free + width * (beneath - over), lower, upper)
    return value, np.log(-np.expm1((lower - upper) / width)) - beneath - over


def _matrix(pattern: Pattern, entries: Array) -> Array:
    slots = pattern.index.shape[1]
    return jnp.zeros((slots, slots)).at[pattern.entry_rows, pattern.entry_columns].set(entries)


def _columns(starts: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _cholesky(matrix: Array) -> Array:
    """From the lower triangle alone."""
    return jnp.linalg.cholesky(jnp.tril(matrix) + jnp.tril(matrix, -1).mT)
