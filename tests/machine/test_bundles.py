import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as arrays
from numba import types

from ssfbayes.machine import bundles

BUNDLE = bundles.Bundle(
    types.Tuple([*bundles.arrays(types.uint16, 1), types.float64, *bundles.arrays(types.float32, 3)])
)
unpack = BUNDLE.unpack


@numba.njit
def copied(words):
    first, number, last = unpack(words)
    return first.copy(), number, last.copy()


@given(
    arrays.arrays(np.uint16, arrays.array_shapes(max_dims=1, min_side=0)),
    arrays.arrays(np.float32, arrays.array_shapes(min_dims=3, max_dims=3, min_side=0)),
)
def test_compiled_code_reads_what_was_given(first, last):
    first.flags.writeable = False  # as arrays are when they come from another process
    value = first, -2.5, last
    for words in (BUNDLE.pack(value).copy(), BUNDLE.point_to(value)):
        np.testing.assert_equal(copied(words), value)


@pytest.mark.parametrize("change", [lambda a: a.astype(float), np.asfortranarray, lambda a: a[0]])
def test_an_array_that_would_be_misread_is_refused(change):
    with pytest.raises(TypeError, match="Expected array"):
        BUNDLE.pack((np.zeros(2, np.uint16), 0.0, change(np.zeros((2, 3, 4), np.float32))))
