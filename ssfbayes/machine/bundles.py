"""Many arrays as one vector of 64-bit words, which compiled code reads without copying.

Compiled code that takes its data this way has one signature for every model and data set. The words hold
each array's distance from the first word and its shape, and each number's bits.
"""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic


def arrays(dtype: types.Type, *dimensions: int) -> list[types.Array]:
    """numba's types for contiguous arrays with these numbers of dimensions."""
    return [types.Array(dtype, count, "C") for count in dimensions]


class Bundle:
    """`kind` is numba's type for an array, a number, or tuples of those. In compiled code, `unpack(words)`
    gives the value. Its arrays own no memory, so they must be copied if they are to outlive the call."""

    def __init__(self, kind: types.Type) -> None:
        self.kind, self.unpack = kind, _unpacker(kind)

    def pack(self, value: object) -> np.ndarray:
        """Words that hold copies of the arrays, and so can be copied or sent themselves."""
        leaves = list(_leaves(value, self.kind))
        length = sum(1 + np.ndim(leaf) for leaf in leaves)
        header, contents = [], []
        for leaf in leaves:
            header += _entry(leaf, 8 * length)
            if isinstance(leaf, np.ndarray):
                raw = leaf.tobytes()
                contents.append(np.frombuffer(raw + bytes(-len(raw) % 8), np.int64))
                length += len(contents[-1])
        return np.concatenate([np.array(header, np.int64), *contents])

    def point_to(self, value: object) -> np.ndarray:
        """Words that refer to the arrays where they are. Neither may move or be freed while they are used."""
        leaves = list(_leaves(value, self.kind))
        words = np.empty(sum(1 + np.ndim(leaf) for leaf in leaves), np.int64)
        distances = [
            leaf.ctypes.data - words.ctypes.data if isinstance(leaf, np.ndarray) else 0 for leaf in leaves
        ]
        words[:] = [word for pair in zip(leaves, distances, strict=True) for word in _entry(*pair)]
        return words


def _leaves(value: Any, kind: types.Type) -> Iterator[np.ndarray | np.generic]:
    if isinstance(kind, types.BaseTuple):
        for pair in zip(value, kind, strict=True):
            yield from _leaves(*pair)
    elif not isinstance(kind, types.Array):
        yield np.dtype(str(kind)).type(value)
    elif numba.typeof(value).copy(readonly=False) == kind:
        yield value
    else:  # compiled code would misread it
        raise TypeError(f"Expected {kind}, not {numba.typeof(value)}.")


def _entry(leaf: np.ndarray | np.generic, distance: int) -> list[int]:
    return [distance, *leaf.shape] if isinstance(leaf, np.ndarray) else [int(leaf.view(np.int64))]


def _unpacker(whole: types.Type) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integer, (given,) = context.get_value_type(types.int64), signature.args
        start = (
            context.make_array(given)(context, builder, values[0]).data
            if given != types.voidptr
            else values[0]
        )
        words, used = builder.bitcast(start, integer.as_pointer()), 0

        def word() -> Any:
            nonlocal used
            used += 1
            return builder.load(builder.gep(words, [integer(used - 1)]))

        def read(kind: types.Type) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(part) for part in kind])
            if not isinstance(kind, types.Array):
                return builder.bitcast(word(), context.get_value_type(kind))
            array = context.make_array(kind)(context, builder)
            data = builder.inttoptr(builder.add(builder.ptrtoint(words, integer), word()), array.data.type)
            shape, strides = [word() for _ in range(kind.ndim)], [integer(kind.dtype.bitwidth // 8)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            context.populate_array(
                array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
            )
            return array._getvalue()

        return read(whole)

    return intrinsic(lambda _, words: (whole(words), generate))
