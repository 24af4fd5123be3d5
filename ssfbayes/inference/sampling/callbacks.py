"""The posterior as the C functions that nutpie calls.

Chains that call Python queue for the interpreter's lock, which on small data costs more than the gradient.
So on the fused kernel the density is compiled. It finds its arrays in a table of addresses and
shapes, so that one compiled form serves every model.
"""

import ctypes
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.hierarchy.structure import Pattern
from ssfbayes.inference.hierarchy.transform import Geometry, backward, forward
from ssfbayes.likelihood.base import Likelihood
from ssfbayes.likelihood.fused.kernel import by_unit, sum_segments, workspace
from ssfbayes.likelihood.fused.lanes import LANES
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood
from ssfbayes.likelihood.fused.packing import Packed
from ssfbayes.machine.compiling import compiled_for_c

_DONE, _REJECTED, _FAILED = 0, 1, -1  # nutpie goes on after a positive code, and stops at a negative one
_DOUBLES = types.CPointer(types.float64)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_RECORD = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
_PYTHON_DENSITY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.POINTER(ctypes.c_double)] * 4)


def _arrays(dtype: Any, *dimensions: int) -> list[Any]:
    return [types.Array(dtype, count, "C") for count in dimensions]


_PACKED = _arrays(types.float32, 5) + _arrays(types.uint16, 4) + _arrays(types.float32, 3)
_PACKED += _arrays(types.float64, 3) + _arrays(types.int64, 2, 1) + _arrays(types.float64, 2)
_DATA = types.Tuple([
    types.NamedTuple(_arrays(types.int64, 2, 1, 1, 3, 1, 1, 1), Pattern),
    types.NamedTuple(_arrays(types.float64, 2, 3, 2, 1, 1, 2, 1, 1, 1, 1), Geometry),
    types.NamedTuple([*_PACKED, types.float64], Packed),
])  # fmt: skip


class Callbacks:
    """Keep this for as long as anything may call `density` or `record`, which are addresses."""

    def __init__(self, coordinates: Coordinates, likelihood: Likelihood) -> None:
        self.failures: list[BaseException] = []
        self._coordinates, self._likelihood = coordinates, likelihood
        self.record = _compiled(_record, _RECORD).address
        if isinstance(likelihood, FusedLikelihood) and likelihood.threads == 1:
            data = coordinates.hierarchy.pattern, coordinates.geometry, likelihood.packed
            self.table = np.array(_words(data, _DATA), np.uint64)
            self.density = _compiled(_density, _DENSITY).address
        else:
            self.table, self._kept = np.zeros(1, np.uint64), _PYTHON_DENSITY(self._in_python)
            self.density = ctypes.cast(self._kept, ctypes.c_void_p).value

    def _in_python(self, size: int, z: Any, gradient: Any, value: Any, _: Any) -> int:
        try:
            value[0], slopes = self._coordinates.log_posterior(np.array(z[:size]), self._likelihood)
            np.ctypeslib.as_array(gradient, (size,))[:] = slopes
        except BaseException as error:  # it cannot pass through C
            self.failures.append(error)
            return _FAILED
        return _DONE if np.isfinite(value[0]) and np.isfinite(slopes).all() else _REJECTED


def _words(value: Any, kind: Any) -> list[int]:
    """Each array's address and shape, and each number's bits, end to end."""
    if isinstance(kind, types.BaseTuple):
        return [word for pair in zip(value, kind, strict=True) for word in _words(*pair)]
    if not isinstance(kind, types.Array):
        return [int(np.float64(value).view(np.uint64))]
    if numba.typeof(value).copy(readonly=False) != kind:  # compiled code would misread it
        raise TypeError(f"Expected {kind}, not {numba.typeof(value)}.")
    return [value.ctypes.data, *value.shape]


@intrinsic
def _data(_: Any, table: Any) -> Any:
    """The inverse of `_words`. The arrays own no memory, so chains share no counts of references."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integer = context.get_value_type(types.int64)
        words, used = builder.bitcast(values[0], integer.as_pointer()), 0

        def word() -> Any:
            nonlocal used
            used += 1
            return builder.load(builder.gep(words, [integer(used - 1)]))

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(part) for part in kind])
            if not isinstance(kind, types.Array):
                return builder.bitcast(word(), context.get_value_type(kind))
            array = context.make_array(kind)(context, builder)
            data, shape = builder.inttoptr(word(), array.data.type), [word() for _ in range(kind.ndim)]
            strides = [integer(kind.dtype.bitwidth // 8)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            context.populate_array(
                array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
            )
            return array._getvalue()

        return read(_DATA)

    return _DATA(table), generate


@register_jitable
def _likelihood(coefficients: np.ndarray, packed: Packed) -> tuple:
    units, terms = coefficients.shape
    totals = np.empty((len(packed.segments), terms + 1))
    # numba can spread a plain tuple among other arguments, but not a named one.
    sum_segments(coefficients, *packed[:], totals, np.empty((0, LANES)), workspace(terms))
    return by_unit(totals, packed.segments, packed.basis, units)


def _density(size: int, z: Any, gradient: Any, value: Any, table: Any) -> int:
    """As `Coordinates.log_posterior`, bit for bit."""
    pattern, geometry, packed = _data(table)
    try:
        coefficients, log_prior, latent, entries, kept = forward(numba.carray(z, size), pattern, geometry)
        if not log_prior > -np.inf:
            return _REJECTED
        values, by_coefficient = _likelihood(coefficients, packed)
        slopes = backward(by_coefficient, latent, entries, kept, pattern, geometry)
    except Exception:  # out of memory; a C function would otherwise return zero
        return _FAILED
    total, finite = 0.0, True
    for one in values:
        total += one
    value[0] = log_prior + total
    for i in range(len(slopes)):
        gradient[i] = slopes[i]
        finite &= np.isfinite(slopes[i])
    return _DONE if finite and np.isfinite(value[0]) else _REJECTED


def _record(size: int, _: int, z: Any, kept: Any, table: Any) -> int:
    """nutpie keeps what this writes for each draw."""
    for i in range(size):
        kept[i] = z[i]
    return _DONE


_compiled = cache(compiled_for_c)
