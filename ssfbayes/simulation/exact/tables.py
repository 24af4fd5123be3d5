"""Tables of the habitat formula's features over the study region, laid out as `lookup` reads them.

A grid's table is [row, column, feature] in single precision. It is followed by two min-max pyramids, which
bound the features over blocks of cells. All tables are flattened into one array, `HabitatTables.cells`.
"""

import math

import numpy as np

from ssfbayes.crs import lattice, transformer
from ssfbayes.errors import InputError
from ssfbayes.habitat.sources.grid import Points
from ssfbayes.habitat.sources.series import Series
from ssfbayes.machine.memory import chunks
from ssfbayes.simulation.exact import lookup
from ssfbayes.simulation.factorisation import Factorisation, NoExactSampler
from ssfbayes.simulation.process import Process
from ssfbayes.terms.formula.columns import Columns

MOST_VALUES = 2**26  # cells times features, in one table
_KEPT_VALUES = 2**26  # of the dates of time series, before the tables are dropped and made again
_WORST_MAP_ERROR = 1e-3  # cells


class GridTables:
    """The layers of one grid: the part of it that is in the box, and a table for each date."""

    def __init__(self, process: Process, names: list[str], features: Columns) -> None:
        assert process.habitat is not None
        self.process, self.names, self.features = process, names, features
        sources = [process.habitat._covariate(name).source for name in names]
        self.series = [source for source in sources if isinstance(source, Series)]
        grid = sources[0].grid
        assert grid is not None  # `Factorisation` has refused any layer that is not a raster
        self.grid, self.crs = grid, grid.crs or process.habitat.crs
        self.count = max(len(features._products), 1)
        self._locate()
        if math.prod(self.shape) * self.count > MOST_VALUES:
            raise NoExactSampler(
                f"the layer {names[0]!r} is too large to tabulate (crop it to the study area)"
            )
        self.top = max(1, (max(self.shape) - 1).bit_length())
        # Features are stored as (value - centre) @ basis, and `inverse` turns their weights to match.
        self.centre, self.basis, self.inverse = np.zeros(self.count), np.eye(self.count), np.eye(self.count)
        self.first_wide, self.has_basis = 0, False

    def _locate(self) -> None:
        """The window, and a polynomial from the plane to its rows and columns."""
        process = self.process
        if process.bounds is None:
            raise NoExactSampler("no raster is local enough to limit the study region")
        left, bottom, right, top = process.bounds
        x, y = lattice(process.bounds, 41)
        cell = np.column_stack(Points(x, y, process.crs, self.crs).position(self.grid))
        distorted = NoExactSampler(
            f"the projection of the layer {self.names[0]!r} bends too much over the study region"
        )
        if not np.isfinite(cell).all():
            raise distorted
        self.corner = np.maximum(np.floor(cell.min(axis=0)) - 2, 0).astype(int)
        self.shape = tuple(
            (np.minimum(np.ceil(cell.max(axis=0)) + 2, self.grid.shape) - self.corner).astype(int).tolist()
        )
        if min(self.shape) < 1:
            raise InputError(
                "The habitat's rasters do not overlap, so there is no study region. Check each CRS."
            )
        cell -= self.corner
        affine = transformer(process.crs, self.crs) is None
        i, j = np.array(lookup.POWERS).T
        u, v = (x[:, None] - left) / (right - left), (y[:, None] - bottom) / (top - bottom)
        basis = u**i * v**j * (i + j <= (1 if affine else 5))
        solution = np.linalg.lstsq(basis, cell)[0]
        error = float(np.abs(basis @ solution - cell).max())
        if error > _WORST_MAP_ERROR:
            raise distorted
        by_x = (i * u ** np.maximum(i - 1, 0) * v**j) @ solution / (right - left)
        by_y = (j * u**i * v ** np.maximum(j - 1, 0)) @ solution / (top - bottom)
        self.rates = np.hypot(by_x, by_y).max(axis=0) * (1 + (1e-9 if affine else 1e-3))  # cells a metre
        solution /= ((right - left) ** i * (top - bottom) ** j)[:, None]
        self.geometry = np.r_[self.rates, 0 if affine else 2 * error + 1e-6, solution.T.ravel()]

    def dates(self, time: np.ndarray) -> np.ndarray:
        """A number for the maps that hold at each time."""
        date = np.zeros(len(time), np.int64)
        for series in self.series:
            date = date * (len(series.maps) + 1) + series._match(time) + 1
        return date

    def table(self, time: np.ndarray, weights: np.ndarray, typical: float) -> np.ndarray:
        """The flat table and its pyramids. `weights` and a `typical` step say what to make quick."""
        for series in self.series:
            if (number := series._match(time)[0]) >= 0:
                grid = series.raster(number).grid
                if grid != self.grid or transformer(grid.crs, self.grid.crs):
                    raise NoExactSampler(
                        f"the maps of the layer {series.reporter.name!r} are on different grids"
                    )
        if not self.has_basis:
            self._choose_basis(time, weights, typical)
        values = np.empty((*self.shape, self.count), np.float32)
        for rows in chunks(*self.shape):
            values[rows] = (self._read(np.arange(rows.start, rows.stop), time) - self.centre) @ self.basis
        levels = [(values, values)]
        for _ in range(self.top):
            levels.append((_halve(levels[-1][0], np.fmin), _halve(levels[-1][1], np.fmax)))
        wide = [(_widen(low, np.fmin), _widen(high, np.fmax)) for low, high in levels[self.first_wide :]]
        parts = [values, *(np.concatenate(pair, axis=2) for pair in (*levels[1:], *wide))]
        self.offsets = np.cumsum([0, *(part.size for part in parts[:-1])])
        return np.concatenate(parts, axis=None)

    def _read(self, rows: np.ndarray, time: np.ndarray) -> np.ndarray:
        row, column = np.meshgrid(rows, np.arange(self.shape[1]), indexing="ij")
        x, y = self.grid.coordinates(row + self.corner[0] + 0.5, column + self.corner[1] + 0.5)
        layers, inside = self.process.sample(x, y, time, self.crs, self.names)
        values = np.stack(self.features.evaluate(layers, inside) or [np.zeros(x.shape)], axis=-1)
        values[~self.process.defined(np.isfinite(values.sum(axis=-1)), inside)] = np.nan
        return values

    def _choose_basis(self, time: np.ndarray, weights: np.ndarray, typical: float) -> None:
        """Rotate the features so that one is nearly log w. That tightens bounds, which sum over them."""
        self.has_basis = True
        self.first_wide = int(np.clip(np.log2(typical * self.rates.max() / lookup.WIDEN), 0, self.top))
        some = np.unique(np.linspace(0, self.shape[0] - 1, 30).astype(int))
        values = self._read(some, time).reshape(-1, self.count)
        values = values[~np.isnan(values[:, 0])]
        if not len(values):
            return
        self.centre, spread = values.mean(axis=0), values.std(axis=0)
        spread = np.where(spread > 1e-9 * np.abs(self.centre), spread, np.maximum(np.abs(self.centre), 1))
        standard = (values - self.centre) / spread
        variances, axes = np.linalg.eigh(standard.T @ standard / len(values))
        whiten = np.sqrt(np.maximum(variances, 1e-4))[:, None] * axes.T * spread
        white = weights @ whiten.T
        self.inverse = np.linalg.eigh(white.T @ white)[1].T @ whiten
        self.basis = np.linalg.inv(self.inverse)

    def layout(self, slot: int) -> np.ndarray:
        row = np.zeros(lookup.WIDE + lookup.LEVELS, np.int64)
        row[: lookup.PYRAMID] = *self.shape, self.count, slot, self.first_wide, self.top
        row[lookup.PYRAMID :][: self.top + 1] = self.offsets[: self.top + 1]
        row[lookup.WIDE :][self.first_wide : self.top + 1] = self.offsets[self.top + 1 :]
        return row


