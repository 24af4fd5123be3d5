"""From the numbers that a raster stores to the values they stand for."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ssfbayes.errors import Notice

# No covariate takes these, nor anything as large as _HUGE (±3.4e38, ±1e308, netCDF's 1e20 and 9.97e36).
_MARKERS = (
    4294967295, 2147483647, -2147483648, -2147483647, -9999999, -999999, -99999, -32768, -32767, -9999,
)  # fmt: skip
_HUGE = 9.9e19
# These are real values in some rasters and markers in others.
_DOUBTFUL = (-999, -128, -99, 255, 999, 9999, 32767, 65535, 99999)
_MOST_FLAGS = 20  # different values outside a valid range; more than that look like measurements


class Tile(NamedTuple):
    """Flat values followed by one NaN, and what the user should be told about them."""

    values: np.ndarray
    notes: tuple[Notice, ...]


class Packing(NamedTuple):
    """A value is the stored number × scale + offset."""

    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Declared:
    """What a raster says about its own cells. Markers and limits are stored numbers, before any scaling."""

    markers: tuple[float, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    packing: Packing = field(default_factory=Packing)
    # What xarray has already applied to whole numbers, which must be undone to get the stored ones.
    unpacked: Packing | None = None
    # Added to negative numbers, where unsigned ones are kept in a signed type.
    modulus: int = 0
    # Whether the raster has its own marker, even if xarray has already turned that into NaN.
    has_marker: bool = False
    # Attributes outlive arithmetic, so the limits of an array that was computed may no longer hold.
    limits_may_be_stale: bool = False

    @property
    def has_limits(self) -> bool:
        return (self.low, self.high) != (-math.inf, math.inf)

    def allows(self, number: float) -> bool:
        return self.low <= number <= self.high and number not in self.markers


@dataclass(frozen=True)
class Decoder:
    """The user's options, and what the raster declares. A scale or offset of None is the raster's."""

    nodata: tuple[float, ...]
    guess: bool
    scale: float | None
    offset: float | None
    declared: Declared = field(default_factory=Declared)

    def declaring(self, declared: Declared) -> "Decoder":
        """With what a raster declares added. The user's own scale and offset win."""
        scale, offset = declared.packing
        offset = offset if self.offset is None else self.offset
        return replace(self, scale=self.scale or scale, offset=offset, declared=declared)

    def dtype(self, stored: np.dtype) -> type:
        """float32 where it loses nothing."""
        return np.float32 if np.can_cast(stored, np.float32) and not self.rescales else np.float64

    @property
    def rescales(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def decode(self, stored: np.ndarray) -> Tile:
        declared = self.declared
        flat: np.ndarray = np.full(stored.size + 1, np.nan, self.dtype(stored.dtype))
        flat[:-1].reshape(stored.shape)[...] = stored
        if np.ma.is_masked(stored):
            flat[:-1][np.ma.getmaskarray(stored).ravel()] = np.nan
        if declared.modulus:
            flat[flat < 0] += declared.modulus
        numbers = flat
        # A float32 raster holds its markers and limits rounded to float32.
        precision = stored.dtype.type if stored.dtype.kind == "f" else np.float64
        with np.errstate(over="ignore"):
            for marker in self.nodata:
                flat[flat == precision(marker)] = np.nan
            if declared.unpacked:
                scale, offset = declared.unpacked
                numbers, precision = np.rint((flat.astype(np.float64) - offset) / scale), np.float64
            for marker in declared.markers:
                numbers[numbers == precision(marker)] = np.nan
            low, high = precision(declared.low), precision(declared.high)
        notes = self._mask_invalid(numbers, low, high) + self._mask_undeclared(numbers)
        if declared.unpacked:
            flat[np.isnan(numbers)] = np.nan
        if self.rescales:
            flat = flat * self.scale + self.offset
        flat.flags.writeable = False
        return Tile(flat, notes)

    def _mask_invalid(self, values: np.ndarray, low: np.floating, high: np.floating) -> tuple[Notice, ...]:
        if not self.declared.has_limits:
            return ()
        invalid = (values < low) | (values > high)
        lost = values[invalid]
        values[invalid] = np.nan
        mostly_lost = len(lost) > np.count_nonzero(~np.isnan(values)) and len(np.unique(lost)) > _MOST_FLAGS
        if not (mostly_lost or (len(lost) and self.declared.limits_may_be_stale)):
            return ()
        text = (
            f"declares that only {low:g} to {high:g} is valid, so its cells outside that range have no data. "
            "If the range is wrong, as it is after a change of units, remove the attributes valid_range, "
            "valid_min and valid_max from the DataArray or the file."
        )
        return (Notice(text, "valid-range"),)

    def _mask_undeclared(self, values: np.ndarray) -> tuple[Notice, ...]:
        low, high = _range(values)
        notes = []
        if max(-low, high) >= _HUGE:
            huge = np.abs(values) >= _HUGE
            # Nobody types all the digits of -3.4028234663852886e38.
            if all(abs(marker) < _HUGE for marker in (*self.nodata, *self.declared.markers)):
                notes.append(_undeclared(float(values[huge][0]), "."))
            values[huge] = np.nan
            low, high = _range(values)
        if not self.guess:
            return tuple(notes)
        # Packing spreads real values over all the whole numbers of a type, -9999 among them.
        is_packed = self.declared.unpacked or self.declared.packing != Packing()
        careful = is_packed and (self.declared.has_marker or self.declared.has_limits)
        for marker in _MARKERS:
            if low <= marker <= high and (found := values == marker).any():
                if careful and not (marker in (low, high) and _stands_apart(values, marker)):
                    continue
                notes.append(_undeclared(marker, ", or nodata=False if it is a real value."))
                values[found] = np.nan
                low, high = _range(values)
        for value in {low, high}.intersection(_DOUBTFUL):
            if _stands_apart(values, value):
                text = (
                    f"holds {value:g}, apart from its other values, and that often marks missing data. It is "
                    f"used as a value. Settle it with Layer(source, nodata={value:g}), or nodata=False."
                )
                notes.append(Notice(text, "doubtful-nodata"))
        return tuple(notes)


def _undeclared(marker: float, ending: str) -> Notice:
    text = (
        f"holds {marker:.10g}, which it does not declare as nodata. Those cells are taken to have no data. "
        f"Say so with Layer(source, nodata={marker:.10g}){ending}"
    )
    return Notice(text, "undeclared-nodata")


def _stands_apart(values: np.ndarray, extreme: float) -> bool:
    """Far beyond the other values, or a spike with a gap before it."""
    found = values == extreme
    least, most = _range(values[~found])
    next_in = most if extreme > most else least
    gap, count = abs(extreme - next_in), np.count_nonzero(found)
    return least < most and (gap > most - least or (gap > 1 and count > 20 * np.sum(values == next_in)))


def _range(values: np.ndarray) -> tuple[float, float]:
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
