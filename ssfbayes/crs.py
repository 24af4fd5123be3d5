"""Coordinate reference systems, always with x (or longitude) first."""

import functools
from typing import overload

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from ssfbayes.errors import InputError

Bounds = tuple[float, float, float, float]
CRSLike = pyproj.CRS | str | int
WGS84 = pyproj.CRS("EPSG:4326")


@overload
def as_crs(value: None) -> None: ...
@overload
def as_crs(value: CRSLike) -> pyproj.CRS: ...
def as_crs(value: CRSLike | None) -> pyproj.CRS | None:
    """A CRS from anything that pyproj takes."""
    if value is None or isinstance(value, pyproj.CRS):
        return value
    if isinstance(value, np.integer) or (isinstance(value, str) and value.strip().isdecimal()):
        value = int(value)
    try:
        return pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{str(value)[:80]!r} is not a known CRS. Pass one such as crs='EPSG:32632'."
        ) from None


def earth_crs(value: CRSLike) -> pyproj.CRS:
    """A two-dimensional CRS that is tied to the Earth, as that of tracks must be."""
    crs = as_crs(value)
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"{crs.name!r} is neither geographic nor projected. For a bare plane pass crs='none'."
        )
    return crs.to_2d() if len(crs.axis_info) > 2 else crs


@functools.lru_cache(maxsize=64)
def stated_crs(text: str) -> pyproj.CRS | None:
    """The CRS that a file states. GDAL's placeholder for an unknown one counts as none."""
    crs = as_crs(text or None)
    return None if crs is None or crs.is_engineering else crs


def crs_name(crs: pyproj.CRS | None, *, brief: bool = False) -> str:
    """Such as "EPSG:32633 (WGS 84 / UTM zone 33N)", or just "EPSG:32633" if `brief`."""
    if crs is None:
        return "no CRS" if brief else "not stated"
    text = crs.srs.removesuffix(" +type=crs")
    crs = (crs.source_crs if crs.is_bound else None) or crs
    if code := crs.to_authority(min_confidence=100):
        return ":".join(code) + ("" if brief else f" ({crs.name})")
    if crs.name not in ("unknown", "unnamed"):
        return crs.name
    if not brief and len(text) < 200:
        return text
    return crs.coordinate_operation.method_name if crs.coordinate_operation else crs.name


def missing_datum(crs: pyproj.CRS | None, remedy: str) -> str:
    """A warning's text if PROJ can only guess how this CRS lies on the Earth, and otherwise "".

    The text follows "the CRS". `remedy` shows how to state a CRS, with {} in the place of its code.
    """
    if crs is None or not lacks_datum(crs):
        return ""
    matches = crs.list_authority("EPSG", min_confidence=60)[:12]
    likely = [match.code for match in matches if not _lacks_datum(f"EPSG:{match.code}")]
    if len(likely) == 1:
        advice = f"If it is {crs_name(as_crs(likely[0]))}, {remedy.format(likely[0])} mends this."
    else:
        advice = f"Give its EPSG code with {remedy.format('...')}."
        advice += f" These have the same projection and ellipsoid: {', '.join(likely[:6])}." if likely else ""
    return (
        "has no datum that ties it to GPS positions, so coordinates that are moved between it and another "
        f"CRS can land 100 m or more from their true place. {advice}"
    )


def lacks_datum(crs: pyproj.CRS) -> bool:
    return _lacks_datum(crs.srs)


@functools.lru_cache(maxsize=128)
def _lacks_datum(text: str) -> bool:
    crs = pyproj.CRS(text)
    ellipsoid = crs.ellipsoid
    if ellipsoid is None or crs.geodetic_crs is None:
        return False
    # PROJ's guess is that longitude and latitude need no shift. That holds to a metre or two on the
    # WGS 84 and GRS 80 ellipsoids, and it is how spheres (MODIS, weather models) and the Hughes
    # ellipsoid (sea ice) are meant.
    major, minor = ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre
    geocentric = [(6_378_137, 6_356_752.3), (6_378_273, 6_356_889.4)]
    if major == minor or any(abs(major - a) < 1 and abs(minor - b) < 1 for a, b in geocentric):
        return False
    try:
        pyproj.Transformer.from_crs(crs, WGS84, allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        return True
    return False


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


def move(
    x: ArrayLike, y: ArrayLike, source: pyproj.CRS | None, target: pyproj.CRS | None
) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates in another CRS: not finite where they have no place in it."""
    east, north = np.asarray(x, float), np.asarray(y, float)
    if east.shape != north.shape:
        east, north = np.broadcast_arrays(east, north)
    moving = transformer(source, target)
    if moving is None:
        return east, north
    # pyproj would take an array of one element for a scalar, which NumPy deprecates.
    flat_x, flat_y = (v.ravel().tolist() if v.size == 1 else v.ravel() for v in (east, north))
    new_x, new_y = moving.transform(flat_x, flat_y)
    return np.reshape(new_x, east.shape), np.reshape(new_y, east.shape)


def to_degrees(x: ArrayLike, y: ArrayLike, crs: CRSLike | None) -> tuple[np.ndarray, np.ndarray]:
    return move(x, y, as_crs(crs), WGS84)


def extent_text(bounds: Bounds | None, crs: pyproj.CRS | None) -> str:
    if bounds is None:
        return "nothing"
    digits = 4 if max(map(abs, bounds)) <= 360 else 0
    left, bottom, right, top = (f"{value:.{digits}f}" for value in bounds)
    return f"x {left} to {right}, y {bottom} to {top} ({crs_name(crs, brief=True)})"


def extent(x: np.ndarray, y: np.ndarray) -> Bounds | None:
    finite = np.isfinite(x) & np.isfinite(y)
    if not finite.any():
        return None
    x, y = x[finite], y[finite]
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())
