"""Any likelihood, as one compiled function of two arrays of data.

The fused kernel on one thread runs with no Python. Any other likelihood is called through Python, and
compiled code finds it by a key among its data. Either way the caller's code is the same, and can be cached.
"""

import ctypes
import secrets
import traceback
import weakref

import numpy as np
from llvmlite import binding
from numba import types

from ssfbayes.likelihood.base import Likelihood
from ssfbayes.likelihood.fused.kernel import by_unit, sum_segments, workspace
from ssfbayes.likelihood.fused.lanes import LANES
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood
from ssfbayes.machine.bundles import Bundle, arrays
from ssfbayes.machine.compiling import compiled

WRONG_SHAPE = "The coefficients do not have one row per unit and one column per term."
_FUSED, _LEFT_OUT = 0, 1  # the first word, unless it is a callback's key
_NO_POINTS = np.empty((0,) * 5, np.float32)
# The first word, the coefficients' shape, and all of a `Packed` but its points.
_WORDS = Bundle(
    types.Tuple([
        *[types.int64] * 3, *arrays(types.uint16, 4), *arrays(types.float32, 3), *arrays(types.float64, 3),
        *arrays(types.int64, 2, 1), *arrays(types.float64, 2), types.float64,
    ])
)  # fmt: skip
_unpack = _WORDS.unpack
_BY_KEY: "weakref.WeakValueDictionary[int, NativeLikelihood]" = weakref.WeakValueDictionary()

# Data under which the likelihood is zero, for a caller that wants the rest of a graph alone.
LEFT_OUT = _NO_POINTS, np.array([_LEFT_OUT])


class NativeLikelihood:
    """Keep this for as long as its `data` may be used.

    An error cannot pass through compiled code. It is added to `failures`, or printed if that is None.
    """

    def __init__(self, likelihood: Likelihood, failures: list[BaseException] | None = None) -> None:
        self.likelihood, self.failures = likelihood, failures
        if isinstance(likelihood, FusedLikelihood) and likelihood.threads == 1:
            points, *rest = likelihood.packed
            self.data = points, _WORDS.pack((_FUSED, *likelihood.shape, *rest))
        else:
            self.data = _NO_POINTS, np.array([2 + secrets.randbits(62)])
        self._register()

    def _register(self) -> None:
        # An unpickled copy shares its key with the original, and keeps whichever was registered alive.
        key = int(self.data[1][0])
        self._registered = _BY_KEY.setdefault(key, self) if key != _FUSED else None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_registered": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._register()


@ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 3, *[ctypes.POINTER(ctypes.c_double)] * 3)
def _in_python(key: int, units: int, terms: int, *pointers: "ctypes._Pointer") -> bool:
    native = _BY_KEY.get(key)
    try:
        shapes = (units, terms), (units,), (units, terms)
        coefficients, values, gradient = map(np.ctypeslib.as_array, pointers, shapes)
        values[:], gradient[:] = _BY_KEY[key].likelihood(coefficients.copy())  # the caller reuses its memory
    except BaseException as error:
        if native is None or native.failures is None:
            traceback.print_exc()
        else:
            native.failures.append(error)
        return False
    return True


binding.add_symbol("ssfbayes_call_python", ctypes.cast(_in_python, ctypes.c_void_p).value)
_call_python = types.ExternalFunction(
    "ssfbayes_call_python", types.int64(*[types.int64] * 3, *[types.uintp] * 3)
)


@compiled
def step_selection_likelihood(points: np.ndarray, words: np.ndarray, coefficients: np.ndarray) -> tuple:
    """Each unit's log-likelihood, and its gradient[unit, term]."""
    units, terms = coefficients.shape
    if words[0] == _FUSED:
        _, own_units, own_terms, flags, observed, steps, segments, layout, basis, log_scale = _unpack(words)
        if units != own_units or terms != own_terms:  # the kernel checks no bounds
            raise ValueError(WRONG_SHAPE)
        totals, no_values = np.empty((len(segments), terms + 1)), np.empty((0, LANES))
        data = points, flags, observed, steps, segments, layout, basis, log_scale
        sum_segments(coefficients, *data, totals, no_values, workspace(terms))
        return by_unit(totals, segments, basis, units)
    values, gradient = np.zeros(units), np.zeros((units, terms))
    addresses = coefficients.ctypes.data, values.ctypes.data, gradient.ctypes.data
    if words[0] != _LEFT_OUT and not _call_python(words[0], units, terms, *addresses):
        raise RuntimeError("The step selection likelihood raised the error that is printed above.")
    return values, gradient
