"""A table that has been read, with what was learnt on the way."""

import importlib
import re
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, unknown, warn
from ssfbayes.tables import cells

GEOMETRY = ("geometry_x", "geometry_y")


@dataclass
class Table:
    """Rows and columns. Point geometry becomes the columns `GEOMETRY`; `crs` is what the file states."""

    frame: pd.DataFrame
    name: str = "the table"
    notes: list[str] = field(default_factory=list)
    crs: Any = None
    decimal: str | None = "."
    preamble: list[str] = field(default_factory=list)
    id_column: str | None = None  # where the source itself says which column names the animal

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

    def caution(self, message: str) -> None:
        """Note an assumption, and warn of it."""
        self.notes.append(message)
        warn(message)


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
