"""Which columns could hold the fix's time, and how likely each is to."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing
from ssfbayes.tables import Table, cells
from ssfbayes.tracks.headers import LOCAL, TIME, UTC, words
from ssfbayes.tracks.times import failures, names
from ssfbayes.tracks.times.combine import CLOCK_UNITS, TimeOptions, combine, packed_clock, with_colons
from ssfbayes.tracks.times.dates import ORDERS
from ssfbayes.tracks.times.names import CLOCK, header_zone, time_part
from ssfbayes.tracks.times.stamps import DAY, UNITS, read_stamps
from ssfbayes.tracks.times.zones import NAT

_SAMPLE_ROWS = 300


@dataclass(frozen=True)
class _Content:
    """What a column holds of a time."""

    # "instant", "date", "clock", a part such as "year", "digits" (a clock as a number) or "" for nothing
    kind: str
    share: float = 0.0  # of the rows that have a value
    zoned: bool = False  # the values state their zone
    guessed: bool = False  # bare numbers, which are dates only by their size


def candidates(table: Table, rows: np.ndarray, layout: str | None) -> dict[tuple[str, ...], tuple[bool, ...]]:
    """Every way to make a time of the columns, with its merit. Merits compare from their first entry on."""
    some = np.flatnonzero(rows)
    if len(some) > _SAMPLE_ROWS:
        some = np.sort(np.random.default_rng(0).choice(some, _SAMPLE_ROWS, replace=False))
    sample = table.frame.iloc[some]
    contents = _contents(sample, table.decimal or ".", layout)
    _overrule_guesses(sample, contents, table.decimal or ".")
    ways = _ways(contents)
    if not any(ways.values()):
        _check_no_clock_is_lost(table, rows, sample, [name for columns in ways for name in columns])

    def merit(columns: tuple[str, ...]) -> tuple[bool, ...]:
        every = {word for name in columns for word in words(name)}
        stated = any(contents[name].zoned or header_zone(name) for name in columns)
        return (
            min(contents[name].share for name in columns) >= 0.5,
            not _is_other_event(columns),
            ways[columns],
            bool(every & (TIME | UTC | names.PART_WORDS)),
            stated or not every & LOCAL,
            stated or "loc" not in every,  # the location's time or the local one
            stated,
            bool(every & names.FIX),
            not any(time_part(name) for name in columns[1:]),
        )

    return {columns: merit(columns) for columns in sorted(ways, key=len)}


def _is_other_event(columns: tuple[str, ...]) -> bool:
    return any(names.qualifiers(name) & names.OTHER_EVENT for name in columns)


def _contents(sample: pd.DataFrame, decimal: str, layout: str | None) -> dict[str, _Content]:
    contents, previous = {}, ""
    for name in sample.columns:
        content = _content(name, sample[name], decimal, layout)
        if previous == "hour" and name.lower() in names.MONTH_OR_MINUTE:
            content = _Content("minute", sample[name].notna().mean())
        elif content.kind == "day" and "month" not in map(time_part, sample.columns):
            content = replace(
                content, kind="yday" if (cells.numbers(sample[name], ".")[0] > 31).any() else "day"
            )
        contents[name], previous = content, content.kind
    if layout in CLOCK_UNITS and any(content.kind in ("date", "year") for content in contents.values()):
        for (
            name,
            content,
        ) in contents.items():  # beside a date, a count that stays within one day is its clock
            counts = cells.numbers(sample[name], decimal)[0] if content.kind == "instant" else np.array([])
            if (counts >= 0).any() and np.nanmax(counts) * UNITS[layout] <= 86400:
                contents[name] = replace(content, kind="digits")
    return contents


def _content(name: str, column: pd.Series, decimal: str, layout: str | None) -> _Content:
    own, component = set(words(name)), time_part(name)
    named = bool(own & (TIME | UTC | CLOCK))
    share = column.notna().mean()
    if named and layout:
        stamps = read_stamps(column, "", decimal=decimal, order="any", layout=layout)
        if stamps.kind and not (layout in UNITS and column.dtype.kind == "m"):
            return _Content(stamps.kind, share, bool(stamps.zones))
    column = cells.typed(with_colons(column) if own & CLOCK and len(own & TIME) <= 1 else column, decimal)
    numeric = pd.api.types.is_numeric_dtype(column)
    if share and numeric and names.unit_since_midnight(name):
        return _Content("digits", share)
    # Serial numbers and heights can look like Excel's or Unix's times, so numbers need a telling name.
    if not share or (numeric and not named and not component) or column.dtype.kind == "b":
        return _Content("")
    stamps = read_stamps(column, "", decimal=decimal, order="any")
    if stamps.kind and not (numeric and component and stamps.kind == "clock"):
        share = ((stamps.day != NAT) | (stamps.clock != NAT)).mean()
        return _Content(stamps.kind, share, bool(stamps.zones), stamps.guessed)
    return _as_count(name, column, share) if numeric else _Content(component or "", share)


def _as_count(name: str, column: pd.Series, share: float) -> _Content:
    """A column of numbers that are not dates."""
    if component := time_part(name):
        return _Content(component, share)
    is_clock = CLOCK & set(words(name)) and packed_clock(column.to_numpy(float, na_value=np.nan)) is not None
    return _Content("digits" if is_clock else "", share)


def _ways(contents: dict[str, _Content]) -> dict[tuple[str, ...], bool]:
    """The sets of columns that make a date, and whether each also gives the time of day."""
    kinds: dict[str, list[str]] = {}
    for name, content in contents.items():
        kinds.setdefault(content.kind, []).append(name)

    def partners(name: str, *wanted: str) -> tuple[str, ...]:
        found = (names.partner(name, kinds.get(kind, [])) for kind in wanted)
        return tuple(other for other in found if other)

    days: list[tuple[str, ...]] = [(name,) for name in kinds.get("date", [])]
    for year in kinds.get("year", []):
        rest = partners(year, "month", "day")
        days += [(year, *rest)] if len(rest) == 2 else [(year, day) for day in partners(year, "yday")]
    ways: dict[tuple[str, ...], bool] = {(name,): True for name in kinds.get("instant", [])}
    for day in days:
        hours = partners(day[0], "hour") and partners(day[0], "hour", "minute", "second")
        digits = partners(day[0], "digits")
        # An hour with no minutes is more likely a covariate than a count of seconds since midnight is.
        finer = digits if len(hours) == 1 and digits and names.unit_since_midnight(digits[0]) else ()
        clock = partners(day[0], "clock") or finer or hours or digits
        ways[day + clock] = bool(clock)
    return ways


def _overrule_guesses(sample: pd.DataFrame, contents: dict[str, _Content], decimal: str) -> None:
    """Bare numbers are not dates where they contradict dates that are written out, however those are read."""
    guesses = [name for name, content in contents.items() if content.guessed]
    if not guesses:
        return
    sure = {
        n: c for n, c in contents.items() if c.kind in ("instant", "date", "year", "month", "day", "yday")
    }
    written = [
        combine(sample[list(columns)], decimal, TimeOptions(order=order), "").day
        for columns in _ways({name: content for name, content in sure.items() if not content.guessed})
        if not _is_other_event(columns) and min(contents[name].share for name in columns) >= 0.5
        for order in ORDERS
    ]
    for name in guesses if written else ():
        days = read_stamps(sample[name], "", decimal=decimal, order="any").day
        if not any(share_agreeing(days, other) > 0.5 for other in written):
            contents[name] = _as_count(name, cells.typed(sample[name], decimal), contents[name].share)


def share_agreeing(days: np.ndarray, others: np.ndarray) -> float:
    """The share of the rows with both dates in which they are at most a day apart, as zones can make them."""
    both = (days != NAT) & (others != NAT)
    return float((np.abs(days[both] - others[both]) <= DAY).mean()) if both.any() else 0.0


def _check_no_clock_is_lost(table: Table, rows: np.ndarray, sample: pd.DataFrame, dates: list[str]) -> None:
    for name in sample.columns.difference(dates) if dates else []:
        if (
            CLOCK & set(words(name))
            and not names.qualifiers(name) - LOCAL - {"utc"}
            and sample[name].nunique() > 1
        ):
            row = failures.first_filled(table, name, rows)
            raise InputError(
                f"{table.name} has dates in {listing(dates)}, but {table.cell(name, row)} cannot be read as "
                f"a time of day.{failures.cause(table, name, row)} Name the columns with time=, and pass "
                "time_format= if they are unusual: codes, or 'seconds' for seconds since midnight."
            )
