"""Coordinate systems in which a metre on the map is a metre on the ground."""

from collections.abc import Iterator

import numpy as np
from pyproj import CRS, Geod

from ssfbayes.crs import WGS84, move, to_degrees

TOLERATED = 0.005  # relative error of a length, in any direction
_UTM_TOLERATED = 0.001
_GEOD = Geod(ellps="WGS84")
_SAMPLE = 1000


def on_sphere(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Unit vectors, [n, 3]: they have no seam at the antimeridian or the poles."""
    lon, lat = np.radians(longitude), np.radians(latitude)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def in_space(x: np.ndarray, y: np.ndarray, crs: CRS | None) -> np.ndarray:
    """Points in metres whose straight-line distances are good enough to screen fixes by."""
    if crs is None:
        return np.column_stack([x, y])
    return 6_371_008.8 * on_sphere(*to_degrees(x, y, crs))


def scale_error(longitude: np.ndarray, latitude: np.ndarray, crs: CRS) -> np.ndarray:
    """At each point, the largest relative error of a short length measured on the map."""
    reach = np.full(len(longitude), 10.0)
    # Staying on the CRS's own datum keeps the edges of datum-shift grids out of the differences.
    base = crs.geodetic_crs
    greenwich = base and base.prime_meridian and not base.prime_meridian.longitude
    degrees = base and greenwich and base.axis_info[0].unit_name == "degree"
    ends = [_GEOD.fwd(longitude, latitude, 0 * reach + azimuth, reach)[:2] for azimuth in (90, 0)]
    lon, lat = np.stack([(longitude, latitude), *ends], axis=1)
    x, y = move(lon, lat, base if degrees else WGS84, crs)
    with np.errstate(invalid="ignore"):
        (a, b), (c, d) = (x[1:] - x[0]) / reach, (y[1:] - y[0]) / reach
        # The Jacobian's singular values are turning ± mirroring. A mirrored map would reverse every turn.
        turning, mirroring = np.hypot(a + d, c - b) / 2, np.hypot(a - d, c + b) / 2
        return np.nan_to_num(np.abs(turning - 1) + mirroring, nan=np.inf, posinf=np.inf)


def ground_crs(x: np.ndarray, y: np.ndarray, crs: CRS) -> tuple[CRS, float]:
    """The CRS to measure these points in, which is their own if that will do, and its worst scale error."""
    rows = np.r_[
        np.linspace(0, len(x) - 1, _SAMPLE).astype(int), x.argmin(), x.argmax(), y.argmin(), y.argmax()
    ]
    longitude, latitude = to_degrees(x[rows], y[rows], crs)
    tried = []
    for candidate, tolerated in _candidates(longitude, latitude, crs):
        error = scale_error(longitude, latitude, candidate)
        if error.max() <= tolerated:
            return candidate, float(error.max())
        # Where no map serves every point, a few strays must not spoil it for the rest.
        tried.append((max(np.sort(error)[-_SAMPLE // 100], TOLERATED), float(error.max()), candidate))
    _, worst, best = min(tried, key=lambda entry: entry[:2])
    return best, worst


def _candidates(longitude: np.ndarray, latitude: np.ndarray, own: CRS) -> Iterator[tuple[CRS, float]]:
    """Conformal maps, the most familiar first, each with the error at which the search stops."""
    if own.is_projected and all(axis.unit_conversion_factor == 1 for axis in own.axis_info):
        yield own, TOLERATED
    points = on_sphere(longitude, latitude)
    lon, lat = _degrees(np.median(points, axis=0))
    if -80 <= lat <= 84:
        yield CRS.from_epsg((32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60), _UTM_TOLERATED
    lon, lat = _degrees(points.mean(axis=0))
    maps = [f"+proj={kind} +lat_0={lat:.3f} +lon_0={lon:.3f}" for kind in ("tmerc", "stere")]

    # A long migration, or two distant sites, lie along one great circle, where oblique Mercator is true.
    pole = np.linalg.eigh(points.T @ points)[1][:, 0]
    centre = points.mean(axis=0) - pole * (points.mean(axis=0) @ pole)
    centre /= np.linalg.norm(centre) or 1
    lon, lat = _degrees(centre)
    azimuth = (_GEOD.inv(lon, lat, *_degrees(centre + 1e-4 * np.cross(pole, centre)))[0] + 90) % 180 - 90
    if abs(lat) < 89.9:
        maps.append(
            f"+proj=omerc +lat_0={lat:.3f} +lonc={lon:.3f} +alpha={np.clip(azimuth, -89.99, 89.99):.3f}"
        )
    for text in maps:
        yield CRS.from_proj4(f"{text} +datum=WGS84 +units=m"), _UTM_TOLERATED


def _degrees(point: np.ndarray) -> tuple[float, float]:
    return (
        float(np.degrees(np.arctan2(point[1], point[0]))),
        float(np.degrees(np.arctan2(point[2], np.hypot(point[0], point[1])))),
    )
