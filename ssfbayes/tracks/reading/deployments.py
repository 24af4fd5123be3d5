"""The periods in which each collar was on an animal."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing
from ssfbayes.tables import Table, read_table
from ssfbayes.tables.reading import TableSource
from ssfbayes.tracks.headers import TIME, vocabulary, words
from ssfbayes.tracks.reading import identity
from ssfbayes.tracks.schedule import nanoseconds
from ssfbayes.tracks.times.combine import TimeOptions
from ssfbayes.tracks.times.dates import AmbiguousDates
from ssfbayes.tracks.times.stamps import DAY, read_stamps
from ssfbayes.tracks.times.utc import Times, read_times
from ssfbayes.tracks.times.zones import NAT

_START = vocabulary("start on from begin first deployed capture release")
_END = vocabulary("end off to until stop last retrieved removal")
_NEVER = np.iinfo(np.int64).max

Deployments: TypeAlias = TableSource | Mapping[str, Sequence[str | datetime.date | None]]


def deployed_animals(
    fixes: pd.DataFrame, source: Deployments, options: TimeOptions
) -> tuple[pd.Series, list[str]]:
    """Each fix's animal, missing outside every window; and the ids that have no window, which are kept."""
    table = _as_table(source)
    rows_of = fixes.groupby("id", sort=False).indices
    columns = [name for name in table.frame.columns if identity.rank(name) is not None]
    columns.sort(key=lambda name: identity.rank(name) or 0)
    matches = {name: table.labels(name).isin(list(rows_of)).sum() for name in columns}
    if not any(matches.values()):
        raise InputError(
            f"No id in the deployments (columns {listing(table.frame.columns)}) is one of the tracks' "
            f"({listing(rows_of, 8)}). Give them a column `id` with those names."
        )
    key = max(matches, key=matches.__getitem__)
    ids = table.labels(key)
    # Where the tracks name collars and the deployments also name animals, a collar may have had several.
    animals = table.labels(columns[0]).fillna(ids) if identity.rank(columns[0]) in (0, 1) else ids
    starts, ends = _windows(table, options)
    if starts is None and ends is None:
        raise InputError(
            f"The deployments need a column `start` or `end`, but have {listing(table.frame.columns)}."
        )

    times = nanoseconds(fixes["time"])
    result = fixes["id"].to_numpy(dtype=object, copy=True)
    result[fixes["id"].isin(ids).to_numpy()] = None
    for row, (name, animal) in enumerate(zip(ids, animals, strict=True)):
        start = NAT if starts is None else starts[row]
        end = _NEVER if ends is None or ends[row] == NAT else ends[row]
        if end < start:
            raise InputError(f"The deployment of {name!r} (data row {row + 1}) ends before it starts.")
        rows = rows_of.get(name, np.array([], int))
        rows = rows[(times[rows] >= start) & (times[rows] <= end)]
        if (pd.notna(result[rows]) & (result[rows] != animal)).any():
            raise InputError(f"The deployments put {name!r} on two animals at once (data row {row + 1}).")
        result[rows] = animal
    listed = set(ids)
    return pd.Series(result.tolist(), index=fixes.index), [
        str(name) for name in rows_of if name not in listed
    ]


def _as_table(source: Deployments) -> Table:
    if isinstance(source, Mapping):
        if not all(isinstance(window, tuple | list) and len(window) == 2 for window in source.values()):
            raise InputError("As a dict, deployments maps each id to (start, end). Use None for an open end.")
        source = pd.DataFrame(
            [(name, *window) for name, window in source.items()], columns=["id", "start", "end"]
        )
    table = read_table(source, text=identity.is_label)
    table.name = "the deployments"
    return table


def _windows(table: Table, options: TimeOptions) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Each row's first and last instant. An end that is a date with no clock time includes its whole day."""
    try:
        start = _limit(table, _START, options)
    except AmbiguousDates:  # both ends are written one way, so either can settle which number is the day
        end = _limit(table, _END, options)
        if end is None or not end.stamps.order:
            raise
        start = _limit(table, _START, replace(options, order=end.stamps.order))
    end = _limit(
        table, _END, replace(options, order=start.stamps.order) if start and start.stamps.order else options
    )
    starts = None if start is None else start.early
    if end is None:
        return starts, None
    whole_day = (end.stamps.clock == NAT) | (end.stamps.dates_only and not end.stamps.zones)
    return starts, np.where(end.late == NAT, NAT, end.late + whole_day * (DAY - 1))


def _limit(table: Table, names: frozenset[str], options: TimeOptions) -> Times | None:
    """The times in the column with one of these words."""
    kinds = {
        name: read_stamps(table.frame[name], "", decimal=".", order="any").kind
        for name in table.frame.columns
        if names & set(words(name)) and table.frame[name].notna().any()
    }
    columns = tuple(name for name, kind in kinds.items() if kind or set(words(name)) <= names | TIME)
    if not columns:
        return None
    if len(columns) > 1 and sorted(kinds[name] for name in columns) != ["clock", "date"]:
        raise InputError(f"The deployments have several such times: {listing(columns)}. Keep one.")
    times = read_times(table, columns, np.ones(len(table.frame), bool), replace(options, layout=None))
    if times.stamps.unread.any():
        raise InputError(
            f"{table.cell(columns[0], int(times.stamps.unread.argmax()))} is not a date or time."
        )
    return times
