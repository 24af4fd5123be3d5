"""Values at points from one band of cells."""

import contextlib
import threading
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator

import numpy as np

from ssfbayes.habitat.sources.cells import Decoder, Tile
from ssfbayes.habitat.sources.grid import Grid, Lookup, Points
from ssfbayes.habitat.sources.source import Reading, Source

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


Window = tuple[tuple[int, int], tuple[int, int]]
Reader = Callable[[Window], np.ndarray]


class Raster(Source):
    """Holds no open file, so it can be pickled and shared between threads."""

    grid: Grid

    def __init__(
        self, grid: Grid, stored: np.dtype, decoder: Decoder, reading: Reading, key: Hashable
    ) -> None:
        """`key` is the same only for rasters that store the same cells."""
        self.grid, self.crs, self.decoder, self.dtype = grid, grid.crs, decoder, decoder.dtype(stored)
        self.bilinear, self.voice, self._key = reading.bilinear, reading.voice, key

    @abstractmethod
    def _open(self) -> contextlib.AbstractContextManager[Reader]:
        """A function from a window to its stored cells, which may be masked."""

    @contextlib.contextmanager
    def tiles(self) -> Iterator[Callable[[int], Tile]]:
        """A function from a tile's number to the tile. Nothing is opened while the cache serves."""
        with contextlib.ExitStack() as stack:
            read = None

            def fetch(number: int) -> Tile:
                nonlocal read
                key = self._key, self.decoder, number
                if (tile := CACHE.get(key)) is None:
                    read = read or stack.enter_context(self._open())
                    tile = self.decoder.decode(read(self.grid.window(number)))
                    CACHE.put(key, tile)
                return tile

            yield fetch

    def _describe_scale(self) -> list[str]:
        decoder = self.decoder
        return [f"scale {decoder.scale:g}, offset {decoder.offset:g}"] if decoder.rescales else []

    def sample(self, points: Points) -> np.ndarray:
        nearest = self._gather(points.lookups(self.grid), points.size)
        return self._interpolate(points, nearest) if self.bilinear else nearest

    def preview(self) -> np.ndarray | None:
        return self._cells(0) if self.grid.whole else None

    def busiest_tile(self, points: Points) -> np.ndarray | None:
        """The cells of the tile that holds most of the points."""
        lookups = points.lookups(self.grid)
        return self._cells(max(lookups, key=lambda lookup: len(lookup[2]))[0]) if lookups else None

    def _cells(self, number: int) -> np.ndarray:
        (top, bottom), _ = self.grid.window(number)
        with self.tiles() as read:
            return self._told(read(number))[:-1].reshape(bottom - top, -1)

    def _told(self, tile: Tile) -> np.ndarray:
        for note in tile.notes:
            self.voice.warn(note)
        return tile.values

    def _gather(self, lookups: list[Lookup], size: int) -> np.ndarray:
        with self.tiles() as read:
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
                corner = self._gather(self.grid.lookups(self.grid.number(rows, wrapped)), len(known))
                weight = np.where(np.isnan(corner), 0, down * across)
                total += weight * np.nan_to_num(corner)
                weights += weight
        values = np.full(points.size, np.nan)
        values[known] = total / weights
        return values
