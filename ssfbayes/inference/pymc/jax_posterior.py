"""The posterior in plain JAX, in the coordinates that `transform` defines.

Levels of the first grouping are independent given the rest of v, so the precision matrix is factorised as
a batch of small blocks and one dense corner.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid, softplus
from jax.scipy import stats
from jax.scipy.linalg import solve_triangular

from ssfbayes.inference.hierarchy import densities
from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.hierarchy.densities import KIND, LINK, LOWER, PARAMETERS, UPPER
from ssfbayes.likelihood.adapters import jax_form
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood

_DENSITIES: dict[int, Callable[[Any, Any, Any, Any], Any]] = {
    densities.FLAT: lambda x, *_: jnp.zeros_like(x),
    densities.NORMAL: lambda x, a, b, _: stats.norm.logpdf(x, a, b),
    densities.STUDENT: lambda x, a, b, c: stats.t.logpdf(x, c, a, b),
    densities.LAPLACE: lambda x, a, b, _: stats.laplace.logpdf(x, a, b),
    densities.LOGISTIC: lambda x, a, b, _: stats.logistic.logpdf(x, a, b),
    densities.GAMMA: lambda x, a, b, _: stats.gamma.logpdf(x, a, scale=1 / b),
    densities.INVERSE_GAMMA: lambda x, a, b, _: -(a + 1) * jnp.log(x) - b / x,
    densities.LOG_NORMAL: lambda x, a, b, _: stats.norm.logpdf(jnp.log(x), a, b) - jnp.log(x),
    densities.WEIBULL: lambda x, a, b, _: (a - 1) * jnp.log(x) - (x / b) ** a,
    densities.BETA: lambda x, a, b, _: stats.beta.logpdf(x, a, b),
}


def log_posterior(coordinates: Coordinates, likelihood: FusedLikelihood, z: Any) -> Any:
    """Less a constant."""
    coefficients, log_prior, _ = forward(coordinates, z)
    value = log_prior + jax_form.total(likelihood, coefficients)
    return jnp.where(jnp.isfinite(value), value, -jnp.inf)


def forward(coordinates: Coordinates, z: Any) -> tuple[Any, Any, Any]:
    """Each unit's coefficients, the log prior with the Jacobian, and what `Coordinates.state` gives."""
    hierarchy, geometry = coordinates.hierarchy, coordinates.geometry
    pattern, size, effects = hierarchy.pattern, hierarchy.size, hierarchy.n_effects
    matrix, total = _covariance_factor(coordinates, z[size:])
    latent, jacobian = _latent(coordinates, matrix, z[:size])
    total += jacobian - latent[:effects] @ latent[:effects] / 2
    total += _log_prior(geometry.priors[: size - effects], latent[effects:])
    state = jnp.concatenate([latent, matrix[pattern.entry_rows, pattern.entry_columns]])
    return latent[pattern.index] @ (geometry.loading @ matrix).T, total, state


def _covariance_factor(coordinates: Coordinates, z: Any) -> tuple[Any, Any]:
    geometry, pattern, n_sd = coordinates.geometry, coordinates.hierarchy.pattern, coordinates.hierarchy.n_sd
    slots, priors = geometry.loading.shape[1], geometry.priors[len(geometry.softness) :]
    free = geometry.centre + geometry.scale * z
    log_sd, total = _confine(free[:n_sd], priors, 1.0)
    log_s = math.log(2) + free[n_sd:] - softplus(2 * free[n_sd:])
    total += _log_prior(priors, log_sd) + 2 * geometry.exponents @ log_s
    below = pattern.entry_rows > pattern.entry_columns
    at = pattern.entry_rows[below], pattern.entry_columns[below]
    shares = jnp.zeros((slots, slots)).at[at].set(log_s)
    log_lengths = jnp.zeros(slots).at[:n_sd].set(log_sd)[:, None] + shares.cumsum(axis=1) - shares
    return jnp.eye(slots).at[at].set(jnp.tanh(free[n_sd:])) * jnp.exp(log_lengths), total


