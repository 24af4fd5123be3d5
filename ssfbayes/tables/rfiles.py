"""R's .rds and .rda files: data frames, amt tracks and steps, and sf or move2 points."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.tables.table import GEOMETRY, Table, optional
from ssfbayes.tables.workbooks import pick


def read_r(data: bytes, table: Table, sheet: str | int | None) -> None:
    """Fill `table` from the data frame in a decompressed R file."""
    rdata = optional("rdata", "R files")

    def as_table(columns: Mapping, attributes: Mapping) -> Table:
        found = Table(pd.DataFrame(), crs=_crs(attributes.get("crs_")))
        for name, column in columns.items():
            if isinstance(column, Table):
                found.frame[list(GEOMETRY)], found.crs = column.frame, column.crs
            else:
                found.frame[str(name)] = pd.Series(column)
        if "track_id_column" in attributes:
            found.id_column = str(attributes["track_id_column"][0])
        return found

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": as_table,
        "POSIXct": lambda seconds, _: _times(seconds, 1).tz_localize("UTC"),
        "Date": lambda days, _: _times(days, 86400),
        "sfc_POINT": lambda points, attributes: Table(
            pd.DataFrame([np.asarray(point)[:2] for point in points]), crs=_crs(attributes.get("crs"))
        ),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # one for each R class that is read as its parent
        parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds")
        content = rdata.conversion.convert(parsed, constructors, default_encoding="utf-8")
    objects = content if isinstance(content, dict) else {"": content}
    tables = {str(name): value for name, value in objects.items() if isinstance(value, Table)}
    found = tables[pick(list(tables), sheet, table)]
    for name, column in found.frame.items():
        if len(column) and isinstance(column.iloc[0], Table):
            raise InputError(f"Column {name!r} of {table.name} holds tables. In R, tidyr::unnest() it first.")
    table.frame, table.crs, table.id_column = found.frame, found.crs, found.id_column


def _times(values: Any, seconds: int) -> pd.DatetimeIndex:
    counts = np.ma.filled(np.ma.asarray(values).astype(float), np.nan) * seconds
    return pd.to_datetime(np.round(counts * 1e6), unit="us")


def _crs(value: Any) -> str | None:
    """The text of an sf or sp CRS."""
    parts = value if isinstance(value, Mapping) else getattr(value, "__dict__", {})
    texts = [np.ravel(parts[key])[0] for key in ("input", "wkt", "proj4string", "projargs") if key in parts]
    texts = [str(text) for text in texts if isinstance(text, str) and text]
    return next(
        (text for text in texts if text.upper().startswith("EPSG:") or "[" in text or "+" in text), None
    )
