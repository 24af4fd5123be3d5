"""One way in for every kind of table."""

import os
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.tables import cells, spatial
from ssfbayes.tables.decoding import as_utf8, unpacked
from ssfbayes.tables.delimited import read_delimited
from ssfbayes.tables.layout import column_names
from ssfbayes.tables.r.files import read_r
from ssfbayes.tables.r.objects import is_r_file
from ssfbayes.tables.table import Table, same_name
from ssfbayes.tables.workbooks import read_workbook

VECTOR_SUFFIXES = (".gpkg", ".shp", ".geojson", ".fgb", ".gpx", ".kml", ".dbf", ".sqlite")
PART = "list_element"

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | spatial.Trajectories


def read_table(
    source: object,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    text: Collection[str] | Callable[[str], bool] = (),
) -> Table:
    """As `read_tables`, with the tables of a list stacked into one. Column `PART` says where each row was."""
    tables = read_tables(
        source, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, text=text
    )
    if len(tables) == 1:
        return tables[0]
    first = tables[0]
    frames = [table.frame.assign(**{PART: table.part}) for table in tables]
    for table, frame in zip(tables, frames, strict=True):
        for name, unit in table.duration_units.items():  # R chooses the unit of each table's durations anew
            frame[name] = frame[name] * (unit / first.duration_units.get(name, unit))
    stacked = pd.concat(frames, ignore_index=True)
    for name in stacked:
        columns = [frame[name] for frame in frames if name in frame]
        if all(
            isinstance(column.dtype, pd.CategoricalDtype) for column in columns
        ):  # keep the reference level
            levels = dict.fromkeys(level for column in columns for level in column.cat.categories)
            stacked[name] = pd.Categorical(stacked[name], list(levels))
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    name = Path(source).name if isinstance(source, str | os.PathLike) else first.name
    return Table(stacked, name, notes, id_column=first.id_column or PART)


def read_tables(
    source: object,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    text: Collection[str] | Callable[[str], bool] = (),
) -> list[Table]:
    """Read a file or copy a DataFrame. There is one table, unless an R file holds a list of them.

    Columns that hold only numbers and missing values, however spelt, come out numeric. Those that `text`
    names (or accepts, if it is a function) stay text, missing only where empty. A DataFrame keeps its types.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")

    def is_label(name: str) -> bool:
        return text(name) if callable(text) else any(same_name(name, str(wanted)) for wanted in text)

    table = Table(pd.DataFrame())
    tables, untyped = [table], False
    if isinstance(source, pd.DataFrame | spatial.Trajectories):
        spatial.read_frame(source, table)
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        table.name = path.name
        if not path.is_file():
            raise InputError(f"There is no file {str(path)!r} (the working directory is {Path.cwd()}).")
        try:
            tables, untyped = _read_file(path, table, encoding, separator, decimal, sheet, is_label)
        except (InputError, MemoryError, Warning):
            raise
        except Exception as error:  # each format's library has its own family of errors
            raise InputError(
                f"Cannot read {path}: {error}. Check that it is whole, or save it as CSV."
            ) from error
    else:
        raise InputError(f"Expected a path or a DataFrame, not {type(source).__name__}.")

    if all(found.frame.empty for found in tables):
        raise InputError(f"There are no rows of data in {table.name}.")
    for table in tables:
        table.decimal = decimal or table.decimal
        frame = table.frame = table.frame.set_axis(column_names(table.frame.columns), axis=1)
        for name in frame.columns:
            if is_label(name):
                frame[name] = cells.labels(frame[name])
            elif untyped:
                frame[name] = cells.typed(frame[name], table.decimal)
                _note_numbers_left_as_text(table, name)
    return tables


def _note_numbers_left_as_text(table: Table, name: str) -> None:
    """Otherwise one typo would turn a covariate into a factor, unseen."""
    column = table.frame[name]
    if not cells.is_text(column):
        return
    head = [cell for cell in map(str, column.iloc[:200].dropna()) if not cells.is_missing(cell)]
    if sum(cells.number(cell, table.decimal or ".") is not None for cell in head) > 0.9 * len(head):
        try:
            table.numbers(name)
        except InputError as error:
            table.notes.append(f"{name!r} was kept as text: {error}")


def _read_file(
    path: Path,
    table: Table,
    encoding: str | None,
    separator: str | None,
    decimal: str | None,
    sheet: str | int | None,
    is_label: Callable[[str], bool],
) -> tuple[list[Table], bool]:
    """The file's tables, and whether the format leaves the columns' types open. Most formats fill `table`."""
    if path.suffix.lower() in VECTOR_SUFFIXES or _is_zipped_shapefile(path) or _is_geojson(path):
        spatial.read_layer(path, table, sheet, encoding)
        return [table], False
    data = unpacked(path)
    if data.startswith(b"PAR1"):
        spatial.read_parquet(data, table)
        return [table], False
    if is_r_file(data):
        return read_r(data, table.name, sheet, encoding), False
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        read_workbook(data, table, sheet)
    else:
        read_delimited(as_utf8(data, encoding, table), table, separator, decimal, is_label)
    return [table], True


def _is_geojson(path: Path) -> bool:
    if path.suffix.lower() != ".json":
        return False
    with path.open("rb") as file:
        return b'"FeatureCollection"' in file.read(4096)


def _is_zipped_shapefile(path: Path) -> bool:
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return any(name.lower().endswith(".shp") for name in archive.namelist())
