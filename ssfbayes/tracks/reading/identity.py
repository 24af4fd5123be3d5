"""Which column names the animal."""

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing
from ssfbayes.tables import Table
from ssfbayes.tables.cells import is_missing
from ssfbayes.tracks.headers import ANIMAL, DEVICE, IDENTIFIER, vocabulary, words
from ssfbayes.tracks.times.stamps import DAY

_NOT_ANIMALS = vocabulary(
    "event fix record rec row line obs observation object point location loc position gps study project "
    "sensor burst step stratum strata sat file message msg species taxon site group herd pack"
)
_TRACK = vocabulary("track traj trajectory deployment deploy")
_NO_NAME = ("n/a", "#n/a", "null", "<na>", "nan")  # but `NA` may be an animal's initials
_GUESS = 4
_SAMPLE = 100_000


def rank(name: str) -> int | None:
    """How surely a column of this name tells the animals apart, from 0. None if it does not."""
    every = set(words(name))
    subject = every - IDENTIFIER
    if subject and subject <= ANIMAL:
        return 0
    if not subject and every & {"id", "identifier", "ident", "name", "nickname", "uid"}:
        return 1
    if subject and subject <= _TRACK:
        return 2
    if every & DEVICE and subject <= DEVICE | {"gps", "argos"}:
        return 3
    glued = len(every) == 1 and name.lower().endswith("id") and len(name) > 4
    if not every & _NOT_ANIMALS and (glued or (len(subject) == 1 and every & {"id", "name"})):
        return _GUESS  # `wolf_id` names the animal and `habitat_id` does not: only the values can tell
    return None


def is_label(name: str) -> bool:
    """Is this a column whose leading zeros matter?"""
    order = rank(name)
    return order is not None and (
        order < _GUESS or bool(IDENTIFIER & set(words(name))) or name.endswith("ID")
    )


def names_in(table: Table, column: str) -> pd.Series:
    """A column's labels, missing where they say that there is no name."""
    labels = table.labels(column)
    return labels.mask(labels.isin([name for name in labels.dropna().unique() if name.lower() in _NO_NAME]))


def named_column(table: Table) -> str | None:
    """The column whose name says that it holds the animal, and whose values agree."""
    if table.id_column in table.frame:
        return table.id_column
    ranked: dict[int, dict[str, pd.Series]] = {}
    for column in table.frame.columns:
        order = rank(column)
        if order is None or order == _GUESS:
            continue
        labels = names_in(table, column)
        names = labels.dropna().unique()
        if all(is_missing(name) for name in names):
            table.notes.append(f"{column!r} is empty, so it does not name the animal.")
        elif order and len(names) == len(labels) > 2:
            table.notes.append(f"{column!r} differs in every row, so it does not name the animal.")
        else:
            ranked.setdefault(order, {})[column] = labels
    if not ranked:
        return None
    tied = ranked[min(ranked)]
    fullest = max(labels.count() for labels in tied.values())
    columns = [column for column, labels in tied.items() if labels.count() == fullest]
    columns.sort(key=lambda column: not {"name", "local"} & set(words(column)))
    groups = [pd.factorize(tied[column])[0] for column in columns]
    if any((other != groups[0]).any() for other in groups[1:]):
        raise InputError(
            f"Columns {listing(columns)} of {table.name} could each name the animal, and they group the rows "
            "differently. Choose one with id=."
        )
    return columns[0]


def evident_column(others: pd.DataFrame, times: np.ndarray, points: np.ndarray) -> str | None:
    """A column that untangles the fixes into separate tracks, whatever its name.

    Splitting one animal's track by a covariate lengthens the total path. Splitting a mixture of animals by
    animal shortens it greatly.
    """
    rows = np.argsort(times, kind="stable")[:_SAMPLE]
    times, points = times[rows], points[rows]
    mixed = np.linalg.norm(np.diff(points, axis=0), axis=1)
    # With dates alone, what parts the fixes of one day is more likely their hour than their animal.
    clashes = ((np.diff(times) == 0) & (mixed > 0)).sum() if (times % DAY).any() else 0
    found = []
    for name, column in others.items():
        try:
            codes, levels = pd.factorize(column.iloc[rows])
        except TypeError:  # lists and the like name nothing
            continue
        if not 1 < len(levels) <= len(rows) / 3 or (codes < 0).any():
            continue
        order = np.argsort(codes, kind="stable")
        within = np.diff(codes[order]) == 0
        apart = np.linalg.norm(np.diff(points[order], axis=0), axis=1)[within]
        changes = np.diff(codes) != 0
        interleaved = changes.sum() > 3 * len(levels)
        resolves = clashes > len(rows) / 5 and (np.diff(times[order])[within] == 0).sum() < clashes / 20
        suggestive = rank(str(name)) == _GUESS
        if (
            resolves
            or (interleaved and apart.mean() < mixed.mean() / 2)
            or (suggestive and changes.sum() == len(levels) - 1)
        ):
            found.append((not suggestive, apart.mean(), str(name)))
    return min(found)[2] if found else None
