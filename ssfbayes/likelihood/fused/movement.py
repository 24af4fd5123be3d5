"""From movement parameters on the link scale to the kernel's three working coefficients.

Normalising constants are the same at every point of a step and cancel, which leaves, with ℓ = log L:

    gamma         c₀ ℓ + c₁ L − ℓ           exponential   c₁ L
    log-normal    c₀ ℓ + c₁ ℓ² − ℓ          half-normal   c₁ L²
    Weibull       c₀ ℓ − exp(c₀ ℓ + c₁) − ℓ   Rayleigh      c₁ L² + ℓ
    von Mises     c₂ cos α                  wrapped Cauchy   log(1 + t) − log(1 + c₂ t),  t = tan²(α/2)
"""

import math

import numpy as np

from ssfbayes.likelihood.fused.elementary import digamma, exp, log_gamma
from ssfbayes.likelihood.fused.lanes import if_less, load, store
from ssfbayes.machine.compiling import inlined

NONE, EXPONENTIAL, GAMMA, WEIBULL, LOG_NORMAL, HALF_NORMAL, RAYLEIGH = range(7)
VON_MISES, WRAPPED_CAUCHY = 1, 2

# Rows of the result: c₀, c₁, c₂, and their derivatives by the links. The wrapped Cauchy's is that of log c₂.
C0, C1, C2, C0_BY_MEAN, C1_BY_MEAN, C0_BY_SHAPE, C1_BY_SHAPE, C2_BY_TURN, WORKING = range(9)


@inlined
def working_coefficients(step: int, turn: int, log_link: int, links: np.ndarray, out: np.ndarray) -> None:
    """From the rows of `links`: log mean, log shape, concentration. Rows that are always zero are left."""
    mean, shape, c2 = load(links, 0), exp(load(links, 1)), load(links, 2)
    if step == WEIBULL:
        x = 1.0 + 1.0 / shape
        c0, c1 = shape, shape * (log_gamma(x) - mean)
        store(out, C1_BY_MEAN, -shape)
        store(out, C0_BY_SHAPE, shape)
        store(out, C1_BY_SHAPE, c1 - digamma(x))
    elif step == LOG_NORMAL:
        precision = 1.0 / (shape * shape)
        c0, c1 = mean * precision - 0.5, -0.5 * precision
        store(out, C0_BY_MEAN, precision)
        store(out, C0_BY_SHAPE, -2.0 * mean * precision)
        store(out, C1_BY_SHAPE, precision)
    elif step == HALF_NORMAL or step == RAYLEIGH:  # noqa: SIM109  (`in` is slow to compile)
        c0, c1 = shape, exp(-2.0 * mean) * (-math.pi / 4 if step == RAYLEIGH else -1 / math.pi)
        store(out, C1_BY_MEAN, -2.0 * c1)
    else:
        c0, c1 = shape, -shape * exp(-mean)
        store(out, C1_BY_MEAN, -c1)
        store(out, C0_BY_SHAPE, shape)
        store(out, C1_BY_SHAPE, c1)

    store(out, C2_BY_TURN, 1.0)
    if log_link:
        c2 = exp(c2)
        store(out, C2_BY_TURN, c2)
    if turn == WRAPPED_CAUCHY:
        c2 = if_less(c2 * c2, 81.0, exp(4.0 * c2), math.nan)  # past this, |ρ| is 1 to float32's precision
        store(out, C2_BY_TURN, 4.0 * load(out, C2_BY_TURN))
    store(out, C0, c0)
    store(out, C1, c1)
    store(out, C2, c2)
