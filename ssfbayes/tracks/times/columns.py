"""Which columns could hold the fix's time, and how likely each is to."""

import re

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing
from ssfbayes.tables import Table, cells
from ssfbayes.tracks.headers import LOCAL, TIME, UTC, vocabulary, words
from ssfbayes.tracks.times import zones
from ssfbayes.tracks.times.stamps import read_stamps
from ssfbayes.tracks.times.zones import NAT

_PARTS = {
    "year": vocabulary("year yr yyyy jahr annee ano anno"),
    "month": vocabulary("month mon mo mth monat mois mes"),
    "day": vocabulary("day dy tag jour dia"),
    "yday": vocabulary("yday doy julian julianday jday dayofyear"),
    "hour": vocabulary("hour hours hr hh h stunde"),
    "minute": vocabulary("minute minutes min mins minuto"),
    "second": vocabulary("second seconds sec secs ss sekunde"),
}
_PART_WORDS = frozenset().union(*_PARTS.values())
_CLOCK = vocabulary("time hhmm hhmmss zeit uhrzeit hora heure ora tid tijd")
_FIX = vocabulary("fix gps gnss position location")
_MONTH_OR_MINUTE = vocabulary("mm mn mi m")
_WORDS = vocabulary("est cat eat wet west z")
_OTHER_EVENT = vocabulary(
    "scts received receive receipt reception rx upload uploaded download downloaded transmit transmission "
    "sent server created modified updated update import imported export exported processed scheduled "
    "schedule start end deploy deployment capture release birth death mortality sunrise sunset dawn dusk "
    "duration elapsed to message msg sms ttf lag diff since last next previous"
)


def time_part(name: str) -> str | None:
    """The component of a time that a column's name stands for."""
    ignored = UTC | LOCAL | _FIX | {"of", "the", "date", "time", "decimal", "dec", "loc"}
    own = [word for word in words(name) if word not in ignored]
    if set(own) in ({"day", "year"}, {"julian", "day"}):
        return "yday"
    return next((part for part, names in _PARTS.items() if len(own) == 1 and own[0] in names), None)


def _qualifiers(name: str) -> frozenset[str]:
    """What is left of a name without its time words: `UTC_Date` goes with `UTC_Time`."""
    ignored = TIME | _PART_WORDS | _CLOCK | _MONTH_OR_MINUTE | {"of", "dd", "yy", "decimal", "dec"}
    return frozenset("utc" if word in UTC else word for word in words(name) if word not in ignored)


def _partner(name: str, options: list[str]) -> str | None:
    own = _qualifiers(name)
    for fits in (
        lambda other: other == own,
        lambda other: not (other | own) & _OTHER_EVENT and not (other and own) and not (other | own) & LOCAL,
        lambda other: (
            not (other | own) & _OTHER_EVENT and not ("utc" in other | own and (other | own) & LOCAL)
        ),
    ):
        matches = [option for option in options if fits(_qualifiers(option))]
        if matches:
            return matches[0]
    return None


def _kind(name: str, column: pd.Series, decimal: str, layout: str | None) -> tuple[str, float, bool]:
    """What of a time a column holds, the share of its rows that do, and whether they state their zone."""
    own, component = set(words(name)), time_part(name)
    named = bool(own & (TIME | UTC | _CLOCK))
    share = column.notna().mean()
    if named and layout:
        stamps = read_stamps(column, "", decimal=decimal, order="any", layout=layout)
        if stamps.kind:
            return stamps.kind, share, bool(stamps.zones)
    column = cells.typed(with_colons(column) if own & _CLOCK and len(own & TIME) <= 1 else column, decimal)
    numeric = pd.api.types.is_numeric_dtype(column)
    # Serial numbers and heights can look like Excel's or Unix's times, so numbers need a telling name.
    if not share or (numeric and not named and not component):
        return "", 0, False
    stamps = read_stamps(column, "", decimal=decimal, order="any")
    if stamps.kind and not (numeric and component and stamps.kind == "clock"):
        return stamps.kind, ((stamps.day != NAT) | (stamps.clock != NAT)).mean(), bool(stamps.zones)
    if numeric and not component and own & _CLOCK:
        return "" if packed_clock(column.to_numpy(float, na_value=np.nan)) is None else "digits", share, False
    return component or "", share, False


