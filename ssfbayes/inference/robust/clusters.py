"""Clusters: sets of steps that may depend on each other, but not on those of other clusters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ssfbayes.durations import DurationLike, duration, duration_text
from ssfbayes.errors import InputError, unknown
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.grouping import combine, levels_of

_ENOUGH_ANIMALS = 5  # with fewer, an interval by animal has under four degrees of freedom
_DURATIONS = (
    "180D",
    "90D",
    "60D",
    "30D",
    "14D",
    "7D",
    "4D",
    "2D",
    "1D",
    "12h",
    "6h",
    "3h",
    "1h",
    "20min",
    "5min",
)
_BLOCKS, _BLOCKS_PER_ANIMAL, _STEPS_PER_BLOCK = 8, 4, 5


class Clusters(NamedTuple):
    of_step: np.ndarray  # 0, 1, ...
    by: str  # as `robust_errors` takes it
    description: str  # as in "6 animals"

    @property
    def size(self) -> int:
        return int(self.of_step.max()) + 1


def clusters_of(strata: StrataData, by: DurationLike | None) -> Clusters:
    """By a column or a duration. By default animals, or blocks of time where there are few animals."""
    if by is None:
        clusters = _default(strata)
    elif isinstance(by, str) and by in strata.names:
        clusters = by_columns(strata, [by])
    elif isinstance(by, str) and set(by.split(":")) <= set(strata.names):
        clusters = by_columns(strata, by.split(":"))
    else:
        try:
            length = duration("by", by)
        except InputError:
            error = unknown("column", by, [name for name in strata.names if not strata.varies(name)], "by=")
            raise InputError(f"{error} Or give a duration with its unit, such as '14D'.") from None
        if length <= pd.Timedelta(0):
            raise InputError(f"Blocks of time need a length, such as by='14D', not {by!r}.")
        clusters = _blocks(strata, _elapsed(strata), length, by if isinstance(by, str) else None)
    if clusters.size < 2:
        raise InputError(
            f"by={clusters.by!r} puts every step in one cluster, and robust errors come from the differences "
            "among clusters. Leave out by=, or give a duration that divides the track, such as by='7D'."
        )
    return clusters


def by_columns(strata: StrataData, columns: list[str]) -> Clusters:
    codes, levels = levels_of(strata, columns)
    by = ":".join(columns)
    return Clusters(codes, by, f"{len(levels):,} " + ("animals" if by == "id" else f"levels of {by!r}"))


def default_blocks(strata: StrataData, enough: int = _BLOCKS) -> Clusters:
    """The longest blocks of which there are enough, since longer ones allow for longer dependence."""
    elapsed, found = _elapsed(strata), None
    for by in _DURATIONS:
        blocks = _blocks(strata, elapsed, pd.Timedelta(by), by)
        if found and blocks.size * _STEPS_PER_BLOCK > len(strata):
            break
        found = blocks
        if blocks.size >= max(enough, _BLOCKS_PER_ANIMAL * len(strata.animals)):
            break
    assert found is not None
    return found


def _default(strata: StrataData) -> Clusters:
    animals = len(strata.animals)
    if animals >= _ENOUGH_ANIMALS or (animals > 1 and _time_column(strata.table) is None):
        return by_columns(strata, ["id"])
    return default_blocks(strata)


def _blocks(strata: StrataData, elapsed: pd.Series, length: pd.Timedelta, by: str | None) -> Clusters:
    codes, first = combine([pd.factorize(strata.table["id"])[0], pd.factorize(elapsed // length)[0]])
    within = " within animals" * (len(strata.animals) > 1)
    text = "1 day" if length == pd.Timedelta("1D") else duration_text(length)
    return Clusters(codes, by or text, f"{len(first):,} blocks of {text}{within}")


def _time_column(table: pd.DataFrame) -> str | None:
    """Ours, amt's, or any that holds times."""
    times = table.select_dtypes(["datetime", "datetimetz"])
    return next((name for name in ("start_time", "t1_", *times) if name in table), None)


def _elapsed(strata: StrataData) -> pd.Series:
    """The time from each animal's first step."""
    table = strata.table
    if (name := _time_column(table)) is None:
        raise InputError(
            "These strata have no times, so they cannot be cut into blocks. Give the table a column "
            "'start_time', or name a column that groups its steps, as in robust_errors(fit, by='burst_')."
        )
    column = table[name] if table[name].dtype.kind == "M" else table[name].astype(str)
    times = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
    if times.isna().any():
        raise InputError(
            f"{name!r} holds no time in {times.isna().sum():,} strata, first in stratum "
            f"{times.isna().argmax()}, so they cannot be cut into blocks. Write its times as "
            "2024-03-01 06:00, or give by= a column that groups the steps."
        )
    return times - times.groupby(pd.factorize(table["id"])[0]).transform("min")
