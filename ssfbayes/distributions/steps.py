"""Families of step lengths. In every one, `mean` is the mean length in metres."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ssfbayes.distributions.family import Numbers, StepFamily

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_LARGEST_SHAPE = 1e4  # where a fit stops when the steps are all of one length


def _lengths(value: ArrayLike) -> np.ndarray:
    return np.maximum(np.asarray(value, float), 0.0)


def _on_support(value: ArrayLike, log_density: np.ndarray) -> np.ndarray:
    value = np.asarray(value)
    return np.where((value < 0) | (value == np.inf), -np.inf, log_density)


def _exponential_quantile(u: ArrayLike) -> np.ndarray:
    return -special.log1p(-np.asarray(u, float))


class Exponential(StepFamily):
    """Exponential step lengths.

    Parameters
    ----------
    mean : str
        A formula for the log of the mean length. The default, "1", is one value for all steps.

    Examples
    --------
    >>> ssf.Exponential(mean="night")
    Exponential(mean='night')
    """

    parameters = ("mean",)

    def log_density(self, value: ArrayLike, mean: Numbers) -> np.ndarray:
        return _on_support(value, -np.log(mean) - _lengths(value) / mean)

    def cdf(self, value: ArrayLike, mean: Numbers) -> np.ndarray:
        return -np.expm1(-_lengths(value) / mean)

    def ppf(self, u: ArrayLike, mean: Numbers) -> np.ndarray:
        return _exponential_quantile(u) * mean

    def _fit(self, values: np.ndarray) -> dict[str, float]:
        return {"mean": float(np.mean(values))}


class Gamma(StepFamily):
    """Gamma step lengths, with scale `mean / shape`.

    Parameters
    ----------
    mean, shape : str
        Formulas for the logs of the mean length and the shape. The default, "1", is one value for all steps.

    Examples
    --------
    >>> ssf.Gamma(mean="night + (1 | id)")
    Gamma(mean='night + (1 | id)')
    """

    parameters = ("mean", "shape")

    @np.errstate(invalid="ignore")
    def log_density(self, value: ArrayLike, mean: Numbers, shape: Numbers) -> np.ndarray:
        length, rate = _lengths(value), np.divide(shape, mean)
        constant = shape * np.log(rate) - special.gammaln(shape)
        return _on_support(value, constant + special.xlogy(np.subtract(shape, 1), length) - rate * length)

    def cdf(self, value: ArrayLike, mean: Numbers, shape: Numbers) -> np.ndarray:
        return special.gammainc(shape, _lengths(value) * shape / mean)

    def ppf(self, u: ArrayLike, mean: Numbers, shape: Numbers) -> np.ndarray:
        return special.gammaincinv(shape, u) * mean / shape

    def _fit(self, values: np.ndarray) -> dict[str, float]:
        """The shape k solves log k − ψ(k) = log mean(x) − mean(log x), where ψ is the digamma function.

        Newton's method runs on 1 / k, in which that is nearly linear (Minka 2002, Estimating a Gamma
        distribution).
        """
        mean = float(np.mean(values))
        gap = max(np.log(mean) - np.mean(np.log(values)), 0.5 / _LARGEST_SHAPE)
        shape = 0.5 / gap
        for _ in range(8):
            derivative = shape - shape**2 * special.zeta(2, shape)
            shape = 1 / (1 / shape + (np.log(shape) - special.digamma(shape) - gap) / derivative)
        return {"mean": mean, "shape": float(shape)}


class Weibull(StepFamily):
    """Weibull step lengths, with scale `mean / Γ(1 + 1 / shape)`.

    Parameters
    ----------
    mean, shape : str
        Formulas for the logs of the mean length and the shape. The default, "1", is one value for all steps.

    Examples
    --------
    >>> ssf.Weibull(shape="(1 | id)")
    Weibull(shape='(1 | id)')
    """

    parameters = ("mean", "shape")

    def _log_scale(self, mean: Numbers, shape: Numbers) -> np.ndarray:
        return np.log(mean) - special.gammaln(1 + np.divide(1, shape))

    @np.errstate(divide="ignore", over="ignore")
    def _power(self, value: ArrayLike, mean: Numbers, shape: Numbers) -> np.ndarray:
        """(length / scale) ** shape, by logs because the scale underflows at small shapes."""
        return np.exp(shape * (np.log(_lengths(value)) - self._log_scale(mean, shape)))

    @np.errstate(invalid="ignore")
    def log_density(self, value: ArrayLike, mean: Numbers, shape: Numbers) -> np.ndarray:
        constant = np.log(shape) - shape * self._log_scale(mean, shape)
        log_power = special.xlogy(np.subtract(shape, 1), _lengths(value))
        return _on_support(value, constant + log_power - self._power(value, mean, shape))

    def cdf(self, value: ArrayLike, mean: Numbers, shape: Numbers) -> np.ndarray:
        return -np.expm1(-self._power(value, mean, shape))

    @np.errstate(divide="ignore")
    def ppf(self, u: ArrayLike, mean: Numbers, shape: Numbers) -> np.ndarray:
        return np.exp(self._log_scale(mean, shape) + np.log(_exponential_quantile(u)) / shape)

    def _fit(self, values: np.ndarray) -> dict[str, float]:
        """The shape k solves Σ xᵏ log x / Σ xᵏ − mean(log x) = 1 / k, and the scale is mean(xᵏ)^(1 / k).

        These are the likelihood equations of Cohen (1965). Newton's method starts from sd(log x) = 1.28 / k.
        """
        logs = np.log(values) - np.log(np.max(values))
        shape = 1.28 / max(np.std(logs), 1 / _LARGEST_SHAPE)
        for _ in range(50):
            weights = special.softmax(shape * logs)
            centre = weights @ logs
            step = (centre - logs.mean() - 1 / shape) / (weights @ (logs - centre) ** 2 + shape**-2)
            shape = min(max(shape - step, shape / 2), _LARGEST_SHAPE)
            if abs(step) < 1e-10 * shape:
                break
        scale = np.max(values) * np.mean(np.exp(shape * logs)) ** (1 / shape)
        return {"mean": float(scale * special.gamma(1 + 1 / shape)), "shape": float(shape)}


class LogNormal(StepFamily):
    """Log-normal step lengths. `shape` is the standard deviation of the log of the length.

    Parameters
    ----------
    mean, shape : str
        Formulas for the logs of the mean length and the shape. The default, "1", is one value for all steps.

    Examples
    --------
    >>> ssf.LogNormal(mean="night")
    LogNormal(mean='night')
    """

    parameters = ("mean", "shape")

    def _centre(self, mean: Numbers, shape: Numbers) -> np.ndarray:
        return np.log(mean) - np.square(shape) / 2

    @np.errstate(divide="ignore", invalid="ignore")
    def log_density(self, value: ArrayLike, mean: Numbers, shape: Numbers) -> np.ndarray:
        logs = np.log(_lengths(value))
        z = (logs - self._centre(mean, shape)) / shape
        return np.where(np.isinf(logs), -np.inf, -logs - np.log(shape) - _LOG_ROOT_2PI - z**2 / 2)

    @np.errstate(divide="ignore")
    def cdf(self, value: ArrayLike, mean: Numbers, shape: Numbers) -> np.ndarray:
        return special.ndtr((np.log(_lengths(value)) - self._centre(mean, shape)) / shape)

    def ppf(self, u: ArrayLike, mean: Numbers, shape: Numbers) -> np.ndarray:
        return np.exp(self._centre(mean, shape) + special.ndtri(u) * shape)

    def _fit(self, values: np.ndarray) -> dict[str, float]:
        logs = np.log(values)
        shape = max(float(np.std(logs)), 1 / _LARGEST_SHAPE)
        return {"mean": float(np.exp(np.mean(logs) + shape**2 / 2)), "shape": shape}


class HalfNormal(StepFamily):
    """Half-normal step lengths, with scale `mean * sqrt(π / 2)`.

    Parameters
    ----------
    mean : str
        A formula for the log of the mean length. The default, "1", is one value for all steps.

    Examples
    --------
    >>> ssf.HalfNormal(mean="night")
    HalfNormal(mean='night')
    """

    parameters = ("mean",)

    def log_density(self, value: ArrayLike, mean: Numbers) -> np.ndarray:
        return _on_support(value, np.log(2 / np.pi) - np.log(mean) - (_lengths(value) / mean) ** 2 / np.pi)

    def cdf(self, value: ArrayLike, mean: Numbers) -> np.ndarray:
        return special.erf(_lengths(value) / mean / np.sqrt(np.pi))

    def ppf(self, u: ArrayLike, mean: Numbers) -> np.ndarray:
        return special.erfinv(u) * np.sqrt(np.pi) * mean

    def _fit(self, values: np.ndarray) -> dict[str, float]:
        return {"mean": float(np.sqrt(np.mean(np.square(values)) * 2 / np.pi))}


class Rayleigh(StepFamily):
    """Rayleigh step lengths, with scale `mean * sqrt(2 / π)`: the lengths of Brownian motion.

    Parameters
    ----------
    mean : str
        A formula for the log of the mean length. The default, "1", is one value for all steps.

    Examples
    --------
    >>> ssf.Rayleigh(mean="night")
    Rayleigh(mean='night')
    """

    parameters = ("mean",)

    @np.errstate(divide="ignore", invalid="ignore")
    def log_density(self, value: ArrayLike, mean: Numbers) -> np.ndarray:
        ratio = _lengths(value) / mean
        return _on_support(value, np.log(np.pi / 2 * ratio / mean) - np.pi / 4 * ratio**2)

    def cdf(self, value: ArrayLike, mean: Numbers) -> np.ndarray:
        return -np.expm1(-np.pi / 4 * (_lengths(value) / mean) ** 2)

    def ppf(self, u: ArrayLike, mean: Numbers) -> np.ndarray:
        return np.sqrt(_exponential_quantile(u) * 4 / np.pi) * mean

    def _fit(self, values: np.ndarray) -> dict[str, float]:
        return {"mean": float(np.sqrt(np.mean(np.square(values)) * np.pi / 4))}
