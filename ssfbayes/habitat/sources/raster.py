"""Values at points from one band of cells."""

import contextlib
import threading
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator

import numpy as np

from ssfbayes.habitat.sources.cells import Decoder, Tile
from ssfbayes.habitat.sources.grid import TILE, Grid, Lookup, Points, Window, groups
from ssfbayes.habitat.sources.source import ReadOptions, Source

# A file with no more cells than this is read in one piece.
WHOLE_CELLS = 2048 * 1024
# When only some cells are wanted, blocks are joined or split to about this many cells a read.
_LEAST_READ, _MOST_READ = 2**12, 2**22
_CELLS_PER_OPENING = 2**25  # GDAL keeps the blocks that it has decoded until their file is closed
_QUIET_READS = 200  # fewer reads than this show no progress
_INTERPOLATED = 2**18  # points at a time, each with five cells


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


Reader = Callable[[Window], np.ndarray]


class Raster(Source):
    """Holds no open file, so it can be pickled and shared between threads."""

    grid: Grid
    # The rows and columns that the source stores together, and decodes as one.
    block_shape: tuple[int, int]

    def __init__(
        self, grid: Grid, stored: np.dtype, decoder: Decoder, options: ReadOptions, key: Hashable
    ) -> None:
        """`key` is the same only for rasters that store the same cells."""
        self.grid, self.crs, self.decoder, self.dtype = grid, grid.crs, decoder, decoder.dtype(stored)
        self.bilinear, self.reporter, self._key = options.bilinear, options.reporter, key

    @abstractmethod
    def _open(self) -> contextlib.AbstractContextManager[Reader]:
        """A function from a window to its stored cells, which may be masked."""

    def tiles(self) -> contextlib.AbstractContextManager[Callable[[int], Tile]]:
        """A function from a tile's number to the tile. Nothing is opened while the cache serves."""
        return self._cached_tiles()

    @contextlib.contextmanager
    def _cached_tiles(self) -> Iterator[Callable[[int], Tile]]:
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

    def _describe_values(self) -> list[str]:
        decoder, declared = self.decoder, self.decoder.declared
        facts = [f"nodata {marker:g}" for marker in dict.fromkeys(declared.markers) if declared.has_marker]
        facts += [f"valid from {declared.low:g} to {declared.high:g}"] * declared.has_limits
        return facts + ([f"scale {decoder.scale:g}, offset {decoder.offset:g}"] if decoder.rescales else [])

    def sample(self, points: Points) -> np.ndarray:
        if self.bilinear:
            return self._interpolate(points)
        if points.once and not self.grid.whole:
            return self._pick(self.grid.cells(*points.coordinates(self.grid.crs)))
        return self._gather(points.lookups(self.grid), points.size)

    def preview(self) -> np.ndarray | None:
        return self._cells(0) if self.grid.whole else None

    def busiest_tile(self, points: Points) -> np.ndarray | None:
        some = points.subset(np.arange(0, points.size, points.size // 10_000 + 1), self.grid.crs)
        lookups = some.lookups(self.grid)
        return self._cells(max(lookups, key=lambda lookup: len(lookup[2]))[0]) if lookups else None

    def _cells(self, number: int) -> np.ndarray:
        (top, bottom), _ = self.grid.window(number)
        with self.tiles() as read:
            return self._reported(read(number))[:-1].reshape(bottom - top, -1)

    def _reported(self, tile: Tile) -> np.ndarray:
        for note in tile.notes:
            self.reporter.warn(note, code=note.code)
        return tile.values

    def _gather(self, lookups: list[Lookup], size: int) -> np.ndarray:
        with self.tiles() as read:
            if self.grid.whole:
                return self._reported(read(0)).take(lookups[0][2])
            values: np.ndarray = np.full(size, np.nan, self.dtype)
            for tile, points, cells in lookups:
                values[points] = self._reported(read(tile)).take(cells)
        return values

    def _pick(self, cells: np.ndarray) -> np.ndarray:
        """The values of numbered cells. Only the source's blocks that hold one are read, each once."""
        height, width = self.block_shape
        width *= max(1, min(_LEAST_READ // (height * width), TILE // width))
        height = min(height, max(1, _MOST_READ // width))
        row, column = np.divmod(cells, self.grid.shape[1])
        blocks = groups(np.where(cells < 0, -1, row // height * self.grid.shape[1] + column // width))
        values: np.ndarray = np.full(len(cells), np.nan, self.dtype)
        if not blocks:
            return values
        stored = []
        with contextlib.ExitStack() as stack:
            for number, (_, points) in enumerate(self._with_progress(blocks)):
                if number % max(1, _CELLS_PER_OPENING // (height * width)) == 0:
                    stack.close()
                    read = stack.enter_context(self._open())
                rows, columns = row[points], column[points]
                top, left = int(rows.min()), int(columns.min())
                window = (top, int(rows.max()) + 1), (left, int(columns.max()) + 1)
                stored.append(read(window)[rows - top, columns - left])
        found = self._reported(self.decoder.decode(np.ma.concatenate(stored)))
        values[np.concatenate([points for _, points in blocks])] = found[:-1]
        return values

    def _with_progress(self, blocks: list[tuple[int, np.ndarray]]) -> Iterable[tuple[int, np.ndarray]]:
        from rich.console import Console
        from rich.progress import track

        console = Console(stderr=True)
        if len(blocks) < _QUIET_READS or not (console.is_terminal or console.is_jupyter):
            return blocks
        return track(blocks, f"Reading {self.reporter.name}", console=console, transient=True)

    def _interpolate(self, points: Points) -> np.ndarray:
        """Between the four nearest centres that have data; a point's own cell decides if it has any."""
        grid, values = self.grid, np.full(points.size, np.nan)
        all_x, all_y = points.coordinates(grid.crs)
        for start in range(0, points.size, _INTERPOLATED):
            x, y = all_x[start : start + _INTERPOLATED], all_y[start : start + _INTERPOLATED]
            own = grid.cells(x, y)
            inside = np.flatnonzero(own >= 0)
            row, column = grid.between_centres(x[inside], y[inside])
            top, left = np.floor(row), np.floor(column)
            # [corner, point]
            rows, columns = top + np.array([[0], [0], [1], [1]]), left + np.array([[0], [1], [0], [1]])
            weights = (1 - np.abs(row - rows)) * (1 - np.abs(column - columns))
            columns = columns % grid.shape[1] if grid.circles_the_globe else columns
            cells = np.append(own[inside], grid.number(rows, columns))
            picked = points.once and not grid.whole
            found = (self._pick(cells) if picked else self._gather(grid.lookups(cells), len(cells))).reshape(
                5, -1
            )
            weights[np.isnan(found[1:])] = 0
            total, weight = (weights * np.nan_to_num(found[1:])).sum(axis=0), weights.sum(axis=0)
            # A point's own cell has no weight only on an uneven axis, exactly at a neighbour's centre.
            mean = np.divide(total, weight, out=found[0].astype(np.float64), where=weight > 0)
            values[start + inside] = np.where(np.isnan(found[0]), np.nan, mean)
        return values