def candidates(table: Table, rows: np.ndarray, layout: str | None) -> dict[tuple[str, ...], tuple]:
    """Every way to make a time of the columns, with its merit."""
    some = np.flatnonzero(rows)
    some = np.sort(np.random.default_rng(0).choice(some, 300, replace=False)) if len(some) > 300 else some
    sample = table.frame.iloc[some]
    kinds: dict[str, list[str]] = {}
    filled, zoned = {}, {}
    kind = ""
    for name in sample.columns:
        after_hour = kind == "hour"
        kind, filled[name], zoned[name] = _kind(name, sample[name], table.decimal or ".", layout)
        if after_hour and name.lower() in _MONTH_OR_MINUTE:
            kind, filled[name] = "minute", sample[name].notna().mean()
        elif kind == "day" and "month" not in map(time_part, sample.columns):
            kind = "yday" if (cells.numbers(sample[name], ".")[0] > 31).any() else kind
        kinds.setdefault(kind, []).append(name)

    def partners(name: str, *wanted: str) -> tuple[str, ...]:
        found = (_partner(name, kinds.get(kind, [])) for kind in wanted)
        return tuple(other for other in found if other)

    days: list[tuple[str, ...]] = [(name,) for name in kinds.get("date", [])]
    for year in kinds.get("year", []):
        rest = partners(year, "month", "day")
        days += [(year, *rest)] if len(rest) == 2 else [(year, day) for day in partners(year, "yday")]
    ways: dict[tuple[str, ...], bool] = {(name,): True for name in kinds.get("instant", [])}
    for day in days:
        hours = partners(day[0], "hour") and partners(day[0], "hour", "minute", "second")
        clock = partners(day[0], "clock") or hours or partners(day[0], "digits")
        ways[day + clock] = bool(clock)

    if not any(ways.values()):
        _check_no_clock_is_lost(table, sample, [name for columns in ways for name in columns])

    def merit(columns: tuple[str, ...]) -> tuple:
        every = {word for name in columns for word in words(name)}
        stated = any(zoned[name] or header_zone(name) for name in columns)
        return (
            min(filled[name] for name in columns) >= 0.5,
            not every & _OTHER_EVENT,
            ways[columns],
            bool(every & (TIME | UTC | _PART_WORDS)),
            stated or not every & LOCAL,
            stated or "loc" not in every,  # the location's time or the local one
            stated,
            bool(every & _FIX),
            not any(time_part(name) for name in columns[1:]),
        )

    return {columns: merit(columns) for columns in sorted(ways, key=len)}


def _check_no_clock_is_lost(table: Table, sample: pd.DataFrame, dates: list[str]) -> None:
    for name in sample.columns.difference(dates) if dates else []:
        own = set(words(name))
        if own & _CLOCK and not _qualifiers(name) - LOCAL - {"utc"} and sample[name].nunique() > 1:
            raise InputError(
                f"{table.name} has dates in {listing(dates)}, but {name!r} cannot be read as their time of "
                "day. Name the columns with time=, and pass time_format= if they are unusual."
            )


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


def header_zone(name: str) -> str | None:
    """The zone in a name like `Time [GMT]`, `time_MST`, `Date (UTC+2)` or `time Europe/Rome`."""
    for found in re.findall(r"(?i:utc|gmt) ?[-+−] ?\d\d?(?::?\d\d)?|(?:[A-Z][a-z]+/)+[A-Z]\w+", name):
        if zones.parse_zone(found.replace(" ", "")):
            return found.replace(" ", "")
    if re.search(r"(?i)(utc|gmt)[\W_]*(minus|plus)?[\W_]*0?[1-9]", name):
        return name  # an offset whose sign R has turned into a dot, so the user must say
    if UTC & set(words(name)):
        return "UTC"
    known = [*zones.ABBREVIATIONS, *zones.SHARED_ABBREVIATIONS]
    # In lower case, `est` and `cat` are more likely words than zones.
    named = [w.upper() for w in words(name) if w.upper() in known and (w.upper() in name or w not in _WORDS)]
    return named[0] if named else None
