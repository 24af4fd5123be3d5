"""Priors as rows of numbers, which compiled code can read. Densities leave out their constants."""

import math

import numpy as np

from ssfbayes.machine.compiling import compiled
from ssfbayes.terms.priors.assignment import Assigned

KIND, LINK, LOWER, UPPER, PARAMETERS = range(5)  # a row; its bounds are on the link scale
FLAT, NORMAL, STUDENT, LAPLACE, LOGISTIC, GAMMA, INVERSE_GAMMA, LOG_NORMAL, WEIBULL, BETA = range(10)
IDENTITY, LOG, TANH, LOGIT, LOG_TANH = range(5)

_FORMS: dict[str, tuple] = {
    "Normal": (NORMAL, "mu", "sigma"),
    "TruncatedNormal": (NORMAL, "mu", "sigma"),
    "HalfNormal": (NORMAL, 0, "sigma"),
    "StudentT": (STUDENT, "mu", "sigma", "nu"),
    "HalfStudentT": (STUDENT, 0, "sigma", "nu"),
    "Cauchy": (STUDENT, "alpha", "beta", 1),
    "HalfCauchy": (STUDENT, 0, "beta", 1),
    "Laplace": (LAPLACE, "mu", "b"),
    "Logistic": (LOGISTIC, "mu", "s"),
    "Exponential": (GAMMA, 1, "lam"),
    "Gamma": (GAMMA, "alpha", "beta"),
    "InverseGamma": (INVERSE_GAMMA, "alpha", "beta"),
    "LogNormal": (LOG_NORMAL, "mu", "sigma"),
    "Weibull": (WEIBULL, "alpha", "beta"),
    "Beta": (BETA, "alpha", "beta"),
    "Uniform": (FLAT,),
    "Flat": (FLAT,),
    "HalfFlat": (FLAT,),
}


def prior_table(fixed: list[Assigned], sd: list[Assigned]) -> np.ndarray:
    """A row for each population coefficient, and then for the log of each standard deviation."""
    table = np.zeros((len(fixed) + len(sd), PARAMETERS + 3))
    for number, (row, one) in enumerate(zip(table, [*fixed, *sd], strict=True)):
        kind, *keys = _FORMS[one.prior.name]
        values = [one.prior.parameters[key] if isinstance(key, str) else key for key in keys]
        row[KIND], row[PARAMETERS : PARAMETERS + len(values)] = kind, values
        bounds = np.array(one.prior._bounds)
        with np.errstate(divide="ignore"):
            row[[LOWER, UPPER]] = one.to_link(bounds) if number < len(fixed) else np.log(bounds)
        row[LINK] = _link(one) if number < len(fixed) else LOG
    return table


def _link(assigned: Assigned) -> int:
    if assigned.natural is None:
        return IDENTITY
    family, name = assigned.natural
    link = {"identity": IDENTITY, "log": LOG, "tanh": TANH, "logit": LOGIT}[family._link_name(name)]
    if family._log_link and name == "concentration":
        return LOG if link == IDENTITY else LOG_TANH
    return link


@compiled
def softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@compiled
def natural_density(row: np.ndarray, x: float) -> tuple[float, float]:
    """The log density at `x`, on the scale that the prior was given on, and its slope."""
    kind, a, b, c = row[KIND], row[PARAMETERS], row[PARAMETERS + 1], row[PARAMETERS + 2]
    if kind == FLAT:
        return 0.0, 0.0
    if kind <= LOGISTIC:
        z = (x - a) / b
        if kind == NORMAL:
            return -z * z / 2, -z / b
        if kind == STUDENT:
            return -(c + 1) / 2 * math.log1p(z * z / c), -(c + 1) * z / (c + z * z) / b
        if kind == LAPLACE:
            return -abs(z), -np.sign(z) / b
        return -z - 2 * softplus(-z), -math.tanh(z / 2) / b
    x = max(x, 1e-100)
    log_x = math.log(x)
    if kind == GAMMA:
        return (a - 1) * log_x - b * x, (a - 1) / x - b
    if kind == INVERSE_GAMMA:
        return -(a + 1) * log_x - b / x, (b / x - a - 1) / x
    if kind == LOG_NORMAL:
        z = (log_x - a) / b
        return -log_x - z * z / 2, -(1 + z / b) / x
    if kind == WEIBULL:
        power = math.exp(a * (log_x - math.log(b)))
        return (a - 1) * log_x - power, (a - 1 - a * power) / x
    rest = max(1 - x, 1e-100)
    return (a - 1) * log_x + (b - 1) * math.log(rest), (a - 1) / x - (b - 1) / rest


@compiled
def log_prior(row: np.ndarray, value: float, jacobian: bool) -> tuple[float, float]:
    """The same from the link scale, with or without the link's Jacobian."""
    link = row[LINK]
    x, log_slope, inner, bend = value, 0.0, 1.0, 0.0  # bend is the slope of log_slope
    if link in (LOG, LOG_TANH):
        x = inner = math.exp(value)
        log_slope, bend = value, 1.0
    if link in (TANH, LOG_TANH):
        log_slope += math.log(4.0) + 2 * x - 2 * softplus(2 * x)
        x = math.tanh(x)
        bend -= 2 * x * inner
    if link == LOGIT:
        log_slope, x = x - 2 * softplus(x), math.exp(-softplus(-x))
        bend = 1 - 2 * x
    density, slope = natural_density(row, x)
    slope *= math.exp(log_slope)
    return (density + log_slope, slope + bend) if jacobian else (density, slope)


@compiled
def confine(free: float, row: np.ndarray, softness: float) -> tuple[float, float, float]:
    """Bend a free value into the row's bounds; well inside them, it stays as it is.

    Gives the value, the log of the map's slope, and the slope of that log.
    """
    lower, upper = row[LOWER], row[UPPER]
    if lower == -math.inf and upper == math.inf:
        return free, 0.0, 0.0
    above, below = (free - lower) / softness, (upper - free) / softness
    if above < below:  # measured from the nearer bound, where the digits are needed
        value = lower + softness * (softplus(above) - softplus(-below))
    else:
        value = upper - softness * (softplus(below) - softplus(-above))
    log_slope = math.log(-math.expm1((lower - upper) / softness)) - softplus(-above) - softplus(-below)
    return value, log_slope, (math.exp(-softplus(above)) - math.exp(-softplus(below))) / softness
