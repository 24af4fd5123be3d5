"""Values at points from one band of cells, in a file or in memory."""

import contextlib
import os
import threading
import warnings
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyproj

from ssfbayes.errors import InputError, listing
from ssfbayes.habitat.cells import Decoder, Tile
from ssfbayes.habitat.crs import stated_crs
from ssfbayes.habitat.grid import Grid, Lookup, Points
from ssfbayes.habitat.source import Source, Voice

# A file with no more cells than this is read in one piece.
WHOLE_CELLS = 2048 * 1024


class TileCache:
    """The most recently used tiles of all files, up to a number of bytes."""

    def __init__(self, limit: int) -> None:
        self.limit, self.size = limit, 0
        self._tiles: OrderedDict[Hashable, Tile] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Tile | None:
        with self._lock:
            if key in self._tiles:
                self._tiles.move_to_end(key)
            return self._tiles.get(key)

    def put(self, key: Hashable, tile: Tile) -> None:
        with self._lock:
            if key not in self._tiles:
                self._tiles[key] = tile
                self.size += tile.values.nbytes
            while self.size > self.limit:
                self.size -= self._tiles.popitem(last=False)[1].values.nbytes


CACHE = TileCache(512 * 2**20)


class Raster(Source):
    grid: Grid
    dtype: type
    bilinear: bool
    voice: Voice

    @abstractmethod
    def _reading(self) -> contextlib.AbstractContextManager[Callable[[int], Tile]]:
        """A function from a tile's number to the tile."""

    def sample(self, points: Points) -> np.ndarray:
        nearest = self._gather(points.lookups(self.grid), points.size)
        return self._interpolate(points, nearest) if self.bilinear else nearest

    def preview(self) -> np.ndarray | None:
        if not self.grid.whole:
            return None
        with self._reading() as read:
            return self._told(read(0))[:-1].reshape(self.grid.shape)

    def _told(self, tile: Tile) -> np.ndarray:
        for note in tile.notes:
            self.voice.warn(note)
        return tile.values

    def _gather(self, lookups: list[Lookup], size: int) -> np.ndarray:
        with self._reading() as read:
            if self.grid.whole:
                return self._told(read(0)).take(lookups[0][2])
            values: np.ndarray = np.full(size, np.nan, self.dtype)
            for tile, points, cells in lookups:
                values[points] = self._told(read(tile)).take(cells)
        return values

    def _interpolate(self, points: Points, nearest: np.ndarray) -> np.ndarray:
        """Between the four nearest centres that have data; a point's own cell decides if it has any."""
        known = np.flatnonzero(~np.isnan(nearest))
        row, column = (position[known] - 0.5 for position in points.position(self.grid))
        top, left = np.floor(row), np.floor(column)
        total, weights = np.zeros(len(known)), np.zeros(len(known))
        for rows, down in ((top, 1 - (row - top)), (top + 1, row - top)):
            for columns, across in ((left, 1 - (column - left)), (left + 1, column - left)):
                wrapped = columns % self.grid.shape[1] if self.grid.circles_the_globe else columns
                corner = self._gather(self.grid.lookups(rows, wrapped), len(known))
                weight = np.where(np.isnan(corner), 0, down * across)
                total += weight * np.nan_to_num(corner)
                weights += weight
        values = np.full(points.size, np.nan)
        values[known] = total / weights
        return values


class ArrayRaster(Raster):
    def __init__(self, cells: np.ndarray, grid: Grid, decoder: Decoder, bilinear: bool, voice: Voice) -> None:
        self.grid, self.crs, self.bilinear, self.voice = grid, grid.crs, bilinear, voice
        self.dtype = decoder.dtype(cells.dtype)
        self._tile = decoder.decode(cells)

    def _reading(self) -> contextlib.AbstractContextManager[Callable[[int], Tile]]:
        return contextlib.nullcontext(lambda _: self._tile)

    def describe(self) -> str:
        return "in memory"


