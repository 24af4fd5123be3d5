"""What every kind of layer provides, and the simplest kind: a function."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from ssfbayes.crs import crs_name, extent_text, transformer
from ssfbayes.errors import InputError, warn
from ssfbayes.habitat.sources.cells import Decoder
from ssfbayes.habitat.sources.grid import Grid, Points


class Voice:
    """Speaks for one layer, by name, and gives each warning once."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._said: set[str] = set()

    def warn(self, message: str, topic: str | None = None) -> None:
        if not self.has_said(topic or message):
            warn(f"Layer {self.name!r} {message}")
            self._said.add(topic or message)

    def has_said(self, topic: str) -> bool:
        return topic in self._said

    def error(self, message: str) -> InputError:
        return InputError(f"Layer {self.name!r} {message}")


@dataclass(frozen=True)
class Reading:
    """How to read a layer's rasters."""

    voice: Voice
    crs: pyproj.CRS | None
    decoder: Decoder
    bilinear: bool

    def crs_of(self, stated: pyproj.CRS | None) -> pyproj.CRS | None:
        """The user's CRS, or else the one that the source states."""
        if transformer(stated, self.crs) is not None:
            self.voice.warn(
                f"states that it is in {crs_name(stated, brief=True)}, but is taken to be in "
                f"{crs_name(self.crs, brief=True)}, as Layer(source, crs=...) says. "
                "That does not reproject it: leave that option out if the layer is right."
            )
        return self.crs or stated

    def grid(self, coefficients: Any, shape: Any, whole: bool, stated: pyproj.CRS | None) -> Grid:
        grid = Grid(tuple(coefficients), tuple(shape), whole, self.crs_of(stated))
        if grid.period is not None and max(map(abs, grid.bounds)) > 2 * grid.period:
            raise self.voice.error(
                f"covers {extent_text(grid.bounds, grid.crs)}, which cannot be degrees. "
                "Give its real CRS with Layer(source, crs=...)."
            )
        return grid


class Source(ABC):
    crs: pyproj.CRS | None = None
    grid: Grid | None = None
    files: tuple[str, ...] = ()
    has_palette = False

    @abstractmethod
    def sample(self, points: Points) -> np.ndarray:
        """One value a point, NaN where there is none."""

    @abstractmethod
    def describe(self) -> str: ...

    def preview(self) -> np.ndarray | None:
        """All the values, where they are few enough to check at once."""
        return None


class Function(Source):
    def __init__(self, function: Callable[..., Any], reading: Reading) -> None:
        self.function, self.crs, self.voice = function, reading.crs, reading.voice

    def sample(self, points: Points) -> np.ndarray:
        x, y = points.coordinates(self.crs)
        placed = np.isfinite(x) & np.isfinite(y)
        if not placed.any():
            return np.full(points.size, np.nan)
        x, y = x[placed], y[placed]  # copies, which the function is free to change
        try:
            result = self.function(x, y)
        except (TypeError, ValueError) as error:
            raise self.voice.error(
                f"failed with {type(error).__name__}: {error}. Its function must take two arrays, x and y, "
                "and return an array: use NumPy's functions, or wrap it in numpy.vectorize."
            ) from error
        found = np.asarray(result)
        if found.shape != x.shape:
            raise self.voice.error(
                f"returned shape {found.shape} for {len(x)} points. Its function must give one value a point."
            )
        is_text = found.dtype.kind in "OU" and pd.api.types.infer_dtype(found) == "string"
        values = np.full(points.size, np.nan, dtype=object if is_text else np.float64)
        try:
            values[placed] = found if is_text or found.dtype != object else pd.to_numeric(found)
        except (TypeError, ValueError) as error:
            raise self.voice.error("returned a mixture of types. Return numbers, or class names.") from error
        if np.ma.is_masked(result):
            values[np.flatnonzero(placed)[result.mask]] = np.nan
        if not is_text and np.isinf(values).any():
            self.voice.warn("returned infinite values. Those points are taken to have no data.")
            values[np.isinf(values)] = np.nan
        return values

    def describe(self) -> str:
        return "function of (x, y)"
