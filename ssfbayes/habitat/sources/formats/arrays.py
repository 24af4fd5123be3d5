"""Rasters from xarray, with or without rioxarray."""

import contextlib
import math
import uuid
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

import numpy as np

from ssfbayes.habitat.sources.cells import Tile
from ssfbayes.habitat.sources.formats import cf_grid
from ssfbayes.habitat.sources.formats.cf_values import declared_by, numbers
from ssfbayes.habitat.sources.raster import WHOLE_CELLS, Raster, Reader
from ssfbayes.habitat.sources.source import ReadOptions, Reporter

if TYPE_CHECKING:
    import xarray as xr


def is_lazy(array: "xr.DataArray") -> bool:
    """Whether the cells are still in a file or a Dask graph."""
    return not getattr(array.variable, "_in_memory", True)


class XarrayRaster(Raster):
    """A map that a two-dimensional DataArray describes. Subclasses say where its cells are kept."""

    def __init__(self, array: "xr.DataArray", whole: bool, options: ReadOptions, key: Hashable) -> None:
        """`array` comes from `oriented`."""
        if array.dtype.kind not in "biuf":
            raise options.reporter.error(
                f"holds {array.dtype} cells. Store numbers, and name them with classes=."
            )
        decoder = options.decoder.declaring(declared_by(array.attrs, array.encoding, array.dtype))
        super().__init__(cf_grid.grid_of(array, whole, options), array.dtype, decoder, options, key)
        chunks = {dim: sizes[len(sizes) // 2] for dim, sizes in array.chunksizes.items()}
        chunks = chunks or array.encoding.get("preferred_chunks", {})
        self.block_shape = chunks.get(array.dims[0], 1), chunks.get(array.dims[1], array.shape[1])
        codes, names = (
            numbers(array.attrs.get("flag_values")),
            str(array.attrs.get("flag_meanings", "")).split(),
        )
        # Flags outside the valid range only say why a continuous variable has no data.
        pairs = [pair for pair in zip(codes, names, strict=False) if decoder.declared.allows(pair[0])]
        if len(pairs) > 1:
            shown = ", ".join(f"{code:g} is {name}" for code, name in pairs[:8])
            self.sign_of_classes = f"names its values ({shown}{', ...' * (len(pairs) > 8)})"


class ArrayRaster(XarrayRaster):
    """A copy of an array in memory; a large lazy one is read by tile instead."""

    def __init__(self, array: "xr.DataArray", band: int | str | None, options: ReadOptions) -> None:
        array = oriented(array.isel(band_index(array, band, options.reporter)), options.reporter)
        whole = array.size <= WHOLE_CELLS or not is_lazy(array)
        super().__init__(array, whole, options, uuid.uuid4())
        self._tile = self.decoder.decode(array.to_numpy()) if whole else None
        self._array = None if whole else array

    def _open(self) -> contextlib.AbstractContextManager[Reader]:
        assert self._array is not None
        return contextlib.nullcontext(reader(self._array))

    def tiles(self) -> contextlib.AbstractContextManager[Callable[[int], Tile]]:
        tile = self._tile
        return super().tiles() if tile is None else contextlib.nullcontext(lambda _: tile)

    def describe(self) -> str:
        return ", ".join(["array", *self._describe_values()])


def reader(array: "xr.DataArray") -> Reader:
    cells = array.variable
    return lambda window: cells[slice(*window[0]), slice(*window[1])].to_numpy()


def oriented(array: "xr.DataArray", reporter: Reporter) -> "xr.DataArray":
    """A single map as [row, column], with north at the top."""
    y, x = cf_grid.axes(array, reporter)
    return cf_grid.north_up(array.transpose(*y.dims, *x.dims), reporter)


def stacked_dims(array: "xr.DataArray", reporter: Reporter) -> dict[Hashable, int]:
    """The sizes of the dimensions other than y and x."""
    y, x = cf_grid.axes(array, reporter)
    return {dim: size for dim, size in array.sizes.items() if dim not in (*y.dims, *x.dims)}


def band_labels(array: "xr.DataArray", dim: Hashable) -> list[str]:
    """The names along a dimension, if it has any."""
    for coordinate in array.coords.values():
        if coordinate.dims == (dim,) and coordinate.dtype.kind in "OSU":
            labels = [
                one.decode() if isinstance(one, bytes) else one for one in coordinate.to_numpy().tolist()
            ]
            if all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels):
                return [label.strip() for label in labels]
    return []


def band_index(array: "xr.DataArray", band: int | str | None, reporter: Reporter) -> dict[Hashable, int]:
    """The position of one map along each dimension other than y and x."""
    sizes = stacked_dims(array, reporter)
    index, long = dict.fromkeys(sizes, 0), [dim for dim, size in sizes.items() if size > 1]
    if math.prod(sizes.values()) == 1 and band in (None, 1, array.name):
        return index
    for dim in long or sizes:
        if len(long) <= 1 and isinstance(band, str) and band in (labels := band_labels(array, dim)):
            return index | {dim: labels.index(band)}
        if len(long) == 1 and isinstance(band, int) and 1 <= band <= sizes[dim]:
            return index | {dim: band - 1}
    problem = "needs a band" if band is None else f"has no band {band!r}"
    raise reporter.error(
        f"{problem}: besides x and y it has the dimensions {sizes}. Give band=, or select with .sel()."
    )


def band_number(index: dict[Hashable, int], sizes: dict[Hashable, int]) -> int:
    """A map's number among all those of its variable, counted from 1 as GDAL does."""
    return 1 + int(np.ravel_multi_index([index[dim] for dim in sizes], list(sizes.values()))) if sizes else 1
