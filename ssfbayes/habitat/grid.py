"""Which cell of a raster each point lies in."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyproj
from affine import Affine

from ssfbayes.habitat.crs import Bounds, move, transformer

TILE = 512


@dataclass(frozen=True)
class Grid:
    """Cells, and the tiles they are read in. A `whole` grid is a single tile."""

    coefficients: tuple[float, ...]
    shape: tuple[int, int]
    whole: bool
    crs: pyproj.CRS | None = field(compare=False)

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

    def coordinates(self, row: Any, column: Any) -> tuple[Any, Any]:
        a, b, c, d, e, f = self.coefficients
        return a * column + b * row + c, d * column + e * row + f

    def position(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional rows and columns: a cell's own corner is whole."""
        a, b, c, d, e, f = self.coefficients
        with np.errstate(invalid="ignore", over="ignore"):
            if self.period is not None:
                west = self.bounds[0]
                x = x - self.period * np.floor((x - west) / self.period)
            x, y = x - c, y - f
            if b == d == 0:
                return np.divide(y, e, out=y), np.divide(x, a, out=x)
            determinant = a * e - b * d
            return (a * y - d * x) / determinant, (e * x - b * y) / determinant

    def holds(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])

    def window(self, tile: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """The rows and the columns of a tile, as ranges."""
        rows, columns = self.shape
        if self.whole:
            return (0, rows), (0, columns)
        top, left = (TILE * index for index in divmod(tile, -(-columns // TILE)))
        return (top, min(top + TILE, rows)), (left, min(left + TILE, columns))

    def lookups(self, row: np.ndarray, column: np.ndarray) -> list["Lookup"]:
        """The points grouped by tile. Index -1 is the NaN that ends every tile."""
        inside = self.holds(row, column)
        with np.errstate(invalid="ignore"):
            row, column = row.astype(np.intp), column.astype(np.intp)
        if self.whole:
            row *= self.shape[1]
            row += column
            row[~inside] = -1
            return [(0, slice(None), row)]
        across, down = -(-self.shape[1] // TILE), -(-self.shape[0] // TILE)
        nowhere = across * down
        tiles = np.where(inside, row // TILE * across + column // TILE, nowhere)
        # In 16 bits or fewer, NumPy's stable sort is a radix sort.
        order = np.argsort(tiles.astype(np.min_scalar_type(nowhere)), kind="stable")
        lookups: list[Lookup] = []
        for points in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1):
            if len(points) and (tile := int(tiles[points[0]])) != nowhere:
                (top, _), (left, right) = self.window(tile)
                lookups.append((tile, points, (row[points] - top) * (right - left) + column[points] - left))
        return lookups


# A tile, the points in it, and their flat indices into it.
Lookup = tuple[int, slice | np.ndarray, np.ndarray]


class Points:
    """The flat coordinates of one request, and the work on them that its layers share."""

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        crs: pyproj.CRS | None,
        home: pyproj.CRS | None,
        time: np.ndarray | None = None,
    ) -> None:
        """`home` stands in for any CRS that is not stated, the points' or a layer's."""
        self.time = time
        self.size = len(x)
        self.crs = home if crs is None else crs
        self.home = self.crs if home is None else home
        self._moved = [(self.crs, x, y)]
        self._lookups: dict[tuple[Grid, str | None], list[Lookup]] = {}

    def coordinates(self, crs: pyproj.CRS | None) -> tuple[np.ndarray, np.ndarray]:
        crs = self.home if crs is None else crs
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
            self._lookups[key] = grid.lookups(*self.position(grid))
        return self._lookups[key]

    def subset(self, index: np.ndarray, crs: pyproj.CRS | None) -> "Points":
        """Some of the points, already moved into `crs`."""
        x, y = self.coordinates(crs)
        return Points(x[index], y[index], self.home if crs is None else crs, self.home)
