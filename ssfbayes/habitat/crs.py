"""Coordinate reference systems, always with x (or longitude) first."""

import functools
from typing import Any

import numpy as np
import pyproj

from ssfbayes.errors import InputError

Bounds = tuple[float, float, float, float]
WGS84 = pyproj.CRS("EPSG:4326")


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
    crs = (crs.source_crs if crs.is_bound else None) or crs
    if code := crs.to_authority(min_confidence=100):
        return ":".join(code)
    if crs.name in ("unknown", "unnamed") and crs.coordinate_operation is not None:
        return crs.coordinate_operation.method_name
    return crs.name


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
        moving = pyproj.Transformer.from_crs(first, second, always_xy=True)
        return None if _moves_nothing(moving, first, second) else moving
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"Coordinates in {crs_name(first)} cannot be moved into {crs_name(second)}. "
            "Check the tracks' crs=, or state the layer's with Layer(source, crs=...)."
        ) from error


def _moves_nothing(moving: pyproj.Transformer, first: pyproj.CRS, second: pyproj.CRS) -> bool:
    """Files often spell a projection out instead of naming it. Going through longitude and latitude
    and back would be slow, and its rounding would push points on a cell's edge to either side."""
    area = first.area_of_use or second.area_of_use
    if area is None or not (first.is_projected and second.is_projected):
        return False
    lon, lat = lattice((area.west, area.south, area.west + (area.east - area.west) % 360, area.north), 5)
    x, y = pyproj.Transformer.from_crs(WGS84, first, always_xy=True).transform(lon, lat)
    return bool(np.isfinite([x, y]).all() and np.allclose(moving.transform(x, y), (x, y), rtol=0, atol=0.005))


def lattice(bounds: Bounds, side: int) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.meshgrid(np.linspace(bounds[0], bounds[2], side), np.linspace(bounds[1], bounds[3], side))
    return x.ravel(), y.ravel()


def move(x: Any, y: Any, source: pyproj.CRS | None, target: pyproj.CRS | None) -> tuple[Any, Any]:
    """Coordinates in another CRS: not finite where they have no place in it."""
    moving = transformer(source, target)
    if moving is None:
        return x, y
    if np.size(x) == 1:  # pyproj would convert the array to a scalar, which NumPy deprecates
        east, north = moving.transform(np.ravel(x)[0], np.ravel(y)[0])
        return np.full(np.shape(x), east), np.full(np.shape(y), north)
    return moving.transform(x, y)


def extent_text(bounds: Bounds | None, crs: pyproj.CRS | None) -> str:
    if bounds is None:
        return "nothing"
    digits = 4 if max(map(abs, bounds)) <= 360 else 0
    left, bottom, right, top = (f"{value:.{digits}f}" for value in bounds)
    return f"x {left} to {right}, y {bottom} to {top} ({crs_name(crs)})"


def extent(x: np.ndarray, y: np.ndarray) -> Bounds | None:
    finite = np.isfinite(x) & np.isfinite(y)
    if not finite.any():
        return None
    x, y = x[finite], y[finite]
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())