class FileRaster(Raster):
    """Holds no open file, so it can be pickled and shared between threads."""

    def __init__(
        self,
        path: str,
        band: int | str | None,
        crs: pyproj.CRS | None,
        decoder: Decoder,
        bilinear: bool,
        voice: Voice,
    ) -> None:
        self.bilinear, self.voice = bilinear, voice
        self._name = os.path.basename(path)
        self._path, self._band, self._several = _choose_band(path, band, voice)
        with open_raster(self._path) as dataset:
            index = self._band - 1
            if dataset.transform.is_identity or dataset.transform.is_degenerate:
                raise voice.error(
                    f"is not georeferenced: '{path}' does not say where its cells lie. Put its world file "
                    "beside it, or export it again as a GeoTIFF."
                )
            if "complex" in dataset.dtypes[index]:
                raise voice.error(f"holds complex numbers in '{path}'. Save their amplitude as a raster.")
            self.crs = crs or stated_crs(dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else "")
            whole = dataset.width * dataset.height <= WHOLE_CELLS
            self.grid = Grid(tuple(dataset.transform)[:6], dataset.shape, whole, self.crs)
            self._decoder = replace(decoder, scale=dataset.scales[index], offset=dataset.offsets[index])
            self._declared = dataset.nodatavals[index]
            self.dtype = self._decoder.dtype(np.dtype(dataset.dtypes[index]))
            self.has_palette = dataset.colorinterp[index].name == "palette"
            # GDAL writes statistics into .aux.xml files whenever a GIS shows the raster.
            self.files = tuple(f for f in dataset.files if os.path.isfile(f) and not f.endswith(_DERIVED))
        self._stamp = self._current_stamp()

    def _current_stamp(self) -> tuple[tuple[int, int], ...]:
        states = [os.stat(file) for file in self.files or () if os.path.exists(file)]
        return tuple((state.st_size, state.st_mtime_ns) for state in states)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[Callable[[int], Tile]]:
        with contextlib.ExitStack() as stack:
            dataset = None

            def read(number: int) -> Tile:
                nonlocal dataset
                key = self._path, self._stamp, self._band, self._decoder, self._declared, number
                if (tile := CACHE.get(key)) is None:
                    if dataset is None:
                        dataset = stack.enter_context(self._reopen())
                    cells = dataset.read(self._band, window=self.grid.window(number), masked=True)
                    tile = self._decoder.decode(cells.data, np.ma.getmaskarray(cells))
                    CACHE.put(key, tile)
                return tile

            yield read

    def _reopen(self) -> contextlib.AbstractContextManager[Any]:
        if self._current_stamp() != self._stamp:
            raise self.voice.error(
                f"reads '{self._path}', which has changed or gone since it was opened. Make the Habitat again."
            )
        return open_raster(self._path)

    def describe(self) -> str:
        parts = [self._name + (f" band {self._several}" if self._several else "")]
        if self._declared is not None:
            parts.append(f"nodata {self._declared:g}")
        if self._decoder.rescales:
            parts.append(f"scale {self._decoder.scale:g}, offset {self._decoder.offset:g}")
        return ", ".join(parts)


_DERIVED = (".aux.xml", ".ovr")
_OPENING = threading.Lock()  # warnings.catch_warnings is not safe across threads


@contextlib.contextmanager
def open_raster(path: str) -> Iterator[Any]:
    import rasterio

    try:
        with _OPENING, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            dataset = rasterio.open(path)
    except rasterio.errors.RasterioError as error:
        if os.path.isabs(path) and not path.startswith("/vsi") and not os.path.exists(path):
            raise InputError(f"The raster '{path}' does not exist. Check the path.") from error
        raise InputError(
            f"Cannot open '{path}' as a raster ({error}). Give a GeoTIFF or another raster that GDAL reads; "
            "for a file of vector features, use Layer.distance_to(path)."
        ) from error
    try:
        with dataset:
            yield dataset
    except rasterio.errors.RasterioIOError as error:
        raise InputError(
            f"The raster '{path}' is truncated or damaged ({error.__cause__ or error}). Copy it again."
        ) from error


def bands(path: str) -> list[tuple[str | None, str, int]]:
    """Each band or variable of a file: its name if it has one, the dataset it is in, and its number there."""
    with open_raster(path) as dataset:
        if not dataset.count:
            return [(name.rsplit(":", 1)[-1].strip("/"), name, 0) for name in dataset.subdatasets]
        return [
            (dataset.descriptions[number - 1] or dataset.tags(number).get("NETCDF_VARNAME"), path, number)
            for number in dataset.indexes
            if dataset.count == 1 or dataset.colorinterp[number - 1].name != "alpha"
        ]


def _choose_band(path: str, band: int | str | None, voice: Voice) -> tuple[str, int, str]:
    choices = bands(path)
    names = [name for name, _, _ in choices]
    if band is None and len(choices) == 1:
        band = 1
    if isinstance(band, str) and names.count(band) == 1:
        band = names.index(band) + 1
    if not isinstance(band, int) or not 1 <= band <= len(choices):
        problem = "needs a band" if band is None else f"has no single band {band!r}"
        named = f" ({listing(dict.fromkeys(filter(None, names)))})" if any(names) else ""
        raise voice.error(
            f"{problem}: '{path}' has {len(choices)}{named}. Give (path, band), with a name or a number "
            "counted from 1; or, for one band a date, Layer(path, times=[...])."
        )
    name, dataset, number = choices[band - 1]
    if not number:
        dataset, number, _ = _choose_band(dataset, None, voice)
    return dataset, number, str(name or band) if len(choices) > 1 else ""
