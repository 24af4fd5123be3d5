"""Each fix's time in UTC, from one column or several."""

import datetime
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing
from ssfbayes.tables import Table, cells
from ssfbayes.tracks.headers import LOCAL, TIME, words
from ssfbayes.tracks.schedule import SECOND
from ssfbayes.tracks.times import failures, offsets, zones
from ssfbayes.tracks.times.columns import candidates, share_agreeing
from ssfbayes.tracks.times.combine import TimeOptions, combine
from ssfbayes.tracks.times.dates import ORDERS, AmbiguousDates
from ssfbayes.tracks.times.names import CLOCK, header_zone, time_part
from ssfbayes.tracks.times.stamps import Stamps, to_utc
from ssfbayes.tracks.times.zones import NAT


@dataclass
class Times:
    """Each row's time in UTC, at its earliest and latest reading."""

    columns: tuple[str, ...]
    early: np.ndarray
    late: np.ndarray
    stamps: Stamps
    description: str
    zone_assumed: bool  # nothing said what the zone is


def find_times(
    table: Table, time: str | Sequence[str] | None, rows: np.ndarray, options: TimeOptions
) -> Times:
    """The times of `rows`, which are those with a position: failed fixes often have nonsense for a time."""
    if table.duration_units:
        durations = {
            n: pd.to_timedelta(table.numbers(n) * unit, "s") for n, unit in table.duration_units.items()
        }
        table = replace(table, frame=table.frame.assign(**durations))
    if time is None and table.time_column in table.frame:
        time = table.time_column
    if time is not None:
        if not isinstance(time, list | tuple):
            time = [str(time)] if str(time) in table.frame else re.split(r"\s*[,+]\s*", str(time))
        columns = tuple(table.column(name, "time") for name in time)
        return _read_with_help(table, columns, rows, options, named=True)
    merits = candidates(table, rows, options.layout)
    if not merits:
        raise _no_times(table, rows)
    best = max(merits.values())
    readable, errors = [], []
    for columns in (columns for columns, merit in merits.items() if merit == best):
        try:
            readable.append(_read_with_help(table, columns, rows, options))
        except AmbiguousDates:
            raise  # the others did not settle it, so they are other times
        except InputError as error:  # such as a zone called CST, beside the same time in UTC
            errors.append(error)
    if not readable:
        raise errors[0]
    first, *tied = readable
    table.notes += [f"Another time was passed over. {error}" for error in errors]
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


def _no_times(table: Table, rows: np.ndarray) -> InputError:
    remedy = (
        "Name the time's columns with time=, and pass time_format= (such as '%d%m%Y %H%M' or 'hours') if "
        "they are unusual."
    )
    for name in table.frame.columns:
        if set(words(name)) & (TIME | CLOCK) and table.frame.loc[rows, name].notna().any():
            row = failures.first_filled(table, name, rows)
            return InputError(
                f"{table.cell(name, row)} is not a date and time, and no other column has dates."
                f"{failures.cause(table, name, row)} {remedy}"
            )
    return InputError(
        f"Found no dates and times in {table.name}, whose columns are {listing(table.frame.columns)}. "
        f"{remedy}"
    )


def _read_with_help(
    table: Table, columns: tuple[str, ...], rows: np.ndarray, options: TimeOptions, named: bool = False
) -> Times:
    """As `read_times`, but other columns may settle which number of a date is the day."""
    try:
        return read_times(table, columns, rows, options, named)
    except AmbiguousDates:
        frame = table.frame.loc[rows, list(columns)]
        readings = {
            order: combine(frame, table.decimal, replace(options, order=order), "") for order in ORDERS
        }
        fewest = min(stamps.unread.sum() for stamps in readings.values())
        days = {order: stamps.day for order, stamps in readings.items() if stamps.unread.sum() == fewest}
        for witness, shares in _agreements(table, rows, columns, days):
            best = max(shares, key=shares.__getitem__)
            rivals = [order for order in shares if shares[order] == shares[best]]
            if shares[best] > 0.9 and all((days[order] == days[best]).all() for order in rivals):
                table.notes.append(
                    f"The order of the dates in {columns[0]!r} is settled by {listing(witness)}."
                )
                return read_times(table, columns, rows, replace(options, order=best), named)
        raise


