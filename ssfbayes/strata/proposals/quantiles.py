"""One family with parameters for every step, and its quantiles at millions of points.

Exact gamma and von Mises quantiles are slow, so the quantile function Q is tabulated against s = logit u, and
read by cubic Hermite interpolation (as in Hörmann and Leydold 2003, ACM TOMACS 13, 347). The derivative at a
knot comes from the density h:

    dQ/ds = u (1 − u) / h(Q(u))

Lengths are tabulated as log Q. The tables are `cubics[power, parameter set, piece]`, highest power first.
"""

import functools

import numpy as np
from scipy import special

from ssfbayes.distributions import Family, Gamma, StepFamily, VonMises, wrap_angle

_LARGEST_LOGIT, _SPACING = 20.0, 0.125
_LOGITS = np.arange(-_LARGEST_LOGIT, _LARGEST_LOGIT + 2 * _SPACING, _SPACING)
_EDGE = special.expit(-_LARGEST_LOGIT)  # u is kept this far from 0 and 1, where lengths are zero or infinite
_MOST_TABLES = 2000


class Marginal:
    """The proposal's lengths, or its angles. Values are [steps, points] for the steps in `rows`."""

    def __init__(self, family: Family, parameters: dict[str, np.ndarray]) -> None:
        self.family, self.parameters = family, parameters

    def _at(self, rows: slice | np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[rows, None] for name, values in self.parameters.items()}

    def log_density(self, values: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        return np.broadcast_to(self.family.log_density(values, **self._at(rows)), values.shape)

    def cdf(self, values: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        return self.family.cdf(values, **self._at(rows))

    def ppf(self, u: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        if self._tables is None:
            return self.family.ppf(np.clip(u, _EDGE, 1 - _EDGE), **self._at(rows))
        tables, which = self._tables
        which = which[rows, None] if self.parameters else which
        if type(self.family) is Gamma:
            return tables(u, which) * self._at(rows)["mean"]
        if type(self.family) is VonMises and (back := self._at(rows)["concentration"] < 0).any():
            turned = u + 0.5 * back
            return wrap_angle(tables(turned - (turned >= 1), which) + np.pi * back)
        return tables(u, which)

    @functools.cached_property
    def _tables(self) -> "tuple[QuantileTables, np.ndarray] | None":
        """Tables for the families whose exact quantiles are slow, and which table each step uses."""
        family, parameters = self.family, dict(self.parameters)
        if type(family) is Gamma:
            parameters["mean"] = np.ones_like(parameters["mean"])
        elif type(family) is VonMises:  # a negative κ is the same distribution, turned half round
            parameters["concentration"] = np.abs(parameters["concentration"])
        elif family._builtin:
            return None
        which = np.zeros(1, np.intp)
        for values in parameters.values():
            which = which * len(values) + np.unique(values, return_inverse=True)[1]
            which = np.unique(which, return_inverse=True)[1]
        first = np.unique(which, return_index=True)[1]
        if len(first) > _MOST_TABLES:
            return None
        tables = QuantileTables(family, {name: values[first, None] for name, values in parameters.items()})
        return (tables, which) if tables.accurate() else None


class QuantileTables:
    """Cubic Hermite pieces of the angle, or the log length, against logit u: one table a parameter set."""

    def __init__(self, family: Family, parameters: dict[str, np.ndarray]) -> None:
        self.family, self.parameters = family, parameters
        self.logs = isinstance(family, StepFamily)
        u = special.expit(_LOGITS)[None, :]
        with np.errstate(all="ignore"):
            value = family.ppf(u, **parameters)
            derivative = _SPACING * u * (1 - u) * np.exp(-family.log_density(value, **parameters))
            if self.logs:
                value, derivative = np.log(value), derivative / value
            rise, left, right = np.diff(value), derivative[:, :-1], derivative[:, 1:]
            self.cubics = np.stack(
                [left + right - 2 * rise, 3 * rise - 2 * left - right, left, value[:, :-1]]
            )

    def __call__(self, u: np.ndarray, which: np.ndarray) -> np.ndarray:
        u = np.clip(u, _EDGE, 1 - _EDGE)
        position = (np.log(u / (1 - u)) + _LARGEST_LOGIT) / _SPACING
        piece = position.astype(np.intp)
        position -= piece
        piece += which * self.cubics.shape[2]
        value = self.cubics[0].take(piece)
        for coefficients in self.cubics[1:]:
            value *= position
            value += coefficients.take(piece)
        return np.exp(value, out=value) if self.logs else value

    def accurate(self) -> bool:
        """False where a density has gaps or corners that cubics cannot follow."""
        count = self.cubics.shape[1]
        u = np.tile(special.expit(_LOGITS[:-2] + _SPACING / 2), (count, 1))
        with np.errstate(all="ignore"):
            values = self(u, np.arange(count)[:, None])
            if not np.isfinite(values).all():
                return False
            error = np.abs(self.family.cdf(values, **self.parameters) - u)
        return bool(np.all(error < 1e-5 * np.minimum(u, 1 - u) + 1e-12))
