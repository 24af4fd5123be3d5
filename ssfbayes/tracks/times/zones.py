"""Time zones and clock changes. Times are integer nanoseconds."""

import datetime
import re
import zoneinfo

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.tracks import schedule

NAT = np.iinfo(np.int64).min
# Hours ahead of UTC. CST, IST, BST and AST each name several zones, so they are not here.
ABBREVIATIONS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2,
    "EEST": 3, "MSK": 3, "SAST": 2, "CAT": 2, "EAT": 3, "WAT": 1, "JST": 9, "AWST": 8, "ACST": 9.5,
    "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8,
    "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5, "EDT": -4,
}  # fmt: skip
SHARED_ABBREVIATIONS = ("CST", "IST", "BST", "AST", "ADT", "NST", "NDT")
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+]?)(\d\d?)(?::?(\d\d)(?::00)?|(\.\d+))?h?", re.IGNORECASE)


def parse_zone(text: str) -> datetime.tzinfo | None:
    """The zone that an offset, an abbreviation or a name like Europe/Rome stands for."""
    text = text.strip().replace("−", "-")
    match = _OFFSET.fullmatch(text)
    hours = ABBREVIATIONS.get(text.upper())
    if match:
        hours = (int(match[2]) + int(match[3] or 0) / 60 + float(match[4] or 0)) * (
            -1 if match[1] == "-" else 1
        )
    if hours is not None:
        return datetime.timezone(datetime.timedelta(hours=hours)) if abs(hours) <= 14 else None
    try:
        return zoneinfo.ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        return None


def as_zone(value: object) -> datetime.tzinfo:
    """A zone that a user or a header names. There, CET and its like include their summer time."""
    if isinstance(value, datetime.tzinfo):
        return value
    zone = zoneinfo.ZoneInfo(str(value)) if value in ("CET", "EET", "WET") else parse_zone(str(value))
    if zone is None:
        raise InputError(
            f"Unknown timezone {value!r}. Use a name like 'Europe/Rome', or an offset like 'UTC-7'."
        )
    return zone


def both_readings(wall: np.ndarray, zone: datetime.tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """Clock times in UTC, at their earliest and latest. These differ in the hour that autumn repeats."""
    index = pd.DatetimeIndex(wall.view("datetime64[ns]"))
    one, other = (
        index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        .to_numpy(dtype="datetime64[ns]")
        .view(np.int64)
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def settle(early: np.ndarray, late: np.ndarray, animals: np.ndarray) -> np.ndarray:
    """Choose between two readings by the order of the rows or by the schedule, or give up with NAT."""
    doubtful = early != late
    times = np.where(doubtful, NAT, early)
    for animal in np.unique(animals[doubtful]):
        rows = np.flatnonzero((animals == animal) & (early != NAT))
        if (np.diff(early[rows]) < 0).mean() > 0.5 if len(rows) > 1 else False:
            rows = rows[::-1]
        sure = early[rows[~doubtful[rows]]]
        in_order = (np.diff(sure) >= 0).all()
        sure = np.unique(sure)
        rate = schedule.commonest(np.diff(sure))
        rows = rows[doubtful[rows]]
        for night in np.split(
            rows, np.flatnonzero(np.abs(np.diff(early[rows])) > 86400 * schedule.SECOND) + 1
        ):
            back = np.flatnonzero(np.diff(early[night]) < (rate.value / 2 if rate else 1))
            if in_order and len(back) == 1:
                times[night] = np.where(np.arange(len(night)) <= back[0], early[night], late[night])
            elif rate is not None:
                anchor = sure[max(np.searchsorted(sure, early[night[0]]) - 1, 0)]
                first, second = (
                    np.abs(((reading[night] - anchor) / rate.value + 0.5) % 1 - 0.5) * rate.value
                    < min(rate.value / 10, 900 * schedule.SECOND)
                    for reading in (early, late)
                )
                times[night] = np.where(first == second, NAT, np.where(first, early[night], late[night]))
    return times
