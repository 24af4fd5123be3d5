"""Missing data and packing, as sections 2.5.1 and 8.1 of the CF conventions declare them."""

import math
import re
from collections.abc import Hashable, Mapping

import numpy as np

from ssfbayes.habitat.sources.cells import Declared, Packing

Attributes = Mapping[Hashable, object]

_MARKER_NAMES = ("_FillValue", "missing_value", "nodata", "nodatavals")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# What netCDF leaves in cells that were never written. Bytes have none, since all 256 may be values.
_DEFAULT_FILL = {
    "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295,
    "i8": -9223372036854775806, "u8": 18446744073709551614,
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip


def declared_by(attrs: Attributes, encoding: Attributes, dtype: np.dtype) -> Declared:
    """From a variable's attributes. `encoding` has those that xarray took away when it decoded it."""
    from_file = "dtype" in encoding
    stored = np.dtype(str(encoding["dtype"])) if from_file else dtype
    applied, packing = packing_of(encoding), packing_of(attrs)
    markers = [number for name in _MARKER_NAMES for number in numbers(attrs.get(name))]
    has_marker = bool(markers) or any(numbers(encoding.get(name)) for name in _MARKER_NAMES)
    is_netcdf = from_file and "rasterio_dtype" not in encoding
    if is_netcdf and "_FillValue" not in (*attrs, *encoding) and stored.str[1:] in _DEFAULT_FILL:
        markers.append(_DEFAULT_FILL[stored.str[1:]])

    low, high, in_floats = _limits(attrs)
    said_unsigned = str(attrs.get("_Unsigned", encoding.get("_Unsigned"))).lower() == "true"
    unsigned = stored.kind == "i" and (said_unsigned or (stored.itemsize == 1 and (low, high) == (0, 255)))
    modulus = 2 ** (8 * stored.itemsize) if unsigned else 0
    if unsigned:
        stored = np.dtype(f"u{stored.itemsize}")
        low, high, *markers = (v + modulus if -modulus < v < 0 else v for v in (low, high, *markers))

    unpacked = None
    if stored.kind in "iu":
        unpacked = applied if applied != Packing() else None
        if in_floats:
            low, high = _stored_limits(low, high, unpacked or packing, stored)
    elif applied != Packing():  # scaled floats cannot be recovered exactly, so the limits are scaled instead
        low, high = sorted(limit * applied.scale + applied.offset for limit in (low, high))
        low, high = low - 1e-6 * abs(low), high + 1e-6 * abs(high)
    return Declared(
        tuple(markers),
        low,
        high,
        packing,
        unpacked,
        modulus=0 if unpacked else modulus,
        has_marker=has_marker,
        limits_may_be_stale=not from_file and dtype.kind == "f",
    )


def packing_of(attrs: Attributes) -> Packing:
    scale, offset = numbers(attrs.get("scale_factor")), numbers(attrs.get("add_offset"))
    return Packing((scale[0] if scale else 0) or 1.0, offset[0] if offset else 0.0)


def numbers(attribute: object) -> list[float]:
    """The numbers in an attribute, other than NaN. GDAL and some writers give them as text."""
    if isinstance(attribute, str | bytes):
        return [float(word) for word in _NUMBER.findall(str(attribute))]
    values = [value for value in np.ravel(np.asarray(attribute, object)) if value is not None]
    return [float(value) for value in values if isinstance(value, int | float | np.number) and value == value]


def _limits(attrs: Attributes) -> tuple[float, float, bool]:
    """The narrowest valid range that the attributes state, and whether they are floats."""
    both = numbers(attrs.get("valid_range"))
    both = both if len(both) == 2 else []
    lows, highs = both[:1] + numbers(attrs.get("valid_min")), both[1:] + numbers(attrs.get("valid_max"))
    kinds = [np.asarray(attrs.get(name)).dtype.kind for name in ("valid_range", "valid_min", "valid_max")]
    return max(lows, default=-math.inf), min(highs, default=math.inf), "f" in kinds


def _stored_limits(low: float, high: float, packing: Packing, stored: np.dtype) -> tuple[float, float]:
    """Limits that are floats, for cells that are whole numbers, as stored numbers.

    CF wants limits in the type and the units of the packed cells. Some writers give them as floats in the
    units of the unpacked values (NCEP), and others as floats in packed units (MODIS). The type's range
    tells which is meant.
    """
    span = np.iinfo(stored)

    def fit(limits: tuple[float, ...]) -> bool:
        return all(math.isinf(v) or span.min - 1 <= v <= span.max + 1 for v in limits)

    converted = tuple(sorted((limit - packing.offset) / packing.scale for limit in (low, high)))
    could_be_stored = fit((low, high)) and all(math.isinf(v) or v.is_integer() for v in (low, high))
    if packing == Packing() or (could_be_stored and not fit(converted)):
        return low, high
    return converted[0] - 0.5, converted[1] + 0.5
