"""One column of dates, clock times or both, as text or as numbers. Times are integer nanoseconds."""

import datetime
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.tables import cells
from ssfbayes.tracks.schedule import SECOND, nanoseconds
from ssfbayes.tracks.times import dates, zones
from ssfbayes.tracks.times.zones import NAT

DAY = 86400 * SECOND
UNITS = {"unix": 1, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "excel": 86400}
_EXCEL_1970 = 25569
_HALF = r"(?:\s*[AaPp]\.?\s?[Mm]\b\.?)?"
_CLOCK = rf"\d\d?[:h]\d\d?(?::\d\d?(?:[.,:]\d+)?)?{_HALF}"
_DATE_THEN_CLOCK = re.compile(
    rf"(\d{{8}}|\d+[-/.]\d+[-/.]\d+|\d{{4}}:\d\d:\d\d)[T\s_,:-]*?(?:(?<=\d{{8}})|(?<=\D))"
    rf"({_CLOCK}|\d\d?\.\d\d(?:\.\d\d)?{_HALF}|\d{{6}}(?:\.\d+)?|\d{{4}}|\d\d?{_HALF})(?![\d:.])(.*)"
)
_CLOCK_ANYWHERE = re.compile(rf"(.*?)T?(?<!\d)({_CLOCK})(.*)")
_ZONE = re.compile(
    r"\s*(?:(?:UTC|GMT)?\s*([-+]\d\d?(?::?\d\d)?)(?![-\d])|([A-Za-z_]+/[\w/+-]+|[A-Z]{1,4}\b))"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?(Z|\+00:00)?")


@dataclass
class Stamps:
    """What a column says, before any time zone is applied."""

    day: np.ndarray  # midnight, or NAT
    clock: np.ndarray  # since midnight, or NAT
    unread: np.ndarray  # cells that are neither empty nor understood
    how: str = ""
    zones: dict[str, np.ndarray] = field(default_factory=dict)  # the rows that state each zone
    order: str = ""
    dates_only: bool = False  # no row gives a time of day
    guessed: bool = False  # bare numbers, taken as Excel's or Unix's times for their size alone

    @property
    def kind(self) -> str:
        """ "instant", "date", "clock", or "" if the column holds no times."""
        n_days, n_clocks = (self.day != NAT).sum(), (self.clock != NAT).sum()
        if max(n_days, n_clocks) <= self.unread.sum():
            return ""
        # Spreadsheets put a clock time on their first day.
        if n_days < n_clocks / 2 or self.day.max() < -60 * 365 * DAY:
            return "clock"
        return "instant" if (self.clock > 0).any() else "date"


def from_wall(
    wall: np.ndarray, unread: np.ndarray, how: str = "", utc: bool = False, has_clock: bool | None = None
) -> Stamps:
    """From times since 1970. Unless `has_clock` says otherwise, times that are all at midnight are dates."""
    known = wall != NAT
    day, clock = np.where(known, wall - wall % DAY, NAT), np.where(known, wall % DAY, NAT)
    has_clock = bool((clock > 0).any()) if has_clock is None else has_clock
    return Stamps(day, clock, unread, how, {"UTC": known} if utc else {}, dates_only=not has_clock)


def read_stamps(
    column: pd.Series, where: str, *, decimal: str | None, order: str | None, layout: str | None = None
) -> Stamps:
    """Read a column by its `layout` (a unit, or strptime codes), or else by what its values look like."""
    nothing = np.zeros(len(column), bool)
    if pd.api.types.is_datetime64_any_dtype(column):
        # Dates that were given a zone are all at midnight there, or in UTC.
        local = from_wall(nanoseconds(column.dt.tz_localize(None)), nothing)
        stamps = from_wall(nanoseconds(column), nothing, utc=True) if column.dt.tz is not None else local
        stamps.dates_only |= local.dates_only
        return stamps
    if pd.api.types.is_timedelta64_dtype(column):
        clock = column.to_numpy(dtype="timedelta64[ns]").view(np.int64)
        if layout in UNITS:  # elapsed time
            return from_wall(clock, nothing, "time since 1970", has_clock=True)
        beyond = (clock != NAT) & ((clock < 0) | (clock > DAY))
        return Stamps(np.full(len(column), NAT), np.where(beyond, NAT, clock), beyond)
    if layout is not None and layout not in UNITS:
        return _by_layout(column, layout)
    column = cells.typed(column, decimal)
    if pd.api.types.is_numeric_dtype(column) or layout is not None:
        values, unread = cells.numbers(column, decimal)
        stamps = _from_numbers(values, layout)
        stamps.unread |= unread
        return stamps
    return _from_iso(column) or _from_text(column, where, order)


def _by_layout(column: pd.Series, layout: str) -> Stamps:
    text = cells.labels(column)
    zoned = "%z" in layout.lower()
    try:
        times = pd.to_datetime(text, format=layout, errors="coerce", utc=zoned)
    except ValueError as error:
        raise InputError(f"time_format {layout!r} is not valid: {error}") from None
    unread = (times.isna() & text.notna()).to_numpy().copy()
    unread[unread] = [not cells.is_missing(cell) for cell in text[unread]]
    has_clock = bool(re.search("%-?[HIXcTR]", layout))
    return from_wall(nanoseconds(times), unread, f"format {layout}", zoned, has_clock)


def _from_numbers(values: np.ndarray, unit: str | None) -> Stamps:
    present = np.isfinite(values)
    typical = np.median(values[present]) if present.any() else np.nan
    serial = ((values > 29_000) & (values < 62_000)).sum() > 0.9 * present.sum()  # 1979 to 2069
    if unit is None and any(19_000_101 <= typical / 10**digits <= 21_001_231 for digits in (0, 4, 6)):
        return _from_text(pd.Series(values), "", "ymd")
    if unit is None and 0 <= typical < 1 and np.nanmax(values) <= 1:
        clock = _scaled(np.round(values * 86400))
        return Stamps(np.full(len(values), NAT), clock, np.zeros(len(values), bool), "fractions of a day")
    if unit == "excel" or (unit is None and serial):
        seconds, how = np.round((values - _EXCEL_1970) * 86400), "Excel serial days"
    elif unit is not None:
        seconds, how = values * UNITS[unit], f"{unit} since 1970"
    else:
        scale = next((s for s in (1, 1e3, 1e6, 1e9) if 3e8 < typical / s < 3.2e9), np.nan)
        seconds, how = values / scale, "Unix time"
    if unit is None:
        seconds = np.where(seconds > 0, seconds, np.nan)
    wall = _scaled(seconds)
    stamps = from_wall(wall, present & (wall == NAT), how, utc=how.startswith(("Unix", "unix")))
    stamps.guessed = unit is None
    return stamps


def _scaled(seconds: np.ndarray) -> np.ndarray:
    known = np.abs(seconds) < 9e9
    return np.where(known, np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64) * 1000, NAT)


