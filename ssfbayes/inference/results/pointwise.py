"""Each step's log-likelihood under each draw, computed when it is first read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ssfbayes.machine.memory import require_memory


class _Pointwise(BackendArray):
    def __init__(self, compute: Callable[[int], np.ndarray], shape: tuple[int, int, int]) -> None:
        self.compute, self.shape, self.dtype = compute, shape, np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        chains, draws, steps = (np.arange(size)[part] for size, part in zip(self.shape, key, strict=True))
        rows = np.add.outer(chains * self.shape[1], draws)
        require_memory(
            8 * rows.size * steps.size,
            f"The log-likelihood of {steps.size:,} steps under {rows.size:,} draws",
            "Take fewer draws, as in idata.sel(draw=slice(None, None, 10)).",
        )
        values = np.empty((rows.size, *steps.shape))
        for at, row in enumerate(rows.ravel()):
            values[at] = self.compute(row)[steps]
        return values.reshape(*rows.shape, *steps.shape)

    def __deepcopy__(self, memo: dict) -> "_Pointwise":
        return self  # it never changes, and holds the whole fit


def lazy_log_likelihood(compute: Callable[[int], np.ndarray], shape: tuple[int, int, int]) -> xr.Dataset:
    """`compute` gives all steps' values for one draw, counted through the chains."""
    array = indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Pointwise(compute, shape)))
    dims = "chain", "draw", "step"
    coords = {dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)}
    return xr.Dataset({"steps": xr.Variable(dims, array)}, coords)
