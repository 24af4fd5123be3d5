"""The built-in movement kernels in the one form that the compiled samplers use, and their random numbers.

In ℓ = log L every step family is unimodal: with v = power × (ℓ − mode), its log density is
shape × (v − eᵛ + 1), or −v²/2 for the log-normal, whose shape is given as 0. Every turn family is
monotonic in cos α.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy import special

from ssfbayes.distributions.family import Family
from ssfbayes.simulation.exact.lookup import inlined

# The rows of a kernel.
MODE, SHAPE, POWER, KAPPA, RHO = range(5)
STRIDE = np.uint64(0x9E3779B97F4A7C15)  # what each random number adds to the state
_OUT_OF_REACH = 50.0  # w φ has fallen by this, in logs, whatever the habitat
_LONGEST = 1e15  # where no raster limits the region


def standard_form(
    families: Iterable[Family | None], parameters: list[dict[str, np.ndarray]], count: int
) -> np.ndarray:
    """Each path's kernel as [path, 5], in the order MODE, SHAPE, POWER, KAPPA, RHO."""
    step, turn = (family.name for family in families if family is not None)
    log_mean, shape = np.log(parameters[0]["mean"]), parameters[0].get("shape", 1.0)
    form = {
        "exponential": lambda: (log_mean, 1, 1),
        "gamma": lambda: (log_mean, shape, 1),
        "weibull": lambda: (log_mean - special.gammaln(1 + 1 / shape), 1, shape),
        "log_normal": lambda: (log_mean - shape**2 / 2, 0, 1 / shape),
        "half_normal": lambda: (log_mean + np.log(np.pi / 2) / 2, 0.5, 2),
        "rayleigh": lambda: (log_mean + np.log(4 / np.pi) / 2, 1, 2),
    }[step]()
    concentration = parameters[1].get("concentration", 0.0)
    kappa, rho = (
        (0, np.clip(concentration, -1 + 1e-7, 1 - 1e-7)) if turn == "wrapped_cauchy" else (concentration, 0)
    )
    kernels = np.empty((count, 5))
    for row, values in enumerate((*form, kappa, rho)):
        kernels[:, row] = np.ravel(values)
    return kernels


@inlined
def log_length_density(kernel: np.ndarray, log_length: float) -> float:
    """Zero at the mode."""
    v = kernel[POWER] * (log_length - kernel[MODE])
    return -0.5 * v * v if kernel[SHAPE] == 0 else kernel[SHAPE] * (v - math.exp(v) + 1)


@inlined
def log_turn_density(kernel: np.ndarray, cosine: float) -> float:
    """Zero at the mode."""
    rho = kernel[RHO]
    if rho == 0:
        return kernel[KAPPA] * cosine - abs(kernel[KAPPA])
    return -math.log1p(2 * (abs(rho) - rho * cosine) / (1 - abs(rho)) ** 2)


@inlined
def longest(kernel: np.ndarray, span: float, box: np.ndarray, x: float, y: float) -> float:
    """A log length beyond which steps leave the box, or w φ is negligible when log w varies by `span`."""
    shape, drop = kernel[SHAPE], span + _OUT_OF_REACH
    v = math.sqrt(2 * drop / (shape if shape else 1.0))
    if shape:
        v = min(v, math.log(2 * drop / shape + 2))
    across = math.hypot(box[2] - box[0], box[3] - box[1]) + math.hypot(x - box[0], y - box[1])
    return min(kernel[MODE] + v / kernel[POWER], math.log(min(across, _LONGEST)))


@inlined
def uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """SplitMix64, whose state is one word: each path has its own stream, whichever thread runs it."""
    state += STRIDE
    z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, (np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52