def _from_iso(column: pd.Series) -> Stamps | None:
    """The quick way, for a column that is ISO 8601 throughout, all in UTC or all with no zone."""
    present = column.dropna()
    match = _ISO.fullmatch(str(present.iloc[0])) if len(present) else None
    if not match or not cells.is_text(column) or pd.api.types.infer_dtype(present) != "string":
        return None
    if present.str.len().nunique() > 1 or (match[1] and not present.str.endswith(match[1]).all()):
        return None
    if not match[1] and present.str.slice(10).str.contains("[-+Z]").any():
        return None
    try:
        times = pd.to_datetime(column, format="ISO8601", utc=True, cache=False).dt.as_unit("ns")
    except ValueError:
        return None
    return from_wall(
        nanoseconds(times), np.zeros(len(column), bool), utc=bool(match[1]), has_clock=":" in match[0]
    )


def _from_text(column: pd.Series, where: str, order: str | None) -> Stamps:
    # Even millions of times share few dates and clock times, so each of those is read once.
    codes, texts = cells.distinct(column)
    seen: tuple[dict[tuple[str, str], int], dict[str, int]] = ({}, {})
    parts = np.empty((len(texts), 2), np.int64)
    for i, text in enumerate(texts):
        match = _DATE_THEN_CLOCK.fullmatch(text) or _CLOCK_ANYWHERE.fullmatch(text)
        before, clock_text, after = match.groups() if match else (text, "", "")
        parts[i] = (
            seen[0].setdefault((before, after), len(seen[0])),
            seen[1].setdefault(clock_text, len(seen[1])),
        )
    rest, clock_codes = parts[codes].T

    date_texts, zone_names = zip(*(_split_zone(*around) for around in seen[0]), strict=True)
    options = {text: dates.readings(text) for text in date_texts}
    if order == "any":  # enough to tell a column of dates from other text
        options = {text: {"": min(found.values())} if found else {} for text, found in options.items()}
    order = order or dates.settle_order(options, where)
    days = [options[text].get("", options[text].get(order)) for text in date_texts]
    day = np.array([NAT if d is None else d * DAY for d in days])[rest]
    clock = np.array([_clock(text) for text in seen[1]])[clock_codes]

    unread = (day == NAT) & np.array([not cells.is_missing(text) for text in date_texts])[rest]
    unread |= (clock == NAT) & np.array([bool(text) for text in seen[1]])[clock_codes]
    day[unread] = clock[unread] = NAT
    names = np.array(zone_names)
    stated = {str(name): (names == name)[rest] for name in np.unique(names) if name}
    needed = order if any(found and "" not in found for found in options.values()) else ""
    how = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}.get(needed, "")
    return Stamps(day, clock, unread, how, stated, needed, dates_only=bool((clock == NAT).all()))