def _latent(coordinates: Coordinates, matrix: Any, z: Any) -> tuple[Any, Any]:
    geometry, index = coordinates.geometry, coordinates.hierarchy.pattern.index
    precision = matrix.T @ geometry.curvatures @ matrix
    pull = jnp.asarray(geometry.prior_pull).at[index].add(geometry.pulls @ matrix)
    groups = coordinates.hierarchy.design.groups
    count, width = (len(groups[0].levels), len(groups[0].coefficients)) if groups else (0, 0)
    first, rest = count * width, index[:, width:] - count * width
    corner = jnp.diag(geometry.prior_curvature[first:])
    corner = corner.at[rest[:, :, None], rest[:, None]].add(precision[:, width:, width:])
    if not groups:
        return _corner(coordinates, corner, pull, z)

    level = index[:, 0] // width
    blocks = jnp.tile(jnp.eye(width), (count, 1, 1)).at[level].add(precision[:, :width, :width])
    border = jnp.zeros((count, len(corner), width)).at[level[:, None], rest].add(precision[:, width:, :width])
    factors = jnp.linalg.cholesky(blocks)
    sides = jnp.concatenate([border.mT, pull[:first].reshape(count, width, 1)], axis=2)
    solved = solve_triangular(factors, sides, lower=True).reshape(first, -1)
    border, shift = solved[:, :-1], solved[:, -1]
    later, total = _corner(coordinates, corner - border.T @ border, pull[first:] - shift @ border, z[first:])
    free = (shift + z[:first] - border @ later).reshape(count, width, 1)
    own = solve_triangular(factors, free, lower=True, trans=1).ravel()
    return jnp.concatenate([own, later]), total - jnp.log(jnp.diagonal(factors, axis1=1, axis2=2)).sum()


def _corner(coordinates: Coordinates, precision: Any, pull: Any, z: Any) -> tuple[Any, Any]:
    if not len(z):
        return z, 0.0
    geometry, factor = coordinates.geometry, jnp.linalg.cholesky(precision)
    free, total = solve_triangular(factor, pull, lower=True) + z, -jnp.log(jnp.diag(factor)).sum()
    priors = geometry.priors[: len(geometry.softness)]
    for row in np.flatnonzero(np.isfinite(priors[:, [LOWER, UPPER]]).any(axis=1))[::-1]:
        # Bending one entry into its bounds moves those before it, and none after.
        at = len(z) - len(priors) + row
        plain = solve_triangular(factor, free, lower=True, trans=1)[at]
        bent, log_slope = _confine(plain[None], priors[[row]], geometry.softness[row])
        free, total = free.at[at].add((bent[0] - plain) * factor[at, at]), total + log_slope
    latent, first = solve_triangular(factor, free, lower=True, trans=1), len(z) - len(priors)
    return latent.at[first:].set(jnp.clip(latent[first:], priors[:, LOWER], priors[:, UPPER])), total


def _confine(free: Any, priors: np.ndarray, softness: float) -> tuple[Any, Any]:
    """The values, and the log Jacobian less its constant."""
    lower, upper = priors[:, LOWER], priors[:, UPPER]
    value, total = free, 0.0
    for side, bound in ((1, lower), (-1, upper)):
        if (at := np.flatnonzero(np.isfinite(bound))).size:
            beyond = softplus(side * (bound[at] - free[at]) / softness)
            value, total = value.at[at].add(side * softness * beyond), total - beyond.sum()
    return value, total


def _log_prior(priors: np.ndarray, values: Any) -> Any:
    total = 0.0
    for kind, link in np.unique(priors[:, [KIND, LINK]], axis=0):
        at = np.flatnonzero((priors[:, KIND] == kind) & (priors[:, LINK] == link))
        x = values[at]
        if link in (densities.LOG, densities.LOG_TANH):
            x, total = jnp.exp(x), total + x.sum()
        if link in (densities.TANH, densities.LOG_TANH):
            x, total = jnp.tanh(x), total + (2 * x - 2 * softplus(2 * x)).sum()
        if link == densities.LOGIT:
            x, total = sigmoid(x), total + (x - 2 * softplus(x)).sum()
        total += _DENSITIES[int(kind)](x, *priors[at, PARAMETERS:].T).sum()
    return total
