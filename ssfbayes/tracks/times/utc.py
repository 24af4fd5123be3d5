"""Each fix's time in UTC, from one column or several."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing
from ssfbayes.tables import Table, cells
from ssfbayes.tracks.headers import LOCAL, TIME, UTC, words
from ssfbayes.tracks.schedule import SECOND, nanoseconds
from ssfbayes.tracks.times import zones
from ssfbayes.tracks.times.columns import candidates, header_zone, packed_clock, time_part, with_colons
from ssfbayes.tracks.times.stamps import Stamps, from_wall, read_stamps, to_utc
from ssfbayes.tracks.times.zones import NAT


@dataclass(frozen=True)
class TimeOptions:
    zone: datetime.tzinfo | None = None
    layout: str | None = None
    order: str | None = None


@dataclass
class Times:
    """Each row's time in UTC, at its earliest and latest reading."""

    columns: tuple[str, ...]
    early: np.ndarray
    late: np.ndarray
    stamps: Stamps
    description: str


def find_times(table: Table, time: Any, rows: np.ndarray, options: TimeOptions) -> Times:
    """The times of `rows`, which are those with a position: failed fixes often have nonsense for a time."""
    if time is not None:
        if not isinstance(time, list | tuple):
            time = [time] if str(time) in table.frame else re.split(r"\s*[,+]\s*", str(time))
        return read_times(
            table, tuple(table.column(name, "time") for name in time), rows, options, named=True
        )
    merits = candidates(table, rows, options.layout)
    if not merits:
        raise InputError(
            f"Found no dates and times in {table.name}, whose columns are {listing(table.frame.columns)}. "
            "Name them with time=, and pass time_format= (such as '%d%m%Y %H%M' or 'hours') if they are "
            "unusual."
        )
    best = max(merits.values())
    first, *tied = (read_times(table, c, rows, options) for c, merit in merits.items() if merit == best)
    for other in tied:
        both = (first.early != NAT) & (other.early != NAT)
        if (np.abs(first.early[both] - other.early[both]) >= 60 * SECOND).any():
            raise InputError(
                f"{table.name} has several times that differ: {listing(first.columns)} and "
                f"{listing(other.columns)}. Choose the fix's time with time=."
            )
    passed = [" + ".join(columns) for columns in merits if columns != first.columns]
    if passed:
        first.description += f". Less likely to be the fix's time in UTC: {listing(passed)}"
    return first


def read_times(
    table: Table, columns: tuple[str, ...], rows: np.ndarray, options: TimeOptions, named: bool = False
) -> Times:
    """The time that these columns make together."""
    where = f"{listing(columns)} of {table.name}"
    frame = table.frame.loc[rows, list(columns)]
    stamps = _combine(frame, table, options, where)
    if stamps.kind not in ("instant", "date") and (stamps.unread.any() or stamps.kind):
        row = int(np.flatnonzero(rows)[stamps.unread.argmax()])
        raise InputError(
            f"{table.cell(columns[0], row)} is not a date and time. Name every column of the time in time=, "
            "or pass time_format=: codes like '%d/%m/%Y %H:%M', or 'excel', 'unix', 'seconds', 'hours' or "
            "'days'."
        )
    _add_half_day(table, rows, stamps)
    zone, source = _zone(table, columns, rows, stamps, options.zone, named)
    early, late = to_utc(stamps, zone, where)
    return Times(columns, early, late, stamps, ", ".join(filter(None, [stamps.how, source])))


def _add_half_day(table: Table, rows: np.ndarray, stamps: Stamps) -> None:
    """A twelve-hour clock may have its AM or PM in a column of its own."""
    half, known = 12 * 3600 * SECOND, stamps.clock != NAT
    if stamps.clock.max() >= half * 13 // 12:
        return
    for name, column in table.frame.items():
        if set(map(str, column.iloc[:200].dropna())) in ({"AM", "PM"}, {"am", "pm"}, {"PM"}, {"pm"}):
            afternoon = column[rows].isin(["PM", "pm"]).to_numpy()
            stamps.clock = np.where(known, stamps.clock % half + afternoon * half, NAT)
            table.notes.append(f"AM and PM are from {name!r}.")


