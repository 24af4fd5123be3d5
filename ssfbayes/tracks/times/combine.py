"""One time from several columns: a date and a clock, or year, month, day, hour, minute and second."""

import datetime
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.tables import cells
from ssfbayes.tracks.schedule import nanoseconds
from ssfbayes.tracks.times.names import time_part, unit_since_midnight
from ssfbayes.tracks.times.stamps import UNITS, Stamps, from_wall, read_stamps
from ssfbayes.tracks.times.zones import NAT

CLOCK_UNITS = ("seconds", "minutes", "hours")
_PART_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


@dataclass(frozen=True)
class TimeOptions:
    """The user's timezone=, time_format= and date_order=."""

    zone: datetime.tzinfo | None = None
    layout: str | None = None
    order: str | None = None


def combine(frame: pd.DataFrame, decimal: str | None, options: TimeOptions, where: str) -> Stamps:
    """The time that the columns of `frame` make together."""

    def read(column: pd.Series, layout: str | None = None) -> Stamps:
        return read_stamps(column, where, decimal=decimal, order=options.order, layout=layout)

    first, *others = (frame[name] for name in frame)
    if not others:
        return read(first, options.layout)
    if options.layout and "%" in options.layout:
        return read(
            cells.labels(first).str.cat([cells.labels(other) for other in others], sep=" "), options.layout
        )

    parts = {time_part(str(name)): frame[name] for name in frame}
    if list(parts)[:2] == ["year", "day"] and "month" not in parts:
        parts["yday"] = parts.pop("day")
    if not {"year", "month", "day"} <= set(parts) and len(others) >= 3 and "yday" not in parts:
        parts = dict(zip(("year", "month", "day", *_PART_SECONDS), [first, *others], strict=False))
    # Beside a date, a unit shorter than a day can only be that of the clock.
    clock_unit = UNITS[options.layout] if options.layout in CLOCK_UNITS else None
    if "year" in parts and ({"month", "day"} <= set(parts) or "yday" in parts):
        date = _from_parts(parts)
        taken = [parts[p].name for p in ("year", "month", "day", "yday") if p in parts]
    else:
        if read_stamps(first.iloc[:50], where, decimal=".", order="any").kind == "clock":
            first = others[0]
        date, taken = read(first, None if clock_unit else options.layout), [first.name]
    rest = [frame[name] for name in frame if name not in taken]
    if not rest:
        return date

    clock = read(with_colons(rest[0]))
    clock_unit = clock_unit or unit_since_midnight(str(rest[0].name))
    is_count = (clock_unit or time_part(str(rest[0].name))) and rest[0].dtype.kind in "iuf"
    if clock.kind not in ("clock", "instant") or len(rest) > 1 or is_count:
        seconds = _counted_seconds(rest, decimal, clock_unit, where)
        valid = (seconds >= 0) & (seconds <= 86400)
        ticks = np.round(np.where(valid, seconds, 0) * 1000).astype(np.int64) * 10**6
        clock = Stamps(date.day, np.where(valid, ticks, NAT), ~valid & rest[0].notna().to_numpy())
    day = np.where(clock.clock == NAT, NAT, date.day)
    return replace(
        date,
        day=day,
        clock=clock.clock,
        unread=date.unread | clock.unread,
        zones=clock.zones,
        dates_only=False,
    )


def _counted_seconds(
    columns: list[pd.Series], decimal: str | None, unit: int | None, where: str
) -> np.ndarray:
    """Seconds since midnight, from one column of numbers or from hours, minutes and seconds."""
    values = [cells.numbers(column, decimal)[0] for column in columns]
    parts = [time_part(str(column.name)) for column in columns]
    if len(columns) == 1 and unit:
        return values[0] * unit
    if len(columns) == 1 and parts[0] in (None, "hour") and (packed := packed_clock(values[0])) is not None:
        known = values[0][~np.isnan(values[0])]
        # R writes a time of day as seconds, and 10800, 21600 and so on all happen to be valid as HHMMSS too.
        if (
            2400 < known.max() <= 86400
            and not (known % 60).any()
            and "hhmm" not in str(columns[0].name).lower()
        ):
            raise InputError(
                f"The times of day in {where}, such as {known.max():.0f}, could be seconds since midnight or "
                "the digits HHMMSS. Pass time_format='seconds', or codes such as '%Y-%m-%d %H%M%S'."
            )
        return packed
    units = [
        _PART_SECONDS.get(str(part), usual)
        for part, usual in zip(parts, _PART_SECONDS.values(), strict=False)
    ]
    return np.sum([value * size for value, size in zip(values, units, strict=False)], axis=0)


def _from_parts(parts: dict[str | None, pd.Series]) -> Stamps:
    year = cells.numbers(parts["year"], ".")[0]
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    names = ["month", "day"] if "month" in parts and "day" in parts else ["yday"]
    text = cells.labels(pd.Series(year)).str.cat([cells.labels(parts[n]).to_numpy() for n in names], sep=" ")
    if names == ["yday"]:
        days = pd.to_datetime(text, format="%Y %j", errors="coerce")
        return from_wall(nanoseconds(days), (days.isna() & text.notna()).to_numpy())
    return read_stamps(text, "", decimal=".", order="ymd")


def with_colons(column: pd.Series) -> pd.Series:
    """Clock times written 18.30.00, which would pass for dates, as 18:30:00."""
    head = [str(cell).strip() for cell in column.iloc[:300].dropna()]
    if (
        cells.is_text(column)
        and head
        and all(re.fullmatch(r"([01]?\d|2[0-3])(\.[0-5]\d){2}", c) for c in head)
    ):
        return column.str.replace(".", ":", regex=False)
    return column


def packed_clock(values: np.ndarray) -> np.ndarray | None:
    """Seconds since midnight, from numbers like 1830 or 183000. None if they are not like that."""
    known = values[~np.isnan(values)]
    if not len(known) or known.min() < 0 or known.max() > 240000 or (known % 1).any():
        return None
    packed = values * (1 if known.max() > 2400 else 100 if known.max() > 24 else 10000)
    minutes, seconds = packed // 100 % 100, packed % 100
    return (
        None if ((minutes > 59) | (seconds > 59)).any() else packed // 10000 * 3600 + minutes * 60 + seconds
    )
