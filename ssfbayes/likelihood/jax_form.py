"""The fused likelihood in plain `jax.numpy`, for NumPyro, BlackJAX and accelerators.

It reads the kernel's packed arrays; `movement` gives the working coefficients. Arithmetic is in JAX's
default precision, which PyTensor sets to float64.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from ssfbayes.likelihood import movement
from ssfbayes.likelihood.fused import FusedLikelihood
from ssfbayes.likelihood.kernel import COLUMNS, HABITAT, LINEAR, LOG_LINK, ROW_0, STEP, TURN


def total_and_gradient(likelihood: FusedLikelihood, coefficients: Any) -> tuple[Any, Any]:
    """As the kernel gives them. JAX can differentiate both, and drops whichever is unused."""
    value = total(likelihood, coefficients)
    return value, jnp.where(jnp.isfinite(value), jax.grad(total, 1)(likelihood, coefficients), 0)


def total(likelihood: FusedLikelihood, coefficients: Any) -> Any:
    """The log-likelihood of `coefficients[unit, term]`."""
    if coefficients.shape != likelihood.shape:  # JAX would clamp an index that is out of bounds
        raise ValueError("The coefficients do not have one row a unit and one column a term.")
    packed = likelihood.packed
    # Without the barrier, XLA spends its compile time on folding these constants into larger ones.
    points, observed, steps = jax.lax.optimization_barrier((packed.points, packed.observed, packed.steps))
    layout, basis, log_scale = tuple(packed.layout.tolist()), packed.basis, packed.log_scale
    habitat, linear = layout[HABITAT], layout[LINEAR]
    unit, first_block, end = packed.segments.T
    own = jnp.asarray(coefficients)[unit.repeat(end - first_block)]

    links = [jnp.zeros_like(steps[:, :1]) + start for start in (-log_scale, 0, 0)]
    for column, parameter in enumerate(layout[COLUMNS:]):
        links[parameter] += own[:, habitat + column, None, None] * steps[:, 2 + column, None]
    working = _working_coefficients(layout, *links)

    whitened = own[:, :habitat] @ basis.T
    beta = {row: whitened[:, row, None, None] for row in range(habitat)}
    beta |= {row: c for row, c in zip(layout[ROW_0:COLUMNS], working, strict=True) if row < linear}
    score = sum((c * points[:, :, 1 + row] for row, c in beta.items()), jnp.zeros_like(links[0]))
    if layout[STEP] == movement.WEIBULL:
        level = working[0] * observed[:, 1:2] + working[1]
        score -= _rise_in_power(level, working[0] * points[:, :, 1 + layout[ROW_0]])
    if layout[TURN] == movement.WRAPPED_CAUCHY:
        score -= jnp.log((1 + working[2] * points[:, :, -1]) / (1 + working[2] * observed[:, 2:]))
    score += points[:, :, 0]

    first = observed[:, 0].astype(score.dtype)
    top = jax.lax.stop_gradient(jnp.maximum(first, score.max(axis=1)))
    values = steps[:, 1] - top - jnp.log(jnp.exp(first - top) + jnp.exp(score - top[:, None]).sum(axis=1))
    value = jnp.where(steps[:, 0] == 0, 0, steps[:, 0] * values).sum()
    return jnp.where(jnp.isfinite(value), value, -jnp.inf)


def _rise_in_power(level: Any, change: Any) -> Any:
    """exp(level + change) − exp(level), without cancellation or overflow."""
    base = jax.lax.stop_gradient(jnp.maximum(level, 0))
    rise = jnp.expm1(jnp.minimum(level - base + change, 60 - base)) - jnp.expm1(level - base)
    return jnp.where(level < 50, jnp.exp(base) * rise, jnp.nan)


def _working_coefficients(layout: tuple[int, ...], mean: Any, log_shape: Any, turn: Any) -> list[Any]:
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