def _zone(
    table: Table, columns: tuple[str, ...], rows: np.ndarray, stamps: Stamps, given: Any, named: bool
) -> tuple[datetime.tzinfo | None, str]:
    """The zone of the rows that state none, and where it came from."""
    header = next(filter(None, map(header_zone, reversed(columns))), None)
    if stamps.zones:
        return given, "zone stated in the values"
    if header and zones.parse_zone(header) and not (given and named):
        if given and given != zones.as_zone(header):
            table.caution(
                f"timezone= was not applied, as the name of {listing(columns)} says {header}. Pass time= "
                "too to apply it."
            )
        return zones.as_zone(header), f"{header} by its name"
    if given:
        return given, f"in {given}"
    every = {name: set(words(name)) for name in table.frame.columns}
    local = [name for name, own in every.items() if own & LOCAL - {"solar"} and own & TIME]
    # Beside a column of local times, a stated zone is that column's and says nothing of the others.
    zone_is_ours = not local or bool(set(local) & set(columns))
    for name, own in every.items() if zone_is_ours else ():
        if own - UTC in ({"tz"}, {"time", "zone"}, {"tz", "offset"}) or (
            own - UTC - {"h", "hours"} == {"offset"} and UTC & own
        ):
            codes, names = cells.distinct(table.frame.loc[rows, name])
            stamps.zones = {text: codes == i for i, text in enumerate(names) if not cells.is_missing(text)}
            if stamps.zones:
                return None, f"zone from {name!r}"
    for line in table.preamble if zone_is_ours else ():
        stated = re.search(r"(?i)(?:time ?zone|(?:utc|gmt) (?:offset|correction))[\s:=]*(.+)", line)
        if stated:
            header = stated[1].strip()
            if zones.parse_zone(header):
                return zones.as_zone(header), f"{header} by the lines above the header"
    if header or any(LOCAL & set(words(name)) for name in columns):
        raise InputError(
            f"{listing(columns)} of {table.name} is a local time. Say which with timezone=, such as "
            "'America/Denver' or 'UTC-7'."
        )
    return None, "taken to be UTC (timezone= changes that)"


def _combine(frame: pd.DataFrame, table: Table, options: TimeOptions, where: str) -> Stamps:
    def read(column: pd.Series, layout: str | None = None) -> Stamps:
        return read_stamps(column, where, decimal=table.decimal, order=options.order, layout=layout)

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
        parts = dict(
            zip(("year", "month", "day", "hour", "minute", "second"), [first, *others], strict=False)
        )
    if "year" in parts and ({"month", "day"} <= set(parts) or "yday" in parts):
        date, taken = (
            _from_parts(parts),
            [parts[p].name for p in ("year", "month", "day", "yday") if p in parts],
        )
    else:
        if read_stamps(first.iloc[:50], where, decimal=".", order="any").kind == "clock":
            first = others[0]
        date, taken = read(first, options.layout), [first.name]
    rest = [frame[name] for name in frame if name not in taken]
    if not rest:
        return date

    clock = read(with_colons(rest[0]))
    is_count = time_part(str(rest[0].name)) and not cells.is_text(rest[0])
    if clock.kind not in ("clock", "instant") or len(rest) > 1 or is_count:
        values = [cells.numbers(column, table.decimal)[0] for column in rest]
        seconds = packed_clock(values[0]) if len(rest) == 1 else None
        if seconds is None:
            size = {"hour": 3600, "minute": 60, "second": 1}
            units = [
                size.get(str(time_part(str(c.name))), usual)
                for c, usual in zip(rest, size.values(), strict=False)
            ]
            seconds = np.sum([value * unit for value, unit in zip(values, units, strict=False)], axis=0)
        valid = (seconds >= 0) & (seconds <= 86400)
        ticks = np.round(np.where(valid, seconds, 0) * 1000).astype(np.int64) * 10**6
        clock = Stamps(date.day, np.where(valid, ticks, NAT), ~valid & rest[0].notna().to_numpy())
    day = np.where(clock.clock == NAT, NAT, date.day)
    return Stamps(day, clock.clock, date.unread | clock.unread, date.how, clock.zones, date.order)


def _from_parts(parts: dict) -> Stamps:
    year = cells.numbers(parts["year"], ".")[0]
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    names = ["month", "day"] if "month" in parts and "day" in parts else ["yday"]
    text = cells.labels(pd.Series(year)).str.cat([cells.labels(parts[n]).to_numpy() for n in names], sep=" ")
    if names == ["yday"]:
        days = pd.to_datetime(text, format="%Y %j", errors="coerce")
        return from_wall(nanoseconds(days), (days.isna() & text.notna()).to_numpy())
    return read_stamps(text, "", decimal=".", order="ymd")
