"""What every kind of layer provides, and the simplest kind: a function."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyproj
from numpy.typing import ArrayLike

from ssfbayes.crs import crs_name, extent_text, lacks_datum, transformer
from ssfbayes.errors import InputError, warn
from ssfbayes.habitat.sources.cells import Decoder
from ssfbayes.habitat.sources.grid import Grid, Points


class Reporter:
    """Words the errors and warnings of one layer, and gives each warning once."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._given: set[str] = set()

    def warn(self, message: str, *, code: str, once: bool = False) -> None:
        """With `once`, a later warning of this code is left out even if its words differ."""
        if (code if once else message) not in self._given:
            warn(f"Layer {self.name!r} {message}", code=code)
            self._given |= {code, message}

    def has_warned(self, code: str) -> bool:
        return code in self._given

    def error(self, message: str) -> InputError:
        return InputError(f"Layer {self.name!r} {message}")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a layer's rasters."""

    reporter: Reporter
    crs: pyproj.CRS | None
    decoder: Decoder
    bilinear: bool

    def crs_of(self, stated: pyproj.CRS | None) -> pyproj.CRS | None:
        """The user's CRS, or else the one that the source states."""
        given = self.crs
        adds_datum = stated and given and stated.is_geographic and given.is_geographic and lacks_datum(stated)
        if transformer(stated, given) is not None and not adds_datum:
            self.reporter.warn(
                f"states that it is in {crs_name(stated, brief=True)}, but is taken to be in "
                f"{crs_name(given, brief=True)}, as Layer(source, crs=...) says. "
                "That does not reproject it: leave that option out if the layer is right.",
                code="crs-overridden",
            )
        return given or stated

    def grid(self, stated: Grid) -> Grid:
        """The grid that a source states, in the user's CRS if one was given."""
        grid = replace(stated, crs=self.crs_of(stated.crs))
        if grid.period is not None and max(map(abs, grid.bounds)) > 2 * grid.period:
            raise self.reporter.error(
                f"covers {extent_text(grid.bounds, grid.crs)}, which cannot be degrees. "
                "Give its real CRS with Layer(source, crs=...)."
            )
        return grid


class Source(ABC):
    crs: pyproj.CRS | None = None
    grid: Grid | None = None
    files: tuple[str, ...] = ()
    # Something that the source declares, and that only a map of classes would.
    sign_of_classes = ""

    @abstractmethod
    def sample(self, points: Points) -> np.ndarray:
        """One value a point, NaN where there is none."""

    @abstractmethod
    def describe(self) -> str: ...

    def preview(self) -> np.ndarray | None:
        """All the values, where they are few enough to check at once."""
        return None

    def busiest_tile(self, points: Points) -> np.ndarray | None:
        """The cells around most of the points, where there are too many to check them all."""
        return None


class Function(Source):
    def __init__(self, function: Callable[[np.ndarray, np.ndarray], ArrayLike], options: ReadOptions) -> None:
        self.function, self.crs, self.reporter = function, options.crs, options.reporter

    def sample(self, points: Points) -> np.ndarray:
        x, y = points.coordinates(self.crs)
        placed = np.isfinite(x) & np.isfinite(y)
        if not placed.any():
            return np.full(points.size, np.nan)
        x, y = x[placed], y[placed]  # copies, which the function is free to change
        try:
            result = self.function(x, y)
        except (TypeError, ValueError) as error:
            raise self.reporter.error(
                f"failed with {type(error).__name__}: {error}. Its function must take two arrays, x and y, "
                "and return an array: use NumPy's functions, or wrap it in numpy.vectorize."
            ) from error
        found = np.asarray(result)
        if found.shape != x.shape:
            raise self.reporter.error(
                f"returned shape {found.shape} for {len(x)} points. Its function must give one value a point."
            )
        is_text = found.dtype.kind in "OU" and pd.api.types.infer_dtype(found) == "string"
        values = np.full(points.size, np.nan, dtype=object if is_text else np.float64)
        try:
            values[placed] = found if is_text or found.dtype != object else pd.to_numeric(found)
        except (TypeError, ValueError) as error:
            raise self.reporter.error(
                "returned a mixture of types. Return numbers, or class names."
            ) from error
        if np.ma.is_masked(result):
            values[np.flatnonzero(placed)[np.ma.getmaskarray(np.asanyarray(result))]] = np.nan
        if not is_text and np.isinf(values).any():
            self.reporter.warn(
                "returned infinite values. Those points are taken to have no data.", code="infinite-values"
            )
            values[np.isinf(values)] = np.nan
        return values

    def describe(self) -> str:
        return "function of (x, y)"
