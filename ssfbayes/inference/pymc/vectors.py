"""Small vector operations as kernels. PyTensor's own take seconds to compile, and do so for every graph."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ssfbayes.inference.hierarchy.transform import WRONG_LENGTH
from ssfbayes.likelihood.adapters.kernel_op import KernelOp
from ssfbayes.machine.compiling import compiled


@compiled
def join(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray]:
    return (np.concatenate((first, second)),)


@compiled
def join_reverse(first: np.ndarray, _: np.ndarray, __: np.ndarray, gradient: np.ndarray) -> tuple:
    return gradient[: len(first)].copy(), gradient[len(first) :].copy()


@compiled
def part(edges: np.ndarray, number: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray]:
    return (vector[edges[number[0]] : edges[number[0] + 1]].copy(),)


@compiled
def take(places: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray]:
    result = np.empty(len(places))
    for i, place in enumerate(places):
        if place >= len(vector):
            raise ValueError(WRONG_LENGTH)
        result[i] = vector[place]
    return (result,)


@compiled
def take_reverse(places: np.ndarray, vector: np.ndarray, _: np.ndarray, gradient: np.ndarray) -> tuple:
    result = np.zeros(len(vector))
    for i, place in enumerate(places):
        result[place] += gradient[i]
    return (result,)


@compiled
def product(matrix: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray]:
    if len(vector) != matrix.shape[1]:
        raise ValueError(WRONG_LENGTH)
    result = np.zeros(len(matrix))
    for i in range(len(matrix)):
        for j in range(len(vector)):
            result[i] += matrix[i, j] * vector[j]
    return (result,)


@compiled
def product_reverse(matrix: np.ndarray, _: np.ndarray, __: np.ndarray, gradient: np.ndarray) -> tuple:
    return product(matrix.T, gradient)


class _VectorOp(KernelOp):
    __props__ = ("function_name",)

    def in_jax(self) -> Callable:
        import jax.numpy as jnp

        function = {"join": jnp.append, "take": lambda at, x: x[at], "product": jnp.matmul}
        return lambda a, b: (function[self.function_name](a, b),)


def joined(vectors: list[TensorVariable]) -> TensorVariable:
    first, *rest = vectors
    return _VectorOp(join, [pt.dvector], n_data=0)(first, joined(rest)) if rest else first


def parts(vector: TensorVariable, edges: TensorVariable, count: int) -> list[TensorVariable]:
    """They have no gradient."""
    return [_VectorOp(part, [pt.dvector], n_data=2)(edges, np.array([i]), vector) for i in range(count)]


def taken(vector: TensorVariable, places: TensorVariable) -> TensorVariable:
    """`vector[places]`, whose gradient PyTensor 2 wrongly refuses when there is one place."""
    return _VectorOp(take, [pt.dvector])(places, vector)


def times(matrix: TensorVariable, vector: TensorVariable) -> TensorVariable:
    """The matrix is data, and has no gradient."""
    return _VectorOp(product, [pt.dvector])(matrix, vector)
