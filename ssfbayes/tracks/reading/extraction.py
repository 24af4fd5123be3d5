"""From one table to its fixes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyproj import CRS

from ssfbayes.errors import InputError, listing
from ssfbayes.tables import Table
from ssfbayes.tables.table import GEOMETRY
from ssfbayes.tracks.reading import flags, identity
from ssfbayes.tracks.reading.coordinates import failures, find_positions
from ssfbayes.tracks.steps import free_name
from ssfbayes.tracks.times import zones
from ssfbayes.tracks.times.combine import TimeOptions
from ssfbayes.tracks.times.failures import cause
from ssfbayes.tracks.times.utc import Times, find_times
from ssfbayes.tracks.times.zones import NAT

BY_FILE = "filename"
_UNREAD_SHARE = 0.02


@dataclass(frozen=True)
class Choices:
    """What the user said about the columns."""

    id: str | None
    time: str | Sequence[str] | None
    x: str | None
    y: str | None
    crs: CRS | None
    plane: bool
    times: TimeOptions


@dataclass
class Extracted:
    """The usable rows of one table, in the table's order."""

    frame: pd.DataFrame
    crs: CRS | None
    dropped: Counter[str]
    date_order: str
    dates_only: bool = False
    zone_assumed: bool = False


def extract(table: Table, choices: Choices, fallback: str) -> Extracted:
    """The table's fixes. The animal is called `fallback` if no column names it."""
    dropped: Counter[str] = Counter()
    keep = np.ones(len(table.frame), bool)

    def drop(reason: str, rows: np.ndarray) -> int:
        dropped[reason] += int((rows & keep).sum())
        keep[rows] = False
        return dropped[reason]

    found = find_positions(table, choices.x, choices.y, choices.crs, choices.plane)
    for reason, rows in {**failures(found), "marked as an outlier": flags.marked_outliers(table)}.items():
        drop(reason, rows)
    if not keep.any():
        return Extracted(pd.DataFrame(), found.crs, dropped, "")

    timed = keep.copy()
    times = find_times(table, choices.time, timed, choices.times)

    def spread(values: np.ndarray, fill: int) -> np.ndarray:
        full = np.full(len(keep), fill, dtype=values.dtype)
        full[timed] = values
        return full

    unread = spread(times.stamps.unread, False)
    if drop("unreadable time", unread):
        _report_unread(table, times, unread, timed.sum())
    drop("no time", spread(times.stamps.day == NAT, False))
    early, late = spread(times.early, NAT), spread(times.late, NAT)
    if drop("time skipped by a clock change", early == NAT):
        table.caution(
            f"Some times in {table.name} fall in the hour that the clocks skip in spring, and were left out. "
            "If the collar's clock ignores summer time, pass an offset such as timezone='UTC+1'.",
            code="clock-change",
        )

    # The parts of a time, such as the hour, are useful covariates, so they stay.
    used = [*found.columns, *GEOMETRY, *(times.columns if len(times.columns) <= 2 else ())]
    others = table.frame.drop(columns=used, errors="ignore")
    column = _id_column(
        table, choices.id, others[keep], early[keep], np.column_stack([found.x, found.y])[keep]
    )
    ids = identity.names_in(table, column) if column else pd.Series(fallback, index=others.index)
    if drop("no animal id", ids.isna().to_numpy()):
        table.caution(
            f"{dropped['no animal id']:,} fixes in {table.name} have no animal in {column!r} and were left "
            "out. Fill it in, or name another column with id=.",
            code="fixes-without-animal",
        )
    if (early != late).any():
        early = zones.settle(np.where(keep, early, NAT), np.where(keep, late, NAT), pd.factorize(ids)[0])
        if drop("time repeated by a clock change", early == NAT):
            table.caution(
                f"Times in {table.name} in the hour that the clocks repeat in autumn were left out.",
                code="clock-change",
            )

    table.notes[:0] = [
        f"Animal: {repr(column) if column else 'no column was used, so one animal to a file or table'}.",
        f"Time: {' + '.join(map(repr, times.columns))}; {times.description}.",
        f"Position: {'the geometry' if found.columns == GEOMETRY else listing(found.columns)}.",
    ]
    time = pd.DatetimeIndex(early.view("datetime64[ns]")).tz_localize("UTC")
    frame = pd.DataFrame({"id": ids, "time": time, "x": found.x, "y": found.y})
    others = others.drop(columns=[column] if column else [])
    others = others.rename(columns={name: free_name(name, list(others)) for name in frame if name in others})
    frame = pd.concat([frame, others], axis=1)
    # One fix at midnight is no sign that a file has no clock times.
    dates_only = times.stamps.dates_only and keep.sum() > 1
    frame = frame if keep.all() else frame[keep]
    return Extracted(frame, found.crs, dropped, times.stamps.order, dates_only, times.zone_assumed)


def _id_column(
    table: Table, given: str | None, others: pd.DataFrame, times: np.ndarray, points: np.ndarray
) -> str | None:
    if given is not None:
        return None if given == BY_FILE and given not in table.frame else table.column(given, "id")
    column = identity.named_column(table)
    if column is None and table.part is None and len(times) > 5:
        column = identity.evident_column(others, times, points)
        if column:
            table.caution(
                f"{column!r} was taken to name the animal in {table.name}, as it splits the fixes into "
                f"separate tracks. Pass id={column!r} to confirm it, or id={BY_FILE!r} for one animal.",
                code="animal-column-guessed",
            )
    return column


def _report_unread(table: Table, times: Times, unread: np.ndarray, n_rows: int) -> None:
    row = int(unread.argmax())
    text = " ".join(str(table.frame[name].iloc[row]) for name in times.columns)
    message = (
        f"{unread.sum():,} times in {listing(times.columns)} of {table.name} cannot be read, such as "
        f"{text!r} in data row {row + 1:,}."
    )
    message += cause(table, times.columns[0], row) if len(times.columns) == 1 else ""
    if unread.sum() > max(1, _UNREAD_SHARE * n_rows):
        raise InputError(f"{message} Correct them, or check time=, date_order= and time_format=.")
    table.caution(f"{message} They were left out.", code="unreadable-times")
