"""From the numbers that a raster stores to the values they stand for."""

from collections.abc import Iterable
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
_UNDECLARED = (
    "holds {0:.10g}, which it does not declare as nodata. Those cells are taken to have no data. "
    "Say so with Layer(source, nodata={0:.10g})"
)


class Tile(NamedTuple):
    """Flat values followed by one NaN, and what the user should be told about them."""

    values: np.ndarray
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Decoder:
    """A scale or an offset of None is left to the raster."""

    nodata: tuple[float, ...]
    guess: bool
    scale: float | None
    offset: float | None

    def declaring(self, scale: float, offset: float, nodata: Iterable[float] = ()) -> "Decoder":
        """With what a raster declares added. The user's own scale and offset win."""
        scale, offset = self.scale or scale, offset if self.offset is None else self.offset
        return Decoder((*self.nodata, *nodata), self.guess, float(scale), float(offset))

    def dtype(self, stored: np.dtype) -> type:
        """float32 where it loses nothing."""
        return np.float32 if np.can_cast(stored, np.float32) and not self.rescales else np.float64

    @property
    def rescales(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def decode(self, stored: np.ndarray) -> Tile:
        flat: np.ndarray = np.full(stored.size + 1, np.nan, self.dtype(stored.dtype))
        values = flat[:-1].reshape(stored.shape)
        values[...] = stored
        if np.ma.is_masked(stored):
            values[np.ma.getmaskarray(stored)] = np.nan
        # A float32 raster holds its marker rounded to float32.
        precision = stored.dtype.type if stored.dtype.kind == "f" else np.float64
        with np.errstate(over="ignore"):
            for marker in self.nodata:
                values[values == precision(marker)] = np.nan
        notes = self._mask_undeclared(flat)
        if self.rescales:
            flat = flat * self.scale + self.offset
        flat.flags.writeable = False
        return Tile(flat, notes)

    def _mask_undeclared(self, values: np.ndarray) -> tuple[str, ...]:
        low, high = _range(values)
        notes = []
        if max(-low, high) >= _HUGE:
            huge = np.abs(values) >= _HUGE
            # Nobody types all the digits of -3.4028234663852886e38.
            if all(abs(marker) < _HUGE for marker in self.nodata):
                notes.append(_UNDECLARED.format(float(values[huge][0])) + ".")
            values[huge] = np.nan
            low, high = _range(values)
        if not self.guess:
            return tuple(notes)
        for marker in _MARKERS:
            if low <= marker <= high and (found := values == marker).any():
                notes.append(_UNDECLARED.format(marker) + ", or nodata=False if it is a real value.")
                values[found] = np.nan
                low, high = _range(values)
        for value in {low, high}.intersection(_DOUBTFUL):
            if _stands_apart(values, value):
                notes.append(
                    f"holds {value:g}, apart from its other values, and that often marks missing data. It is "
                    f"used as a value. Settle it with Layer(source, nodata={value:g}), or nodata=False."
                )
        return tuple(notes)


def _stands_apart(values: np.ndarray, extreme: float) -> bool:
    """Far beyond the other values, or a spike with a gap before it."""
    found = values == extreme
    least, most = _range(values[~found])
    next_in = most if extreme > most else least
    gap, count = abs(extreme - next_in), np.count_nonzero(found)
    return least < most and (gap > most - least or (gap > 1 and count > 20 * np.sum(values == next_in)))


def _range(values: np.ndarray) -> tuple[float, float]:
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
