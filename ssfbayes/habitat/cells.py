"""From the numbers that a raster stores to the values they stand for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# No covariate takes these, nor anything as large as _HUGE (±3.4e38, ±1e308, netCDF's 1e20 and 9.97e36).
_MARKERS = (
    -9999,
    -99999,
    -999999,
    -9999999,
    -32767,
    -32768,
    -2147483647,
    -2147483648,
    2147483647,
    4294967295,
)
_HUGE = 9.9e19
# These are real values in some rasters and markers in others.
_DOUBTFUL = (-999, -128, -99, 255, 999, 9999, 32767, 65535, 99999)


class Tile(NamedTuple):
    """Flat values followed by one NaN, and what the user should be told about them."""

    values: np.ndarray
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Decoder:
    nodata: tuple[float, ...] = ()
    guess: bool = True
    scale: float = 1.0
    offset: float = 0.0

    def dtype(self, stored: np.dtype) -> type:
        """float32 where it loses nothing."""
        return np.float32 if np.can_cast(stored, np.float32) and not self.rescales else np.float64

    @property
    def rescales(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def decode(self, stored: np.ndarray, masked: np.ndarray | None = None) -> Tile:
        flat = np.full(stored.size + 1, np.nan, self.dtype(stored.dtype))
        values = flat[:-1].reshape(stored.shape)
        values[...] = stored
        if masked is not None:
            values[masked] = np.nan
        with np.errstate(over="ignore"):
            for marker in self.nodata:
                # A float32 raster holds the marker rounded to float32.
                values[values == (stored.dtype.type if stored.dtype.kind == "f" else np.float64)(marker)] = (
                    np.nan
                )
        notes = self._mask_undeclared(flat)
        if self.rescales:
            flat *= self.scale
            flat += self.offset
        flat.flags.writeable = False
        return Tile(flat, notes)

    def _mask_undeclared(self, values: np.ndarray) -> tuple[str, ...]:
        low, high = _range(values)
        markers = [marker for marker in _MARKERS if self.guess and low <= marker <= high]
        notes = []
        if markers or max(-low, high) >= _HUGE:
            found = np.isin(values, markers) | (np.abs(values) >= _HUGE)
            for marker in np.unique(values[found])[:3].tolist():
                keep = ", or nodata=False if it is a real value" if abs(marker) < _HUGE else ""
                notes.append(
                    f"holds {marker:.10g}, which it does not declare as nodata. Those cells are taken to "
                    f"have no data. Say so with Layer(source, nodata={marker!r}){keep}."
                )
            values[found] = np.nan
            low, high = _range(values)
        for value in {low, high}.intersection(_DOUBTFUL if self.guess else ()):
            least, most = _range(values[values != value])
            if 0 < most - least < max(value - most, least - value):
                notes.append(
                    f"holds {value:g}, far from its other values, and that often marks missing data. It is "
                    f"used as a value. Settle it with Layer(source, nodata={value:g}), or nodata=False."
                )
        return tuple(notes)


def _range(values: np.ndarray) -> tuple[float, float]:
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
