"""The Cholesky factor C of the random effects' covariance, as a list of its entries.

    C[i, j] = sd[i] c[i, j] Π_{k<j} s[i, k]   for j < i,      C[i, i] = sd[i] Π_{k<i} s[i, k]

Here c are the partial correlations of a C-vine and s = √(1 − c²) (Lewandowski, Kurowicka & Joe 2009). Entries
go row by row, each row ending on its diagonal: row i is `row_starts[i]:row_starts[i + 1]`. The rows of the
population coefficients follow, and are those of an identity matrix. Where rows share a standard deviation,
they have no correlations to estimate: C[i, j] = sd × a known number.
"""

from typing import NamedTuple

import numpy as np

from ssfbayes.machine.compiling import compiled


class Rows(NamedTuple):
    """How the parameters make up C's rows."""

    starts: np.ndarray  # among the entries
    scales: np.ndarray  # for each effect's row, which standard deviation it has
    pairs: np.ndarray  # for each entry, which partial correlation it has, or -1 for none
    known: np.ndarray  # for each entry that has none, the number that stands in the place of c


@compiled
def factor_entries(sd: np.ndarray, c: np.ndarray, s: np.ndarray, rows: Rows) -> np.ndarray:
    entries = np.ones(rows.starts[-1])
    for row in range(len(rows.scales)):
        rest = sd[rows.scales[row]]
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            pair = rows.pairs[entry]
            if pair < 0:
                entries[entry] = rest * rows.known[entry]
            else:
                entries[entry] = rest * c[pair]
                rest *= s[pair]
    return entries


@compiled
def factor_entries_reverse(
    sd: np.ndarray, c: np.ndarray, s: np.ndarray, rows: Rows, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From a gradient in the entries to gradients in sd, c and s."""
    by_sd, by_c, by_s = np.zeros(len(sd)), np.zeros(len(c)), np.zeros(len(c))
    for row in range(len(rows.scales)):
        first, end = rows.starts[row], rows.starts[row + 1]
        rest, by_rest = sd[rows.scales[row]], 0.0
        for entry in range(first, end):
            pair = rows.pairs[entry]
            if pair >= 0:
                by_c[pair], by_s[pair] = rest * gradient[entry], rest
                rest *= s[pair]
        for entry in range(end - 1, first - 1, -1):
            pair = rows.pairs[entry]
            if pair < 0:
                by_rest += gradient[entry] * rows.known[entry]
            else:
                by_s[pair] *= by_rest
                by_rest = by_rest * s[pair] + gradient[entry] * c[pair]
        by_sd[rows.scales[row]] += by_rest
    return by_sd, by_c, by_s