def _split_zone(before: str, after: str) -> tuple[str, str]:
    """The text around a clock time, as a date and a zone."""
    match = _ZONE.match(after.replace("−", "-").lstrip(" (["))
    if not match or dates.readings(after):
        return f"{before} {after}".strip(), ""
    left = re.sub(r"[\[(].*|[\])]|\b[A-Z]{3,4}$", "", match.string[match.end() :])
    return f"{before} {left}".strip(), match[1] or match[2]


def _clock(text: str) -> int:
    match = re.match(r"(\d\d?)[:h.]?(\d\d?)?[:.]?(\d\d?)?(?:[.,:](\d+))?\s*([ap])?", text.lower())
    if not match:
        return NAT
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if match[5] and hour <= 12:
        hour = hour % 12 + 12 * (match[5] == "p")
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        return NAT
    return ((hour * 60 + minute) * 60 + second) * SECOND + int((match[4] or "0")[:9].ljust(9, "0"))


def to_utc(stamps: Stamps, default: datetime.tzinfo | None, where: str) -> tuple[np.ndarray, np.ndarray]:
    """The earliest and latest UTC time that each row can mean. Rows that state no zone are in `default`."""
    wall = np.where(stamps.day == NAT, NAT, stamps.day + np.where(stamps.clock == NAT, 0, stamps.clock))
    early, late = wall.copy(), wall.copy()
    bare = wall != NAT
    groups = []
    for name, rows in stamps.zones.items():
        zone = zones.parse_zone(name) or default
        if zone is None:
            raise InputError(
                f"The time zone {name!r} in {where} is unknown or names several zones. Pass timezone=, such "
                "as 'America/Chicago'."
            )
        groups.append((zone, rows))
        bare &= ~rows
    if default is None and (bare & (stamps.clock != NAT)).any() and any(z != datetime.UTC for z, _ in groups):
        raise InputError(
            f"Some times in {where} state their offset and others do not. Pass timezone= for those."
        )
    for zone, rows in [*groups, (default or datetime.UTC, bare)]:
        if zone != datetime.UTC:
            early[rows], late[rows] = zones.both_readings(wall[rows], zone)
    return early, late
