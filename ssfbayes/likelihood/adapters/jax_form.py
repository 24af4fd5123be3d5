"""The fused likelihood in plain `jax.numpy`, for NumPyro, BlackJAX and accelerators.

It reads the kernel's packed arrays; `movement` gives the working coefficients. Arithmetic is in JAX's
default precision, which PyTensor sets to float64.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from ssfbayes.likelihood.fused import kernel, movement
from ssfbayes.likelihood.fused.kernel import COLUMNS, FLAGGED, HABITAT, LINEAR, LOG_LINK, STEP, TERM_0, TURN
from ssfbayes.likelihood.fused.lanes import LANES
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood


def values_and_gradient(likelihood: FusedLikelihood, coefficients: Array) -> tuple[Array, Array]:
    """As the kernel gives them."""
    return with_gradient(functools.partial(_unit_values, likelihood), coefficients)


def with_gradient(unit_values: Callable[[Array], Array], coefficients: Array) -> tuple[Array, Array]:
    """Each unit's value and gradient. JAX can differentiate both, and drops whichever is unused."""
    values, pullback = jax.vjp(unit_values, coefficients)
    possible = jnp.isfinite(values)
    gradient = pullback(jnp.ones_like(values))[0]
    return jnp.where(possible, values, -jnp.inf), jnp.where(possible[:, None], gradient, 0)


def _unit_values(likelihood: FusedLikelihood, coefficients: Array) -> Array:
    """Each unit's log-likelihood of `coefficients[unit, term]`."""
    (unit, first_block, end), weights = likelihood.packed.segments.T, likelihood.packed.steps[:, 0]
    by_block = jnp.where(weights == 0, 0, weights * lane_values(likelihood, coefficients)).sum(axis=1)
    return jax.ops.segment_sum(by_block, unit.repeat(end - first_block), len(coefficients))


def lane_values(likelihood: FusedLikelihood, coefficients: Array) -> Array:
    """Each step's log density, as [block, lane]."""
    if coefficients.shape != likelihood.shape:  # JAX would clamp an index that is out of bounds
        raise ValueError("The coefficients do not have one row per unit and one column per term.")
    packed = likelihood.packed
    # Without the barrier, XLA spends its compile time on folding these constants into larger ones.
    points, bits, observed, steps = jax.lax.optimization_barrier(tuple(packed[:4]))
    layout = tuple(packed.layout.tolist())
    flagged, habitat, linear = layout[FLAGGED], layout[HABITAT], layout[LINEAR]
    unit, first_block, end = packed.segments.T
    # Indexed by its first axis, each of these broadcasts to [block, group, point, lane].
    unit = unit.repeat(end - first_block)
    own = jnp.asarray(coefficients)[unit].T[..., None, None, None]
    observed, steps = (
        jnp.moveaxis(rows, 1, 0)[:, :, None, None].astype(own.dtype) for rows in (observed, steps)
    )
    flags = [
        (bits[:, :, row, :, None] >> jnp.arange(LANES, dtype=bits.dtype)) & 1 for row in range(flagged + 1)
    ]
    dense = [points[:, :, row] for row in range(points.shape[2])]

    links = [jnp.zeros_like(steps[0]) + start for start in (-packed.log_scale, 0, 0)]
    for column, parameter in enumerate(layout[COLUMNS:]):
        links[parameter] += own[habitat + column] * steps[2 + column]
    working = _working_coefficients(layout, *links)

    beta = list(jnp.tensordot(packed.basis, own[:habitat], 1))
    beta[:flagged] = [beta[term] * observed[kernel.SIZES + term] for term in range(flagged)]
    beta += [c + observed[kernel.SHIFTS + i] for i, c in enumerate(working) if layout[TERM_0 + i] < linear]
    features = [*flags[:flagged], *dense]
    score = sum((c * feature for c, feature in zip(beta, features, strict=False)), jnp.zeros_like(links[0]))
    if layout[STEP] == movement.WEIBULL:
        level = working[0] * observed[kernel.LOG_LENGTH] + working[1]
        score -= _rise_in_power(level, working[0] * features[layout[TERM_0]])
    if layout[TURN] == movement.WRAPPED_CAUCHY:
        score -= jnp.log((1 + working[2] * features[linear]) / (1 + working[2] * observed[kernel.TANGENT]))
    score += dense[-1] if layout[kernel.OFFSETS] else jnp.where(flags[-1], -jnp.inf, 0)

    first = observed[kernel.OFFSET]
    top = jax.lax.stop_gradient(jnp.maximum(first, score.max(axis=(1, 2), keepdims=True)))
    others = jnp.exp(score - top).sum(axis=(1, 2), keepdims=True)
    return (steps[1] - top - jnp.log(jnp.exp(first - top) + others))[:, 0, 0]


def _rise_in_power(level: Array, change: Array) -> Array:
    """exp(level + change) − exp(level), without cancellation or overflow."""
    base = jax.lax.stop_gradient(jnp.maximum(level, 0))
    rise = jnp.expm1(jnp.minimum(level - base + change, 60 - base)) - jnp.expm1(level - base)
    return jnp.where(level < 50, jnp.exp(base) * rise, jnp.nan)


def _working_coefficients(layout: tuple[int, ...], mean: Array, log_shape: Array, turn: Array) -> list[Array]:
    step, shape, rate = layout[STEP], jnp.exp(log_shape), jnp.exp(-mean)
    if step == movement.WEIBULL:
        c0, c1 = shape, shape * (gammaln(1 + 1 / shape) - mean)
    elif step == movement.LOG_NORMAL:
        c0, c1 = mean / shape**2 - 0.5, -0.5 / shape**2
    elif step in (movement.HALF_NORMAL, movement.RAYLEIGH):
        c0, c1 = 0.0, -(rate**2) * (jnp.pi / 4 if step == movement.RAYLEIGH else 1 / jnp.pi)
    else:
        c0, c1 = shape, -shape * rate
    c2 = jnp.exp(turn) if layout[LOG_LINK] else turn
    return [c0, c1, jnp.exp(4 * c2) if layout[TURN] == movement.WRAPPED_CAUCHY else c2]
