"""One way in for every kind of table."""

import os
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.tables import cells, spatial
from ssfbayes.tables.decoding import as_utf8, unpacked
from ssfbayes.tables.delimited import read_delimited
from ssfbayes.tables.layout import column_names
from ssfbayes.tables.rfiles import read_r
from ssfbayes.tables.table import Table, same_name
from ssfbayes.tables.workbooks import read_workbook

VECTOR_SUFFIXES = (".gpkg", ".shp", ".geojson", ".fgb", ".gpx", ".kml", ".dbf", ".sqlite")
_R_MAGIC = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00", b"A\n2\n", b"A\n3\n")


def read_table(
    source: Any,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    text: Collection[str] | Callable[[str], bool] = (),
) -> Table:
    """Read a file or copy a DataFrame.

    Columns that hold only numbers and missing values, however spelt, come out numeric. Those that `text`
    names (or accepts, if it is a function) stay text, missing only where empty. A DataFrame keeps its types.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")

    def is_label(name: str) -> bool:
        return text(name) if callable(text) else any(same_name(name, str(wanted)) for wanted in text)

    table = Table(pd.DataFrame())
    untyped = False
    if isinstance(source, pd.DataFrame) or hasattr(source, "to_point_gdf"):
        spatial.read_frame(source, table)
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        table.name = path.name
        if not path.is_file():
            raise InputError(f"There is no file {str(path)!r} (the working directory is {Path.cwd()}).")
        try:
            untyped = _read_file(path, table, encoding, separator, decimal, sheet, is_label)
        except (InputError, MemoryError, Warning):
            raise
        except Exception as error:  # each format's library has its own family of errors
            raise InputError(
                f"Cannot read {path}: {error}. Check that it is whole, or save it as CSV."
            ) from error
    else:
        raise InputError(f"Expected a path or a DataFrame, not {type(source).__name__}.")

    table.decimal = decimal or table.decimal
    frame = table.frame = table.frame.set_axis(column_names(list(table.frame.columns)), axis=1)
    if frame.empty:
        raise InputError(f"There are no rows of data in {table.name}.")
    for name in frame.columns:
        if is_label(name):
            frame[name] = cells.labels(frame[name])
        elif untyped:
            frame[name] = cells.typed(frame[name], table.decimal)
            _note_numbers_left_as_text(table, name)
    return table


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
) -> bool:
    """Fill `table`, and say whether the format leaves the columns' types open."""
    if path.suffix.lower() in VECTOR_SUFFIXES or _is_zipped_shapefile(path):
        spatial.read_layer(path, table, sheet, encoding)
        return False
    data = unpacked(path)
    if data.startswith(b"PAR1"):
        spatial.read_parquet(data, table)
        return False
    if data.startswith(_R_MAGIC):
        read_r(data, table, sheet)
        return False
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        read_workbook(data, table, sheet)
    else:
        read_delimited(as_utf8(data, encoding, table), table, separator, decimal, is_label)
    return True


def _is_zipped_shapefile(path: Path) -> bool:
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return any(name.lower().endswith(".shp") for name in archive.namelist())
