"""Time of day from the sun's position, by the Astronomical Almanac's short formulas (good to about 0.01°)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyproj import CRS

from ssfbayes.crs import to_degrees
from ssfbayes.errors import Doubt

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


def doubt_of_zone(steps: pd.DataFrame, crs: CRS) -> list[Doubt]:
    """For steps whose times were taken to be in UTC: a doubt of the columns that came from the sun."""
    first = steps.iloc[0]
    hours = round(((float(to_degrees(first["x_start"], first["y_start"], crs)[0]) + 180) % 360 - 180) / 15)
    gap = f" (about {abs(hours)} h {'ahead of' if hours > 0 else 'behind'} UTC here)" * bool(hours)
    text = (
        "The model uses the sun's position (night, solar_hour or sun_elevation), but the fixes' times state "
        f"no time zone, and were taken to be in UTC. If the collars kept local time{gap}, day and night are "
        "shifted, which can even reverse an effect. Find out which zone the collars were set to, and give "
        f"it in read_tracks, in the form timezone='UTC{hours or 1:+d}'. If the times are in UTC, as "
        "Movebank's are, confirm it with timezone='UTC'."
    )
    computed = tuple(name for name in SUN_COLUMNS if name in steps)
    return [Doubt(text, code="timezone-assumed", variables=computed)] if computed else []
