"""The times of a series' maps, from their names or as the user gives them."""

import datetime
import numbers
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError


class Span(NamedTuple):
    """In nanoseconds, UTC. A date or a time is an instant; a month or a year lasts."""

    first: int
    last: int


_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_CLOCK = r"(?P<hour>\d\d)(?:[-:._]?(?P<minute>\d\d)(?:[-:._]?(?P<second>\d\d))?)?"
_PATTERNS = [
    re.compile(rf"(?<!\d){pattern}(?!\d)")
    for pattern in (
        rf"(?<=A){_YEAR}(?P<ordinal>\d\d\d)",
        rf"{_YEAR}(?P<gap>[-_./]?)(?P<month>\d\d)(?P=gap)(?P<day>\d\d)(?:T{_CLOCK})?",
        rf"{_YEAR}(?P<gap>[-_./]?)(?P<month>\d\d)(?P=gap)(?P<day>\d\d)[-_ ]?{_CLOCK}",
        rf"{_YEAR}[-_./](?P<month>\d\d?)[-_./](?P<day>\d\d?)",
        rf"{_YEAR}[-_./]?(?P<ordinal>\d\d\d)",
        rf"{_YEAR}[-_./]?(?P<month>\d\d)",
        _YEAR,
    )
]


def _span(parts: dict[str, str | None]) -> Span | None:
    found = {key: int(text) for key, text in parts.items() if text and key != "gap"}
    try:
        if "ordinal" in found:
            day = datetime.datetime(found["year"], 1, 1) + datetime.timedelta(found["ordinal"] - 1)
            return _instant(day) if day.year == found["year"] else None
        if "day" in found:
            return _instant(pd.Timestamp(**found))
        start = pd.Timestamp(found["year"], found.get("month", 1), 1)
    except ValueError:
        return None
    return Span(start.value, (start + pd.DateOffset(months=1 if "month" in found else 12)).value - 1)


def _instant(time: datetime.datetime | np.datetime64) -> Span:
    nanoseconds = pd.Timestamp(time).value
    return Span(nanoseconds, nanoseconds)


def _dates(name: str, pattern: re.Pattern[str]) -> list[Span]:
    return [span for match in pattern.finditer(name) if (span := _span(match.groupdict()))]


def has_date(name: str) -> bool:
    return any(_dates(name, pattern) for pattern in _PATTERNS)


def spans_in_names(names: Sequence[str]) -> list[Span] | None:
    """The first date, written one way in all the names, that tells them apart.

    Failing that, dates that repeat, for the caller to report; or None.
    """
    repeating = None
    for pattern in _PATTERNS:
        for spans in zip(*(_dates(name, pattern) for name in names), strict=False):
            if len(set(spans)) == len(names):
                return list(spans)
            repeating = repeating or list(spans)
            if len(set(spans)) > 1:  # a later date in these names would be the day they were processed
                break
        if repeating and pattern is not _PATTERNS[1]:  # which the next one refines with a time of day
            break
    return repeating


def spans_in_paths(paths: Sequence[str]) -> list[Span] | None:
    """From the file names, or else with up to three folders, as in 2020/06/01/ndvi.tif."""
    found = None
    for depth in range(1, 5):
        spans = spans_in_names(["/".join(path.split(os.sep)[-depth:]) for path in paths])
        if spans and len(set(spans)) == len(paths):
            return spans
        found = spans if depth == 1 else found
    return found


def stated_span(time: object) -> Span:
    """A year (2006), a month ("2006-05"), a pandas Period, or an instant."""
    if isinstance(time, Span):
        return time
    if isinstance(time, pd.Period):
        return Span(time.start_time.value, (time + 1).start_time.value - 1)
    if isinstance(time, str | numbers.Integral):
        match = re.fullmatch(rf"{_YEAR}(?:-(?P<month>\d\d))?", str(time))
        if match and (span := _span(match.groupdict())):
            return span
    instant = utc([time])[0]
    if np.isnat(instant):
        raise InputError("One of a series' times is missing. Give every map a time.")
    return _instant(instant)


def utc(times: object) -> np.ndarray:
    """datetime64[ns] of the same shape. Times with no zone are UTC; text must be ISO 8601."""
    if isinstance(times, np.ndarray | np.datetime64) and times.dtype.kind == "M":
        return np.asarray(times, "datetime64[ns]")
    given = times if isinstance(times, pd.Series | pd.Index) else np.asarray(times)
    flat = pd.Series(given.ravel() if isinstance(given, np.ndarray) else given)
    remedy = "Give datetimes, or text such as '2020-06-01' or '2020-06-01T12:00Z'."
    if pd.api.types.is_numeric_dtype(flat) and flat.notna().any():
        raise InputError(f"The number {flat.dropna().iloc[0]} is not a time. {remedy}")
    parsed = pd.to_datetime(flat, utc=True, format="ISO8601", errors="coerce")
    if (unread := flat[parsed.isna() & flat.notna()]).size:
        raise InputError(f"Cannot read {str(unread.iloc[0])!r} as a time. {remedy}")
    return parsed.dt.tz_convert(None).to_numpy("datetime64[ns]").reshape(given.shape)


def time_text(nanoseconds: int) -> str:
    return pd.Timestamp(int(nanoseconds)).strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")
