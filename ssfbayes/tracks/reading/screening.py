"""Fixes that cannot be right: too fast, far from the rest, or in degrees where metres are expected."""

import re
from collections.abc import Iterator

import numpy as np
from pyproj import CRS

from ssfbayes.crs import WGS84, crs_name, to_degrees
from ssfbayes.errors import InputError
from ssfbayes.tracks.schedule import SECOND

_SPEED_UNITS = {"": 1, "m/s": 1, "km/h": 1 / 3.6, "kph": 1 / 3.6, "m/h": 1 / 3600, "km/d": 1 / 86.4}
_FAR_METRES = 10_000


def as_speed(value: object) -> float:
    """Metres a second."""
    match = re.fullmatch(r"([\d.]+(?:e[-+]?\d+)?)\s*(.*)", str(value).strip().lower())
    try:
        speed = float(match[1]) * _SPEED_UNITS[match[2]] if match else 0
    except (KeyError, ValueError):
        speed = 0
    if speed <= 0:
        raise InputError(f"max_speed must be a positive number of m/s, or text like '5 km/h', not {value!r}.")
    return speed


def runs(codes: np.ndarray) -> Iterator[slice]:
    """The rows of each animal, from sorted codes."""
    edges = np.r_[0, np.flatnonzero(np.diff(codes)) + 1, len(codes)]
    return map(slice, edges[:-1], edges[1:])


def too_fast(points: np.ndarray, times: np.ndarray, limit: float) -> np.ndarray:
    """The fixes of one animal to remove so that no move is faster than `limit`.

    At each move that is too fast, fixes go from whichever side of it needs fewer removed. So a spike or a
    short run of bad fixes goes, even at the start of a track, and its good neighbours stay.
    """
    n = len(times)

    def speed(i: int, j: int) -> float:
        if i < 0 or j >= n:
            return limit
        return float(np.linalg.norm(points[j] - points[i]) / (times[j] - times[i]) * SECOND)

    remove = np.zeros(n, bool)
    previous = np.arange(-1, n)  # the last fix kept before each
    fast = np.linalg.norm(np.diff(points, axis=0), axis=1) > limit * np.diff(times) / SECOND
    for start in np.flatnonzero(fast).tolist():
        if remove[start] or remove[start + 1]:
            continue
        back, on = start, start + 1
        while True:
            back, on = previous[back], on + 1
            without_before, without_after = speed(back, start + 1), speed(start, on)
            if min(without_before, without_after) <= limit:
                break
        first, last = (back, start + 1) if without_before < without_after else (start, on)
        remove[first + 1 : last] = True
        previous[last] = first
    return remove


def far_fixes(points: np.ndarray, metres: bool) -> tuple[int, float]:
    """How many of one animal's fixes lie beyond a wide empty gap around the rest, and the least distance."""
    distance = np.sort(np.linalg.norm(points - np.median(points, axis=0), axis=1))
    outer = distance[int(0.75 * (len(distance) - 1)) :]
    gaps = np.flatnonzero(
        (outer[1:] > 5 * outer[:-1]) & (outer[1:] > max(10 * outer[0], _FAR_METRES * metres))
    )
    if not len(gaps) or len(distance) < 8 or outer[0] == 0:
        return 0, 0.0
    return len(outer) - 1 - int(gaps[0]), float(outer[gaps[0] + 1])


def check_degrees(x: np.ndarray, y: np.ndarray, codes: np.ndarray, crs: CRS | None) -> tuple[CRS | None, str]:
    """The CRS, and a warning, for unnamed coordinates that may be longitude and latitude."""
    moves = np.hypot(np.diff(x), np.diff(y))[np.diff(codes) == 0]
    moves = moves[moves > 0]
    upright = np.mean((np.abs(x) <= 360) & (np.abs(y) <= 90)) > 0.9
    swapped = np.mean((np.abs(y) <= 180) & (np.abs(x) <= 90)) > 0.9
    if (crs and crs.is_geographic) or not (upright or swapped) or not len(moves) or not (x % 1).any():
        return crs, ""
    extent = f"The coordinates (x {x.min():.8g} to {x.max():.8g}, y {y.min():.8g} to {y.max():.8g})"
    stride = np.median(moves)
    # Around 0, 0 there is only sea, and many a simulation.
    if stride < 0.1 and np.median(np.hypot(x, y)) > 5:
        if crs is not None:
            raise InputError(
                f"{extent} look like degrees, but {crs_name(crs)} is projected. Pass crs='EPSG:4326' "
                "if they are longitude and latitude: steps are projected to metres for you."
            )
        if not upright:
            raise InputError(
                f"{extent} look like degrees with x and y swapped. Name the longitude with x= and the "
                "latitude with y=, or pass crs='none' for a plane."
            )
        return WGS84, (
            f"{extent} state no CRS but look like degrees, so x was taken as longitude and y as latitude "
            "(WGS 84). Pass crs='EPSG:4326' to confirm it, or crs='none' if they are on a plane."
        )
    if crs is None and upright and stride < 2:
        return None, (
            f"{extent} state no CRS and were taken to be on a plane, but could be degrees. Pass "
            "crs='EPSG:4326' if they are longitude and latitude, or crs='none' to confirm the plane."
        )
    return crs, ""


def outside_area(x: np.ndarray, y: np.ndarray, crs: CRS) -> str:
    """A warning if the fixes are far outside the region that their projected CRS is meant for."""
    area = crs.area_of_use
    if area is None or not crs.is_projected:
        return ""

    def place(east: float, north: float) -> tuple[float, float, bool]:
        lon, lat = (float(v) for v in to_degrees(east, north, crs))
        width = (area.east - area.west) % 360 or 360
        return (
            lon,
            lat,
            (lon - area.west + 10) % 360 <= width + 20 and area.south - 10 <= lat <= area.north + 10,
        )

    lon, lat, inside = place(np.median(x), np.median(y))
    if inside:
        return ""
    hint = "x and y look swapped" if place(np.median(y), np.median(x))[2] else "Check crs="
    return (
        f"In {crs_name(crs)} the fixes lie near longitude {lon:.1f}, latitude {lat:.1f}, but it is "
        f"meant for longitude {area.west:g} to {area.east:g}, latitude {area.south:g} to {area.north:g}. "
        f"{hint}."
    )
