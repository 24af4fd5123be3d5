"""Coordinate reference systems, always with x (or longitude) first."""

import functools
from typing import Any

import numpy as np
import pyproj

from ssfbayes.errors import InputError

Bounds = tuple[float, float, float, float]


def as_crs(value: Any) -> pyproj.CRS | None:
    if value is None or isinstance(value, pyproj.CRS):
        return value
    try:
        return pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"crs={value!r} is not a known CRS. Give one like 'EPSG:32633'.") from error


@functools.lru_cache(maxsize=64)
def stated_crs(text: str) -> pyproj.CRS | None:
    """The CRS that a file states. GDAL's placeholder for an unknown one counts as none."""
    crs = as_crs(text or None)
    return None if crs is None or crs.is_engineering else crs


def crs_name(crs: pyproj.CRS | None) -> str:
    if crs is None:
        return "no CRS"
    code = crs.to_authority(min_confidence=100)
    return ":".join(code) if code else crs.name if crs.name != "unknown" else crs.srs[:60]


def transformer(source: pyproj.CRS | None, target: pyproj.CRS | None) -> pyproj.Transformer | None:
    """None where coordinates stay as they are: the two are the same, or one is unknown."""
    if source is None or target is None or source is target:
        return None
    return _transformer(source.srs, target.srs)


@functools.lru_cache(maxsize=128)
def _transformer(source: str, target: str) -> pyproj.Transformer | None:
    first, second = pyproj.CRS(source), pyproj.CRS(target)
    if first.equals(second, ignore_axis_order=True):
        return None
    try:
        return pyproj.Transformer.from_crs(first, second, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"Coordinates in {crs_name(first)} cannot be moved into {crs_name(second)}. "
            "Check the tracks' crs=, or state the layer's with Layer(source, crs=...)."
        ) from error


def move(x: Any, y: Any, source: pyproj.CRS | None, target: pyproj.CRS | None) -> tuple[Any, Any]:
    """Coordinates in another CRS: not finite where they have no place in it."""
    moving = transformer(source, target)
    if moving is None:
        return x, y
    if np.size(x) == 1:  # pyproj would convert the array to a scalar, which NumPy deprecates
        return tuple(np.full(np.shape(x), v) for v in moving.transform(np.ravel(x)[0], np.ravel(y)[0]))
    return moving.transform(x, y)


def extent_text(bounds: Bounds, crs: pyproj.CRS | None) -> str:
    digits = 4 if max(map(abs, bounds)) <= 360 else 0
    left, bottom, right, top = (f"{value:.{digits}f}" for value in bounds)
    return f"x {left} to {right}, y {bottom} to {top} ({crs_name(crs)})"


def extent(x: np.ndarray, y: np.ndarray) -> Bounds | None:
    finite = np.isfinite(x) & np.isfinite(y)
    if not finite.any():
        return None
    x, y = x[finite], y[finite]
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())
