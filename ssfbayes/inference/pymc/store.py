"""Numbers from the data, kept out of the graph so that one compiled graph serves every data set.

They all share one vector of words, since nutpie's own compilation slows steeply with each shared variable.
Each item is its length in words, and then a `Bundle` of one array.
"""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from numba import types
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from ssfbayes.likelihood.adapters.kernel_op import KernelOp
from ssfbayes.likelihood.adapters.op import shared
from ssfbayes.machine.bundles import Bundle, arrays
from ssfbayes.machine.compiling import compiled, inlined

_INTEGERS, _VECTOR, _MATRIX = map(Bundle, [*arrays(types.int64, 1), *arrays(types.float64, 1, 2)])
_integers, _vector, _matrix = _INTEGERS.unpack, _VECTOR.unpack, _MATRIX.unpack


class Store:
    def __init__(self) -> None:
        self._words, self._count = shared(np.empty(0, np.int64)), 0

    def __call__(self, values: ArrayLike) -> TensorVariable:
        """A vector of integers, or a vector or matrix of floats, as a tensor of unknown shape."""
        values = np.ascontiguousarray(values)
        op = _StoredOp(values)
        item = op.bundle().pack(values)
        self._words.set_value(
            np.concatenate([self._words.get_value(borrow=True), [len(item)], item]), borrow=True
        )
        self._count += 1
        return op(self._words, pt.constant(np.array([self._count - 1], np.int64)))


class _StoredOp(KernelOp):
    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        reader = {_INTEGERS: stored_integers, _VECTOR: stored_vector, _MATRIX: stored_matrix}[self.bundle()]
        super().__init__(reader, [pt.TensorType(str(values.dtype), (None,) * values.ndim)], n_data=2)

    def bundle(self) -> Bundle:
        return _INTEGERS if self.values.dtype.kind == "i" else _VECTOR if self.values.ndim == 1 else _MATRIX

    def in_jax(self) -> Callable:
        import jax.numpy as jnp

        return lambda *_: (jnp.asarray(self.values),)


@inlined
def _item(words: np.ndarray, number: np.ndarray) -> np.ndarray:
    start = 0
    for _ in range(number[0]):
        start += 1 + words[start]
    return words[start + 1 :]


@compiled
def stored_integers(words: np.ndarray, number: np.ndarray) -> tuple[np.ndarray]:
    return (_integers(_item(words, number)).copy(),)


@compiled
def stored_vector(words: np.ndarray, number: np.ndarray) -> tuple[np.ndarray]:
    return (_vector(_item(words, number)).copy(),)


@compiled
def stored_matrix(words: np.ndarray, number: np.ndarray) -> tuple[np.ndarray]:
    return (_matrix(_item(words, number)).copy(),)
