"""Time of day from the sun's position, by the Astronomical Almanac's short formulas (good to about 0.01°)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyproj import CRS

from ssfbayes.crs import to_degrees

SUN_COLUMNS = ("night", "sun_elevation", "solar_hour")


def time_of_day(x: ArrayLike, y: ArrayLike, crs: CRS, time: ArrayLike) -> dict[str, np.ndarray]:
    """`sun_elevation` in degrees, `night` (1 when that is negative) and `solar_hour` (12 at solar noon).

    Times with no zone are UTC. They broadcast against `x` and `y`.
    """
    longitude, latitude = np.radians(to_degrees(x, y, crs))
    flat = time if isinstance(time, pd.Series | pd.Index) else np.ravel(time)
    since = pd.DatetimeIndex(pd.to_datetime(flat, utc=True)) - pd.Timestamp("2000-01-01 12:00", tz="UTC")
    days = np.reshape((since / pd.Timedelta(days=1)).to_numpy(), np.shape(time))

    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    hour_angle = np.radians(280.46061837 + 360.98564736629 * days) + longitude - ascension

    sine = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(
        hour_angle
    )
    elevation = np.degrees(np.arcsin(np.clip(sine, -1, 1)))
    return {
        "night": (elevation < 0).astype(np.int64),
        "sun_elevation": elevation,
        "solar_hour": (12 + np.degrees(hour_angle) / 15) % 24,
    }
