"""The Cholesky factor C of the random effects' covariance, as a list of its entries.

    C[i, j] = sd[i] c[i, j] Π_{k<j} s[i, k]   for j < i,      C[i, i] = sd[i] Π_{k<i} s[i, k]

Here c are the partial correlations of a C-vine and s = √(1 − c²) (Lewandowski, Kurowicka & Joe 2009). Entries
go row by row, each row ending on its diagonal: row i is `row_starts[i]:row_starts[i + 1]`. The rows of the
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
    sd: np.ndarray, c: np.ndarray, s: np.ndarray, row_starts: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From a gradient in the entries to gradients in sd, c and s."""
    by_sd, by_c, by_s = np.zeros(len(sd)), np.zeros(len(c)), np.zeros(len(c))
    for row in range(len(sd)):
        first, last = row_starts[row], row_starts[row + 1] - 1
        rest = sd[row]
        for entry in range(first, last):
            by_c[entry - row], by_s[entry - row] = rest * gradient[entry], rest
            rest *= s[entry - row]
        by_rest = gradient[last]
        for entry in range(last - 1, first - 1, -1):
            by_s[entry - row] *= by_rest
            by_rest = by_rest * s[entry - row] + gradient[entry] * c[entry - row]
        by_sd[row] = by_rest
    return by_sd, by_c, by_s
