"""Which cell of a raster each point lies in."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
import pyproj
from affine import Affine
from numpy.typing import ArrayLike

from ssfbayes.crs import Bounds, move, transformer

TILE = 512
_BLOCK = 16384  # points at a time, so that the work on them stays in the processor's cache


# The rows and the columns of a rectangle of cells, as ranges.
Window = tuple[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True)
class UnevenAxis:
    """Rows or columns of unequal size, which may have holes between them.

    Their edges and centres are measured from the first edge, in units of the axis's length over their number.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    centres: tuple[float, ...]

    @functools.cached_property
    def _edges(self) -> np.ndarray:
        return np.array([self.lower, self.upper])

    def position(self, distance: np.ndarray) -> np.ndarray:
        """The number of the cell plus the share of the way across it; NaN in a hole."""
        lower, upper = self._edges
        cell = np.maximum(np.searchsorted(lower, distance, "right") - 1, 0)
        share = (distance - lower[cell]) / (upper[cell] - lower[cell])
        return np.where((share >= 1) & (cell < len(lower) - 1), np.nan, cell + share)

    def between_centres(self, distance: np.ndarray) -> np.ndarray:
        return np.interp(distance, self.centres, np.arange(len(self.centres)))


@dataclass(frozen=True)
class Grid:
    """Cells, and the tiles they are read in. A `whole` grid is a single tile.

    Where rows or columns are `uneven`, the affine `coefficients` spread as many evenly over the same area.
    """

    coefficients: tuple[float, ...]
    shape: tuple[int, int]
    whole: bool
    crs: pyproj.CRS | None = field(compare=False)
    uneven: tuple[UnevenAxis | None, UnevenAxis | None] = (None, None)

    @property
    def is_even(self) -> bool:
        return self.uneven == (None, None)

    @property
    def transform(self) -> Affine:
        return Affine(*self.coefficients)

    @property
    def resolution(self) -> tuple[float, float]:
        a, b, _, d, e, _ = self.coefficients
        return math.hypot(a, d), math.hypot(b, e)

    @functools.cached_property
    def bounds(self) -> Bounds:
        rows, columns = self.shape
        x, y = self.coordinates(np.array([0, 0, rows, rows]), np.array([0, columns, 0, columns]))
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @functools.cached_property
    def period(self) -> float | None:
        """A full turn of longitude, where x is one."""
        if self.crs is None or not self.crs.is_geographic:
            return None
        return round(2 * math.pi / self.crs.axis_info[0].unit_conversion_factor, 6)

    @property
    def circles_the_globe(self) -> bool:
        width = self.bounds[2] - self.bounds[0]
        return self.period is not None and abs(width - self.period) < 0.01 * self.resolution[0]

    def coordinates(self, row: ArrayLike, column: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `even_position`."""
        row, column = np.asarray(row), np.asarray(column)
        a, b, c, d, e, f = self.coefficients
        return a * column + b * row + c, d * column + e * row + f

    def _wrapped(self, x: np.ndarray) -> np.ndarray:
        """Longitudes within half a turn of the raster's middle, whether it runs to 180 or to 360."""
        if self.period is None:
            return x
        west = (self.bounds[0] + self.bounds[2] - self.period) / 2
        return x - self.period * np.floor((x - west) / self.period)

    def position(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional rows and columns: a cell's own corner is whole."""
        pairs = zip(self.uneven, self.even_position(x, y), strict=True)
        row, column = (even if axis is None else axis.position(even) for axis, even in pairs)
        return row, column

    def between_centres(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional rows and columns for interpolation: a cell's centre is whole."""
        pairs = zip(self.uneven, self.even_position(x, y), strict=True)
        row, column = (even - 0.5 if axis is None else axis.between_centres(even) for axis, even in pairs)
        return row, column

    @np.errstate(invalid="ignore", over="ignore")
    def even_position(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional rows and columns by the affine coefficients alone."""
        a, b, c, d, e, f = self.coefficients
        x, y = self._wrapped(x) - c, y - f
        if b == d == 0:
            return np.divide(y, e, out=y), np.divide(x, a, out=x)
        determinant = a * e - b * d
        return (a * y - d * x) / determinant, (e * x - b * y) / determinant

    @np.errstate(invalid="ignore")
    def cells(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The number of each point's cell, counted row by row; -1 off the grid."""
        cells = np.empty(len(x), np.int64)
        for start in range(0, len(x), _BLOCK):
            block = slice(start, start + _BLOCK)
            row, column = self.position(x[block], y[block])
            on_edge = (np.abs(row - np.rint(row)) < 1e-6) | (np.abs(column - np.rint(column)) < 1e-6)
            if self.is_even and on_edge.any():
                on_edge &= (np.abs(row) < self.shape[0] + 1) & (np.abs(column) < self.shape[1] + 1)
                row[on_edge], column[on_edge] = self._settle(x[block][on_edge], y[block][on_edge])
            cells[block] = self.number(np.floor(row, out=row), np.floor(column, out=column))
        return cells

    def _settle(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On an edge, rounding picks the cell. Let it pick the one that rasterio's `sample` does."""
        from rasterio.transform import rowcol

        # BLAS rounds a lone point differently, so a corner always goes along.
        left, top = self.coordinates(0, 0)
        row, column = rowcol(self.transform, np.append(self._wrapped(x), left), np.append(y, top))
        return row[:-1], column[:-1]

    def number(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return np.where(self.holds(row, column), row * self.shape[1] + column, -1).astype(np.int64)

    def holds(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])

    @property
    def tile_count(self) -> int:
        return 1 if self.whole else math.prod(-(-size // TILE) for size in self.shape)

    def window(self, tile: int) -> Window:
        rows, columns = self.shape
        if self.whole:
            return (0, rows), (0, columns)
        top, left = (TILE * index for index in divmod(tile, -(-columns // TILE)))
        return (top, min(top + TILE, rows)), (left, min(left + TILE, columns))

    def lookups(self, cells: np.ndarray) -> list["Lookup"]:
        """The points grouped by tile. Index -1 is the NaN that ends every tile."""
        if self.whole:
            return [(0, slice(None), cells)]
        row, column = np.divmod(cells, self.shape[1])
        tiles = np.where(cells < 0, -1, row // TILE * -(-self.shape[1] // TILE) + column // TILE)
        lookups: list[Lookup] = []
        for tile, points in groups(tiles):
            (top, _), (left, right) = self.window(tile)
            lookups.append((tile, points, (row[points] - top) * (right - left) + column[points] - left))
        return lookups


def groups(keys: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each key other than -1, with the positions that have it."""
    if not len(keys):
        return []
    # In 16 bits or fewer, NumPy's stable sort is a radix sort.
    order = np.argsort((keys + 1).astype(np.min_scalar_type(keys.max() + 1)), kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    return [(int(keys[part[0]]), part) for part in parts if keys[part[0]] >= 0]


# A tile, the points in it, and their flat indices into it.
Lookup = tuple[int, slice | np.ndarray, np.ndarray]


class Points:
    """The flat coordinates of one request, and the work on them that its layers share."""

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        crs: pyproj.CRS | None,
        default_crs: pyproj.CRS | None,
        time: np.ndarray | None = None,
        once: bool = False,
    ) -> None:
        """`default_crs` stands in for any CRS that is not stated, the points' or a layer's.

        `once` says that no later request will come near these points, so keeping tiles would be of no use.
        """
        self.time, self.once = time, once
        self.size = len(x)
        self.crs = default_crs if crs is None else crs
        self.default_crs = self.crs if default_crs is None else default_crs
        self._moved = [(self.crs, x, y)]
        self._lookups: dict[tuple[Grid, str | None], list[Lookup]] = {}

    def coordinates(self, crs: pyproj.CRS | None) -> tuple[np.ndarray, np.ndarray]:
        crs = self.default_crs if crs is None else crs
        for known, x, y in self._moved:
            if transformer(known, crs) is None:
                return x, y
        x, y = move(*self._moved[0][1:], self.crs, crs)
        self._moved.append((crs, x, y))
        return x, y

    def position(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        return grid.position(*self.coordinates(grid.crs))

    def lookups(self, grid: Grid) -> list[Lookup]:
        key = grid, None if grid.crs is None else grid.crs.srs
        if key not in self._lookups:
            self._lookups[key] = grid.lookups(grid.cells(*self.coordinates(grid.crs)))
        return self._lookups[key]

    def subset(self, index: np.ndarray, crs: pyproj.CRS | None) -> "Points":
        """Some of the points, already moved into `crs`."""
        x, y = self.coordinates(crs)
        own = self.default_crs if crs is None else crs
        return Points(x[index], y[index], own, self.default_crs, once=self.once)
