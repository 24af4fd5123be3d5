"""Several files as one set of fixes."""

import glob
import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ssfbayes.crs import crs_name, move
from ssfbayes.errors import InputError, listing
from ssfbayes.tables import Table
from ssfbayes.tables.spatial import Trajectories
from ssfbayes.tracks.reading.extraction import Choices, Extracted, extract
from ssfbayes.tracks.times.dates import AmbiguousDates

_TABLE = re.compile(
    r"\.(csv|tsv|txt|xls[xmb]?|ods|parquet|gpkg|shp|geojson|gpx|rds|rda|rdata)(\.(gz|bz2|xz|zip))?$",
    re.IGNORECASE,
)


def named_sources(source: object) -> list[tuple[str, object]]:
    """Each file or table, with the name that its animal gets if no column gives one."""
    if isinstance(source, Mapping):
        if not all(map(_is_single, source.values())):
            raise InputError(
                "A dict must map each animal's name to a path or a DataFrame. Use pd.DataFrame(source)."
            )
        named = [(str(name), item) for name, item in source.items()]
    else:
        given = [source] if _is_single(source) or not isinstance(source, Iterable) else list(source)
        items = [found for item in given for found in _expanded(item)]
        stems = [
            _stem(item, f"animal_{i}" if len(items) > 1 else "animal") for i, item in enumerate(items, 1)
        ]
        # Folders often tell apart files of one name.
        named = [
            (
                f"{item.resolve().parent.name}/{stem}"
                if isinstance(item, Path) and stems.count(stem) > 1
                else stem,
                item,
            )
            for stem, item in zip(stems, items, strict=True)
        ]
    if not named:
        raise InputError("No files were given. Check the list or the pattern that made it.")
    return named


def _is_single(source: object) -> bool:
    return isinstance(source, str | bytes | os.PathLike | pd.DataFrame | Trajectories)


def _expanded(item: object) -> Sequence[object]:
    if not isinstance(item, str | os.PathLike):
        return [item]
    path = Path(item).expanduser()
    if path.is_dir():
        files = sorted(
            p for p in path.iterdir() if _TABLE.search(p.name) and not p.name.startswith((".", "~$"))
        )
        if not files:
            raise InputError(f"The folder {str(path)!r} holds no tables. Pass the files themselves.")
        return files
    return [path] if path.exists() else [Path(match) for match in sorted(glob.glob(str(path)))] or [path]


def _stem(item: object, otherwise: str) -> str:
    if not isinstance(item, Path):
        return otherwise
    return _TABLE.sub("", item.name) if _TABLE.search(item.name) else item.stem


def animal_names(name: str, tables: list[Table], one_of_many: bool) -> list[str]:
    """What to call the animal of each table of one source, if no column names it."""
    if len(tables) == 1 and one_of_many:
        return [name]
    # Lists with no names are numbered from 1 in every file.
    return [
        f"{name}/{table.part}" if one_of_many and str(table.part).isdigit() else table.part or name
        for table in tables
    ]


def extract_all(tables: list[Table], names: list[str], choices: Choices) -> list[Extracted]:
    """A short file whose dates could be read two ways follows the other files with the same columns."""
    parts: dict[int, Extracted] = {}
    doubtful = {}
    for i, table in enumerate(tables):
        try:
            parts[i] = extract(table, choices, names[i])
        except AmbiguousDates as error:
            doubtful[i] = error
    for i, doubt in doubtful.items():
        alike = [j for j in parts if list(tables[j].frame) == list(tables[i].frame)]
        orders = {parts[j].date_order for j in alike} - {""}
        if len(orders) != 1:
            raise doubt
        parts[i] = extract(
            tables[i], replace(choices, times=replace(choices.times, order=orders.pop())), names[i]
        )
        tables[i].notes.append(f"The order of day and month in {tables[i].name} follows the other files.")
    return [parts[i] for i in range(len(tables))]


def join(parts: list[Extracted], tables: list[Table]) -> pd.DataFrame:
    """One frame, in the CRS of the first table."""
    crs = parts[0].crs
    frames = []
    units = {name: unit for table in reversed(tables) for name, unit in table.duration_units.items()}
    for part, table in zip(parts, tables, strict=True):
        if (part.crs is None) != (crs is None):
            raise InputError(
                f"Of {tables[0].name} and {table.name}, only one states a CRS. Pass crs= if they share it, "
                "or convert them to one."
            )
        if len(part.frame) and part.crs != crs:
            x, y = move(part.frame["x"], part.frame["y"], part.crs, crs)
            part.frame = part.frame.assign(x=x, y=y)
            table.notes.append(f"{table.name} was moved from {crs_name(part.crs)} to the first file's CRS.")
        for name, unit in table.duration_units.items():  # R chooses the unit of each table's durations anew
            if name in part.frame.columns[4:] and unit != units[name]:
                part.frame = part.frame.assign(**{name: part.frame[name] * (unit / units[name])})
        if len(part.frame):
            frames.append(part.frame)
    if len(frames) < 2:
        return frames[0] if frames else pd.DataFrame()
    _warn_of_overlap(parts, tables)
    # A column that is empty in one file has no type there, and must not change the others'.
    return pd.concat([frame.dropna(axis=1, how="all") for frame in frames], ignore_index=True)


def _warn_of_overlap(parts: list[Extracted], tables: list[Table]) -> None:
    spans: dict[str, list[tuple[pd.Timestamp, pd.Timestamp, str]]] = {}
    for part, table in zip(parts, tables, strict=True):
        if len(part.frame):
            for animal, first, last in part.frame.groupby("id")["time"].agg(["min", "max"]).itertuples():
                spans.setdefault(animal, []).append((first, last, table.name))
    overlaps = [
        f"{animal!r} in {listing([one[2], other[2]])}"
        for animal, files in spans.items()
        for one, other in itertools.pairwise(sorted(files))
        if other[0] <= one[1]
    ]
    if overlaps:
        tables[0].caution(
            f"Files share an id and overlap in time: {'; '.join(overlaps[:5])}. They were merged as one "
            "animal. If each file is its own animal, pass id='filename'.",
            code="files-overlap",
        )