def _agreements(
    table: Table, rows: np.ndarray, doubtful: tuple[str, ...], days: dict[str, np.ndarray]
) -> Iterator[tuple[Iterable[str], dict[str, float]]]:
    """Other columns that tell of the date, each with the share of rows that agree under each order."""
    rest = replace(table, frame=table.frame.drop(columns=list(doubtful)))
    others: Iterable[tuple[str, ...]] = ()
    with suppress(InputError):  # a witness that cannot be read is no witness
        others = candidates(rest, rows, None)
    for columns in others:
        with suppress(InputError):
            known = combine(rest.frame.loc[rows, list(columns)], table.decimal, TimeOptions(), "").day
            yield columns, {order: share_agreeing(day, known) for order, day in days.items()}
    fields = {"month": "month", "day": "day", "yday": "day_of_year", "year": "year"}
    for name in rest.frame.columns:
        if field := fields.get(str(time_part(name))):
            values = cells.numbers(rest.frame.loc[rows, name], table.decimal)[0]
            parts = {
                order: getattr(pd.DatetimeIndex(day.view("datetime64[ns]")), field)
                for order, day in days.items()
            }
            yield [name], {order: float(np.mean(part == values)) for order, part in parts.items()}


def read_times(
    table: Table, columns: tuple[str, ...], rows: np.ndarray, options: TimeOptions, named: bool = False
) -> Times:
    """The time that these columns make together."""
    where = f"{listing(columns)} of {table.name}"
    frame = table.frame.loc[rows, list(columns)]
    stamps = combine(frame, table.decimal, options, where)
    if stamps.kind not in ("instant", "date") and (stamps.unread.any() or stamps.kind):
        row = int(np.flatnonzero(rows)[stamps.unread.argmax()])
        # Where the first column reads by itself, the fault is in the clock beside it.
        alone = combine(frame.iloc[:, :1], table.decimal, TimeOptions(order="any"), where)
        name = columns[-1] if alone.kind in ("instant", "date") else columns[0]
        raise InputError(
            f"{table.cell(name, row)} is not a date and time.{failures.cause(table, name, row)} Name every "
            "column of the time in time=, or pass time_format=: codes like '%d/%m/%Y %H:%M', or 'excel', "
            "'unix', 'seconds', 'hours' or 'days'."
        )
    _add_half_day(table, rows, stamps)
    zone, source = _zone(table, columns, rows, stamps, options.zone, named)
    early, late = to_utc(stamps, zone, where)
    description = ", ".join(filter(None, [stamps.how, source]))
    return Times(columns, early, late, stamps, description, zone_assumed=zone is None and not stamps.zones)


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
    table: Table,
    columns: tuple[str, ...],
    rows: np.ndarray,
    stamps: Stamps,
    given: datetime.tzinfo | None,
    named: bool,
) -> tuple[datetime.tzinfo | None, str]:
    """The zone of the rows that state none, and where it came from."""
    header = next(filter(None, map(header_zone, reversed(columns))), None)
    if stamps.zones:
        return given, "zone stated in the values"
    if header and zones.parse_zone(header) and not (given and named):
        if given and given != zones.as_zone(header):
            table.caution(
                f"timezone= was not applied, as the name of {listing(columns)} says {header}. Pass time= "
                "too to apply it.",
                code="timezone-not-applied",
            )
        return zones.as_zone(header), f"{header} by its name"
    every = {name: set(words(name)) for name in table.frame.columns}
    local = [
        name for name, own in every.items() if own & LOCAL - {"solar"} and own & TIME and "zone" not in own
    ]
    # Beside a column of local times, a stated zone is that column's and says nothing of the others.
    zone_is_ours = not local or bool(set(local) & set(columns))
    column = offsets.zone_column(table, rows, columns) if zone_is_ours else None
    if given:
        return given, f"in {given}" + (f", so {column!r} was not used" if column else "")
    if column and (stated_zones := offsets.zones_in(table, rows, column)):
        stamps.zones = stated_zones
        if offsets.is_bare_utc(column):
            table.caution(
                f"{column!r} in {table.name} was taken as the offset from UTC of the times in "
                f"{listing(columns)}. If those are in UTC already, pass timezone='UTC'.",
                code="offset-column",
            )
        return None, f"zone from {column!r}"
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
    for name, own in every.items() if zone_is_ours else ():
        if (
            "offset" in own
            and own <= {"offset", "h", "hours"} | TIME
            and offsets.looks_like_offsets(table.frame.loc[rows, name])
        ):
            table.caution(
                f"The times in {table.name} were taken to be in UTC, but {name!r} may be their offset from "
                "it. If so, call that column utc_offset. Otherwise pass timezone='UTC'.",
                code="offset-column",
            )
    return None, "taken to be UTC (timezone= changes that)"
