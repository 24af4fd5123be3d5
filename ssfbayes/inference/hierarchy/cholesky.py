"""Cholesky factors of sparse matrices with one fixed pattern, and their derivatives.

    A = L Lᵀ

A lower triangle is stored by column, diagonal first: column j is `starts[j]:starts[j + 1]` of `rows` and
of the values. The pattern already holds all fill-in. The reverse pass is that of Smith (1995),
"Differentiation of the Cholesky algorithm", which no library offers for sparse matrices.
"""

import math

import numpy as np

from ssfbayes.machine.compiling import compiled


@compiled
def factorise(starts: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """Replace a matrix by its factor. One that is not positive definite gives NaN."""
    for column in range(len(starts) - 1):
        first, end = starts[column], starts[column + 1]
        pivot = math.sqrt(values[first]) if values[first] > 0 else math.nan
        values[first] = pivot
        for p in range(first + 1, end):
            values[p] /= pivot
        for p in range(first + 1, end):
            at = starts[rows[p]]
            for q in range(p, end):
                while rows[at] != rows[q]:
                    at += 1
                values[at] -= values[q] * values[p]


@compiled
def factorise_reverse(starts: np.ndarray, rows: np.ndarray, factor: np.ndarray, gradient: np.ndarray) -> None:
    """Replace a function's gradient in the factor by its gradient in the matrix's lower triangle."""
    for column in range(len(starts) - 2, -1, -1):
        first, end = starts[column], starts[column + 1]
        for p in range(first + 1, end):
            at = starts[rows[p]]
            for q in range(p, end):
                while rows[at] != rows[q]:
                    at += 1
                gradient[q] -= gradient[at] * factor[p]
                gradient[p] -= gradient[at] * factor[q]
        for p in range(first + 1, end):
            gradient[p] /= factor[first]
            gradient[first] -= gradient[p] * factor[p]
        gradient[first] /= 2 * factor[first]


@compiled
def solve_lower(starts: np.ndarray, rows: np.ndarray, factor: np.ndarray, x: np.ndarray) -> None:
    """Replace x by L⁻¹ x."""
    for column in range(len(starts) - 1):
        x[column] /= factor[starts[column]]
        for p in range(starts[column] + 1, starts[column + 1]):
            x[rows[p]] -= factor[p] * x[column]


@compiled
def solve_upper(starts: np.ndarray, rows: np.ndarray, factor: np.ndarray, x: np.ndarray) -> None:
    """Replace x by L⁻ᵀ x. Given fewer `starts`, the rest of x is taken as already solved."""
    for column in range(len(starts) - 2, -1, -1):
        for p in range(starts[column] + 1, starts[column + 1]):
            x[column] -= factor[p] * x[rows[p]]
        x[column] /= factor[starts[column]]
