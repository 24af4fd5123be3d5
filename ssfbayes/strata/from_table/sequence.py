"""How the strata of a table follow one another, which a model with states must know."""

import numpy as np
import pandas as pd

from ssfbayes.durations import DurationLike, duration
from ssfbayes.errors import InputError
from ssfbayes.strata.from_table.roles import Grouping
from ssfbayes.tables import Table, cells
from ssfbayes.tracks.times.stamps import NAT, read_stamps, to_utc

_OFF_SCHEDULE = 0.25  # of an interval


def read_sequence(
    table: Table, grouping: Grouping, rows: np.ndarray, name: str, interval: DurationLike | None
) -> np.ndarray:
    """When each step starts, in intervals. `rows` has the table's used row of each stratum."""
    name = table.column(name, "sequence")
    column = table.frame[name].iloc[rows]
    clock = (
        _counts(column, table) if interval is None else _times(column, table, duration("interval", interval))
    )
    if (missing := ~np.isfinite(clock)).any():
        kind = "a whole number" if interval is None else "a time"
        remedy = "For a column of times, give interval= as well" if interval is None else "Fill it in"
        raise InputError(
            f"{name!r} is not {kind} in {missing.sum():,} strata, first in "
            f"{grouping.name(rows[missing][0])}. {remedy}, so that every step has its place in the sequence."
        )

    animal = pd.factorize(grouping.animals(rows))[0]
    order = np.lexsort([clock, animal])
    later = order[1:][np.diff(animal[order]) == 0]
    lags = np.diff(clock[order])[np.diff(animal[order]) == 0]
    if (close := lags < 0.5).any():
        raise InputError(
            f"By {name!r}, {grouping.name(rows[later[close][0]])} starts before the step before it has "
            f"ended. Each of an animal's steps needs its own place in the sequence: check id=, sequence= and "
            "interval=."
        )
    if len(lags) and not (np.abs(lags - 1) < _OFF_SCHEDULE).any():
        raise InputError(
            f"By {name!r}, no step follows straight after another: the closest are {lags.min():.3g} "
            f"intervals apart. Number the steps one by one, or give the interval= that they were made with."
        )
    return clock


def _counts(column: pd.Series, table: Table) -> np.ndarray:
    if column.dtype.kind in "mM":
        return np.full(len(column), np.nan)
    values = cells.numbers(column, table.decimal)[0]
    return np.where(values == np.rint(values), values, np.nan)


def _times(column: pd.Series, table: Table, interval: pd.Timedelta) -> np.ndarray:
    where = f"column {column.name!r} of {table.name}"
    times = to_utc(read_stamps(column, where, decimal=table.decimal, order=None), None, where)[0]
    return np.where(times == NAT, np.nan, times / interval.value)
