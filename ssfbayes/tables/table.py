"""A table that has been read, with what was learnt on the way."""

import importlib
import re
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import CRSError

from ssfbayes.errors import InputError, listing, unknown, warn
from ssfbayes.tables import cells

GEOMETRY = ("geometry_x", "geometry_y")


@dataclass
class Table:
    """Rows and columns. Point geometry becomes the columns `GEOMETRY`; `crs` is what the file states."""

    frame: pd.DataFrame
    name: str = "the table"
    notes: list[str] = field(default_factory=list)
    crs: CRS | None = None
    decimal: str | None = "."
    preamble: list[str] = field(default_factory=list)
    id_column: str | None = None  # where the source itself says which column names the animal
    time_column: str | None = None  # and which holds the time
    part: str | None = None  # its name, if it is one of several tables that the source holds as a list
    # Columns of numbers that the source marks as times of day or durations, and the seconds in their unit.
    duration_units: dict[str, float] = field(default_factory=dict)

    def column(self, name: object, keyword: str = "") -> str:
        """The column that the user means, whatever its letter case and punctuation."""
        columns = list(self.frame.columns)
        if str(name) in columns:
            return str(name)
        matches = [column for column in columns if same_name(column, str(name))]
        if len(matches) == 1:
            return matches[0]
        raise unknown("column", name, columns, f"{self.name} (for {keyword}=)" if keyword else self.name)

    def numbers(self, column: str) -> np.ndarray:
        """A column as floats, NaN where missing. Any other text is an error that names its row."""
        values, unread = cells.numbers(self.frame[column], self.decimal)
        if unread.any():
            raise InputError(
                f"{self.cell(column, int(unread.argmax()))} is not a number ({unread.sum():,} such cells). "
                "Correct or empty them, or pass decimal= if the decimal mark was misread."
            )
        return values

    def labels(self, column: str) -> pd.Series:
        """A column as text, missing only where empty. Name it in `read_table(text=)` to keep `007` whole."""
        return cells.labels(self.frame[column])

    def cell(self, column: str, row: int) -> str:
        """A cell's value and place, for a message."""
        value = self.frame[column].iloc[row]
        shown = "An empty cell" if pd.isna(value) is True else repr(str(value))
        return f"{shown} in column {column!r}, data row {row + 1:,} of {self.name}"

    def caution(self, message: str, *, code: str) -> None:
        """Note an assumption, and warn of it."""
        self.notes.append(message)
        warn(message, code=code)

    def state_crs(self, stated: object) -> None:
        """Take the CRS that the source states, unless it places nothing on the Earth."""
        if not stated:
            return
        try:
            crs = CRS.from_user_input(stated)
        except CRSError:
            self.caution(
                f"The CRS in {self.name}, {str(stated)[:80]!r}, is not a known one and was ignored. For "
                "tracks, pass the right one with crs=.",
                code="unknown-crs",
            )
            return
        # A GeoPackage must name a CRS. For none, it has an undefined Cartesian or geographic one.
        if crs.is_engineering or re.match(r"(?i)(gcs_)?undefined[ _](geographic|cartesian|srs)", crs.name):
            self.notes.append(f"The CRS in {self.name} is {crs.name!r}, which counts as none.")
        else:
            self.crs = crs


def pick(names: list[str], sheet: str | int | None, source: str) -> str:
    """The sheet, layer or R object to read: by name, by position from 1, or the only one."""
    if sheet is None:
        if len(names) == 1:
            return names[0]
        if not names:
            raise InputError(f"{source} holds no table. Save a data frame or a layer of points.")
        raise InputError(f"{source} holds several tables: {listing(names)}. Choose one with sheet=.")
    if str(sheet) in names:
        return str(sheet)
    if str(sheet).isdigit() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise unknown("sheet", sheet, filter(None, names), source)


def same_name(one: str, other: str) -> bool:
    return re.sub(r"[\W_]+", "", one.casefold()) == re.sub(r"[\W_]+", "", other.casefold())


def optional(module: str, purpose: str) -> ModuleType:
    """Import a reader of the `formats` extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {purpose} needs the package {module}. Run: pip install 'ssfbayes[formats]'"
        ) from None
