"""The transition matrix that leads to each step, and its gradient.

    Γᵢⱼ = exp ηᵢⱼ / Σₖ exp ηᵢₖ,      ηᵢᵢ = 0,      ηᵢⱼ = coefficients[change i → j] · columns

A step that comes n intervals after the last one is reached by Γⁿ, with its own covariates in Γ. Powers are
found by repeated squaring. Most steps share their matrix with many others, so each kind is computed once.

In compiled code, `states` is a tuple with one item per state. Its length is then a constant, and the loops
over states are unrolled.
"""

import math
from typing import NamedTuple

import numpy as np

from ssfbayes.machine.compiling import compiled, inlined
from ssfbayes.terms.grouping import combine
from ssfbayes.terms.states.chain import FROM_STATIONARY, Chain

_MOST_PRODUCTS = 2 * FROM_STATIONARY.bit_length()


class Kinds(NamedTuple):
    """The distinct transitions along a chain."""

    columns: np.ndarray  # [kind, column] of the formula
    unit: np.ndarray  # [kind]
    lag: np.ndarray  # [kind]


def kinds_of(chain: Chain, columns: np.ndarray, unit: np.ndarray) -> tuple[Kinds, np.ndarray]:
    """From `columns[step, column]` and `unit[step]`: the kinds, and kind[t]."""
    columns, unit = columns[chain.order], unit[chain.order]
    kind, first = combine([unit, chain.lags, *(np.unique(x, return_inverse=True)[1] for x in columns.T)])
    return Kinds(np.ascontiguousarray(columns[first], float), unit[first], chain.lags[first]), kind


@inlined
def _softmax(coefficients: np.ndarray, kinds: Kinds, kind: int, n: int, out: np.ndarray) -> None:
    """Γ, into `out[0]`."""
    for i in range(n):
        total = 1.0
        for other in range(n - 1):
            eta = 0.0
            for column in range(kinds.columns.shape[1]):
                eta += (
                    coefficients[kinds.unit[kind], i * (n - 1) + other, column] * kinds.columns[kind, column]
                )
            odds = out[0, i, other + (other >= i)] = math.exp(eta)
            total += odds
        out[0, i, i] = 1.0
        for j in range(n):
            out[0, i, j] /= total


@inlined
def _power(lag: int, n: int, products: np.ndarray, right: np.ndarray) -> int:
    """Raise `products[0]` to the power `lag`, and give the row that holds the result.

    Row k is row k − 1 times row `right[k]`, which is either itself or Γ.
    """
    last, bit = 0, 1
    while 2 * bit <= lag:
        bit *= 2
    while bit > 1:
        bit //= 2
        for squaring in range(1, -1 if lag & bit else 0, -1):
            other = last * squaring
            for i in range(n):
                for j in range(n):
                    total = 0.0
                    for k in range(n):
                        total += products[last, i, k] * products[other, k, j]
                    products[last + 1, i, j] = total
            last += 1
            right[last] = other
    return last


@compiled
def transition_matrices(coefficients: np.ndarray, kinds: Kinds, states: tuple) -> np.ndarray:
    """[kind, from, to], from `coefficients[unit, change, column]`."""
    n = len(states)
    matrices = np.empty((len(kinds.lag), n, n))
    products, right = np.empty((_MOST_PRODUCTS, n, n)), np.empty(_MOST_PRODUCTS, np.int64)
    for kind in range(len(matrices)):
        _softmax(coefficients, kinds, kind, n, products)
        last = _power(kinds.lag[kind], n, products, right)
        for i in range(n):
            total = 0.0  # it is one, but for the rounding that a high power multiplies
            for j in range(n):
                total += products[last, i, j]
            for j in range(n):
                matrices[kind, i, j] = products[last, i, j] / total
    return matrices


@compiled
def logit_gradients(
    coefficients: np.ndarray, kinds: Kinds, states: tuple, matrices: np.ndarray, by_matrix: np.ndarray
) -> np.ndarray:
    """The gradient in each kind's η, as [kind, change], from that in its matrix."""
    n = len(states)
    by_logit = np.empty((len(matrices), n * (n - 1)))
    products, right = np.empty((_MOST_PRODUCTS, n, n)), np.empty(_MOST_PRODUCTS, np.int64)
    by_product = np.empty((_MOST_PRODUCTS, n, n))
    for kind in range(len(matrices)):
        last = 0
        if kinds.lag[kind] > 1:
            _softmax(coefficients, kinds, kind, n, products)
            last = _power(kinds.lag[kind], n, products, right)
            by_product[:last] = 0.0
        # Rows sum to one, so only a row's departures from its mean gradient count.
        for i in range(n):
            mean = 0.0
            for j in range(n):
                mean += matrices[kind, i, j] * by_matrix[kind, i, j]
            for j in range(n):
                by_product[last, i, j] = by_matrix[kind, i, j] - mean
                if not last:
                    products[0, i, j] = matrices[kind, i, j]
        for row in range(last, 0, -1):
            for i in range(n):
                for j in range(n):
                    for k in range(n):
                        by_product[row - 1, i, k] += by_product[row, i, j] * products[right[row], k, j]
                        by_product[right[row], k, j] += by_product[row, i, j] * products[row - 1, i, k]
        for i in range(n):
            mean = 0.0
            for j in range(n):
                mean += products[0, i, j] * by_product[0, i, j]
            for other in range(n - 1):
                j = other + (other >= i)
                by_logit[kind, i * (n - 1) + other] = products[0, i, j] * (by_product[0, i, j] - mean)
    return by_logit


@compiled
def coefficient_gradients(by_logit: np.ndarray, kinds: Kinds, units: int) -> np.ndarray:
    """[unit, change, column], from the gradient in each kind's η."""
    gradient = np.zeros((units, by_logit.shape[1], kinds.columns.shape[1]))
    for kind in range(len(by_logit)):
        for change in range(by_logit.shape[1]):
            for column in range(kinds.columns.shape[1]):
                gradient[kinds.unit[kind], change, column] += (
                    by_logit[kind, change] * kinds.columns[kind, column]
                )
    return gradient
