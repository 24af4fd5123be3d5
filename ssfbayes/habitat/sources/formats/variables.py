"""Files whose maps are read as DataArrays: netCDF and R. Either gives what the same DataArray would."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, unknown
from ssfbayes.habitat.sources import files
from ssfbayes.habitat.sources.formats import arrays, cf_metadata, cf_time, netcdf, r_rasters
from ssfbayes.habitat.sources.formats.netcdf import Contents
from ssfbayes.habitat.sources.grid import Window
from ssfbayes.habitat.sources.raster import WHOLE_CELLS, Reader
from ssfbayes.habitat.sources.source import ReadOptions

if TYPE_CHECKING:
    import xarray as xr

_READING = threading.RLock()  # so that no thread closes a file that another is reading


def arrays_in(name: str) -> "dict[str, xr.DataArray]":
    """The maps of a file, or the one that NETCDF:file:variable names. Empty if GDAL is to read it."""
    path, variable = files.split_variable(name)
    found = _contents(path).arrays
    if variable is None or not found:
        return found
    if (key := variable.strip("/")) not in found:
        raise unknown("variable", variable, found, f"'{path}'")
    return {key: found[key]}


def qualified(path: str, variable: str) -> str:
    """The name of one variable in a file, in GDAL's syntax."""
    return f'{"RDATA" if r_rasters.is_r_path(path) else "NETCDF"}:"{path}":{variable}'


def _contents(path: str) -> Contents:
    if not os.path.isfile(path):
        return Contents({})
    with _READING:
        return (_r_contents if r_rasters.is_r_path(path) else _netcdf_contents)(path, files.stamp([path]))


@functools.lru_cache(maxsize=256)
def _netcdf_contents(path: str, stamp: files.Stamp) -> Contents:
    try:
        with open(path, "rb") as file:
            engine = netcdf.ENGINES.get(file.read(4))
    except OSError:  # GDAL will say why
        engine = None
    return netcdf.read_netcdf(path, engine) if engine else Contents({})


@functools.lru_cache(maxsize=2)  # few, since these hold their cells
def _r_contents(path: str, stamp: files.Stamp) -> Contents:
    return Contents(r_rasters.read_rasters(path))


class VariableRaster(arrays.XarrayRaster):
    def __init__(self, name: str, number: int, title: str, options: ReadOptions) -> None:
        """Map `number`, counted from 1, of a file with one variable or of NETCDF:file:variable."""
        self._name, self._number, self._title, self.reporter = name, number, title, options.reporter
        self.files = (files.split_variable(name)[0],)
        self._stamp = files.stamp(self.files)
        with self._array() as array:
            super().__init__(array, array.size <= WHOLE_CELLS, options, (name, self._stamp, number))

    @contextlib.contextmanager
    def _array(self) -> "Iterator[xr.DataArray]":
        files.require_unchanged(self.files, self._stamp, self._name, self.reporter)
        with _READING:
            contents = _contents(self.files[0])
            (array,) = arrays_in(self._name).values()
            sizes = arrays.stacked_dims(array, self.reporter)
            index = dict(zip(sizes, np.unravel_index(self._number - 1, list(sizes.values())), strict=True))
            try:
                yield arrays.oriented(array.isel(index), self.reporter)
            finally:
                contents.close()

    @contextlib.contextmanager
    def _open(self) -> Iterator[Reader]:
        with self._array() as array:
            read = arrays.reader(array)

            def checked(window: Window) -> np.ndarray:
                try:
                    return read(window)
                except OSError as error:
                    raise files.damaged(self.files[0], error) from error

            yield checked

    def describe(self) -> str:
        return ", ".join([self._title, *self._describe_values()])


def with_file_metadata(array: "xr.DataArray") -> "xr.DataArray":
    """With the bounds and the CRS that a DataArray left behind in its netCDF file, where xarray names that.

    Only what still matches the array's coordinates is taken, since they may have been changed.
    """
    array = cf_metadata.straightened(array)
    bounded = [
        name
        for name, one in array.coords.items()
        if one.ndim == 1 and cf_metadata.attribute(one, "bounds") and not cf_metadata.bounds_of(array, name)
    ]
    mapping = cf_metadata.mapping_name(array)
    lacks_crs = mapping and mapping not in array.coords
    if not (bounded or lacks_crs):
        return array
    original = None
    with contextlib.suppress(InputError):
        original = _contents(str(array.encoding.get("source", ""))).arrays.get(str(array.name))
    if original is None:
        return array
    for name in bounded:
        if (rows := _positions(array, original, name)) is not None:
            bounds = cf_metadata.bounds_of(original, name)
            array = array.assign_coords({one.name: one.variable[rows] for one in bounds})
    axes = cf_metadata.horizontal(array) or ()
    unmoved = all(_positions(array, original, axis.name) is not None for axis in axes)
    if lacks_crs and unmoved and mapping in original.coords:
        array = array.assign_coords({mapping: original[mapping].variable})
    return array


def _positions(array: "xr.DataArray", original: "xr.DataArray", name: object) -> np.ndarray | None:
    """Where each value of one of the array's coordinates is in the original; None if any is not."""
    if name not in original.coords or original[name].dims != array[name].dims:
        return None
    is_time = (
        not cf_metadata.axis_of(array[name])
        and cf_time.time_coordinate(array, array[name].dims[0]) is not None
    )
    try:
        own, known = (
            cf_time.instants(one[name]) if is_time else one[name].to_numpy() for one in (array, original)
        )
        rows = pd.Index(known).get_indexer(own)
    except (ValueError, OverflowError, pd.errors.InvalidIndexError):
        return None
    return rows if (rows >= 0).all() else None
