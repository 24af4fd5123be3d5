"""A score test that allows for steps which resemble their neighbours.

With u[step, column] each step's contribution to a score U, and V the variance of U if steps are independent,

    χ² = Uᵀ V⁻¹ U / max(1, tr(V⁻¹ B) / df),

where B is the variance of U as estimated from its sums over blocks of consecutive steps. The divisor is the
first-order correction of Rao & Scott (1981, Journal of the American Statistical Association 76, 221-230).
"""

import numpy as np
from scipy import special

from ssfbayes.factor import Factor, Values

_FEWEST_BLOCKS, _LONGEST_BLOCK = 30, 100
FEWEST_IN_CLASS, _MOST_CLASSES = 20, 30


def score_p_value(contributions: np.ndarray, variance: np.ndarray) -> float:
    inverse, freedom = scaled_inverse(variance)
    if not freedom:
        return 1.0
    total, count = contributions.sum(axis=0), len(contributions)
    length = int(np.clip(count // _FEWEST_BLOCKS, 1, _LONGEST_BLOCK))
    sums = np.add.reduceat(contributions - total / count, np.arange(0, count, length))
    inflation = max(1.0, float(np.sum(sums @ inverse * sums)) / freedom)
    return float(special.chdtrc(freedom, total @ inverse @ total / inflation))


def scaled_inverse(variance: np.ndarray) -> tuple[np.ndarray, int]:
    """The pseudo-inverse and the rank, whatever the units of the columns."""
    scale = np.sqrt(np.maximum(np.diag(variance), 1e-300))
    values, vectors = np.linalg.eigh(variance / scale / scale[:, None])
    vectors, values = vectors[:, values > 1e-10] / scale[:, None], values[values > 1e-10]
    return vectors / values @ vectors.T, len(values)


def centred_columns(values: Values) -> np.ndarray:
    """[step, column] with mean zero: a number, or an indicator of each common class. Missing is zero."""
    if isinstance(values, Factor):
        counts = np.bincount(values.codes[values.codes >= 0])
        common = np.argsort(-counts, kind="stable")[: min(np.sum(counts >= FEWEST_IN_CLASS), _MOST_CLASSES)]
        columns, known = (values.codes[:, None] == common).astype(float), values.codes >= 0
    else:
        columns, known = values[:, None], np.isfinite(values)
    if not known.any():
        return np.empty((len(known), 0))
    varying = columns[:, np.ptp(columns[known], axis=0) > 0]
    return np.where(known[:, None], varying - varying[known].mean(axis=0), 0.0)
