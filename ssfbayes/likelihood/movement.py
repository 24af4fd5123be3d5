"""From movement parameters on the link scale to the kernel's three working coefficients.

Normalising constants are the same at every point of a step and cancel, which leaves, with ℓ = log L:

    gamma         c₀ ℓ + c₁ L − ℓ           exponential   c₁ L
    log-normal    c₀ ℓ + c₁ ℓ² − ℓ          half-normal   c₁ L²
    Weibull       c₀ ℓ − exp(c₀ ℓ + c₁) − ℓ   Rayleigh      c₁ L² + ℓ
    von Mises     c₂ cos α                  wrapped Cauchy   log(1 + t) − log(1 + c₂ t),  t = tan²(α/2)
"""

import math

import numpy as np

from ssfbayes.compiling import compiled

NONE, EXPONENTIAL, GAMMA, WEIBULL, LOG_NORMAL, HALF_NORMAL, RAYLEIGH = range(7)
VON_MISES, WRAPPED_CAUCHY = 1, 2


@compiled
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 10:
        shift -= 1 / x
        x += 1
    r = 1 / (x * x)
    return shift + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@compiled
def working_coefficients(
    step: int, turn: int, log_link: int, links: np.ndarray, working: np.ndarray, slopes: np.ndarray
) -> None:
    """Fill c₀, c₁, c₂ for each lane, from `links` (log mean, log shape, concentration).

    `slopes` gets ∂c₀/∂mean, ∂c₁/∂mean, ∂c₀/∂shape, ∂c₁/∂shape and ∂c₂/∂concentration, the last
    for log c₂ in the wrapped Cauchy. Neighbouring steps often share a value, which is then reused.
    """
    shape = log_gamma = digamma = rate = c2 = slope = 0.0
    for lane in range(links.shape[1]):
        mean = links[0, lane]
        if lane == 0 or links[1, lane] != links[1, lane - 1]:
            shape = math.exp(links[1, lane])
            if step == WEIBULL:
                log_gamma, digamma = math.lgamma(1 + 1 / shape), _digamma(1 + 1 / shape)
        if step == WEIBULL:
            c0, c1 = shape, shape * (log_gamma - mean)
            by_mean, by_shape = (0.0, -shape), (shape, c1 - digamma)
        elif step == LOG_NORMAL:
            precision = 1 / (shape * shape)
            c0, c1 = mean * precision - 0.5, -0.5 * precision
            by_mean, by_shape = (precision, 0.0), (-2 * mean * precision, precision)
        else:
            if lane == 0 or mean != links[0, lane - 1]:
                rate = math.exp(-mean)
            if step in (HALF_NORMAL, RAYLEIGH):
                c0, c1 = 0.0, -rate * rate * (math.pi / 4 if step == RAYLEIGH else 1 / math.pi)
                by_mean, by_shape = (0.0, -2 * c1), (0.0, 0.0)
            else:
                c0, c1 = shape, -shape * rate
                by_mean, by_shape = (0.0, -c1), (shape, c1)

        if lane == 0 or links[2, lane] != links[2, lane - 1]:
            c2, slope = links[2, lane], 1.0
            if log_link:
                c2 = slope = math.exp(c2)
            if turn == WRAPPED_CAUCHY:
                # Past this, |ρ| is 1 to float32's precision.
                c2, slope = math.exp(4 * c2) if abs(c2) < 9 else math.nan, 4 * slope

        working[0, lane], working[1, lane], working[2, lane] = c0, c1, c2
        slopes[0, lane], slopes[1, lane] = by_mean
        slopes[2, lane], slopes[3, lane] = by_shape
        slopes[4, lane] = slope
