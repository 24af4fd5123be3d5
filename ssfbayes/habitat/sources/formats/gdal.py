"""Rasters that GDAL reads, through rasterio."""

import contextlib
import os
import threading
import warnings
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ssfbayes.crs import WGS84, stated_crs
from ssfbayes.errors import InputError
from ssfbayes.habitat.sources import files
from ssfbayes.habitat.sources.cells import Declared, Packing
from ssfbayes.habitat.sources.files import damaged
from ssfbayes.habitat.sources.formats import text_grids
from ssfbayes.habitat.sources.formats.cf_values import declared_by
from ssfbayes.habitat.sources.grid import TILE, Grid, Window
from ssfbayes.habitat.sources.raster import WHOLE_CELLS, Raster, Reader
from ssfbayes.habitat.sources.source import ReadOptions

if TYPE_CHECKING:
    import xarray as xr
    from rasterio.io import DatasetReader

_OPENING = threading.Lock()  # warnings.catch_warnings is not safe across threads
# A GeoTIFF that was converted from netCDF or HDF keeps these as metadata, which GDAL does not apply.
_CF_TAGS = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")


class FileRaster(Raster):
    """GDAL gives a band one mask: the first of a mask band, a nodata value and an alpha band that the file
    has (its RFC 15). Here all of them count."""

    def __init__(self, path: str, band: int, title: str, options: ReadOptions) -> None:
        self._path, self._band, self._title, self.reporter = path, band, title, options.reporter
        with open_raster(path) as dataset:
            self._check(dataset)
            stated = stated_crs(dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else "")
            if stated is None and "degrees_east" in dataset.tags().values():  # netCDF's way to say so
                stated = WGS84
            whole = dataset.width * dataset.height <= WHOLE_CELLS
            grid = options.grid(Grid(tuple(dataset.transform)[:6], dataset.shape, whole, stated))
            stored = np.dtype(dataset.dtypes[band - 1])
            decoder = options.decoder.declaring(_declared(dataset, band))
            self.block_shape = dataset.block_shapes[band - 1]
            if dataset.colorinterp[band - 1].name == "palette":
                self.sign_of_classes = "has a colour table"
            self._alpha = self._alpha_band(dataset)
            flags = {flag.name for flag in dataset.mask_flag_enums[band - 1]}
            # We apply an alpha band and the nodata value ourselves, so only a mask band would add to them.
            self._masked = self._alpha is None or flags & {"per_dataset", "alpha"} == {"per_dataset"}
            self.files = tuple(
                f for f in dataset.files if os.path.isfile(f) and not f.endswith(files.DERIVED)
            )
            self._stamp = files.stamp(self.files)
            text_grids.check_cells(dataset, self._stamp)
        super().__init__(grid, stored, decoder, options, (path, self._stamp, band))

    def _check(self, dataset: "DatasetReader") -> None:
        if dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise self.reporter.error(
                f"is not georeferenced: '{self._path}' does not say where its cells lie. Put its world file "
                "beside it, or export it again as a GeoTIFF."
            )
        if "complex" in dataset.dtypes[self._band - 1]:
            raise self.reporter.error(
                f"holds complex numbers in '{self._path}'. Save their amplitude as a raster."
            )
        if dataset.driver == "netCDF":
            self.reporter.warn(
                "is a netCDF file that only GDAL can read here: a remote one, one in the CDF-5 format, or "
                "one with no CF coordinates. GDAL takes its last two dimensions for y and x, spaces them "
                "evenly, and ignores time bounds. Look at the map, or make a local copy with nccopy -k nc4.",
                code="netcdf-through-gdal",
            )

    def _alpha_band(self, dataset: "DatasetReader") -> int | None:
        alpha = next((n for n in dataset.indexes if n != self._band and is_alpha(dataset, n)), None)
        if alpha is not None:
            rows, columns = (
                (max(0, size - TILE) // 2, min(size, (size + TILE) // 2)) for size in dataset.shape
            )
            middle = dataset.read(alpha, window=(rows, columns))
            # GDAL marks the last of four bands of bytes as alpha unless it is told not to.
            if not middle.min() and middle.max() not in (0, 1, 255, 65535):
                self.reporter.warn(
                    f"has no data wherever band {alpha} of '{self._path}' is 0, since the file marks it as "
                    "an alpha band. But that band looks like data. If it is, write the file again with the "
                    "creation option PHOTOMETRIC=MINISBLACK.",
                    code="doubtful-alpha",
                )
        return alpha

    @contextlib.contextmanager
    def _open(self) -> Iterator[Reader]:
        files.require_unchanged(self.files, self._stamp, self._path, self.reporter)
        with open_raster(self._path) as dataset:

            def read(window: Window) -> np.ndarray:
                cells = dataset.read(self._band, window=window, masked=self._masked)
                if self._alpha is None:
                    return cells
                return np.ma.masked_where(dataset.read(self._alpha, window=window) == 0, cells, copy=False)

            yield read

    def describe(self) -> str:
        alpha = [] if self._alpha is None else [f"no data where band {self._alpha} (alpha) is 0"]
        return ", ".join([self._title, *self._describe_values(), *alpha])


def is_alpha(dataset: "DatasetReader", band: int) -> bool:
    return dataset.count > 1 and dataset.colorinterp[band - 1].name == "alpha"


def _declared(dataset: "DatasetReader", band: int) -> Declared:
    tags = dataset.tags() | dataset.tags(band)
    # GDAL applies these itself to a netCDF file.
    attrs: dict[Hashable, object] = {
        key: tags[key] for key in _CF_TAGS if key in tags and dataset.driver != "netCDF"
    }
    attrs["nodata"] = dataset.nodatavals[band - 1]
    declared = declared_by(attrs, {}, np.dtype(dataset.dtypes[band - 1]))
    return replace(declared, packing=Packing(dataset.scales[band - 1], dataset.offsets[band - 1]))


@contextlib.contextmanager
def open_raster(path: str) -> "Iterator[DatasetReader]":
    import rasterio

    files.require(path)
    try:
        with _OPENING, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            dataset = rasterio.open(path)
    except rasterio.errors.RasterioError as error:
        if os.path.isdir(path):
            pattern = os.path.join(path, "*.tif")
            raise InputError(f"'{path}' is a folder. Give a raster, or a pattern: '{pattern}'.") from error
        text_grids.explain_unopened(path)
        raise InputError(
            f"Cannot open '{path}' as a raster ({error}). Give a GeoTIFF or another raster that GDAL reads; "
            "for a file of vector features, use Layer.distance_to(path)."
        ) from error
    try:
        with dataset:
            yield dataset
    except rasterio.errors.RasterioIOError as error:
        raise damaged(path, error.__cause__ or error) from error


def band_times(path: str) -> "xr.DataArray | None":
    """The time coordinate that GDAL keeps as metadata, for a netCDF file or a GeoTIFF made from one."""
    with open_raster(path) as dataset:
        tags = dataset.tags()
        dims = tags.get("NETCDF_DIM_EXTRA", "").strip("{}").split(",")
        dim = next((dim for dim in dims if " since " in tags.get(f"{dim}#units", "")), None)
        offsets = [dataset.tags(number).get(f"NETCDF_DIM_{dim}") for number in dataset.indexes]
    if dim is None or None in offsets:
        return None
    import xarray as xr

    attrs = {key: tags[f"{dim}#{key}"] for key in ("units", "calendar") if f"{dim}#{key}" in tags}
    return xr.DataArray(np.array(offsets, float), dims="band", name="time", attrs=attrs)
