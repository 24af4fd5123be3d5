"""Rasters from xarray, with or without rioxarray."""

import contextlib
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pyproj

from ssfbayes.crs import WGS84, as_crs, stated_crs
from ssfbayes.errors import InputError, listing
from ssfbayes.habitat.sources.cells import Tile
from ssfbayes.habitat.sources.raster import WHOLE_CELLS, Raster, Reader
from ssfbayes.habitat.sources.source import Reading, Voice

_AXES = {"X": ("x", "lon", "long", "longitude", "easting"), "Y": ("y", "lat", "latitude", "northing")}


def is_xarray(value: Any, kind: str = "DataArray") -> bool:
    """Without importing xarray, which is slow."""
    return any(base.__name__ == kind and base.__module__.startswith("xarray") for base in type(value).__mro__)


def is_lazy(array: Any) -> bool:
    """Whether the cells are still in a file or a Dask graph."""
    return not getattr(array.variable, "_in_memory", True)


class ArrayRaster(Raster):
    """A copy of an array in memory; a large lazy one is read by tile instead."""

    def __init__(self, array: Any, band: int | str | None, reading: Reading) -> None:
        voice = reading.voice
        y, x = plane(array, voice)
        array = _one_band(array, (y, x), band, voice).transpose(y, x)
        if array.dtype.kind not in "biuf":
            raise voice.error(f"holds {array.dtype} cells. Store numbers, and name them with classes=.")
        (left, width), (top, height) = (_edge_and_size(array, dim, voice) for dim in (x, y))
        whole = array.size <= WHOLE_CELLS or not is_lazy(array)
        grid = reading.grid((width, 0.0, left, 0.0, height, top), array.shape, whole, _crs(array, x))
        # xarray moves these out of attrs once it has applied them.
        attrs = array.attrs
        declared = [attrs.get(key, ()) for key in ("_FillValue", "missing_value", "nodata", "nodatavals")]
        markers = [float(v) for values in declared for v in np.ravel(values) if v is not None and v == v]
        decoder = reading.decoder.declaring(attrs.get("scale_factor", 1), attrs.get("add_offset", 0), markers)
        super().__init__(grid, array.dtype, decoder, reading, uuid.uuid4())
        self._tile = decoder.decode(array.to_numpy()) if whole else None
        self._array: Any = None if whole else array

    def _open(self) -> contextlib.AbstractContextManager[Reader]:
        return contextlib.nullcontext(lambda at: self._array[slice(*at[0]), slice(*at[1])].to_numpy())

    def tiles(self) -> contextlib.AbstractContextManager[Callable[[int], Tile]]:  # type: ignore[override]
        tile = self._tile
        return super().tiles() if tile is None else contextlib.nullcontext(lambda _: tile)

    def describe(self) -> str:
        return ", ".join(["array", *self._describe_scale()])


def plane(array: Any, voice: Voice) -> tuple[str, str]:
    """The names of the y and x dimensions."""
    return _dimension(array, "Y", voice), _dimension(array, "X", voice)


def _dimension(array: Any, axis: str, voice: Voice) -> str:
    for dim in array.dims:
        if dim in array.coords and (str(dim).lower() in _AXES[axis] or array[dim].attrs.get("axis") == axis):
            return dim
    raise voice.error(
        f"has no {axis.lower()} coordinates among its dimensions {listing(array.dims)}. A DataArray needs "
        "dimensions x and y (or lon and lat), with the centres of the cells as their coordinates."
    )


def _one_band(array: Any, flat: tuple[str, str], band: int | str | None, voice: Voice) -> Any:
    array = array.squeeze([dim for dim in array.dims if dim not in flat and array.sizes[dim] == 1])
    others = [dim for dim in array.dims if dim not in flat]
    if not others and band in (None, 1):
        return array
    if len(others) == 1:
        labels = array[others[0]].to_numpy().tolist()
        if isinstance(band, str) and band in labels:
            return array.isel({others[0]: labels.index(band)})
        if isinstance(band, int) and 1 <= band <= len(labels):
            return array.isel({others[0]: band - 1})
    problem = "needs a band" if band is None else f"has no band {band!r}"
    raise voice.error(
        f"{problem}: its dimensions are {dict(array.sizes)}. Select one map with .sel(), or give band=."
    )


def _edge_and_size(array: Any, dim: str, voice: Voice) -> tuple[float, float]:
    stored = array[dim].to_numpy()
    if stored.dtype.kind in "iuf" and len(stored) > 1:
        centres = stored.astype(np.float64)
        size = (centres[-1] - centres[0]) / (len(centres) - 1)
        slack = 0.01 * abs(size) + np.spacing(np.abs(stored).max())
        if size and np.abs(centres - np.linspace(centres[0], centres[-1], len(centres))).max() <= slack:
            return float(centres[0] - size / 2), float(size)
    raise voice.error(
        f"is not on a regular grid: its {dim!r} coordinates must be two or more evenly spaced numbers. "
        "Sort them, or interpolate it onto a regular grid."
    )


def _crs(array: Any, x: str) -> pyproj.CRS | None:
    for coordinate in array.coords.values():
        for key in ("crs_wkt", "spatial_ref"):
            if key in coordinate.attrs:
                return stated_crs(coordinate.attrs[key])
        if "grid_mapping_name" in coordinate.attrs:
            return pyproj.CRS.from_cf(coordinate.attrs)
    if "crs" in array.attrs:
        with contextlib.suppress(InputError):  # free text states no CRS, and the user is told so later
            return as_crs(array.attrs["crs"])
    in_degrees = str(x).lower().startswith("lon") or array[x].attrs.get("units") == "degrees_east"
    return WGS84 if in_degrees else None
