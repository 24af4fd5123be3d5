"""The Cholesky factor C of the random effects' covariance, as a list of its entries.

Entries go row by row, each row ending on its diagonal. A row is its standard deviation times a unit
vector, which is built from partial correlations c and their complements s = √(1 − c²). The rows of the
population coefficients follow, and are those of an identity matrix.
"""

import numpy as np

from ssfbayes.machine.compiling import compiled


@compiled
def factor_entries(sd: np.ndarray, c: np.ndarray, s: np.ndarray, row_starts: np.ndarray) -> np.ndarray:
    entries = np.ones(row_starts[-1])
    for row in range(len(sd)):
        rest = sd[row]
        for entry in range(row_starts[row], row_starts[row + 1] - 1):
            entries[entry] = rest * c[entry - row]
            rest *= s[entry - row]
        entries[row_starts[row + 1] - 1] = rest
    return entries


@compiled
def factor_entries_reverse(
    sd: np.ndarray, c: np.ndarray, s: np.ndarray, row_starts: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From slopes in the entries to slopes in sd, c and s."""
    by_sd, by_c, by_s = np.zeros(len(sd)), np.zeros(len(c)), np.zeros(len(c))
    for row in range(len(sd)):
        first, last = row_starts[row], row_starts[row + 1] - 1
        rest = sd[row]
        for entry in range(first, last):
            by_c[entry - row], by_s[entry - row] = rest * slopes[entry], rest
            rest *= s[entry - row]
        by_rest = slopes[last]
        for entry in range(last - 1, first - 1, -1):
            by_s[entry - row] *= by_rest
            by_rest = by_rest * s[entry - row] + slopes[entry] * c[entry - row]
        by_sd[row] = by_rest
    return by_sd, by_c, by_s