def _halve(values: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    for _ in range(2):
        halved = values[::2].copy()
        extreme(halved[: len(values) // 2], values[1::2], out=halved[: len(values) // 2])
        values = halved.swapaxes(0, 1)
    return values


def _widen(values: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    for _ in range(2):
        wide = values.copy()
        for shift in range(1, lookup.WIDEN + 1):
            extreme(wide[shift:], values[:-shift], out=wide[shift:])
            extreme(wide[:-shift], values[shift:], out=wide[:-shift])
        values = wide.swapaxes(0, 1)
    return values


class HabitatTables:
    """The tables of all grids in one array. They are made when first needed."""

    def __init__(self, process: Process, factorisation: Factorisation) -> None:
        self.grids = [
            GridTables(process, *pair)
            for pair in zip(factorisation.groups, factorisation.features, strict=True)
        ]
        self.slots = [
            slice(*pair) for pair in zip(factorisation.first[:-1], factorisation.first[1:], strict=True)
        ]
        self.box = np.array(process.bounds or (0, 0, np.inf, np.inf), float)
        self.geometry = np.reshape([grid.geometry for grid in self.grids], (-1, 3 + 2 * len(lookup.POWERS)))
        self.layout = np.zeros((len(self.grids), lookup.WIDE + lookup.LEVELS), np.int64)
        self.cells, self.used = np.empty(0, np.float32), 0
        self.starts: dict[tuple[int, int], int] = {}

    @property
    def changes(self) -> bool:
        return any(grid.series for grid in self.grids)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The tables as the compiled samplers take them."""
        return self.cells, self.geometry, self.layout, self.box

    def batches(self, time: np.ndarray) -> list[slice | np.ndarray]:
        """Sets of paths whose dates are few enough to be held at once."""
        if not self.changes:
            return [slice(None)]
        size = sum(4 * math.prod(grid.shape) * grid.count for grid in self.grids if grid.series)
        dates = np.column_stack([grid.dates(time) for grid in self.grids])
        batch = np.unique(dates, axis=0, return_inverse=True)[1].ravel() // max(1, _KEPT_VALUES // size)
        return [np.flatnonzero(batch == number) for number in range(batch.max() + 1)]

    def prepare(self, time: np.ndarray, weights: np.ndarray, typical: float) -> tuple[np.ndarray, np.ndarray]:
        """Where each path's tables start, and its weights for the features as they are stored."""
        if len(self.starts) > len(self.grids) and self.used > _KEPT_VALUES + self._size_of_one_date:
            self.starts, self.used = {}, 0
        offsets, stored_weights = np.empty((len(time), len(self.grids)), np.int64), weights.copy()
        for number, (grid, slots) in enumerate(zip(self.grids, self.slots, strict=True)):
            dates, first, which = np.unique(grid.dates(time), return_index=True, return_inverse=True)
            for date, path in zip(dates, first, strict=True):
                if (number, date) not in self.starts:
                    table = grid.table(time[[path]], weights[:, 0, slots], typical)
                    self.starts[number, date], self.layout[number] = (
                        self._append(table),
                        grid.layout(slots.start),
                    )
            offsets[:, number] = np.array([self.starts[number, date] for date in dates])[which]
            flat = weights[..., slots].reshape(-1, grid.count)
            stored_weights[..., 0] += (flat @ grid.centre).reshape(len(time), -1)
            stored_weights[..., slots] = (flat @ grid.inverse.T).reshape(len(time), -1, grid.count)
        return offsets, stored_weights

    @property
    def _size_of_one_date(self) -> int:
        return sum(int(grid.offsets[-1]) for grid in self.grids)

    def _append(self, table: np.ndarray) -> int:
        start, self.used = self.used, self.used + len(table)
        if not start and len(table) > len(self.cells):
            self.cells = table
            return 0
        if self.used > len(self.cells):
            self.cells, old = np.empty(self.used + self.changes * self.used // 2, np.float32), self.cells
            self.cells[:start] = old[:start]
        self.cells[start : self.used] = table
        return start
